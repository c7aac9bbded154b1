//! What no published frame covers, held to bytes laid out from the manual's tables.

use bytes::BytesMut;
use tagwire_proto::feig::*;
use tagwire_proto::tag::{Afi, BlockSecurity, BlockSize, Blocks, Dsfid, Target, Uid};
use tagwire_proto::{Command, ReplyError};
use tokio_util::codec::Encoder;

use crate::{bytes, encode_request, reply};

const UID: u64 = 0xE004_0150_0A20_3FA3;

fn addressed() -> Target {
    Uid::from(UID).into()
}

/// Checks a command's data, in which `U` stands for the UID, and that a reader takes it for `call`.
#[track_caller]
fn sends<C: Command<Feig>>(command: C, call: fn(C) -> Call, data: &str) {
    let request = command.request().unwrap();
    assert_eq!(request.command, 0xB0);
    assert_eq!(request.data, bytes(&data.replace('U', "E00401500A203FA3")));
    assert_eq!(Call::try_from(&request), Ok(call(command)));
}

fn write(target: Target, first: u16, count: usize) -> WriteBlocks {
    let blocks = Blocks::new(BlockSize::FOUR, [1, 2, 3, 4].repeat(count)).unwrap();
    WriteBlocks { target, first, blocks }
}

#[test]
fn every_tag_command_in_every_addressing_mode() {
    sends(Inventory::More, Call::Inventory, "01 80");
    sends(StayQuiet(UID.into()), Call::StayQuiet, "02 01 U");
    sends(Select(UID.into()), Call::Select, "25 01 U");
    let span = Span { first: 5, count: 2 };
    for (target, to) in [(Target::Any, "00"), (addressed(), "01 U"), (Target::Selected, "02")] {
        let read = ReadBlocks { target, span, with_security: false };
        sends(LockBlocks { target, span }, Call::LockBlocks, &format!("22 {to} 05 02"));
        sends(read, Call::ReadBlocks, &format!("23 {to} 05 02"));
        sends(write(target, 5, 1), Call::WriteBlocks, &format!("24 {to} 05 01 04 04030201"));
        sends(ResetToReady(target), Call::ResetToReady, &format!("26 {to}"));
        sends(WriteAfi(target, Afi(0xC2)), Call::WriteAfi, &format!("27 {to} C2"));
        sends(LockAfi(target), Call::LockAfi, &format!("28 {to}"));
        sends(WriteDsfid(target, Dsfid(0x3E)), Call::WriteDsfid, &format!("29 {to} 3E"));
        sends(LockDsfid(target), Call::LockDsfid, &format!("2A {to}"));
        sends(GetSystemInfo(target), Call::GetSystemInfo, &format!("2B {to}"));
        sends(
            GetSecurityStatus { target, span },
            Call::GetSecurityStatus,
            &format!("2C {to} 05 02"),
        );
    }
}

#[test]
fn blocks_beyond_255_get_an_extended_address() {
    let target = addressed();
    let read =
        |first, count| ReadBlocks { target, span: Span { first, count }, with_security: true };
    sends(read(254, 2), Call::ReadBlocks, "23 09 U FE 02");
    sends(read(254, 3), Call::ReadBlocks, "23 29 U 03 00FE 03");
    sends(write(target, 0x07FF, 1), Call::WriteBlocks, "24 21 U 03 07FF 01 04 04030201");
    let span = Span { first: 0x0100, count: 1 };
    sends(LockBlocks { target: Target::Selected, span }, Call::LockBlocks, "22 22 03 0100 01");
    sends(GetSecurityStatus { target, span }, Call::GetSecurityStatus, "2C 21 U 03 0100 01");
}

#[test]
fn arguments_out_of_range_are_refused() {
    let lock = |first, count| LockBlocks { target: Target::Any, span: Span { first, count } };
    assert!(lock(0, 0).request().is_err());
    assert!(lock(0xFFFF, 2).request().is_err());
    assert!(write(Target::Any, 0, 256).request().is_err());
    assert!(Select("04A1B2C3".parse().unwrap()).request().is_err());
    assert!(ReadConfig { page: 64, storage: Storage::Ram }.request().is_err());

    let long = Request { framing: Framing::Standard, ..Request::new(0xB0, vec![0; 251]) };
    let mut wire = BytesMut::new();
    assert!(RequestEncoder.encode(&long, &mut wire).is_err());
    assert!(wire.is_empty());
}

#[test]
fn chunks_fill_a_real_readers_buffers_and_no_more() {
    let info = GetReaderInfo.parse(&reply(0x66, 0, "0206000B4D0009 0118 0200")).unwrap();
    assert_eq!(info.blocks_per_read(Framing::Advanced, BlockSize::FOUR), 100);
    assert_eq!(info.blocks_per_read(Framing::Advanced, BlockSize::EIGHT), 55);
    assert_eq!(info.blocks_per_read(Framing::Standard, BlockSize::FOUR), 49);
    assert_eq!(info.blocks_per_write(Framing::Advanced, BlockSize::FOUR, addressed(), 0), 65);
    for (framing, room) in [(Framing::Advanced, 280), (Framing::Standard, 255)] {
        for target in [Target::Any, addressed()] {
            for first in [0, 191, 192, 300] {
                let count = info.blocks_per_write(framing, BlockSize::FOUR, target, first);
                let request = write(target, first, count.into()).request().unwrap();
                let len = encode_request(&Request { framing, ..request }).len();
                assert!((room - 5..=room).contains(&len), "{len} bytes from block {first}");
            }
        }
    }
}

