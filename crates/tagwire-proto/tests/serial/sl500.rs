//! The SL500.

use std::time::Duration;

use tagwire_proto::iso15693::WriteStyle::{OptionFlag, Plain};
use tagwire_proto::iso15693::{
    Change, GetSecurityStatus, GetSystemInfo, ResetToReady, Select, StayQuiet,
};
use tagwire_proto::sl500::*;
use tagwire_proto::tag::mifare::{Key, answer_challenge};
use tagwire_proto::tag::{Afi, Atqa, Dsfid, Rf, Sak, Secret, Target, Wake};
use tagwire_proto::{CallError, Cause, Command, Damage, Decoded, ReplyError, Ticks};

use crate::common::{bytes, decode, encode, frames};
use crate::{block, both_ways, failure, holds, is_malformed, modify, read, rows, uid};

const TABLE: &str = include_str!("sl500.tsv");

macro_rules! it {
    ($($command:tt)*) => { both_ways!(Sl500, $($command)*) };
}

fn array<const N: usize>(text: &str) -> [u8; N] {
    bytes(text).try_into().unwrap()
}

fn to(address: u16, request: Request) -> Request {
    Request { address, ..request }
}

fn beep(millis: u64) -> Request {
    it!(Beep { time: Duration::from_millis(millis).try_into().unwrap() })
}

fn authenticate(block: u8, key: &str) -> Request {
    it!(Authenticate { with: KeyedBlock { block, key: Key::a(array(key)) } })
}

fn system_requests() -> Vec<Request> {
    // Any value but zero switches the antenna on.
    let antenna_on = |value| {
        let request = Request::new(0x0C01, vec![value]);
        assert_eq!(Call::try_from(&request), Ok(Call::SetRf(SetRf { rf: Rf::On })));
        request
    };
    vec![
        it!(SetBaudRate { rate: BaudRate::new(19_200).unwrap() }),
        it!(GetModel {}),
        to(0xFFFF, it!(GetModel {})),
        it!(SetDeviceId { id: 0x1234 }),
        it!(GetDeviceId {}),
        beep(1000),
        beep(1730),
        to(0xFFFF, beep(1000)),
        to(0xFFFF, beep(500)),
        to(0x1234, beep(100)),
        to(0xAAAA, beep(10)),
        it!(SetLight { light: Light::Green }),
        to(0xFFFF, it!(SetLight { light: Light::Green })),
        it!(SetMode { mode: Mode::TypeA }),
        it!(SetMode { mode: Mode::Iso15693 }),
        it!(SetMode { mode: Mode::At88rf020 }),
        it!(SetRf { rf: Rf::On }),
        antenna_on(0x11),
        antenna_on(0xA7),
    ]
}

fn type_a_requests() -> Vec<Request> {
    let key = Secret::new(array("49454D4B41455242214E4143554F5946"));
    vec![
        it!(RequestA { wake: Wake::All }),
        to(0xFFFF, it!(RequestA { wake: Wake::All })),
        it!(Anticollision { bytes: Some(4) }),
        it!(Anticollision { bytes: None }),
        it!(SelectA { uid: uid("5AEFC604") }),
        it!(SelectA { uid: uid("46FFA6B8") }),
        it!(SelectA { uid: uid("11223344") }),
        it!(SelectA { uid: uid("04112233445566") }),
        it!(Halt {}),
        to(0xFFFF, it!(Halt {})),
        authenticate(1, "FFFFFFFFFFFF"),
        authenticate(4, "FFFFFFFFFFFF"),
        authenticate(4, "A0A1A2A3A4A5"),
        it!(ReadBlock { block: 1 }),
        it!(ReadBlock { block: 4 }),
        to(0xFFFF, it!(ReadBlock { block: 13 })),
        it!(WriteBlock { block: 1, data: array("00112233445566778899AABBCCDDEEFF") }),
        it!(InitValue { block: 5, value: 0x0102_0304 }),
        it!(ReadValue { block: 5 }),
        to(0xFFFF, it!(ReadValue { block: 21 })),
        it!(Decrement { block: 5, amount: 0x0102_0304 }),
        it!(Increment { block: 5, amount: 0x0102_0304 }),
        it!(Restore { block: 5 }),
        it!(Transfer { block: 6 }),
        it!(ResetProX { wake: Wake::All }),
        it!(ResetDesfire { wake: Wake::All }),
        it!(Apdu { apdu: bytes("0084000008").into() }),
        it!(Apdu { apdu: vec![1; 165].into() }),
        it!(SelectUltralight {}),
        it!(WritePage { page: 4, data: [0x88; 4] }),
        it!(WritePage { page: 4, data: [1, 2, 3, 4] }),
        it!(UltralightChallenge {}),
        it!(UltralightAnswer { answer: answer_challenge(&key, array("577293FD2F34CA51")) }),
        it!(UltralightChangeKey { key: array("000102030405060708090A0B0C0D0E0F").into() }),
        it!(Shc1102Authenticate { password: [1, 2, 3, 4].into() }),
        it!(Shc1102Read { block: 3 }),
        it!(Shc1102Write { block: 3, data: [1, 2, 3, 4] }),
    ]
}

