//! The handle to one reader, and its own commands (chapter 5).

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::dl990::{
    BaudRate, Beep, BlinkLed1, BlinkLed2, Counted, Dl990, GetSerialNumber, GetUserData, GetVersion,
    Pulses, Request, SetAddress, SetBaudRate, SetSerialNumber, SetUserData,
};
use tokio::sync::Mutex;

use super::driver::Driver;
use super::radio::Tags;
use super::{Reply, SerialNumber};
use crate::card::Halted;
use crate::link::Station;
use crate::{Error, IntoEndpoint, Permanently, Protocol, ReaderId, Result};

/// A DL990, or a reader of the RDM880 family.
///
/// Clones share one link, and any number of tasks may call at once: they are served in order. The link
/// reopens a lost port by itself, and ends when the last handle is dropped.
///
/// ```
/// use tagwire::mifare::Key;
/// use tagwire::{Endpoint, Protocol, Wake, dl990};
/// use tagwire_sim::{Card, Field, dl990::Dl990};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
///
/// let field = Field::new();
/// let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
/// let reader = dl990::Reader::open(Endpoint::stream(Protocol::Dl990, Dl990::new(&field).connect())).await?;
///
/// let card = reader.classic(Wake::All, Key::FACTORY);
/// assert_eq!(card.write(4, &[*b"sixteen bytes..."]).await?, uid);
/// assert_eq!(card.read(4..=4).await?.blocks, [*b"sixteen bytes..."]);
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Any call can fail with an error whose kind [is of the link](crate::ErrorKind::is_link). A command
/// that is safe to repeat has then been tried twice. [`Error::status`] is the code of a failure, not the
/// `01` that comes before it.
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. A command that is already on the wire runs to its end; one
/// that is still waiting is not sent.
#[derive(Clone)]
pub struct Reader(pub(super) Arc<Shared>);

pub(super) struct Shared {
    station: Station<Driver>,
    /// The tags that we have made quiet. Whoever holds this has the antenna.
    pub(super) tags: Mutex<Tags>,
    pub(super) halted: std::sync::Mutex<Halted>,
}

/// One of a reader's LEDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Led {
    /// Only modules with two LEDs have this one.
    First,
    /// The second, or the only one.
    Second,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and checks that it answers. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        Self::start(endpoint.into_endpoint()?.open(Protocol::Dl990).await?).await
    }

    pub(crate) fn station(&self) -> &Station<Driver> {
        &self.0.station
    }

    pub(crate) async fn start(station: Station<Driver>) -> Result<Self> {
        station.greet(GetVersion {}).await?;
        Ok(Self(Arc::new(Shared {
            station,
            tags: Mutex::default(),
            halted: Halted::default().into(),
        })))
    }

    /// Closes the link for all clones, and returns when the port is free. The line of a
    /// [`Bus`](crate::Bus) stays open.
    pub async fn close(self) {
        self.tidy().await;
        self.0.station.close().await;
    }

    /// What errors call this reader.
    pub fn id(&self) -> &ReaderId {
        &self.0.station.id
    }

    /// Asks for the firmware's name and version. Control characters are escaped.
    pub async fn version(&self) -> Result<String> {
        self.send(GetVersion {}).await
    }

    /// Stores a new station ID in the reader. This handle follows it there.
    pub async fn set_address(&self, address: u8) -> Result<()> {
        self.0.station.turn().await.change_address(address.into(), SetAddress { address }).await
    }

    /// Changes the rate of reader and port: 9600, 19200, 38400, 57600 or 115200. The reader stores it, so
    /// give it as `?baud=` from then on.
    ///
    /// It is [`Unsupported`](crate::ErrorKind::Unsupported) on a line with other readers, and on anything
    /// but a serial port.
    pub async fn set_baud_rate(&self, baud: u32) -> Result<()> {
        let rate = self.check(SetBaudRate::NAME, BaudRate::new(baud))?;
        self.0.station.turn().await.change_baud(baud, SetBaudRate { rate }).await
    }

    /// Asks for the reader's serial number and station ID.
    pub async fn serial_number(&self) -> Result<SerialNumber> {
        self.send(GetSerialNumber {}).await
    }

    /// Replaces the reader's serial number. On related readers, the same command overwrites other settings.
    pub async fn set_serial_number(&self, serial: [u8; 8], _: Permanently) -> Result<()> {
        self.send(SetSerialNumber { serial }).await.map(drop)
    }

    /// Reads the first `len` bytes, up to 120, of one of the four areas that the reader keeps for its user.
    pub async fn user_data(&self, area: u8, len: u8) -> Result<Bytes> {
        self.send(GetUserData { area, len }).await
    }

    /// Stores up to 120 bytes at the start of one of these areas, from 0 to 3.
    pub async fn set_user_data(&self, area: u8, data: &[u8]) -> Result<()> {
        self.send(SetUserData { area, data: Counted(Bytes::copy_from_slice(data)) }).await.map(drop)
    }

    /// Lights an LED `times` times, once a second, each for `on`: up to 980 ms, rounded up to 20 ms.
    pub async fn blink(&self, led: Led, on: Duration, times: u8) -> Result<()> {
        match led {
            Led::First => self.pulse(|pulses| BlinkLed1 { pulses }, on, times).await,
            Led::Second => self.pulse(|pulses| BlinkLed2 { pulses }, on, times).await,
        }
    }

    /// Sounds the buzzer, in the rhythm of [`Self::blink`].
    pub async fn beep(&self, on: Duration, times: u8) -> Result<()> {
        self.pulse(|pulses| Beep { pulses }, on, times).await
    }

    /// Sends a command that a related reader adds, once, and returns its reply whatever the status.
    pub async fn raw(&self, command: u8, data: &[u8]) -> Result<Reply> {
        self.send(Request::new(command, data.to_vec())).await
    }

    async fn pulse<C: Command<Dl990>>(
        &self,
        command: fn(Pulses) -> C,
        on: Duration,
        count: u8,
    ) -> Result<()> {
        let command = command(Pulses { on: self.check(C::NAME, on.try_into())?, count });
        // Whether the reader answers before or after the pulses is not known.
        let time = command.profile().reader_time + Duration::from_secs(count.into());
        self.0.station.turn().await.send_within(command, time).await.map(drop)
    }

    /// Names the operation in the error of an argument.
    pub(super) fn check<T>(
        &self,
        operation: &'static str,
        argument: Result<T, impl Into<Error>>,
    ) -> Result<T> {
        self.0.station.check(operation, argument)
    }

    pub(super) async fn send<C: Command<Dl990>>(&self, command: C) -> Result<C::Output> {
        self.0.station.send(command).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("dl990::Reader").field(&self.id().as_str()).finish()
    }
}
