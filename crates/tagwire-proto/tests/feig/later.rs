//! Layouts from the MR102's final manual and from those of other models. No capture of them was found.

use tagwire_proto::Command;
use tagwire_proto::feig::*;
use tagwire_proto::tag::Target;

use crate::{bytes, reply};

const ISO_TAG: &str = "03 00 E004015000000001";

#[test]
fn a_record_of_any_length_is_listed_with_its_neighbours() {
    for (record, uid) in [
        ("04 00 00 000000A1B2C3D4", "D4C3B2A1"),
        ("04 20 00 07060504030204", "04020304050607"),
        ("04 04 00 0A090807060504030204", "0402030405060708090A"),
        ("06 0102030405060708", "0102030405060708"),
        ("06 0102030405060708090A0B0C", "0102030405060708090A0B0C"),
        ("07 0102030405060708090A0B0C0D0E0F10111213", "0102030405060708090A0B0C0D0E0F10111213"),
        ("08 00000148A1B2C3D4", "00000148A1B2C3D4"),
        ("09 00 0C 300833B2DDD9014000000001", "300833B2DDD9014000000001"),
        ("09 00 E2F1020304050607", "E2F1020304050607"),
        ("0D 0102030405060708090A0B0C0D0E0F1011", "0102030405060708090A0B0C0D0E0F1011"),
        ("10 0102030405060708090A 02 BEEF", "0102030405060708090A"),
        ("84 00 0E 3000300833B2DDD9014000000001", "3000300833B2DDD9014000000001"),
    ] {
        let reply = reply(0xB0, 0, &format!("03 {ISO_TAG} {record} {ISO_TAG}"));
        let tags = Inventory::New.parse(&reply).unwrap().tags;
        let uids: Vec<_> = tags.iter().map(|it| it.uid.to_string()).collect();
        assert_eq!(uids, ["E004015000000001", uid, "E004015000000001"]);
    }
    assert!(Inventory::New.parse(&reply(0xB0, 0, &format!("02 {ISO_TAG} 84 00 0E 30"))).is_err());
}

#[test]
fn the_extended_commands_have_the_final_manuals_layout() {
    let target = Target::Uid(0xE002_2600_0000_0001.into());
    let status = GetSecurityStatus { target, span: Span { first: 0x0123, count: 2 } };
    assert_eq!(status.request().unwrap().data, bytes("2C 21 E002260000000001 03 0123 02"));

    let info = GetExtendedSystemInfo(target);
    assert_eq!(info.request().unwrap().data, bytes("2B 21 E002260000000001"));
    for (flags, size, blocks) in [
        ("07", "03 07 FF", Some(2048)),
        ("07", "FF 07 03", Some(2048)),
        ("07", "07 FF 03", None),
        ("03", "03 07 FF", None),
    ] {
        let data = format!("3E {flags} E002260000000001 C2 {size} 26 FF3F3F00");
        let read = info.parse(&reply(0xB0, 0, &data)).unwrap();
        assert_eq!((read.dsfid.unwrap().0, read.afi.unwrap().0), (0x3E, 0xC2));
        assert_eq!(read.memory.map(|it| it.blocks), blocks, "{size}");
    }
}