fn type_b_requests() -> Vec<Request> {
    let eight = [1, 2, 3, 4, 5, 6, 7, 8];
    vec![
        it!(RequestB { wake: WakeB(Wake::All) }),
        it!(At020Check { password: eight.into() }),
        it!(At020Read { page: 3 }),
        it!(At020Write { page: 3, data: eight }),
        it!(At020Lock { pages: 0x0403_0201 }),
        it!(At020Count { signature: [1, 2, 3, 4, 5, 6] }),
        it!(At020Deselect {}),
        it!(StSelect {}),
        it!(StComplete {}),
        it!(Sr176Read { block: 4 }),
        it!(Sr176Write { block: 4, data: [1, 2] }),
        it!(Sr176Protect { register: 0x80 }),
        it!(Srix4kRead { block: 7 }),
        it!(Srix4kWrite { block: 7, data: [1, 2, 3, 4] }),
        it!(Srix4kGetUid {}),
        it!(Srix4kProtect { register: 0x7F }),
    ]
}

fn iso15693_requests() -> Vec<Request> {
    let tag = uid("E004010012345678");
    let changed = |change| it!(Iso15693 Modify, modify(tag, Plain, change));
    vec![
        it!(Inventory {}),
        it!(InventoryOne {}),
        it!(Iso15693 StayQuiet, StayQuiet(tag)),
        it!(Iso15693 Select, Select(tag)),
        it!(Iso15693 ResetToReady, ResetToReady(tag.into())),
        it!(Iso15693 ReadBlocks, read(tag, 3, 4)),
        changed(block(3, "01020304")),
        changed(Change::LockBlock(3)),
        changed(Change::WriteAfi(Afi(7))),
        changed(Change::LockAfi),
        changed(Change::WriteDsfid(Dsfid(0x3E))),
        changed(Change::LockDsfid),
        it!(Iso15693 GetSystemInfo, GetSystemInfo(tag.into())),
        it!(Iso15693 GetSecurityStatus, GetSecurityStatus(read(tag, 3, 4))),
        it!(InfineonRead { uid: TagUid(tag), page: 3 }),
        it!(InfineonInventory { afi: Afi(7) }),
        it!(Transceive { frame: bytes("260100").into() }),
    ]
}

/// What the vendor's library has beyond the manual, and a raw command reaches.
fn foreign_requests() -> Vec<Request> {
    let foreign = |(command, data): (u16, &str)| {
        let request = Request::new(
            command,
            bytes(&data.replace('U', "78563412000104E0").replace('N', "0102030405060708")),
        );
        assert_eq!(Call::try_from(&request), Err(CallError::Unknown));
        request
    };
    let all = [
        (0x0203, "04030201"),
        (0x0303, ""),
        (0x0805, "010203040506"),
        (0x0704, "01"),
        (0x0804, "01 N"),
        (0x0904, "N"),
        (0x1210, "U 03 01 55"),
        (0x1110, "U 03 N"),
        (0x1310, "U 03 N"),
        (0x0501, ""),
        (0x0111, "01"),
        (0x0211, ""),
        (0x0311, "0084000008"),
        (0x2001, "07 260100"),
    ];
    all.map(foreign).into()
}

#[test]
fn published_requests() {
    let expected = [
        system_requests(),
        type_a_requests(),
        type_b_requests(),
        iso15693_requests(),
        foreign_requests(),
    ]
    .concat();
    let (rows, bare) = (rows(TABLE, "host", false), bytes("AABB060000000C01A7AA"));
    holds::<RequestDecoder>(&rows, &expected, |request| {
        // We always stuff a checksum of AA. One row shows that a reader takes it without, too.
        let ours = encode(RequestEncoder, request);
        if ours.starts_with(&bare) { vec![ours, bare.clone()] } else { vec![ours] }
    });
}

