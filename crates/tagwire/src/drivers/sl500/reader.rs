//! The handle to one reader, and its own commands.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use tagwire_proto::sl500::{
    self as proto, BaudRate, Beep, GetDeviceId, GetModel, InfineonRead, InventoryOne, Mode,
    Request, SetBaudRate, SetDeviceId, SetLight, SetRf, TagUid,
};
use tagwire_proto::{Command, Ticks};

use super::model::Family;
use super::{Light, Reply, Sl500};
use crate::endpoint::IntoEndpoint;
use crate::ops::inventory::Inventories;
use crate::ops::tags::StandardCommands;
use crate::ops::{Needs, Scope, TypedHandle};
use crate::types::{Afi, Inventory, ReaderId, Result, Rf, Seen, Uid};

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
/// Any call can fail with an error whose kind [is of the link](crate::ErrorKind::is_link). A command that is safe
/// to repeat has then been tried twice. A command that the model lacks is [`Unsupported`](crate::ErrorKind::Unsupported), and
/// the message names the model.
///
/// # Cancel safety
///
/// As for [the neutral reader](crate::Reader#cancel-safety).
#[derive(Clone)]
pub struct Reader(pub(crate) TypedHandle<Sl500>);

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and asks for its model. It has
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

    /// Asks for model and firmware, such as `SL500F-0608`. What is not printable ASCII is escaped.
    pub async fn model(&self) -> Result<String> {
        self.send(GetModel {}).await
    }

    /// Asks for the reader's device ID.
    pub async fn address(&self) -> Result<u16> {
        self.send(GetDeviceId {}).await
    }

    /// Stores a new device ID in the reader. This handle follows it there.
    ///
    /// An address at which another reader answers is refused, as [`InvalidInput`](crate::ErrorKind::InvalidInput).
    pub async fn set_address(&self, address: u16) -> Result<()> {
        let command = SetDeviceId { id: address };
        self.0
            .call(Needs::Reader, move |it| it.station.change_address(address, command).boxed())
            .await
    }

    /// Changes the rate of reader and port: 4800, 9600, 14400, 19200, 28800, 38400, 57600 or 115200.
    ///
    /// The reader keeps it until power-off. If it then falls silent, this handle looks for it at 19200.
    /// After a failure it is looked for at the old rate, the new one and 19200.
    ///
    /// It is [`Unsupported`](crate::ErrorKind::Unsupported) on a line with other readers, and on anything but a serial port.
    pub async fn set_baud_rate(&self, baud: u32) -> Result<()> {
        let rate = self.0.check(SetBaudRate::NAME, BaudRate::new(baud))?;
        let set = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                reader.station.check(SetBaudRate::NAME, reader.station.may_retune())?;
                let before = reader.station.link.port.settings().baud;
                let result = reader.station.change_baud(baud, SetBaudRate { rate }).await;
                reader.possible_rates =
                    if result.is_ok() { vec![baud] } else { vec![before, baud] };
                result
            })
        });
        set.await
    }

    /// Sounds the buzzer, for up to 2.55 s, rounded up to hundredths.
    pub async fn beep(&self, time: Duration) -> Result<()> {
        let time = self.0.check(Beep::NAME, Ticks::try_from(time))?;
        // Whether the reader answers before or after the beep is not known.
        let command = Beep { time };
        let reader_time = command.profile().reader_time + time.into();
        self.0.call(Needs::Reader, move |it| it.send_within(command, reader_time).boxed()).await
    }

    /// Sets the LED.
    pub async fn set_light(&self, light: Light) -> Result<()> {
        self.send(SetLight { light }).await
    }

    /// Switches the field on or off. The next command to a tag or card switches it on.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        let switch = self.0.call(Needs::Antenna, move |reader| {
            reader.mode.take_if(|_| rf == Rf::Off);
            reader.is_field_off = false;
            reader.send(SetRf { rf }).boxed()
        });
        switch.await
    }

    /// Sends a command that a related reader adds, once, and returns its reply whatever the status. The
    /// code is as manuals print it: `0x0401` is sent as `04 01`.
    ///
    /// It is sent in whatever mode the reader is in, and can be used while a session is open.
    pub async fn raw(&self, command: u16, data: &[u8]) -> Result<Reply> {
        let request = Request::new(command, data.to_vec());
        let reply = self.0.call(Needs::Reader, |reader| {
            (reader.all_awake, reader.is_field_off) = (None, false);
            reader.send(request).boxed()
        });
        reply.await
    }

    async fn send<C: Command<proto::Sl500, Output: Send>>(&self, command: C) -> Result<C::Output> {
        self.0.call(Needs::Reader, |reader| reader.send(command).boxed()).await
    }
}

/// ISO 15693 tags.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// It makes the tags that it finds quiet, asks again until none answers, and then searches for tags that hide each
    /// other, if there is a sign of any. It may switch the field off and on, and may end a selection. Check
    /// [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.0.call(Needs::Antenna, |reader| reader.inventory()).await
    }

    /// Like [`Self::inventory`], by the command for Infineon's tags, which asks for one application family.
    pub async fn inventory_infineon(&self, afi: Afi) -> Result<Inventory> {
        self.0.call(Needs::Antenna, move |reader| reader.list_infineon(afi).boxed()).await
    }

    /// Finds the one tag that is not quiet, in a single exchange. Several collide, and look like none.
    pub async fn single_tag(&self) -> Result<Seen> {
        let answer = self.0.call(Needs::Antenna, |reader| {
            reader.search_in(Family::Iso15693, Mode::Iso15693, InventoryOne {}).boxed()
        });
        answer.await.map(Seen::answered)
    }

    /// Reads a page of 8 bytes from an Infineon my-d that is in its own page mode.
    pub async fn read_infineon_page(&self, uid: Uid, page: u8) -> Result<[u8; 8]> {
        let read = InfineonRead { uid: TagUid(uid), page };
        self.0.call(Needs::Antenna, move |reader| reader.send_to_tag(uid.into(), read)).await
    }

    /// Sends an ISO 15693 request, from its flags on and without CRC, and returns the tag's reply. It is
    /// sent once.
    pub async fn transceive(&self, request: &[u8]) -> Result<Bytes> {
        let frame = Bytes::copy_from_slice(request);
        self.0.call(Needs::Antenna, |reader| reader.send_any_frame(frame)).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("sl500::Reader").field(&self.id().as_str()).finish()
    }
}
