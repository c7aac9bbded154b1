//! Every documented setting: its type, name, page, bits and range.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::field::{Field, Setting, bit, bits, byte, bytes, typed};
use super::kind::{IpRole, Kind, range};
use super::{
    ByteOrder, Delimiter, IdSource, LedState, Parity, ProtectedPages, ProtocolMode, ReadMode,
    ReaderMode, ScanFormat, ScanInterface, Trigger, WriteOption,
};
use crate::feig::Password;
use crate::tag::Afi;

const SECOND: Duration = Duration::from_secs(1);
const RATES: Kind = Kind::Choice(&[
    (5, "4800"),
    (6, "9600"),
    (7, "19200"),
    (8, "38400"),
    (9, "57600"),
    (10, "115200"),
]);
const HERTZ: Kind = Kind::Choice(&[(3, "1"), (2, "2"), (1, "4"), (0, "8")]);
const SLOTS: Kind = Kind::Choice(&[(0, "1"), (1, "4"), (2, "8"), (3, "16")]);
const PERSISTENCE: Kind = Kind::TimeOrNever(Duration::from_millis(5), range(0, 65534));

const fn number(min: u16, max: u16) -> Kind {
    Kind::Number(range(min, max))
}

const fn time(step_millis: u64, most_steps: u16) -> Kind {
    Kind::Time(Duration::from_millis(step_millis), range(0, most_steps))
}

