//! The DL990.

use std::fmt::Debug;
use std::time::Duration;

use tagwire_proto::dl990::*;
use tagwire_proto::iso15693::WriteStyle::{OptionFlag, Plain};
use tagwire_proto::iso15693::{
    Change, GetSecurityStatus, GetSystemInfo, ResetToReady, Select, Span, StayQuiet,
};
use tagwire_proto::tag::mifare::{Key, Sector};
use tagwire_proto::tag::{Afi, Atqa, BlockSecurity, Dsfid, Pupi, TagError, Target, Wake};
use tagwire_proto::{CallError, Cause, Command, ReplyError, hex};

use crate::common::{bytes, decode, encode, frames};
use crate::{block, both_ways, failure, holds, is_malformed, modify, read, rows, uid};

const TABLE: &str = include_str!("dl990.tsv");
const PUPI: Pupi = Pupi([0x41, 0x30, 0x0A, 0x10]);

macro_rules! it {
    ($($command:tt)*) => { both_ways!(Dl990, $($command)*) };
}

fn counted(text: &str) -> Counted {
    Counted(bytes(text).into())
}

fn pulses(count: u8) -> Pulses {
    Pulses { on: Duration::from_millis(480).try_into().unwrap(), count }
}

fn factory() -> Access {
    Access { wake: Wake::All, key: Key::FACTORY }
}

fn sector() -> SectorAccess {
    SectorAccess(factory(), Sector::new(4).unwrap())
}

fn manuals_requests() -> Vec<Request> {
    let tag = uid("E007000011E9803E");
    let changed = |change| it!(Iso15693 Modify, modify(Target::Any, OptionFlag, change));
    vec![
        it!(SetAddress { address: 2 }),
        it!(SetBaudRate { rate: BaudRate::new(19_200).unwrap() }),
        it!(SetSerialNumber { serial: [2, 3, 2, 3, 2, 3, 2, 3] }),
        it!(GetUserData { area: 1, len: 120 }),
        it!(BlinkLed1 { pulses: pulses(10) }),
        it!(Beep { pulses: pulses(10) }),
        it!(RequestA { wake: Wake::Idle }),
        it!(SelectA { uid: uid("8669F37F") }),
        it!(MifareRead { blocks: BlockAccess(factory(), Span { first: 16, count: 1 }) }),
        it!(MifareInitValue { sector: sector(), value: 100 }),
        it!(MifareDecrement { sector: sector(), amount: 1 }),
        it!(MifareIncrement { sector: sector(), amount: 1 }),
        it!(TransferA { crc: Crc::Omit, frame: counted("26") }),
        it!(AttribB { pupi: PUPI }),
        it!(TransferB { frame: counted("0000 05 0084000008") }),
        it!(TransferB { frame: counted("0000 07 00A40000023F00") }),
        it!(Iso15693 StayQuiet, StayQuiet(tag)),
        it!(Iso15693 Select, Select(tag)),
        it!(Iso15693 ResetToReady, ResetToReady(tag.into())),
        it!(Iso15693 ReadBlocks, read(Target::Any, 1, 5)),
        changed(block(5, "11111111")),
        changed(Change::LockBlock(5)),
        changed(Change::WriteAfi(Afi(6))),
        changed(Change::LockAfi),
        changed(Change::WriteDsfid(Dsfid(8))),
        changed(Change::LockDsfid),
        it!(Iso15693 GetSystemInfo, GetSystemInfo(Target::Any)),
        it!(Iso15693 GetSecurityStatus, GetSecurityStatus(read(Target::Any, 0, 5))),
        it!(Transfer15693 { frame: counted("022B") }),
    ]
}

/// Those of related readers, which have the other delimiters.
fn relatives_requests() -> Vec<Request> {
    let other = |command, data, call| {
        let request = Request::new(command, bytes(data));
        assert_eq!(Call::try_from(&request), call);
        request
    };
    let access = Access { wake: Wake::Idle, key: Key::a([0x00, 0x11, 0x22, 0x33, 0x44, 0x55]) };
    let all = [
        it!(FindCard { wake: Wake::Idle, then: AfterFinding::Select }),
        it!(FindCard { wake: Wake::Idle, then: AfterFinding::Halt }),
        it!(FindCard { wake: Wake::All, then: AfterFinding::Halt }),
        it!(HaltA {}),
        it!(GetSerialNumber {}),
        Request { address: 2, ..it!(GetSerialNumber {}) },
        it!(GetVersion {}),
        it!(BlinkLed1 { pulses: pulses(1) }),
        it!(BlinkLed2 { pulses: pulses(1) }),
        it!(MifareRead { blocks: BlockAccess(access, Span { first: 6, count: 1 }) }),
        it!(TransferB { frame: counted("0084000008") }),
        it!(TransferB { frame: counted("0000 05 0084000008") }),
        it!(RequestB {}),
        it!(Inventory { filter: Filter(None) }),
        // The same at the low data rate, which we do not use.
        other(0x10, "04 00 00", Ok(Call::Inventory(Inventory { filter: Filter(None) }))),
        other(0xFD, "3F0000FFFFFFFFFFFF106000", Err(CallError::Unknown)),
        other(0x0E, "", Err(CallError::Unknown)),
        other(0x0F, "0D 94A4040008315449432E494341", Err(CallError::Unknown)),
    ];
    all.map(|request| Request { delimiters: Delimiters::AaBb, ..request }).into()
}

