//! The typed settings, held to the pages of a real MR102 and to the manual's tables.

use std::net::Ipv4Addr;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tagwire_proto::feig::Page;
use tagwire_proto::feig::settings::*;

use crate::bytes;

/// Read from a unit with firmware 2.06, and what the manual says that each page means.
const REAL_UNIT: [(u8, &str, &str); 12] = [
    (
        1,
        "00 00 08 01 00 00 01 2C 00 00 00 02 80 00",
        "com-adr=0 baud=38400 parity=even data-bits=8 stop-bits=1 tr-response-time=1500ms protocol-mode=advanced scan-interface=usb network-discovery=true reader-mode=host",
    ),
    (
        2,
        "00 00 00 A9 00 00 00 26 00 0A 0A 00 00 00",
        "startup-led=true idle-state-grn=on idle-state-red=off idle-flash-grn=8 idle-flash-red=8 activ-state-grn=off activ-state-red=on activ-flash-grn=8 activ-flash-red=8 activ-grn-time=1s activ-red-time=1s",
    ),
    (
        3,
        "00 09 00 80 00 00 00 00 00 00 00 00 00 80",
        "tag-drv-icode1=true tag-drv-iso15693=true fu-com-dc=true",
    ),
    (
        4,
        "01 00 00 00 0B 00 00 03 00 00 00 00 00 04",
        "icode-mode-fast=true data-coding-fast=true mod-10-percent=true sub-carrier-ask=true data-rate-high=true no-ts=16 afi-enable=false afi=00 wr-option=automatic break-complete=true db-blocksize=4 blocksize-manual=false read-mode=automatic",
    ),
    (5, "31 00 00 00 00 00 00 00 00 00 00 04 00 00", "min-ts=4 max-ts=16 anticollision=true"),
    (
        11,
        "01 00 00 00 00 00 00 00 00 01 00 00 00 04",
        "tr-data-snr=true tr-data-db=false byte-order-db=msb-first tr-data-timer=false com-prefix=false db-adr=0 db-n=1 d-start=0 d-lgt=4",
    ),
    (
        12,
        "00 37 01 00 00 01 00 00 00 00 00 00 00 00",
        "valid-time=5500ms tr-id-source=uid tr-id-db-adr=0 tr-id-db-n=1",
    ),
    (
        13,
        "02 20 2C 01 00 00 00 00 00 00 00 00 00 00",
        "db-format=ascii sep-char=comma sep-user=2C end-char=crlf end-usr=000000 end-len=0 header-usr=00000000 header-len=0",
    ),
    (16, "00 00 00 28 00 00 00 00 00 00 00 00 00 00", "per-reset-time=200ms"),
    (
        40,
        "C0 A8 0A 0A 00 00 00 00 27 11 00 00 00 00",
        "ip-address-lan=192.168.10.10 ip-port-number-lan=10001",
    ),
    (
        41,
        "FF FF 00 00 01 02 00 00 00 00 00 05 00 05",
        "subnet-mask-lan=255.255.0.0 keepalive=true keep-cnt=2 gw-address-lan=0.0.0.0 keep-idle=5s keep-interval=5s",
    ),
    (
        49,
        "00 00 00 00 00 00 02 00 00 00 00 00 00 05",
        "ack=false data-trigger=continuously time-triggered-time=0s keep-alive=false keep-alive-time=2s dest-ip-address=0.0.0.0 dest-ip-port=0 hold-time=5s",
    ),
];

/// The bits of each page that the manual describes.
const DOCUMENTED: [(u8, &str); 15] = [
    (0, "FF FF FF FF 00 00 00 00 FF FF FF FF 00 00"),
    (1, "FF 00 FF 0F 00 00 FF FF 00 00 FF FF 80 FF"),
    (2, "00 00 00 8F 0F 00 00 0F 0F FF FF 00 00 00"),
    (3, "00 09 00 00 00 00 00 00 00 00 00 00 00 80"),
    (4, "01 00 00 00 3F FF 0C 03 00 00 00 00 00 FF"),
    (5, "77 00 00 00 00 00 00 00 00 00 00 04 00 00"),
    (6, "00 FF FF FF FF 00 FF FF 00 FF 00 00 00 00"),
    (11, "2B 00 01 00 FF FF 00 00 FF FF 00 FF FF FF"),
    (12, "FF FF FF FF FF FF 00 00 00 00 00 00 00 00"),
    (13, "0F FF FF FF FF FF FF 00 FF FF FF FF 00 FF"),
    (16, "00 00 FF FF 00 00 00 00 00 00 00 00 00 00"),
    (40, "FF FF FF FF 00 00 00 00 FF FF 00 00 00 00"),
    (41, "FF FF FF FF 01 FF FF FF FF FF FF FF FF FF"),
    (49, "83 FF 00 00 01 FF FF FF FF FF FF FF FF FF"),
    (63, "FF FF FF FF FF FF FF FF FF FF FF FF FF FF"),
];

