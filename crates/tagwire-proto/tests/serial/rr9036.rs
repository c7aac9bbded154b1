//! The RR9036.

use std::time::Duration;

use tagwire_proto::iso15693::WriteStyle::{OptionFlag, Plain};
use tagwire_proto::iso15693::{
    Change, GetSecurityStatus, GetSystemInfo, ReadBlocks, ResetToReady, Select, StayQuiet,
};
use tagwire_proto::rr9036::*;
use tagwire_proto::tag::{Afi, BlockSecurity, BlockSize, Dsfid, TagError, Target};
use tagwire_proto::{CallError, Cause, Command, ReplyError, Ticks};

use crate::common::{bytes, encode};
use crate::{block, both_ways, failure, holds, is_malformed, modify, read, rows, uid};

const TABLE: &str = include_str!("rr9036.tsv");

fn reply(status: u8, data: &str) -> Reply {
    Reply { address: 0, status: status.into(), data: bytes(data).into() }
}

fn parse<C: Command<Rr9036>>(command: &C, status: u8, data: &str) -> Result<C::Output, ReplyError> {
    command.parse(&reply(status, data))
}

#[test]
fn published_requests() {
    let tag = uid("E0040150D446C728");
    let foreign = |command, state, data| {
        let request = Request::new(command, state, bytes(data));
        assert_eq!(Call::try_from(&request), Err(CallError::Unknown));
        request
    };
    let to_zero = [
        both_ways!(Rr9036, Inventory {}),
        both_ways!(Rr9036, Iso15693 Modify, modify(tag, Plain, block(2, "20201230"))),
        both_ways!(Rr9036, Iso15693 Modify, modify(tag, OptionFlag, block(1, "61626364"))),
        both_ways!(Rr9036, Iso15693 GetSystemInfo, GetSystemInfo(tag.into())),
        both_ways!(Rr9036, Iso15693 ReadBlocks, read(tag, 1, 3)),
        both_ways!(Rr9036, Iso15693 ReadBlocks, read(tag, 1, 1)),
        both_ways!(Rr9036, Iso15693 Select, Select(tag)),
        both_ways!(Rr9036, Iso15693 StayQuiet, StayQuiet(tag)),
        foreign(0x0A, 0xF0, "01F2000101010100010000"),
        foreign(0x0A, 0xF0, "00F2000101010100010000"),
        foreign(0x01, 0x06, ""),
        foreign(0x00, 0x00, ""),
    ];
    let mut expected = to_zero.map(|request| Request { address: 0, ..request }).to_vec();
    expected.push(both_ways!(Rr9036, Inventory {}));
    holds::<RequestDecoder>(&rows(TABLE, "host", false), &expected, |it| {
        vec![encode(RequestEncoder, it)]
    });
}

#[test]
fn published_replies() {
    let [done, no_tag, heartbeat, tag] =
        [reply(0, ""), reply(0x0E, ""), reply(0x20, "A0"), reply(0, "00B26ABD47500104E0")];
    assert_eq!(OpenRf {}.parse(&done), Ok(()));
    assert_eq!(failure(Inventory {}.parse(&no_tag)).cause, Cause::NoTag);
    assert_eq!(heartbeat.status, Status::Other(0x20));
    assert!(is_malformed(&Inventory {}.parse(&heartbeat)), "it answers nothing");
    let found = Inventory {}.parse(&tag).unwrap();
    assert_eq!((found.uid, found.dsfid), (uid("E004015047BD6AB2"), Dsfid(0)));
    let expected = [done, no_tag, heartbeat, tag];
    holds::<ReplyDecoder>(&rows(TABLE, "reader", false), &expected, |it| {
        vec![encode(ReplyEncoder, it)]
    });
}

/// Checks Len, Cmd, State and the data against chapter 7. `U` stands for the UID.
#[track_caller]
fn is(request: &Request, manual: &str) {
    let wire = encode(RequestEncoder, request);
    assert_eq!(
        [&wire[..1], &wire[2..wire.len() - 2]].concat(),
        bytes(&manual.replace('U', "28C746D4500104E0"))
    );
}