#[test]
fn published_requests() {
    let expected = [manuals_requests(), relatives_requests()].concat();
    holds::<RequestDecoder>(&rows(TABLE, "host", false), &expected, |it| {
        vec![encode(RequestEncoder, it)]
    });
}

#[test]
fn the_manuals_misprints_are_rejected() {
    let misprints = rows(TABLE, "host", true);
    assert_eq!((misprints.len(), rows(TABLE, "reader", true).len()), (6, 0));
    for row in misprints {
        assert_eq!(frames(decode(RequestDecoder::new(), [&row[..]])), [], "{}", hex::encode(&row));
    }
}

fn reply(status: u8, data: &str) -> Reply {
    Reply { delimiters: Delimiters::StxEtx, address: 0, status, data: bytes(data).into() }
}

fn parse<C: Command<Dl990>>(command: &C, status: u8, data: &str) -> Result<C::Output, ReplyError> {
    command.parse(&reply(status, data))
}

/// The reply to a command, of whose result `part` must give `value`.
#[track_caller]
fn gives<C: Command<Dl990>, T: Debug + PartialEq>(
    command: &C,
    data: &str,
    part: fn(C::Output) -> T,
    value: &T,
) -> Reply {
    assert_eq!(&part(parse(command, 0, data).unwrap()), value);
    reply(0, data)
}

fn fails(code: &str, cause: Cause) -> Reply {
    let failure = failure(parse(&HaltA {}, 1, code));
    assert_eq!((vec![failure.status], failure.cause), (bytes(code), cause));
    reply(1, code)
}

fn found(flag: &str, card: &str) -> Reply {
    gives(
        &AnticollisionA {},
        &format!("{flag} {card}"),
        |it| (it.several, it.uid),
        &(flag == "01", uid(card)),
    )
}

fn serial(data: &str, address: Option<u8>, serial: &str) -> Reply {
    gives(&GetSerialNumber {}, data, |it| (it.address, it.serial), &(address, bytes(serial).into()))
}

/// An inventory without its last byte, of tags whose UIDs end in these.
fn inventory(tags: &[(u8, u8)]) -> Reply {
    let each: Vec<_> =
        tags.iter().map(|(dsfid, end)| format!("00 {dsfid:02X} {end:02X}80E911000007E0")).collect();
    let whole = format!("{:02X} {}", tags.len(), each.join(" "));
    let wanted = tags
        .iter()
        .map(|&(dsfid, end)| (Dsfid(dsfid), uid(&format!("E007000011E980{end:02X}"))))
        .collect();
    let part: fn(Tags) -> Vec<_> = |tags| tags.0.iter().map(|tag| (tag.dsfid, tag.uid)).collect();
    gives(&Inventory { filter: Filter(None) }, &whole, part, &wanted);
    gives(&Inventory { filter: Filter(None) }, whole.strip_suffix("E0").unwrap(), part, &wanted)
}

