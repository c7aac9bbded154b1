//! The configuration pages, and what the simulator reads out of them (chapter 3 of the manual).

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::ops::Range;
use std::time::Duration;

use tagwire_proto::feig::{Page, ResetConfig, Status, Storage, WriteConfig};
use tagwire_proto::tag::{Afi, Target};

pub(super) const INTERFACE: u8 = 1;
const DRIVERS: u8 = 3;
const TRANSPONDER: u8 = 4;
const ANTICOLLISION: u8 = 5;
pub(super) const READ_MODE: u8 = 11;
pub(super) const FILTER: u8 = 12;
pub(super) const SCAN_FORMAT: u8 = 13;
const PERSISTENCE: u8 = 16;
pub(super) const CHANNEL: u8 = 49;

pub(super) const SCAN_MODE: u8 = 0x01;
/// By BAUD, from 5 on.
pub(super) const RATES: [u32; 6] = [4800, 9600, 19_200, 38_400, 57_600, 115_200];
pub(super) const NOTIFICATION_MODE: u8 = 0xC0;
/// As on an LRU1002.
pub(super) const BUFFERED_MODE: u8 = 0x80;

/// As read from an MR102 with firmware 2.06. Pages 0, 6 and 63 were not read; they are the manual's.
#[rustfmt::skip]
const REAL_UNIT: [(u8, Page); 15] = [
    (0,  [0; 14]),
    (1,  [0x00, 0x00, 0x08, 0x01, 0x00, 0x00, 0x01, 0x2C, 0x00, 0x00, 0x00, 0x02, 0x80, 0x00]),
    (2,  [0x00, 0x00, 0x00, 0xA9, 0x00, 0x00, 0x00, 0x26, 0x00, 0x0A, 0x0A, 0x00, 0x00, 0x00]),
    (3,  [0x00, 0x09, 0x00, 0x80, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x80]),
    (4,  [0x01, 0x00, 0x00, 0x00, 0x0B, 0x00, 0x00, 0x03, 0x00, 0x00, 0x00, 0x00, 0x00, 0x04]),
    (5,  [0x31, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x04, 0x00, 0x00]),
    (6,  [0; 14]),
    (11, [0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x01, 0x00, 0x00, 0x00, 0x04]),
    (12, [0x00, 0x37, 0x01, 0x00, 0x00, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00]),
    (13, [0x02, 0x20, 0x2C, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00]),
    (16, [0x00, 0x00, 0x00, 0x28, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00]),
    (40, [0xC0, 0xA8, 0x0A, 0x0A, 0x00, 0x00, 0x00, 0x00, 0x27, 0x11, 0x00, 0x00, 0x00, 0x00]),
    (41, [0xFF, 0xFF, 0x00, 0x00, 0x01, 0x02, 0x00, 0x00, 0x00, 0x00, 0x00, 0x05, 0x00, 0x05]),
    (49, [0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x02, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x05]),
    (63, [0; 14]),
];

type Pages = BTreeMap<u8, Page>;

#[derive(Clone, Debug)]
pub(super) struct Config {
    ram: Pages,
    eeprom: Pages,
    /// The EEPROM as it was at the last system reset, for the settings that wait for one.
    started_with: Pages,
}

impl Default for Config {
    fn default() -> Self {
        Self { ram: REAL_UNIT.into(), eeprom: REAL_UNIT.into(), started_with: REAL_UNIT.into() }
    }
}

/// Where notifications go, and how.
pub(super) struct Channel {
    pub(super) awaits_ack: bool,
    pub(super) keepalive: Option<Duration>,
    pub(super) host: SocketAddrV4,
    pub(super) hold: Duration,
}

fn number(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low])
}

impl Config {
    pub(super) fn page(&self, number: u8, storage: Storage) -> Option<Page> {
        if storage == Storage::Ram { &self.ram } else { &self.eeprom }.get(&number).copied()
    }

    pub(super) fn write(&mut self, write: WriteConfig, most_blocks: u16) -> Status {
        let WriteConfig { page, storage, content } = write;
        let in_range = match page {
            INTERFACE => (5..=10).contains(&content[2]) && content[3] <= 2,
            DRIVERS => number(content[0], content[1]) & !0x0009 == 0,
            ANTICOLLISION => content[0] >> 4 <= 3 && content[0] & 0x0F <= content[0] >> 4,
            READ_MODE => {
                content[4] == 0 && (1..=most_blocks).contains(&number(content[8], content[9]))
            }
            _ => true,
        };
        match self.ram.get_mut(&page) {
            None => return Status::WriteProtected,
            Some(_) if !in_range => return Status::ParameterOutOfRange,
            Some(ram) => *ram = content,
        }
        if storage == Storage::Eeprom {
            self.eeprom.insert(page, content);
        }
        Status::Ok
    }