fn reply(address: u16, command: u16, status: u8, data: &str) -> Reply {
    Reply { address, command, status: status.into(), data: bytes(data).into() }
}

/// The reply to a command, which must give `value`.
#[track_caller]
fn gives<C: Command<Sl500>>(address: u16, command: &C, data: &str, value: &C::Output) -> Reply
where
    C::Output: PartialEq + std::fmt::Debug,
{
    let reply = reply(address, command.request().unwrap().command, 0, data);
    assert_eq!(command.parse(&reply).as_ref(), Ok(value));
    reply
}

#[test]
fn published_replies() {
    let model = |address, data, name: &str| gives(address, &GetModel {}, data, &name.to_owned());
    let found = |address, text| gives(address, &Anticollision { bytes: None }, text, &uid(text));
    let read =
        |address, data: String| gives(address, &ReadBlock { block: 1 }, &data, &array(&data));
    let (request, select) = (RequestA { wake: Wake::All }, SelectA { uid: uid("5AEFC604") });
    let mut expected = vec![
        model(0xFFFF, "45523330322D56342E3800", "ER302-V4.8"),
        model(0x1211, "534C3530304C2D30363038", "SL500L-0608"),
        model(0x5152, "43523530304C522D31323033", "CR500LR-1203"),
        model(0, "534C363031462D3035313200", "SL601F-0512"),
        gives(0xFFFF, &ReadValue { block: 21 }, "0A000000", &10),
        read(0xFFFF, format!("FE{}", "00".repeat(15))),
        read(0, "00".repeat(16)),
        read(0x5152, format!("{}12345678", "00".repeat(12))),
        gives(0, &request, "0400", &Atqa(4)),
        gives(0x5152, &request, "0400", &Atqa(4)),
        found(0, "5AEFC604"),
        found(0, "ED0F2A61"),
        found(0x5152, "46FFA6B8"),
        gives(0, &select, "08", &Sak(8)),
        gives(0x5152, &select, "08", &Sak(8)),
        gives(0x5152, &SelectUltralight {}, "041FAE11147A00", &uid("041FAE11147A00")),
        // The manual's example of a read carries the code of a write.
        reply(0, 0x0902, 0, "00112233445566778899AABBCCDDEEFF"),
    ];
    for (address, commands) in [
        (0xFFFF, &[0x0601, 0x0701, 0x0702, 0x0402][..]),
        (0, &[0x0702, 0x0101, 0x0701, 0x0601, 0x0801]),
        (0x1211, &[0x0101]),
        (0xFFBF, &[0x0101]),
        (0x5152, &[0x0601, 0x0402, 0x0702, 0x0902, 0x1302]),
    ] {
        expected.extend(commands.iter().map(|&command| reply(address, command, 0, "")));
    }
    for (command, status, cause) in [
        (0x0102, 0x14, Cause::NoTag),
        (0x0202, 0x0A, Cause::Tag),
        (0x0302, 0x0A, Cause::Tag),
        (0xFF01, 0x0B, Cause::Unsupported),
        (0x0101, 0x0C, Cause::Reader),
        (0x0801, 0xFF, Cause::Unknown),
        (0x0110, 0x14, Cause::NoTag),
        (0x0010, 0x14, Cause::NoTag),
        (0x0B10, 0x18, Cause::Tag),
    ] {
        let reply = reply(0, command, status, "");
        let failure = failure(Halt {}.parse(&reply));
        assert_eq!((failure.status, failure.cause), (status, cause));
        expected.push(reply);
    }
    let encoders = [ReplyEncoder::default(), ReplyEncoder::default().short_failure_checksum()];
    holds::<ReplyDecoder>(&rows(TABLE, "reader", false), &expected, |it| {
        encoders.map(|encoder| encode(encoder, it)).into()
    });
}

#[test]
fn only_a_failure_may_leave_the_command_out_of_its_checksum() {
    assert_eq!(frames(decode(ReplyDecoder::new(), [&bytes("AABB0600000001020000")[..]])), []);
    assert_eq!(frames(decode(RequestDecoder::new(), [&bytes("AABB0600000001021414")[..]])), []);
}