#[test]
fn published_replies() {
    use BlockSecurity::{Locked, Unlocked};

    let station_2 = |reply| Reply { address: 2, ..reply };
    let raw =
        |data: &str| gives(&TransferB { frame: counted("00") }, data, |it| it, &bytes(data).into());
    let version = |text: &str| {
        gives(&GetVersion {}, &hex::encode(text.as_bytes()), |it| it, &text.to_owned())
    };
    let done = || gives(&HaltA {}, "80", |it| it, &Done);
    let rate = BaudRate::new(19_200).unwrap();
    let write = MifareWrite {
        blocks: BlockAccess(factory(), Span { first: 16, count: 1 }),
        data: vec![0; 16].into(),
    };
    let system_info = |data, wanted: (&str, u8, u8)| {
        let part = |it: tagwire_proto::tag::SystemInfo| {
            (
                it.uid,
                it.dsfid,
                it.afi,
                it.memory.map(|it| (it.blocks, it.block_size.get())),
                it.ic_reference,
            )
        };
        gives(
            &GetSystemInfo(Target::Any),
            data,
            part,
            &(uid(wanted.0), Some(Dsfid(wanted.1)), Some(Afi(wanted.2)), Some((64, 4)), Some(0x88)),
        )
    };
    assert_eq!(parse(&StayQuiet(uid("E007000011E9803E")), 1, "80"), Ok(()));
    let manual = [
        gives(&SetAddress { address: 2 }, "02", |it| it, &2),
        gives(&SetBaudRate { rate }, "01", BaudRate::get, &19_200),
        done(),
        serial("00 0203020302030203", Some(0), "0203020302030203"),
        gives(
            &GetUserData { area: 1, len: 120 },
            &"AA55".repeat(60),
            |it| it,
            &[0xAA, 0x55].repeat(60).into(),
        ),
        version("RDM810"),
        gives(&RequestA { wake: Wake::Idle }, "0400", |it| it, &Atqa(4)),
        found("00", "066162AE"),
        found("01", "066162AE"),
        station_2(found("00", "160FF47F")),
        gives(&SelectA { uid: uid("8669F37F") }, "8669F37F", |it| it, &uid("8669F37F")),
        gives(&write, "CE86AE67", |it| it, &uid("CE86AE67")),
        gives(
            &MifareDecrement { sector: sector(), amount: 1 },
            "160FF47F 63000000",
            |it| (it.uid, it.value),
            &(uid("160FF47F"), 99),
        ),
        gives(
            &RequestB {},
            "0C 50 41300A10 41F5A344 007185",
            |it| (it.0.pupi, it.0.application_data, it.0.protocol_info),
            &(PUPI, [0x41, 0xF5, 0xA3, 0x44], [0x00, 0x71, 0x85]),
        ),
        gives(&ResetB {}, "41300A10", |it| it.0, &PUPI),
        raw("0A00 6960B3AEC82A8A7E 9000"),
        raw("0B00 6F10840E315041592E5359532E4444463031 9000"),
        inventory(&[(1, 0x4A)]),
        inventory(&[(1, 0x4A), (0, 0x3B)]),
        inventory(&[(1, 0x4A), (0, 0x3B), (0, 0x3F)]),
        inventory(&[(1, 0x4A), (0, 0x3B), (0, 0x3E), (0, 0x3F)]),
        fails("83", Cause::NoTag),
        reply(1, "80"),
        system_info("00 0F 4A80E911000007E0 01 01 3F03 88", ("E007000011E9804A", 1, 1)),
        system_info("00 0F 729C5601000007E0 08 00 3F03 88", ("E007000001569C72", 8, 0)),
        gives(
            &GetSecurityStatus(read(Target::Any, 0, 5)),
            "00 0000000100",
            |it| it,
            &vec![Unlocked, Unlocked, Unlocked, Locked, Unlocked],
        ),
    ];
    let settings = "0F000000010100000000000000000000";
    let relatives = [
        fails("83", Cause::NoTag),
        fails("85", Cause::Reader),
        done(),
        found("00", "ED0BF06C"),
        found("00", "160FF47F"),
        station_2(found("00", "160FF47F")),
        serial(&format!("00 {settings}"), Some(0), settings),
        serial("00 FFFFFFFFFFFFFFFF", Some(0), "FFFFFFFFFFFFFFFF"),
        station_2(serial("AABBAABBAABBAABB", None, "AABBAABBAABBAABB")),
        version("IDT527E-V5.0-SET"),
    ];
    let expected =
        [&manual[..], &relatives.map(|reply| Reply { delimiters: Delimiters::AaBb, ..reply })]
            .concat();
    holds::<ReplyDecoder>(&rows(TABLE, "reader", false), &expected, |it| {
        vec![encode(ReplyEncoder, it)]
    });
}

