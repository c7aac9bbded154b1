//! Many readers on one line.

mod ports;
mod wire;

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, Mutex};

use futures::future::join_all;
use tokio::sync::OnceCell;

use crate::link::{Address, may_share};
use crate::sync::lock;
use crate::{Counters, Endpoint, Error, IntoEndpoint, Protocol, Reader, ReaderId, Result, Typed};
use wire::Wire;

/// Where a scan with an open end stops. The SL500 has more, but they would take hours.
const LAST_SCANNED: Address = 254;

/// An RS485 line, or a gateway to one, with any number of readers of one protocol.
///
/// Any number of tasks may use them at once. The line carries one exchange at a time, and readers that have
/// something to send take turns, so a long procedure on one does not hold up the others.
///
/// Nor does a dead one. After two silent probes, calls to it fail at once with
/// [`Timeout`](crate::ErrorKind::Timeout), but for one now and then that sends a short probe: after 100 ms at
/// first and 5 s at the latest. When that is answered, the reader is back.
///
/// ```
/// use futures::stream::{StreamExt, select_all};
/// use tagwire::{Bus, Watch};
/// # use tagwire_sim::{Field, Iso15693Tag, Line, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> tagwire::Result<()> {
/// # let at = |address: u8| Rr9036::new(&Field::from_iter([Iso15693Tag::slix(address.into())])).with_address(address);
/// # let url = tagwire::Endpoint::stream(tagwire::Protocol::Rr9036, (1..=3).map(at).collect::<Line>().connect());
///
/// let bus = Bus::open(url).await?; // "rr9036:///dev/ttyUSB0"
/// let mut watches = Vec::new();
/// for address in bus.scan(1..=8).await? {
///     watches.push(bus.reader(address)?.watch(Watch::default()));
/// }
/// let mut events = select_all(watches);
/// while let Some(event) = events.next().await {
///     println!("{event}");
/// #   if event.uid().is_some() { break }
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Bus(Arc<Shared>);

struct Shared {
    wire: Wire,
    seats: Mutex<Vec<Arc<Seat>>>,
}

/// One address on a bus. All handles for it have the same typed reader, once it has answered.
pub(crate) struct Seat {
    first_address: Address,
    typed: OnceCell<Typed>,
}

impl Seat {
    pub(crate) fn is_greeted(&self) -> bool {
        self.typed.initialized()
    }

    pub(crate) async fn tidy(&self) {
        if let Some(typed) = self.typed.get() {
            typed.tidy().await;
        }
    }

    /// A typed reader can be given another.
    fn address(&self) -> Address {
        self.typed.get().map_or(self.first_address, Typed::address)
    }
}

impl Bus {
    /// Opens the port or gateway at a URL or an [`Endpoint`], and sends nothing. If this process already
    /// has a bus there, it is that one.
    ///
    /// # Errors
    /// If the endpoint has an address, cannot be opened, or is open with other settings.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        let endpoint = endpoint.into_endpoint()?;
        let id = endpoint.id();
        if endpoint.checked_address()? != endpoint.protocol().any_reader() {
            return Err(Error::invalid("a bus has no address; give it to `reader`").at(&id));
        }
        Self::join(endpoint).await.map_err(|error| error.at(&id))
    }

    /// The reader at an address. Nothing is sent, so it may be switched off. Handles for one address are
    /// clones.
    ///
    /// # Errors
    /// If the protocol has no such address, or if its "any reader" would share the line with another.
    pub fn reader(&self, address: u16) -> Result<Reader> {
        let id = ReaderId::addressed(self.0.wire.location(), address);
        self.protocol()
            .check_address(address)
            .and_then(|address| self.seat(id.clone(), address))
            .map_err(|error| error.at(&id))
    }

    /// Finds the addresses that answer, by a command that changes nothing. An open end is 254, and "any
    /// reader" is left out. Other tasks keep their turns meanwhile.
    ///
    /// An empty address takes about 0.15 s on a serial port and 1 s over a network, or the `timeout` that
    /// the bus was opened with.
    ///
    /// # Errors
    /// If the link fails, or an address keeps giving damaged replies, as it does when two readers have it.
    /// The message then lists what was found before.
    pub async fn scan(&self, addresses: impl RangeBounds<u16>) -> Result<Vec<u16>> {
        let protocol = self.protocol();
        let last = match addresses.end_bound() {
            Bound::Included(&last) => protocol.check_address(last)?,
            Bound::Excluded(end) => protocol.check_address(end.saturating_sub(1))?,
            Bound::Unbounded => LAST_SCANNED,
        };
        let mut found = Vec::new();
        for address in 0..=last {
            if !addresses.contains(&address) || address == protocol.any_reader() {
                continue;
            }
            let answers = self.0.wire.knock(address).await.map_err(|error| {
                let id = ReaderId::addressed(self.0.wire.location(), address);
                error.with_note(format_args!("found before it: {found:?}")).during("scan").at(&id)
            })?;
            found.extend(answers.then_some(address));
        }
        Ok(found)
    }

    /// The protocol of its readers.
    pub fn protocol(&self) -> Protocol {
        self.0.wire.protocol()
    }

    /// What the line has been through.
    pub fn counters(&self) -> Counters {
        self.0.wire.counters()
    }

    /// Closes the line for all its readers, and returns when the port is free. Their watches end, but
    /// drop them first: see [`Reader::close`].
    ///
    /// Dropping the bus and every reader and stream frees the port a moment later.
    pub async fn close(self) {
        let seats = lock(&self.0.seats).clone();
        join_all(seats.iter().map(|seat| seat.tidy())).await;
        self.0.wire.close().await;
    }

    pub(crate) async fn close_if_last(self) {
        if let Some(Shared { wire, seats }) = Arc::into_inner(self.0) {
            drop(seats);
            // A typed reader may outlive the bus.
            if !wire.has_stations() {
                wire.close().await;
            }
        }
    }

    async fn start(endpoint: Endpoint) -> Result<Self> {
        Ok(Self(Arc::new(Shared { wire: Wire::open(endpoint).await?, seats: Mutex::default() })))
    }

    pub(crate) fn seat(&self, id: ReaderId, address: Address) -> Result<Reader> {
        let mut seats = lock(&self.0.seats);
        seats.retain(|seat| seat.is_greeted() || Arc::strong_count(seat) > 1);
        if let Some(seat) = seats.iter().find(|seat| seat.address() == address) {
            return Ok(Reader::on_bus(id, self.clone(), seat.clone()));
        }
        may_share(address, seats.iter().map(|seat| seat.address()), self.protocol().any_reader())?;
        let seat = Arc::new(Seat { first_address: address, typed: OnceCell::new() });
        seats.push(seat.clone());
        Ok(Reader::on_bus(id, self.clone(), seat))
    }

    pub(crate) async fn greet<'a>(&self, seat: &'a Seat, id: &ReaderId) -> Result<&'a Typed> {
        // Boxed, as every call would otherwise carry room for all four greetings.
        let greet = || Box::pin(self.0.wire.greet(id.clone(), seat.first_address));
        // Whatever the greeting's fate, the caller's own command has not gone out.
        seat.typed.get_or_try_init(greet).await.map_err(Error::before_sending)
    }
}

impl fmt::Debug for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bus").field(&self.0.wire.location()).finish()
    }
}