#[test]
fn a_failed_write_names_its_block_even_beyond_255() {
    let block = |status, data| match write(addressed(), 0x01FE, 4).parse(&reply(0xB0, status, data))
    {
        Err(ReplyError::Failed(failure)) => failure.block,
        other => panic!("{other:?}"),
    };
    assert_eq!(block(0x95, "12 FF"), Some(0x01FF));
    assert_eq!(block(0x95, "12 01"), Some(0x0201));
    assert_eq!(block(0x03, "0200"), Some(0x0200));
    assert_eq!(block(0x03, "77"), None, "not a block of this write");
    assert_eq!(block(0x95, "12"), None);
    assert_eq!(block(0x01, ""), None);
}

#[test]
fn a_reply_of_the_wrong_shape_is_no_answer() {
    fn malformed<C: Command<Feig>>(command: &C, status: u8, data: &str) -> bool {
        matches!(command.parse(&reply(0xB0, status, data)), Err(ReplyError::Malformed(_)))
    }
    let span = Span { first: 0, count: 2 };
    let read = ReadBlocks { target: Target::Any, span, with_security: true };
    assert!(malformed(&read, 0, "01 04 00 01020304"));
    assert!(malformed(&read, 0, "02 04 00 01020304"));
    assert!(malformed(&read, 0, "02 00 00 00"));
    assert!(malformed(&write(Target::Any, 0, 1), 0, "01 04 00 01020304"));
    assert!(malformed(&GetSystemInfo(addressed()), 0, "00 E004010809B9CB12 00 034F 01"));
    assert!(malformed(&Inventory::New, 0, "02 03 00 E004010809B9CB12"));
    assert!(malformed(&Inventory::New, 1, "00"));
    let security = read.parse(&reply(0xB0, 0, "02 01 01 AA 00 BB")).unwrap().security;
    assert_eq!(security, [BlockSecurity::Locked, BlockSecurity::Unlocked]);
}

#[test]
fn buffer_commands() {
    let request = ForceNotify.request().unwrap();
    assert_eq!((request.command, &request.data[..]), (0x34, &[0][..]));
    let info = GetBufferInfo.parse(&reply(0x31, 0x93, "0100 0002 0003")).unwrap();
    assert_eq!((info.capacity, info.start, info.records, info.overflowed), (256, 2, 3, true));
    assert!(matches!(GetBufferInfo.parse(&reply(0x31, 0x82, "")), Err(ReplyError::Failed(_))));
    assert_eq!(ClearBuffer.parse(&reply(0x32, 0x92, "")), Ok(()));
    assert_eq!(ForceNotify.parse(&reply(0x34, 0x92, "")).unwrap().records, []);
}

fn notification(data: &str) -> Notification {
    match Push::parse(&reply(0x22, 0, data)) {
        Some(Push::Records(notification)) => notification,
        other => panic!("{other:?}"),
    }
}

#[test]
fn records_follow_the_layout_that_the_frame_states() {
    let all = "FB 02 0001 0026 030008E00401500A203FA3 000104 01020304 0C22 3039 0102030405 02 001C9B070957 BEEF";
    let record = &notification(all).records[0];
    assert_eq!(
        record.data.as_ref().unwrap().to_string(),
        "01020304",
        "bit 3: already in tag order"
    );
    assert_eq!(
        record.timer.unwrap().since_midnight().as_millis(),
        (12 * 60 + 34) * 60_000 + 12_345
    );
    assert_eq!((record.date, record.antenna), (Some([1, 2, 3, 4, 5]), Some(2)));
    assert_eq!((record.mac.unwrap()[5], &record.tail[..]), (0x57, &[0xBE, 0xEF][..]));

    // The manual's default layout, with the record as the manual draws it: no antenna byte.
    let record = &notification("31 0001 0011 030008E00401500A203FA3 00000001").records[0];
    assert_eq!((record.uid, record.antenna), (Some(UID.into()), None));

    // Fields of unknown length may come before the MAC address, so none is claimed.
    let record =
        &notification("81 62 0001 0015 030008E00401500A203FA3 0102030405060708").records[0];
    assert_eq!((record.mac, record.tail.len()), (None, 8));
}

#[test]
fn a_bad_record_is_counted_and_spares_the_others() {
    let good = "000D 030008E00401500A203FA3";
    let counts = |data: &str| {
        let notification = notification(data);
        (notification.records.len(), notification.unreadable)
    };
    assert_eq!(counts(&format!("01 0003 {good} 0006 030008E0 {good}")), (2, 1));
    assert_eq!(counts(&format!("01 0003 {good} 0000")), (1, 2));
    assert_eq!(counts(&format!("01 0001 {good} {good}")), (1, 1));
    assert_eq!(counts("01 FFFF"), (0, 0xFFFF));
    assert_eq!(counts("81"), (0, 1));
    assert_eq!(counts(""), (0, 0));
}

#[test]
fn diagnostic_flags_are_where_5_10_puts_them() {
    let flags = |data| match Push::parse(&reply(0x6E, 0, data)) {
        Some(Push::Keepalive(flags)) => flags,
        other => panic!("{other:?}"),
    };
    assert_eq!(flags("80 00"), Diagnostics::OVERHEATED);
    assert_eq!(flags("04 00"), Diagnostics::ANTENNA_IMPEDANCE);
    assert_eq!(flags("02 04"), Diagnostics::NOISE | Diagnostics::DC_POWER);
    assert_eq!(flags("12 00").to_string(), "too much noise, undocumented flags 1000");
}

#[test]
fn device_info_has_its_fields_where_5_6_puts_them() {
    let info =
        GetDeviceInfo.parse(&reply(0x66, 0, "17E33DD0 00000001 0002 0003 0004 0000")).unwrap();
    assert_eq!((info.device_id, info.customer_licence), (0x17E3_3DD0, 1));
    assert_eq!((info.firmware_licence, info.driver_licence, info.function_licence), (2, 3, 4));
}