/// `reset` marks a setting that waits for one, and `risky` one that can cut the host off.
macro_rules! settings {
    ($($page:literal {
        $(#[doc = $about:literal] $constant:ident: $type:ty = $name:literal, $place:expr, $kind:expr $(, $mark:ident)*;)*
    })*) => {
        $($(
            #[doc = concat!("`", $name, "`, in CFG", $page, ".", $about)]
            pub const $constant: Setting<$type> =
                typed(Field::new($name, $about, $page, $place, $kind)$(.$mark())*);
        )*)*

        /// Every setting, page by page.
        pub const ALL: &[Field] = &[$($($constant.field(),)*)*];
    };
}

settings! {
    0 {
        /// The password. Zero switches the protection off. It cannot be read.
        READER_ID: Password = "reader-id", bytes(0, 4), Kind::Password, reset, risky;
        /// The pages that need a login. It cannot be read.
        CFG_ACCESS: ProtectedPages = "cfg-access", bytes(8, 4), Kind::Pages, reset, risky;
    }
    1 {
        /// The bus address.
        COM_ADR: u8 = "com-adr", byte(0), number(0, 254), risky;
        /// The serial line's rate.
        BAUD: u32 = "baud", byte(2), RATES, reset, risky;
        /// The serial line's parity.
        PARITY: Parity = "parity", bits(3, 0, 2), Parity::KIND, reset, risky;
        /// The serial line's data bits.
        DATA_BITS: u8 = "data-bits", bit(3, 2), Kind::Choice(&[(0, "8")]), reset, risky;
        /// The serial line's stop bits.
        STOP_BITS: u8 = "stop-bits", bit(3, 3), Kind::Choice(&[(0, "1")]), reset, risky;
        /// The longest that a command to a tag may take.
        TR_RESPONSE_TIME: Duration = "tr-response-time", bytes(6, 2), time(5, 65535);
        /// Whether standard frames are answered too.
        PROTOCOL_MODE: ProtocolMode = "protocol-mode", byte(10), ProtocolMode::KIND, risky;
        /// Where scan mode's records go.
        SCAN_INTERFACE: ScanInterface = "scan-interface", byte(11), ScanInterface::KIND;
        /// Whether FEIG's tools can find and set up the reader over UDP.
        NETWORK_DISCOVERY: bool = "network-discovery", bit(12, 7), Kind::Flag;
        /// Whether the reader waits for commands or reads tags by itself.
        READER_MODE: ReaderMode = "reader-mode", byte(13), ReaderMode::KIND;
    }
    2 {
        /// Whether the LED lights up when the reader starts.
        STARTUP_LED: bool = "startup-led", bit(3, 7), Kind::Flag;
        /// The green LED without a tag.
        IDLE_STATE_GRN: LedState = "idle-state-grn", bits(3, 0, 2), LedState::KIND;
        /// The red LED without a tag.
        IDLE_STATE_RED: LedState = "idle-state-red", bits(3, 2, 2), LedState::KIND;
        /// The green LED's flashes a second without a tag.
        IDLE_FLASH_GRN: u8 = "idle-flash-grn", bits(4, 0, 2), HERTZ;
        /// The red LED's flashes a second without a tag.
        IDLE_FLASH_RED: u8 = "idle-flash-red", bits(4, 2, 2), HERTZ;
        /// The green LED after a tag is read.
        ACTIV_STATE_GRN: LedState = "activ-state-grn", bits(7, 0, 2), LedState::KIND;
        /// The red LED after a tag is read.
        ACTIV_STATE_RED: LedState = "activ-state-red", bits(7, 2, 2), LedState::KIND;
        /// The green LED's flashes a second after a tag is read.
        ACTIV_FLASH_GRN: u8 = "activ-flash-grn", bits(8, 0, 2), HERTZ;
        /// The red LED's flashes a second after a tag is read.
        ACTIV_FLASH_RED: u8 = "activ-flash-red", bits(8, 2, 2), HERTZ;
        /// How long the green LED shows a tag.
        ACTIV_GRN_TIME: Duration = "activ-grn-time", byte(9), time(100, 255);
        /// How long the red LED shows a tag.
        ACTIV_RED_TIME: Duration = "activ-red-time", byte(10), time(100, 255);
    }
    3 {
        /// Whether the reader looks for I-Code 1 tags.
        TAG_DRV_ICODE1: bool = "tag-drv-icode1", bit(1, 0), Kind::Flag;
        /// Whether the reader looks for ISO 15693 tags.
        TAG_DRV_ISO15693: bool = "tag-drv-iso15693", bit(1, 3), Kind::Flag;
        /// Whether the antenna output carries DC, for an antenna's own LED.
        FU_COM_DC: bool = "fu-com-dc", bit(13, 7), Kind::Flag;
    }
    4 {
        /// Whether I-Code 1 tags are spoken to in their fast mode.
        ICODE_MODE_FAST: bool = "icode-mode-fast", bit(0, 0), Kind::Flag;
        /// Whether requests to tags are coded 1 out of 4.
        DATA_CODING_FAST: bool = "data-coding-fast", bit(4, 0), Kind::Choice(&[(1, "true")]);
        /// Whether the modulation depth is 10%.
        MOD_10_PERCENT: bool = "mod-10-percent", bit(4, 1), Kind::Choice(&[(1, "true")]);
        /// Whether tags answer on a single subcarrier.
        SUB_CARRIER_ASK: bool = "sub-carrier-ask", bit(4, 2), Kind::Choice(&[(0, "true")]);
        /// Whether tags answer at the high data rate.
        DATA_RATE_HIGH: bool = "data-rate-high", bit(4, 3), Kind::Choice(&[(1, "true")]);
        /// The time slots of an ISO 15693 inventory.
        NO_TS: u8 = "no-ts", bit(4, 4), Kind::Choice(&[(1, "1"), (0, "16")]);
        /// Whether inventories ask for one application family only.
        AFI_ENABLE: bool = "afi-enable", bit(4, 5), Kind::Flag;
        /// That family.
        AFI: Afi = "afi", byte(5), Kind::Bytes;
        /// The option flag in writes and locks.
        WR_OPTION: WriteOption = "wr-option", bits(6, 2, 2), WriteOption::KIND;
        /// Whether an empty time slot is waited out.
        BREAK_COMPLETE: bool = "break-complete", bits(7, 0, 2), Kind::Choice(&[(3, "true")]);
        /// The block size assumed of an unknown or unaddressed chip. Zero means 4.
        DB_BLOCKSIZE: u8 = "db-blocksize", bits(13, 0, 5), number(0, 31);
        /// Whether that size is assumed of known chips too.
        BLOCKSIZE_MANUAL: bool = "blocksize-manual", bit(13, 5), Kind::Flag;
        /// How several blocks are read.
        READ_MODE: ReadMode = "read-mode", bits(13, 6, 2), ReadMode::KIND;
    }
    5 {
        /// The fewest time slots of an I-Code 1 inventory.
        MIN_TS: u8 = "min-ts", bits(0, 0, 3), SLOTS;
        /// The most time slots of an I-Code 1 inventory.
        MAX_TS: u8 = "max-ts", bits(0, 4, 3), SLOTS;
        /// Whether several tags can be told apart.
        ANTICOLLISION: bool = "anticollision", bit(11, 2), Kind::Flag;
    }
    6 {
        /// The option byte for custom commands of EM's chips.
        OPTION_EM: u8 = "option-em", byte(1), number(0, 255);
        /// The option byte for custom commands of Fujitsu's chips.
        OPTION_FUJITSU: u8 = "option-fujitsu", byte(2), number(0, 255);
        /// The option byte for custom commands of Infineon's chips.
        OPTION_INFINEON: u8 = "option-infineon", byte(3), number(0, 255);
        /// The option byte for custom commands of KSW's chips.
        OPTION_KSW: u8 = "option-ksw", byte(4), number(0, 255);
        /// The option byte for custom commands of NXP's chips.
        OPTION_NXP: u8 = "option-nxp", byte(6), number(0, 255);
        /// The option byte for custom commands of ST's chips.
        OPTION_ST: u8 = "option-st", byte(7), number(0, 255);
        /// The option byte for custom commands of TI's chips.
        OPTION_TI: u8 = "option-ti", byte(9), number(0, 255);
    }
    11 {
        /// Whether a record holds the UID.
        TR_DATA_SNR: bool = "tr-data-snr", bit(0, 0), Kind::Flag;
        /// Whether a record holds data.
        TR_DATA_DB: bool = "tr-data-db", bit(0, 1), Kind::Flag;
        /// The order of each block's bytes in a record.
        BYTE_ORDER_DB: ByteOrder = "byte-order-db", bit(0, 3), ByteOrder::KIND;
        /// Whether a record holds the reader's timer.
        TR_DATA_TIMER: bool = "tr-data-timer", bit(0, 5), Kind::Flag;
        /// Whether scan mode sends the bus address first.
        COM_PREFIX: bool = "com-prefix", bit(2, 0), Kind::Flag;
        /// The first block of a record's data.
        DB_ADR: u8 = "db-adr", bytes(4, 2), number(0, 255);
        /// The number of blocks in a record.
        DB_N: u8 = "db-n", bytes(8, 2), number(1, 255);
        /// The bytes of those blocks that scan mode skips.
        D_START: u8 = "d-start", byte(11), number(0, 255);
        /// The bytes of data that scan mode sends.
        D_LGT: u16 = "d-lgt", bytes(12, 2), number(0, 65535);
    }
    12 {
        /// How long a tag is not reported again.
        VALID_TIME: Duration = "valid-time", bytes(0, 2), time(100, 65535), reset;
        /// What makes two readings count as the same tag.
        TR_ID_SOURCE: IdSource = "tr-id-source", byte(2), IdSource::KIND;
        /// The first of the blocks that identify a tag.
        TR_ID_DB_ADR: u16 = "tr-id-db-adr", bytes(3, 2), number(0, 65535);
        /// The number of blocks that identify a tag.
        TR_ID_DB_N: u8 = "tr-id-db-n", byte(5), number(0, 255);
    }
    13 {
        /// How scan mode writes bytes.
        DB_FORMAT: ScanFormat = "db-format", bits(0, 0, 4), ScanFormat::KIND;
        /// What stands between the fields of a record.
        SEP_CHAR: Delimiter = "sep-char", byte(1), Delimiter::KIND;
        /// Your own separator.
        SEP_USER: [u8; 1] = "sep-user", byte(2), Kind::Bytes;
        /// What ends a record.
        END_CHAR: Delimiter = "end-char", byte(3), Delimiter::KIND;
        /// Your own end of a record.
        END_USR: [u8; 3] = "end-usr", bytes(4, 3), Kind::Bytes;
        /// How many bytes of that end are sent. Zero means 1.
        END_LEN: u8 = "end-len", bits(13, 0, 4), number(0, 3);
        /// The header of a record.
        HEADER_USR: [u8; 4] = "header-usr", bytes(8, 4), Kind::Bytes;
        /// How many bytes of that header are sent.
        HEADER_LEN: u8 = "header-len", bits(13, 4, 4), number(0, 4);
    }
    16 {
        /// How long listed tags stay quiet.
        PER_RESET_TIME: Option<Duration> = "per-reset-time", bytes(2, 2), PERSISTENCE;
    }
    40 {
        /// The reader's IP address.
        IP_ADDRESS_LAN: Ipv4Addr = "ip-address-lan", bytes(0, 4), Kind::Ip(IpRole::Own), reset, risky;
        /// The TCP port on which it takes commands.
        IP_PORT_NUMBER_LAN: u16 = "ip-port-number-lan", bytes(8, 2), number(1, 65535), reset, risky;
    }
    41 {
        /// Its subnet mask.
        SUBNET_MASK_LAN: Ipv4Addr = "subnet-mask-lan", bytes(0, 4), Kind::Ip(IpRole::Mask), reset, risky;
        /// Whether it probes idle TCP connections.
        KEEPALIVE: bool = "keepalive", bit(4, 0), Kind::Flag;
        /// How often it repeats an unanswered probe.
        KEEP_CNT: u8 = "keep-cnt", byte(5), Kind::Number(range(5, 30).or(2));
        /// Its gateway.
        GW_ADDRESS_LAN: Ipv4Addr = "gw-address-lan", bytes(6, 4), Kind::Ip(IpRole::Peer), reset, risky;
        /// How long a connection is idle before the first probe.
        KEEP_IDLE: Duration = "keep-idle", bytes(10, 2), Kind::Time(SECOND, range(10, 65535).or(5));
        /// The time between probes.
        KEEP_INTERVAL: Duration = "keep-interval", bytes(12, 2), Kind::Time(SECOND, range(10, 75).or(5));
    }
    49 {
        /// Whether notifications are repeated until acknowledged.
        ACK: bool = "ack", bit(0, 7), Kind::Flag;
        /// When notifications are sent.
        DATA_TRIGGER: Trigger = "data-trigger", bits(0, 0, 2), Trigger::KIND;
        /// The time between notifications, where time triggers them.
        TIME_TRIGGERED_TIME: Duration = "time-triggered-time", byte(1), time(1000, 255);
        /// Whether notification mode sends signs of life.
        KEEP_ALIVE: bool = "keep-alive", bit(4, 0), Kind::Flag;
        /// The time between those.
        KEEP_ALIVE_TIME: Duration = "keep-alive-time", bytes(5, 2), time(1000, 65535);
        /// The host that is notified.
        DEST_IP_ADDRESS: Ipv4Addr = "dest-ip-address", bytes(7, 4), Kind::Ip(IpRole::Peer);
        /// That host's TCP port.
        DEST_IP_PORT: u16 = "dest-ip-port", bytes(11, 2), number(0, 65535);
        /// How long the connection to that host stays open.
        HOLD_TIME: Duration = "hold-time", byte(13), time(1000, 255);
    }
    63 {
        /// Bytes for your own use.
        CUSTOMER_PARAMETER: [u8; 14] = "customer-parameter", bytes(0, 14), Kind::Bytes;
    }
}