#[test]
fn what_the_tables_lack_follows_the_manual() {
    let is = |request: Request, manual: &str| {
        assert_eq!([&[request.command], &request.data[..]].concat(), bytes(manual))
    };
    let (tag, key_b) = (uid("E007000011E9803E"), Access { wake: Wake::Idle, key: Key::b([7; 6]) });
    is(it!(SetUserData { area: 1, data: counted("AA55") }), "84 01 02 AA55");
    is(it!(AnticollisionA {}), "04");
    is(it!(AnticollisionB {}), "0A");
    is(it!(ResetB {}), "0C");
    is(it!(Inventory { filter: Filter(Some(Afi(0xC2))) }), "10 16 C2 00");
    let write = MifareWrite {
        blocks: BlockAccess(key_b, Span { first: 8, count: 1 }),
        data: vec![9; 16].into(),
    };
    is(write.request().unwrap(), &format!("21 02 01 08 070707070707 {}", "09".repeat(16)));
    is(
        it!(Iso15693 Modify, modify(tag, Plain, block(5, "01020304"))),
        "12 22 05 01 3E80E911000007E0 01020304",
    );
    is(
        it!(Iso15693 Modify, modify(tag, OptionFlag, Change::WriteAfi(Afi(6)))),
        "17 62 06 3E80E911000007E0",
    );
    is(it!(Iso15693 ReadBlocks, read(tag, 1, 19)), "11 22 01 13 3E80E911000007E0");
    is(it!(Iso15693 ReadBlocks, read(Target::Selected, 1, 2)), "11 12 01 02");

    assert_eq!(
        parse(&read(tag, 0, 2), 0, "00 01020304 05060708").unwrap().to_string(),
        "0102030405060708"
    );
    assert!(is_malformed(&parse(&read(tag, 0, 1), 0, "00 01020304 05060708")));
    assert_eq!(
        failure(parse(&read(tag, 0, 1), 0, "01 10")).tag_error,
        Some(TagError::BlockUnavailable)
    );
    assert_eq!(
        failure(parse(&read(tag, 0, 1), 1, "93")).tag_error,
        Some(TagError::BlockUnavailable)
    );
    assert_eq!(failure(parse(&read(tag, 0, 1), 1, "77")).status, 0x77);
    assert_eq!(parse(&AnticollisionB {}, 0, "80").unwrap().atqb, None);
    assert_eq!(parse(&ResetB {}, 0, "04 41300A10").unwrap().0, PUPI);
    assert!(parse(&AnticollisionA {}, 0, "52 04112233445566").unwrap().several);
    assert!(is_malformed(&parse(&Inventory { filter: Filter(None) }, 0, "02 0001 4A80E911000007")));
}

#[test]
fn values_out_of_range_are_refused() {
    fn refused(command: &impl Command<Dl990>) -> bool {
        command.request().is_err()
    }
    let blocks =
        |first, count| MifareRead { blocks: BlockAccess(factory(), Span { first, count }) };
    assert!(
        refused(&blocks(0, 0))
            && refused(&blocks(128, 5))
            && refused(&blocks(6, 3))
            && !refused(&blocks(130, 4))
    );
    assert!(
        refused(&GetUserData { area: 4, len: 1 }) && refused(&GetUserData { area: 0, len: 121 })
    );
    assert!(
        refused(&TransferB { frame: Counted(vec![0; 80].into()) })
            && refused(&read(Target::Any, 0, 20))
    );
    assert!(refused(&Beep {
        pulses: Pulses { on: Duration::from_secs(1).try_into().unwrap(), count: 1 }
    }));
}

/// 9.1.1: flags, AFI, the mask's length in bits, and the mask, whose bytes go in the order of a UID's.
#[test]
fn an_inventory_with_a_mask() {
    // The manual's tag E007000011E9804A ends in the bits 0000 0100 1010.
    let half = |mask: Mask, bit: usize| mask.halves().unwrap()[bit];
    let masks = [0, 1, 0, 1, 0, 0, 1, 0, 0].into_iter().scan(Mask::default(), |mask, bit| {
        *mask = half(*mask, bit);
        Some(*mask)
    });
    let masks: Vec<_> = masks.collect();
    for (mask, data) in
        [(Mask::default(), "06 00 00"), (masks[3], "06 00 04 0A"), (masks[8], "06 00 09 4A00")]
    {
        let request = MaskedInventory(Filter(None), mask).request().unwrap();
        assert_eq!((request.command, &request.data[..]), (0x10, &bytes(data)[..]));
        assert!(mask.matches(uid("E007000011E9804A")));
        assert_eq!(mask.matches(uid("E007000011E9803B")), mask == Mask::default());
    }
    let explained = MaskedInventory(Filter(None), masks[3]).request().unwrap().explain();
    assert!(format!("{explained:?}").contains("UIDs that end in the bits 1010"));
    assert!(!format!("{explained:?}").contains("problem"));
}

/// The manual's first inventory (line 1066), with bit 5 of its flags set, which its table calls `nb_slots_flag`.
#[test]
fn an_inventory_of_one_slot_sets_bit_5_of_the_flags() {
    use tagwire_proto::dl990::{Filter, Mask, OneSlotInventory};

    let request = OneSlotInventory(Filter(None), Mask::default()).request().unwrap();
    assert_eq!((request.command, &request.data[..]), (0x10, &[0x26, 0x00, 0x00][..]));
}