#[test]
fn every_state_of_the_manual() {
    let (tag, selected) = (Target::Uid(uid("E0040150D446C728")), Target::Selected);
    is(&both_ways!(Rr9036, GetReaderInfo {}), "05 00 F0");
    is(&both_ways!(Rr9036, CloseRf {}), "05 01 F0");
    is(&both_ways!(Rr9036, OpenRf {}), "05 02 F0");
    is(&both_ways!(Rr9036, SetAddress { address: 7 }), "06 03 F0 07");
    is(
        &both_ways!(Rr9036, SetScanTime { time: Duration::from_secs(3).try_into().unwrap() }),
        "06 04 F0 1E",
    );
    is(&both_ways!(Rr9036, InventoryByAfi { afi: Afi(0xC2) }), "06 01 01 C2");
    is(&both_ways!(Rr9036, Iso15693 ResetToReady, ResetToReady(tag)), "0D 26 00 U");
    is(&both_ways!(Rr9036, Iso15693 ResetToReady, ResetToReady(Target::Any)), "05 26 01");
    is(&both_ways!(Rr9036, Iso15693 GetSystemInfo, GetSystemInfo(selected)), "05 2B 01");
    for (target, count, size, manual) in [
        (selected, 1, BlockSize::FOUR, "06 20 01 05"),
        (tag, 1, BlockSize::EIGHT, "0E 20 04 U 05"),
        (selected, 1, BlockSize::EIGHT, "06 20 05 05"),
        (selected, 28, BlockSize::FOUR, "07 23 01 05 1C"),
        (tag, 15, BlockSize::EIGHT, "0F 23 04 U 05 0F"),
        (selected, 15, BlockSize::EIGHT, "07 23 05 05 0F"),
    ] {
        is(
            &both_ways!(Rr9036, Iso15693 ReadBlocks, ReadBlocks { size, ..read(target, 5, count) }),
            manual,
        );
    }
    let eight = "0102030405060708";
    // Type A addressed and selected, then type B.
    for (change, manual) in [
        (
            block(5, "01020304"),
            ["12 21 00 U", "0A 21 01", "12 21 08 U", "0A 21 09"]
                .map(|it| format!("{it} 05 01020304")),
        ),
        (
            block(5, eight),
            ["16 21 04 U", "0E 21 05", "16 21 0C U", "0E 21 0D"]
                .map(|it| format!("{it} 05 {eight}")),
        ),
        (
            Change::LockBlock(5),
            ["0E 22 00 U 05", "06 22 01 05", "0E 22 08 U 05", "06 22 09 05"].map(String::from),
        ),
        (
            Change::WriteAfi(Afi(7)),
            ["0E 27 00 U 07", "06 27 01 07", "0E 27 08 U 07", "06 27 09 07"].map(String::from),
        ),
        (Change::LockAfi, ["0D 28 00 U", "05 28 01", "0D 28 08 U", "05 28 09"].map(String::from)),
        (
            Change::WriteDsfid(Dsfid(7)),
            ["0E 29 00 U 07", "06 29 01 07", "0E 29 08 U 07", "06 29 09 07"].map(String::from),
        ),
        (Change::LockDsfid, ["0D 2A 00 U", "05 2A 01", "0D 2A 08 U", "05 2A 09"].map(String::from)),
    ] {
        let variants = [(tag, OptionFlag), (selected, OptionFlag), (tag, Plain), (selected, Plain)];
        for ((target, style), manual) in variants.into_iter().zip(manual) {
            is(
                &both_ways!(Rr9036, Iso15693 Modify, modify(target, style, change.clone())),
                &manual,
            );
        }
    }
}

#[test]
fn replies_as_the_manual_lays_them_out() {
    let info = parse(&GetReaderInfo {}, 0, "0350 0000 45 0008 1E").unwrap();
    assert_eq!((info.firmware().as_str(), info.reader_type, info.tag_types), ("3.80", 0x45, 8));
    assert_eq!(info.scan_time, Duration::from_secs(3));

    let tag = uid("E0040150D446C728");
    let whole = parse(&GetSystemInfo(tag.into()), 0, "0F 28C746D4500104E0 3E 07 1B03 01").unwrap();
    assert_eq!(
        (whole.dsfid, whole.afi, whole.ic_reference),
        (Some(Dsfid(0x3E)), Some(Afi(7)), Some(1))
    );
    assert_eq!(whole.memory.map(|it| (it.blocks, it.block_size)), Some((28, BlockSize::FOUR)));
    let part = parse(&GetSystemInfo(tag.into()), 0, "06 28C746D4500104E0 07 FF07").unwrap();
    assert_eq!(
        (part.dsfid, part.afi, part.memory.unwrap().blocks, part.ic_reference),
        (None, Some(Afi(7)), 256, None)
    );

    let blocks = "00 01020304 01 05060708";
    assert_eq!(parse(&read(tag, 0, 2), 0, blocks).unwrap().to_string(), "0102030405060708");
    let security = parse(&GetSecurityStatus(read(tag, 0, 2)), 0, blocks).unwrap();
    assert_eq!(security, [BlockSecurity::Unlocked, BlockSecurity::Locked]);
    assert!(
        is_malformed(&parse(&read(tag, 0, 3), 0, blocks))
            && is_malformed(&parse(&read(tag, 0, 1), 0, blocks))
    );
    assert_eq!(
        failure(parse(&read(tag, 0, 1), 0x0F, "10")).tag_error,
        Some(TagError::BlockUnavailable)
    );
    assert_eq!(failure(parse(&Inventory {}, 0x0A, "")).cause, Cause::Radio);
    assert_eq!(failure(parse(&Inventory {}, 0x1B, "")).status, 0x1B);
}

#[test]
fn values_out_of_range_are_refused() {
    fn refused(command: &impl Command<Rr9036>) -> bool {
        command.request().is_err()
    }
    let tag = uid("E0040150D446C728");
    assert!(refused(&SetAddress { address: 255 }) && refused(&SetScanTime { time: Ticks(2) }));
    assert!(
        refused(&read(tag, 0, 29))
            && refused(&read(tag, 255, 2))
            && refused(&read(Target::Any, 0, 1))
    );
    assert!(refused(&modify(tag, Plain, block(0, "010203"))) && refused(&Select(uid("01020304"))));
    assert!(Ticks::<100>::try_from(Duration::from_millis(25_501)).is_err());
}