#[test]
fn a_frame_that_is_cut_short_does_not_swallow_the_next() {
    let wire = bytes("AABB1600000008020001 AABB0600000001021414");
    let items = decode(ReplyDecoder::new(), [&wire[..]]);
    assert!(
        matches!(&items[..], [Decoded::Corrupt(it), Decoded::Frame(_)] if it.damage == Damage::Truncated),
        "{items:?}"
    );
}

#[test]
fn replies_in_both_their_forms() {
    fn parse<C: Command<Sl500>>(command: &C, data: &str) -> Result<C::Output, ReplyError> {
        command.parse(&reply(0, 0, 0, data))
    }
    let info = GetSystemInfo(uid("E004010012345678").into());
    let short = parse(&info, "78563412000104E0 3E 07").unwrap();
    assert_eq!((short.dsfid, short.afi, short.memory), (Some(Dsfid(0x3E)), Some(Afi(7)), None));
    assert_eq!(
        parse(&info, "0F 78563412000104E0 3E 07 1B03 01").unwrap().memory.unwrap().blocks,
        28
    );
    assert_eq!(
        parse(&info, "02 78563412000104E0 07").unwrap().afi,
        Some(Afi(7)),
        "as long as the short form"
    );
    assert!(is_malformed(&parse(&info, "79563412000104E0 3E 07")));

    let tags = parse(&Inventory {}, "3E 78563412000104E0 00 79563412000104E0").unwrap();
    assert_eq!((tags.len(), tags[0].uid, tags[0].dsfid), (2, uid("E004010012345678"), Dsfid(0x3E)));
    assert!(is_malformed(&parse(&Inventory {}, "3E 78563412000104")));
    for atqb in [
        "50 41300A10 41F5A344 007185",
        "41300A10 41F5A344 007185",
        "50 41300A10 41F5A344 007185 AAAA",
    ] {
        assert_eq!(
            parse(&RequestB { wake: WakeB(Wake::All) }, atqb).unwrap().protocol_info,
            [0x00, 0x71, 0x85]
        );
    }
    assert_eq!(parse(&GetModel {}, "41 1B 42 00").unwrap(), "A\\x1bB");
}

#[test]
fn the_model_byte_and_the_limits() {
    let data = |command: Request| tagwire_proto::hex::encode(&command.data);
    assert_eq!(
        data(it!(Iso15693 Modify, modify(Target::Selected, OptionFlag, Change::LockAfi))),
        "050000000000000000"
    );
    assert_eq!(data(it!(Iso15693 ReadBlocks, read(Target::Any, 0, 15))), "000000000000000000000F");
    assert_eq!(
        data(it!(Authenticate { with: KeyedBlock { block: 9, key: Key::b([7; 6]) } })),
        "6109070707070707"
    );
    assert!(Command::<Sl500>::request(&read(Target::Any, 0, 16)).is_err());
    assert!(Command::<Sl500>::request(&GetSecurityStatus(read(Target::Any, 0, 64))).is_err());
    assert!(
        Command::<Sl500>::request(&modify(Target::Any, Plain, block(0, "0102030405060708")))
            .is_err()
    );
    assert!(
        Increment { block: 4, amount: 1 << 31 }.request().is_err() && BaudRate::new(1200).is_err()
    );
    assert_eq!(Ticks::<10>::try_from(Duration::from_millis(11)), Ok(Ticks(2)));
}

#[test]
fn keys_stay_out_of_debug_and_explanations() {
    let trailer = WriteBlock { block: 7, data: [0xA5; 16] };
    let key = Authenticate { with: KeyedBlock { block: 4, key: Key::a([0xA5; 6]) } };
    let shown = format!(
        "{trailer:?} {key:?} {:?} {:?} {:?}",
        key.with,
        key.request(),
        key.request().unwrap().explain()
    );
    assert!(!shown.contains("165") && !shown.to_lowercase().contains("a5"), "{shown}");
    assert!(
        trailer.profile().secret
            && key.profile().secret
            && !WriteBlock { block: 6, ..trailer }.profile().secret
    );
}

/// One client reports this of the YHY632: the length is `0A`, and `0D` bytes follow.
#[test]
fn a_reply_to_ul_select_may_state_too_short_a_length() {
    for len in ["0A", "0D"] {
        let frame = bytes(&format!("AABB {len}00 0000 1202 00 04112233445566 63"));
        for size in [1, frame.len()] {
            let replies = frames(decode(ReplyDecoder::new(), frame.chunks(size)));
            assert_eq!(SelectUltralight {}.parse(&replies[0]).unwrap(), uid("04112233445566"));
        }
    }
}
