//! Many readers on one line.

mod ports;

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::Reader;
use crate::endpoint::{IntoEndpoint, ReaderOptions};
use crate::link::Counters;
use crate::ops::Line;
use crate::types::{Address, Error, Protocol, ReaderId, Result};
pub(super) use ports::join;

/// Where a scan with an open end stops. The SL500 has more, but they would take hours.
const LAST_SCANNED: Address = 254;

/// An RS485 line, or a gateway to one, with any number of readers of one protocol.
///
/// Any number of tasks may use them at once. The line carries one exchange at a time. Calls take turns, so a long
/// procedure on one reader does not hold up the others. They go before the polls of watches, which keep a quarter of
/// the line.
///
/// A dead or ill reader does not hold up the others either. After two failures, calls to it fail at once with the cause of
/// the last one, except for one try now and then. A single silent reader is tried at least every 4 s.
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
pub struct Bus(Arc<Line>);

// No panic in a caller can leave a line half changed, as all that changes it runs in its own tasks.
impl UnwindSafe for Bus {}
impl RefUnwindSafe for Bus {}

impl Bus {
    /// Opens the port or gateway at a URL or an [`Endpoint`](crate::Endpoint), and sends nothing. If this process already
    /// has a bus there, it is that one.
    ///
    /// # Errors
    /// If the endpoint has an address, cannot be opened, or is open with other settings.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        let endpoint = endpoint.into_endpoint()?;
        let id = endpoint.id();
        if endpoint.checked_address()? != endpoint.protocol().any_reader() {
            return Err(Error::invalid("a bus has no address; give it to `reader`").at(&id));
        }
        if endpoint.reader_options != ReaderOptions::default() {
            let reason =
                "a password and assume_mr102 belong to one reader; give them to `Reader::attach`";
            return Err(Error::invalid(reason).at(&id));
        }
        join(endpoint).await.map(Self).map_err(|error| error.at(&id))
    }

    /// The reader at an address. Nothing is sent, so it may be switched off. Handles for one address are
    /// clones.
    ///
    /// # Errors
    /// If the protocol has no such address, or if its "any reader" would share the line with another.
    pub fn reader(&self, address: u16) -> Result<Reader> {
        let id = ReaderId::addressed(&self.0.port().location, address);
        self.protocol()
            .check_address(address)
            .and_then(|address| self.0.reader(id.clone(), address))
            .map(Reader::new)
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
            let answers = self.0.probe_address(address).await.map_err(|error| {
                let id = ReaderId::addressed(&self.0.port().location, address);
                error.with_note(format_args!("found before it: {found:?}")).during("scan").at(&id)
            })?;
            found.extend(answers.then_some(address));
        }
        Ok(found)
    }

    /// The protocol of its readers.
    pub fn protocol(&self) -> Protocol {
        self.0.protocol()
    }

    /// What the line has been through.
    pub fn counters(&self) -> Counters {
        self.0.port().tally.read()
    }

    /// Closes the line for all its readers, and returns when the port is free. Their streams end.
    ///
    /// Dropping the bus and every reader and stream frees the port a moment later.
    pub async fn close(self) {
        self.0.end().await;
    }
}

impl fmt::Debug for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bus").field(&self.0.port().location).finish()
    }
}