fn page(text: &str) -> Page {
    bytes(text).try_into().unwrap()
}

fn number(page: Page) -> u128 {
    page.iter().fold(0, |number, &byte| number << 8 | u128::from(byte))
}

pub(crate) fn changes(text: &str) -> Changes {
    let pairs = text.split_whitespace().map(|it| it.split_once('=').unwrap());
    pairs.fold(Changes::new(), |changes, (name, value)| changes.parse(name, value).unwrap())
}

/// The bits that a field occupies, found by clearing it.
fn mask(field: Field) -> u128 {
    let cleared = Changes::new().set_raw(field, 0).unwrap().apply(field.page(), [0xFF; 14]);
    number(cleared) ^ number([0xFF; 14])
}

#[test]
fn the_real_units_pages_decode_and_encode_back() {
    for (number, content, meaning) in REAL_UNIT {
        let settings = Settings::from_iter([(number, page(content))]);
        let shown = ALL.iter().filter_map(|&it| Some(format!("{it}={}", settings.text(it)?)));
        assert_eq!(shown.collect::<Vec<_>>().join(" "), meaning);

        // With every documented bit turned over first, so that each has to be written.
        let documented = page(DOCUMENTED.iter().find(|it| it.0 == number).unwrap().1);
        let scrambled = std::array::from_fn(|i| page(content)[i] ^ documented[i]);
        assert_eq!(changes(meaning).apply(number, scrambled), page(content), "CFG{number}");
    }
}

#[test]
fn the_real_units_values_have_types() {
    let it: Settings =
        REAL_UNIT.iter().map(|&(number, content, _)| (number, page(content))).collect();
    assert_eq!((it.get(BAUD), it.get(PARITY)), (Ok(38_400), Ok(Parity::Even)));
    assert_eq!(it.get(TR_RESPONSE_TIME), Ok(Duration::from_millis(1500)));
    assert_eq!(it.get(PER_RESET_TIME), Ok(Some(Duration::from_millis(200))));
    assert_eq!(it.get(IP_ADDRESS_LAN), Ok(Ipv4Addr::new(192, 168, 10, 10)));
    assert_eq!((it.get(MAX_TS), it.get(ANTICOLLISION)), (Ok(16), Ok(true)));
    assert_eq!((it.get(SEP_CHAR), it.get(SEP_USER)), (Ok(Delimiter::Comma), Ok(*b",")));
    assert!(it.get(OPTION_TI).is_err() && it.get(READER_ID).is_err());
}

#[test]
fn values_go_where_the_manual_puts_them() {
    for (number, text, content) in [
        (
            0,
            "reader-id=01020304 cfg-access=1,11,16,40-49,63",
            "01 02 03 04 00 00 00 00 02 08 01 09 00 00",
        ),
        (
            1,
            "com-adr=0xFE baud=115200 parity=odd protocol-mode=both scan-interface=rs485 reader-mode=scan",
            "FE 00 0A 02 00 00 00 00 00 00 01 01 00 01",
        ),
        (
            2,
            "idle-flash-grn=1 idle-flash-red=2 activ-flash-grn=4 activ-flash-red=1 activ-state-red=flashing activ-grn-time=0.1s activ-red-time=25.5s",
            "00 00 00 00 0B 00 00 0C 0D 01 FF 00 00 00",
        ),
        (
            4,
            "no-ts=1 afi-enable=on afi=C2 wr-option=set db-blocksize=8 blocksize-manual=yes read-mode=single",
            "00 00 00 00 30 C2 0C 00 00 00 00 00 00 68",
        ),
        (
            6,
            "option-em=1 option-fujitsu=2 option-infineon=3 option-ksw=4 option-nxp=5 option-st=6 option-ti=7",
            "00 01 02 03 04 00 05 06 00 07 00 00 00 00",
        ),
        (
            11,
            "tr-data-db=true byte-order-db=lsb-first com-prefix=true db-adr=9 db-n=4 d-start=2 d-lgt=258",
            "0A 00 01 00 00 09 00 00 00 04 00 02 01 02",
        ),
        (
            12,
            "VALID_TIME=2s tr-id-db-adr=258 tr-id-db-n=3",
            "00 14 00 01 02 03 00 00 00 00 00 00 00 00",
        ),
        (
            13,
            "sep-char=user end-char=semicolon end-usr=010203 end-len=3 header-usr=04050607 header-len=4",
            "00 80 00 10 01 02 03 00 04 05 06 07 00 43",
        ),
        (16, "per-reset-time=never", "00 00 FF FF 00 00 00 00 00 00 00 00 00 00"),
        (
            41,
            "keep-cnt=30 gw-address-lan=192.0.2.1 keep-idle=1h keep-interval=75s",
            "00 00 00 00 00 1E C0 00 02 01 0E 10 00 4B",
        ),
        (
            49,
            "ack=true time-triggered-time=9s keep-alive=true dest-ip-address=192.0.2.7 dest-ip-port=10005",
            "80 09 00 00 01 00 00 C0 00 02 07 27 15 00",
        ),
    ] {
        assert_eq!(changes(text).apply(number, [0; 14]), page(content), "{text}");
    }
    let typed = Changes::new()
        .set(BAUD, 9600)
        .and_then(|it| it.set(PER_RESET_TIME, None))
        .and_then(|it| it.set(CFG_ACCESS, ProtectedPages::CFG1 | ProtectedPages::CFG63))
        .and_then(|it| it.set(END_CHAR, Delimiter::Tab));
    assert_eq!(typed, Ok(changes("baud=9600 per-reset-time=never cfg-access=1,63 end-char=tab")));
}

