//! The handle to one reader, and its own commands.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use tagwire_proto::sl500::{
    BaudRate, Beep, GetDeviceId, GetModel, Mode, Request, SetBaudRate, SetDeviceId, SetLight,
    SetRf, Sl500,
};
use tagwire_proto::{Command, Repeat, Ticks};
use tokio::sync::Mutex;

use super::driver::Driver;
use super::{Light, Radio, Reply};
use crate::link::{Epoch, Station, Turn};
use crate::{Error, ErrorKind, IntoEndpoint, Outcome, Protocol, ReaderId, Result, Rf};

/// The rate that a reader has after power-on, whatever it was set to.
const POWER_ON_BAUD: u32 = 19_200;

/// An SL500.
///
/// Clones share one link, and any number of tasks may call at once: they are served in order. The link
/// reopens a lost port by itself, and ends when the last handle is dropped.
///
/// ```
/// use tagwire::mifare::Key;
/// use tagwire::{Endpoint, Protocol, Wake, sl500};
/// use tagwire_sim::{Card, Field, sl500::Sl500};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
///
/// let field = Field::new();
/// field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
/// let reader = sl500::Reader::open(Endpoint::stream(Protocol::Sl500, Sl500::new(&field).connect())).await?;
///
/// let mut card = reader.type_a().await;
/// card.activate(Wake::All).await?;
/// card.authenticate(4, &Key::FACTORY).await?;
/// card.set_value(4, 100).await?;
/// card.decrement(4, 1).await?;
/// assert_eq!(card.value(4).await?, 99);
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Any call can fail with an error whose kind [is of the link](ErrorKind::is_link). A command that is safe
/// to repeat has then been tried twice. A command that the model lacks is [`ErrorKind::Unsupported`], and
/// the message names the model.
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. A command that is already on the wire runs to its end; one
/// that is still waiting is not sent.
#[derive(Clone)]
pub struct Reader(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) station: Station<Driver>,
    pub(super) model: String,
    /// The reader's mode if that is known and its field is on. Whoever holds this has the antenna.
    pub(super) mode: Mutex<Option<Mode>>,
    /// The epoch in which the field was last switched off. No tag is quiet while that lasts.
    pub(super) all_awake: std::sync::Mutex<Option<Epoch>>,
    /// The rate that this handle has set, or 0.
    chosen_baud: AtomicU32,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and asks for its model. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        Self::start(endpoint.into_endpoint()?.open(Protocol::Sl500).await?).await
    }

    pub(crate) fn station(&self) -> &Station<Driver> {
        &self.0.station
    }

    pub(crate) async fn start(station: Station<Driver>) -> Result<Self> {
        let model = station.greet(GetModel {}).await?;
        Ok(Self(Arc::new(Shared {
            station,
            model,
            mode: Mutex::default(),
            all_awake: None.into(),
            chosen_baud: 0.into(),
        })))
    }

    /// Closes the link for all clones, and returns when the port is free. The line of a
    /// [`Bus`](crate::Bus) stays open.
    pub async fn close(self) {
        self.0.station.close().await;
    }

    /// What errors call this reader.
    pub fn id(&self) -> &ReaderId {
        &self.0.station.id
    }

    /// Asks for model and firmware, such as `SL500F-0608`. What is not printable ASCII is escaped.
    pub async fn model(&self) -> Result<String> {
        self.send(GetModel {}).await
    }

    /// Asks for the reader's device ID.
    pub async fn address(&self) -> Result<u16> {
        self.send(GetDeviceId {}).await
    }

    /// Stores a new device ID in the reader. This handle follows it there.
    pub async fn set_address(&self, address: u16) -> Result<()> {
        self.0.station.turn().await.change_address(address, SetDeviceId { id: address }).await
    }

    /// Changes the rate of reader and port: 4800, 9600, 14400, 19200, 28800, 38400, 57600 or 115200.
    ///
    /// The reader keeps it until power-off. If it then falls silent, this handle looks for it at 19200.
    /// It is [`ErrorKind::Unsupported`] on a line with other readers, and on anything but a serial port.
    pub async fn set_baud_rate(&self, baud: u32) -> Result<()> {
        let rate = self.check(SetBaudRate::NAME, BaudRate::new(baud))?;
        let turn = self.0.station.turn().await;
        turn.may_retune().map_err(|error| error.during(SetBaudRate::NAME))?;
        self.0.chosen_baud.store(baud, Ordering::Relaxed);
        turn.change_baud(baud, SetBaudRate { rate }).await
    }

    /// Sounds the buzzer, for up to 2.55 s, rounded up to hundredths.
    pub async fn beep(&self, time: Duration) -> Result<()> {
        let time = self.check(Beep::NAME, Ticks::try_from(time))?;
        // Whether the reader answers before or after the beep is not known.
        let command = Beep { time };
        let reader_time = command.profile().reader_time + time.into();
        self.send_within(command, reader_time).await
    }

    /// Sets the LED.
    pub async fn set_light(&self, light: Light) -> Result<()> {
        self.send(SetLight { light }).await
    }

    /// Switches the field on or off. The next command to a tag or card switches it on.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        let mut radio = self.radio().await;
        if rf == Rf::Off {
            radio.forget_mode();
        }
        self.send(SetRf { rf }).await
    }

    /// Sends a command that a related reader adds, once, and returns its reply whatever the status. The
    /// code is as manuals print it: `0x0401` is sent as `04 01`.
    ///
    /// It is sent in whatever mode the reader is in, and can be used while a session is open.
    pub async fn raw(&self, command: u16, data: &[u8]) -> Result<Reply> {
        // Also afterwards, as an inventory may begin while it waits.
        self.0.station.upset();
        let reply = self.send(Request::new(command, data.to_vec())).await;
        self.0.station.upset();
        reply
    }

    /// Waits for the antenna.
    pub(crate) async fn radio(&self) -> Radio<'_> {
        Radio::new(self, self.0.mode.lock().await)
    }

    /// Names the operation in the error of an argument.
    pub(super) fn check<T>(
        &self,
        operation: &'static str,
        argument: Result<T, impl Into<Error>>,
    ) -> Result<T> {
        self.0.station.check(operation, argument)
    }

    pub(super) async fn send<C: Command<Sl500>>(&self, command: C) -> Result<C::Output> {
        let reader_time = command.profile().reader_time;
        self.send_within(command, reader_time).await
    }

    async fn send_within<C: Command<Sl500>>(
        &self,
        command: C,
        time: Duration,
    ) -> Result<C::Output> {
        let turn = self.0.station.turn().await;
        let error = match turn.send_within(command.clone(), time).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        let may_repeat =
            error.outcome() == Outcome::NotSent || command.profile().repeat == Repeat::Safe;
        match error.kind() {
            ErrorKind::Unsupported => {
                Err(error.with_note(format_args!("it is the model {}", self.0.model)))
            }
            ErrorKind::Timeout | ErrorKind::BadReply
                if self.is_at_other_rate(&turn).await && may_repeat =>
            {
                turn.send_within(command, time).await
            }
            _ => Err(error),
        }
    }

    /// After a change of rate, looks for the reader at the other of the two that it may have.
    async fn is_at_other_rate(&self, turn: &Turn<'_, Driver>) -> bool {
        let (chosen, now) =
            (self.0.chosen_baud.load(Ordering::Relaxed), self.0.station.link.settings());
        if chosen == 0 || chosen == POWER_ON_BAUD || turn.may_retune().is_err() {
            return false;
        }
        turn.retune(if now.baud == chosen { POWER_ON_BAUD } else { chosen }, now.parity);
        let found = turn.is_there().await;
        if !found {
            turn.retune(now.baud, now.parity);
        }
        found
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("sl500::Reader").field(&self.id().as_str()).finish()
    }
}
