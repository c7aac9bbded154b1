//! Setting up a simulated MR102.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::Mr102;
use super::config::{
    BUFFERED_MODE, CHANNEL, Config, FILTER, INTERFACE, NOTIFICATION_MODE, RATES, READ_MODE,
    SCAN_MODE,
};
use super::device::Device;
use crate::Field;
use crate::quirks::quirks;

quirks! {
    /// Its field stays off after a software reset or a system reset, until the host switches it on.
    FieldOffAfterReset,
    /// The persistence reset is an RF reset, as on a sibling model, so it also ends a tag's selection.
    PersistenceResetsField,
    /// A request to the address `FF` is answered from `FF`, and not from its own address.
    AnswersFromBroadcastAddress,
    /// It answers in the framing that the request did not have, if the reply fits that.
    AnswersInOtherFraming,
    /// It does not answer the acknowledgement of a notification.
    NoReplyToAcknowledgement,
    /// It starts as after a firmware update: it answers everything with status `10` until a software reset.
    JustUpdated,
    /// It has firmware 2.10, as in the final manual: the extended `2B` and `2C`, and 16 blocks in a record.
    LaterFirmware,
    /// Its host commands do not use the protocol extension, so ST's large M24LR chips do not answer them.
    NoProtocolExtension,
    /// Its host commands do not use the extended commands, so an ST25DV does not answer them beyond block 255.
    NoExtendedCommands,
    /// It refuses the mode byte for notification mode, with status `11`.
    RefusesNotificationMode,
    /// It takes that mode byte in its RAM, but refuses to store it in its EEPROM.
    RefusesStoredNotificationMode,
    /// It does not tell its serial number.
    NoSerialNumber,
}

/// How a reader in notification mode reaches its host. Which of these an MR102 does is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// It connects to the host, but not while a host is connected to it, like a sibling model.
    #[default]
    DialWhenAlone,
    /// It connects to the host at any time.
    Dial,
    /// It pushes on the host's command connection, and waits while there is none.
    CommandConnection,
}

/// What a reader's hardware and firmware decide.
#[derive(Clone, Debug)]
#[expect(clippy::struct_excessive_bools, reason = "each is a choice of its own")]
pub(super) struct Model {
    quirks: Vec<Quirk>,
    pub(super) route: Route,
    pub(super) reader_type: u8,
    pub(super) serial_number: u32,
    pub(super) is_gate: bool,
    pub(super) buffer: usize,
    pub(super) most_blocks: u16,
    pub(super) dials_anywhere: bool,
    pub(super) dials_from: Option<Ipv4Addr>,
    pub(super) rx_buffer: u16,
    pub(super) tx_buffer: u16,
    pub(super) checks_baud: bool,
    pub(super) prefixes_each_record: bool,
    pub(super) air_time: Duration,
    pub(super) boot_time: Duration,
}

impl Model {
    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }
}

/// Options for an [`Mr102`]. Its settings go into the EEPROM, so they outlast a restart.
///
/// ```
/// use std::time::Duration;
/// use tagwire_sim::{Field, feig::Mr102};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
///
/// // A gate that somebody has already set up to notify a listener.
/// let gate = Mr102::builder(&Field::new())
///     .notify("127.0.0.1:10005".parse()?)
///     .await_ack()
///     .keepalive(Duration::from_secs(60))
///     .build();
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    field: Field,
    config: Config,
    model: Model,
}

impl Builder {
    pub(super) fn new(field: Field) -> Self {
        let model = Model {
            quirks: Vec::new(),
            route: Route::default(),
            reader_type: 77,
            serial_number: 1,
            is_gate: false,
            buffer: 100,
            most_blocks: 4,
            dials_anywhere: false,
            dials_from: None,
            rx_buffer: 280,
            tx_buffer: 512,
            checks_baud: false,
            prefixes_each_record: false,
            air_time: Duration::ZERO,
            boot_time: Duration::ZERO,
        };
        Self { field, config: Config::default(), model }
    }

    /// Its bus address: 0 by default.
    pub fn address(self, address: u8) -> Self {
        self.set(INTERFACE, 0, &[address])
    }

    /// The number of the model that it claims to be: 77 by default, the MR102's. Nothing else changes.
    pub fn reader_type(mut self, number: u8) -> Self {
        self.model.reader_type = number;
        self
    }

    /// Its serial number: 1 by default. A subscription notices a replaced or swapped reader by this.
    pub fn serial_number(mut self, number: u32) -> Self {
        self.model.serial_number = number;
        self
    }

    /// Makes it a gate: an LR2500-B with people counters, inputs, relays and long pages, whose records also
    /// hold the inputs and a signal strength. Its other pages are still an MR102's.
    pub fn gate(mut self) -> Self {
        self.model.is_gate = true;
        self.reader_type(43)
    }

    /// Makes it a [gate](Self::gate), and starts it in Buffered Read Mode.
    pub fn buffered_read_mode(self) -> Self {
        self.gate().set(INTERFACE, 13, &[BUFFERED_MODE])
    }

    /// Makes it answer standard frames too. By default it ignores them.
    pub fn standard_frames(self) -> Self {
        self.set(INTERFACE, 10, &[1])
    }