#[test]
fn a_value_out_of_range_is_refused_with_what_is_allowed() {
    for (name, value, advice) in [
        ("com-adr", "255", "0 to 254"),
        ("com-adr", "-1", "0 to 254"),
        ("baud", "2400", "57600 or 115200"),
        ("stop-bits", "2", "only 1"),
        ("valid-time", "2", "steps of 100ms"),
        ("valid-time", "250ms", "steps of 100ms"),
        ("valid-time", "2h", "0s to 6553500ms"),
        ("per-reset-time", "327675ms", "or never"),
        ("keep-cnt", "3", "5 to 30"),
        ("db-n", "256", "1 to 255"),
        ("db-n", "raw:10000", "1 to 255"),
        ("ip-address-lan", "0.0.0.0", "one host"),
        ("subnet-mask-lan", "255.0.255.0", "a mask"),
        ("end-usr", "0D0A", "6 hex digits"),
        ("cfg-access", "7", "pages such as"),
        ("valid-tme", "2s", "valid-time"),
    ] {
        let error = Changes::new().parse(name, value).unwrap_err().to_string();
        assert!(error.contains(advice), "{name}={value}: {error}");
    }
    assert!(Changes::new().set(COM_ADR, 255).is_err());
    assert!(Changes::new().set(BAUD, 8).is_err());
    assert!(Changes::new().set(VALID_TIME, Duration::MAX).is_err());
    assert!(Changes::new().set(PER_RESET_TIME, Some(Duration::from_millis(327_675))).is_err());
}

#[test]
fn the_fields_cover_what_the_manual_describes_and_never_overlap() {
    for (page_number, documented) in DOCUMENTED {
        let fields = ALL.iter().filter(|it| it.page() == page_number);
        let covered = fields.fold(0, |covered, &field| {
            assert_eq!(covered & mask(field), 0, "{field}");
            covered | mask(field)
        });
        assert_eq!(covered, number(page(documented)), "CFG{page_number}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(102),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn setting_any_field_changes_no_other_bit(old: Page, source: Page, other_page in 0..64_u8) {
        for &field in ALL {
            let (at, mask) = (field.page(), mask(field));
            // By way of its text, which so is shown to keep any value, documented or not.
            let change = match Settings::from_iter([(at, source)]).text(field) {
                Some(text) => Changes::new().parse(field.name(), &text),
                None => Changes::new().set_raw(field, (number(source) & mask) >> mask.trailing_zeros()),
            };
            let change = change.unwrap();
            let new = number(change.apply(at, old));
            prop_assert_eq!(new, number(old) & !mask | number(source) & mask, "{}", field);
            prop_assert!(other_page == at || change.apply(other_page, old) == old);
        }
    }

    #[test]
    fn any_text_is_taken_or_refused(text in "(raw:|0x)?[0-9a-fµ.:, -]{0,45}(ms|s|h|years)?") {
        for &field in ALL {
            if let Ok(change) = Changes::new().parse(field.name(), &text) {
                prop_assert_eq!(number(change.apply(field.page(), [0; 14])) & !mask(field), 0);
            }
        }
    }
}