    /// The real unit's pages stand in for the factory's.
    pub(super) fn reset(&mut self, reset: ResetConfig) -> Status {
        let mut status = Status::WriteProtected;
        for (page, content) in REAL_UNIT {
            if page != 0 && self.ram.contains_key(&page) && reset.page.is_none_or(|it| it == page) {
                status = self.write(WriteConfig { page, storage: reset.storage, content }, 1);
            }
        }
        status
    }

    /// Makes a page reserved, as on a model without the function.
    pub(super) fn remove(&mut self, page: u8) {
        self.eeprom.remove(&page);
        self.start();
    }

    /// Changes bytes as if that had been done before the reader was started.
    pub(super) fn preset(&mut self, page: u8, first: usize, bytes: &[u8]) {
        let old = self.eeprom.entry(page).or_default().iter_mut().skip(first);
        old.zip(bytes).for_each(|(old, new)| *old = *new);
        self.start();
    }

    pub(super) fn reload(&mut self) {
        self.ram.clone_from(&self.eeprom);
    }

    pub(super) fn start(&mut self) {
        self.reload();
        self.started_with.clone_from(&self.eeprom);
    }

    pub(super) fn started_with(&self, page: u8) -> Page {
        self.started_with.get(&page).copied().unwrap_or_default()
    }

    pub(super) fn ram(&self, page: u8) -> Page {
        self.page(page, Storage::Ram).unwrap_or_default()
    }

    pub(super) fn address(&self) -> u8 {
        self.ram(INTERFACE)[0]
    }

    pub(super) fn takes_standard_frames(&self) -> bool {
        self.ram(INTERFACE)[10] == 1
    }

    pub(super) fn is_host_mode(&self) -> bool {
        self.ram(INTERFACE)[13] == 0
    }

    pub(super) fn is_notifying(&self) -> bool {
        self.ram(INTERFACE)[13] == NOTIFICATION_MODE
    }

    pub(super) fn is_buffering(&self) -> bool {
        self.ram(INTERFACE)[13] == BUFFERED_MODE
    }

    pub(super) fn is_scanning(&self) -> bool {
        self.ram(INTERFACE)[13] == SCAN_MODE
    }

    pub(super) fn baud(&self) -> Option<u32> {
        RATES.get(usize::from(self.started_with(INTERFACE)[2].checked_sub(5)?)).copied()
    }

    pub(super) fn response_time(&self) -> Duration {
        let page = self.ram(INTERFACE);
        Duration::from_millis(5) * number(page[6], page[7]).into()
    }

    pub(super) fn reads_icode1(&self) -> bool {
        self.ram(DRIVERS)[1] & 0x01 != 0
    }

    pub(super) fn reads_iso15693(&self) -> bool {
        self.ram(DRIVERS)[1] & 0x08 != 0
    }

    pub(super) fn has_anticollision(&self) -> bool {
        self.ram(ANTICOLLISION)[11] & 0x04 != 0
    }

    /// The AFI that inventories ask for. Zero means all tags.
    pub(super) fn afi(&self) -> Afi {
        let page = self.ram(TRANSPONDER);
        Afi(if page[4] & 0x20 == 0 { 0 } else { page[5] })
    }

    /// WR-OPTION. Left to itself, the reader can recognise Texas Instruments' chips only by their UID.
    pub(super) fn option_flag(&self, target: Target) -> bool {
        match self.ram(TRANSPONDER)[6] >> 2 & 0b11 {
            0b10 => false,
            0b11 => true,
            _ => matches!(target, Target::Uid(uid) if uid.as_bytes().starts_with(&[0xE0, 0x07])),
        }
    }

    /// The block size that the reader assumes of a tag whose UID it does not have.
    pub(super) fn assumed_block_size(&self) -> usize {
        match self.ram(TRANSPONDER)[13] & 0x1F {
            0 => 4,
            size => size.into(),
        }
    }

    pub(super) fn persistence(&self) -> Option<Duration> {
        let page = self.ram(PERSISTENCE);
        let ticks = number(page[2], page[3]);
        (ticks != u16::MAX).then(|| Duration::from_millis(5) * ticks.into())
    }

    /// TR-DATA: the fields of a record.
    pub(super) fn layout(&self) -> u8 {
        self.ram(READ_MODE)[0]
    }

    pub(super) fn blocks(&self) -> Range<usize> {
        let page = self.ram(READ_MODE);
        let first = usize::from(page[5]);
        first..first + usize::from(number(page[8], page[9]))
    }

    pub(super) fn valid_time(&self) -> Duration {
        let page = self.started_with(FILTER);
        Duration::from_millis(100) * number(page[0], page[1]).into()
    }

    pub(super) fn channel(&self) -> Channel {
        let page = self.ram(CHANNEL);
        let seconds = number(page[5], page[6]);
        Channel {
            awaits_ack: page[0] & 0x80 != 0,
            keepalive: (page[4] & 1 != 0 && seconds > 0)
                .then(|| Duration::from_secs(seconds.into())),
            host: SocketAddrV4::new(
                [page[7], page[8], page[9], page[10]].into(),
                number(page[11], page[12]),
            ),
            hold: Duration::from_secs(page[13].into()),
        }
    }
}