    /// Sets its baud rate, and makes it ignore a client whose side of the pty has another than the rate
    /// that it last started with. By default it answers at any. A pty does not show the parity.
    ///
    /// # Panics
    /// If an MR102 does not have that rate.
    #[expect(clippy::expect_used, reason = "a mistake in a test's own setup")]
    pub fn baud(mut self, baud: u32) -> Self {
        let (code, _) = (5..).zip(RATES).find(|it| it.1 == baud).expect("a rate of the MR102");
        self.model.checks_baud = true;
        self.set(INTERFACE, 2, &[code])
    }

    /// Gives it a password, which all pages need.
    pub fn password(self, password: [u8; 4]) -> Self {
        self.set(0, 0, &password).set(0, 8, &[0xFF; 4])
    }

    /// Makes it a model without LAN, whose pages 40, 41 and 49 are reserved.
    pub fn without_lan(mut self) -> Self {
        for page in [40, 41, CHANNEL] {
            self.config.remove(page);
        }
        self
    }

    /// Makes each command to a tag take this long, on top of any [time on the air](Field::air_time).
    /// At its TR-RESPONSE-TIME it gives up, with status `83`.
    pub fn air_time(mut self, time: Duration) -> Self {
        self.model.air_time = time;
        self
    }

    /// Makes it deaf for this long, up to an hour, after each reset.
    pub fn boot_time(mut self, time: Duration) -> Self {
        self.model.boot_time = time.min(Duration::from_secs(3600));
        self
    }

    /// Starts it in scan mode, writing to its serial connections.
    pub fn scanning(self) -> Self {
        self.set(INTERFACE, 13, &[SCAN_MODE])
    }

    /// Makes scan mode's address prefix come before each record. By default it comes only before the
    /// first of those that are read together. The manual says both.
    pub fn prefix_each_record(mut self) -> Self {
        self.model.prefixes_each_record = true;
        self
    }

    /// Starts it in notification mode, connecting to `host`.
    pub fn notify(self, host: SocketAddrV4) -> Self {
        self.set(INTERFACE, 13, &[NOTIFICATION_MODE]).set(CHANNEL, 7, &host.ip().octets()).set(
            CHANNEL,
            11,
            &host.port().to_be_bytes(),
        )
    }

    /// Makes it keep each record until that is acknowledged, and send it again every 5 s.
    pub fn await_ack(self) -> Self {
        self.set(CHANNEL, 0, &[0x80])
    }

    /// Makes it send keepalives, in whole seconds.
    pub fn keepalive(self, interval: Duration) -> Self {
        self.set(CHANNEL, 4, &[1]).set(CHANNEL, 5, &ticks(interval, 1000))
    }

    /// How long a tag is not reported again, in tenths of a second: 5.5 s by default.
    pub fn valid_time(self, time: Duration) -> Self {
        self.set(FILTER, 0, &ticks(time, 100))
    }

    /// Makes its records hold `count` blocks from block `first` on, as well as the UID.
    pub fn blocks(mut self, first: u8, count: u8) -> Self {
        self.model.most_blocks = self.model.most_blocks.max(count.into());
        self.set(READ_MODE, 0, &[0x03]).set(READ_MODE, 4, &[0, first]).set(
            READ_MODE,
            8,
            &[0, count],
        )
    }

    /// The most blocks that it can be set to put in a record: 4 by default, as in the manual.
    pub fn max_blocks(mut self, count: u8) -> Self {
        self.model.most_blocks = count.into();
        self
    }

    /// The records that its buffer holds. The default of 100 is a guess: the manual gives no figure.
    pub fn buffer(mut self, records: u16) -> Self {
        self.model.buffer = records.max(1).into();
        self
    }

    /// Its RX-BUF and TX-BUF in bytes, 64 at least: by default a real unit's 280 and 512.
    pub fn frame_sizes(mut self, rx_buffer: u16, tx_buffer: u16) -> Self {
        (self.model.rx_buffer, self.model.tx_buffer) = (rx_buffer.max(64), tx_buffer.max(64));
        self
    }

    /// How its notifications travel.
    pub fn route(mut self, route: Route) -> Self {
        self.model.route = route;
        self
    }

    /// The address that its notifications come from, so that a host can tell it from others. Linux has all of
    /// 127.0.0.0/8; elsewhere the address must be one of the system's.
    pub fn dial_from(mut self, address: Ipv4Addr) -> Self {
        self.model.dials_from = Some(address);
        self
    }

    /// Lets it connect to other addresses than loopback.
    pub fn dial_anywhere(mut self) -> Self {
        self.model.dials_anywhere = true;
        self
    }

    /// Gives it a quirk.
    pub fn quirk(mut self, quirk: Quirk) -> Self {
        if quirk == Quirk::LaterFirmware {
            self.model.most_blocks = self.model.most_blocks.max(16);
        }
        self.model.quirks.push(quirk);
        self
    }

    /// Switches the reader on.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn build(self) -> Mr102 {
        Mr102::start(Device::new(self.field, self.config, self.model))
    }

    fn set(mut self, page: u8, first: usize, bytes: &[u8]) -> Self {
        self.config.preset(page, first, bytes);
        self
    }
}

fn ticks(time: Duration, millis_each: u128) -> [u8; 2] {
    u16::try_from(time.as_millis() / millis_each).unwrap_or(u16::MAX).to_be_bytes()
}
