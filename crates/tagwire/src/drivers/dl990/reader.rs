//! The handle to one reader, and its own commands (chapter 5).

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use tagwire_proto::Command;
use tagwire_proto::dl990::{
    self as proto, BaudRate, Beep, BlinkLed1, BlinkLed2, Counted, GetSerialNumber, GetUserData,
    GetVersion, Pulses, Request, SetAddress, SetBaudRate, SetSerialNumber, SetUserData,
};

use super::{Dl990, Reply, SerialNumber};
use crate::endpoint::IntoEndpoint;
use crate::ops::inventory::Inventories;
use crate::ops::tags::StandardCommands;
use crate::ops::{Needs, Scope, TypedHandle};
use crate::types::{Afi, Inventory, Permanently, ReaderId, Result};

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
/// that is safe to repeat has then been tried twice. [`Error::status`](crate::Error::status) is the code of a failure, not the
/// `01` that comes before it.
///
/// # Cancel safety
///
/// As for [the neutral reader](crate::Reader#cancel-safety).
#[derive(Clone)]
pub struct Reader(pub(crate) TypedHandle<Dl990>);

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
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        TypedHandle::open(endpoint.into_endpoint()?).await.map(Self)
    }

    /// Closes the link for all clones, and returns when the port is free. The link stays open
    /// if a [`Bus`](crate::Bus) or another reader uses it too.
    pub async fn close(self) {
        self.0.into_inner().end(Scope::ReaderIfAlone).await;
    }

    /// What errors call this reader.
    pub fn id(&self) -> &ReaderId {
        self.0.id()
    }

    /// Asks for the firmware's name and version. Control characters are escaped.
    pub async fn version(&self) -> Result<String> {
        self.send(GetVersion {}).await
    }

    /// Stores a new station ID in the reader. This handle follows it there.
    ///
    /// An address at which another reader answers is refused, as [`InvalidInput`](crate::ErrorKind::InvalidInput).
    pub async fn set_address(&self, address: u8) -> Result<()> {
        let command = SetAddress { address };
        self.0
            .call(Needs::Reader, move |it| {
                it.station.change_address(address.into(), command).boxed()
            })
            .await
    }

    /// Changes the rate of reader and port: 9600, 19200, 38400, 57600 or 115200. The reader stores it, so
    /// give it as `?baud=` from then on.
    ///
    /// It is [`Unsupported`](crate::ErrorKind::Unsupported) on a line with other readers, and on anything
    /// but a serial port.
    pub async fn set_baud_rate(&self, baud: u32) -> Result<()> {
        let rate = self.0.check(SetBaudRate::NAME, BaudRate::new(baud))?;
        let command = SetBaudRate { rate };
        self.0.call(Needs::Reader, move |it| it.station.change_baud(baud, command).boxed()).await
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

    async fn pulse<C: Command<proto::Dl990, Output: Send>>(
        &self,
        command: fn(Pulses) -> C,
        on: Duration,
        count: u8,
    ) -> Result<()> {
        let command = command(Pulses { on: self.0.check(C::NAME, on.try_into())?, count });
        // Whether the reader answers before or after the pulses is not known.
        let time = command.profile().reader_time + Duration::from_secs(count.into());
        let sent =
            self.0.call(Needs::Reader, move |it| it.station.send_within(command, time).boxed());
        sent.await.map(drop)
    }

    pub(super) async fn send<C: Command<proto::Dl990, Output: Send>>(
        &self,
        command: C,
    ) -> Result<C::Output> {
        self.0.call(Needs::Reader, |reader| reader.station.send(command).boxed()).await
    }
}

/// ISO 15693 tags.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// The reader finds only a few at a time, so this asks the parts of the field in turn, by mask. Only on a reader
    /// that ignores masks does it make tags quiet, and it then wakes them at the end, also if the call is dropped.
    ///
    /// It cannot wake a tag that *another* program has left quiet. After a fault of the link it
    /// starts again, once. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.0.call(Needs::Antenna, |reader| reader.inventory()).await
    }

    /// Like [`Self::inventory`], among the tags of one application family.
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        self.0.call(Needs::Antenna, move |reader| reader.inventory_by_afi(afi)).await
    }

    /// Sends an ISO 15693 request of up to 79 bytes, from its flags on and without CRC, and returns the
    /// tag's reply. It is sent once.
    pub async fn transceive(&self, request: &[u8]) -> Result<Bytes> {
        let frame = Bytes::copy_from_slice(request);
        self.0.call(Needs::Antenna, |reader| reader.send_any_frame(frame)).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("dl990::Reader").field(&self.id().as_str()).finish()
    }
}
