//! Configuration, control and transparent commands, held to whole frames laid out from the manual's
//! tables, with checksums worked out by its algorithm (2.3) outside this crate.

use std::fmt::Write;
use std::time::Duration;

use tagwire_proto::CallError;
use tagwire_proto::feig::*;
use tagwire_proto::{Cause, Command, Repeat, ReplyError, hex};

use crate::{bytes, decode, encode_request, frames, reply};

/// Checks a command's frame and that a reader takes it for `call`, and reads a reply to it.
#[track_caller]
fn exchange<C: Command<Feig>>(command: &C, call: Call, request: &str, reply: &str) -> C::Output {
    let frame = command.request().unwrap();
    assert_eq!(encode_request(&frame), bytes(request));
    assert_eq!(Call::try_from(&frame), Ok(call));
    command.parse(&frames(decode(ReplyDecoder::new(), [&bytes(reply)[..]]))[0]).unwrap()
}

#[test]
fn resetting_pages() {
    for (page, storage, request) in [
        (Some(12), Storage::Ram, "020008 FF 83 0C C54F"),
        (Some(63), Storage::Eeprom, "020008 FF 83 BF D5C8"),
        (None, Storage::Ram, "020008 FF 83 40 ADC7"),
        (None, Storage::Eeprom, "020008 FF 83 C0 A543"),
    ] {
        let reset = ResetConfig { page, storage };
        exchange(&reset, Call::ResetConfig(reset), request, "020008 00 83 00 5A43");
    }
    for page in [0, 64] {
        assert!(ResetConfig { page: Some(page), storage: Storage::Ram }.request().is_err());
    }
}

#[test]
fn the_flash_loader() {
    let request = Request { address: 0, ..StartFlashLoader.request().unwrap() };
    assert_eq!(encode_request(&request), bytes("020007 00 55 2DAF"));
    assert_eq!(Call::try_from(&request), Ok(Call::StartFlashLoader));
    assert_eq!(StartFlashLoader.profile().repeat, Repeat::Never);
}

#[test]
fn noise_diagnostics_and_device_information() {
    let noise = exchange(
        &GetNoiseLevel,
        Call::GetNoiseLevel,
        "020007 FF 6D 26ED",
        "02000E 00 6D 00 0012 0100 0203 E5CA",
    );
    assert_eq!((noise.min_mv, noise.average_mv, noise.max_mv), (18, 256, 515));

    for answer in ["02000A 00 6E 00 82 04 1390", "02000A 00 6E 84 82 04 9EFF"] {
        let flags = exchange(&GetDiagnostics, Call::GetDiagnostics, "020008 FF 6E 01 C1CD", answer);
        assert_eq!(flags, Diagnostics::OVERHEATED | Diagnostics::NOISE | Diagnostics::DC_POWER);
    }

    let answer = "020018 00 66 00 17E33DD0 00000001 0002 2D38 0004 0000 F0EE";
    let it = exchange(&GetDeviceInfo, Call::GetDeviceInfo, "020008 FF 66 80 8096", answer);
    assert_eq!((it.device_id, it.customer_licence), (0x17E3_3DD0, 1));
    assert_eq!((it.firmware_licence, it.driver_licence, it.function_licence), (2, 0x2D38, 4));
}

#[test]
fn outputs() {
    let red = Signal::new(Output::RedLed, OutputState::FlashingFast);
    let set = SetOutputs(vec![
        Signal::new(Output::GreenLed, OutputState::On),
        red.lasting(Duration::from_millis(2500)),
        Signal::new(Output::AntennaDc, OutputState::Off).lasting(Duration::from_millis(6_553_400)),
    ]);
    let request = "020015 FF 72 00 03 21 01 FFFF 22 03 0019 23 00 FFFE 207C";
    exchange(&set, Call::SetOutputs(set.clone()), request, "020008 00 72 00 8A26");

    for millis in [0, 50, 150, 6_553_500, u64::MAX] {
        assert!(SetOutputs(vec![red.lasting(Duration::from_millis(millis))]).request().is_err());
    }
    assert!(SetOutputs(vec![]).request().is_err());
    assert!(SetOutputs(vec![red, red]).request().is_err());
}

#[test]
fn the_timer() {
    let last = TimeOfDay::new(Duration::from_millis(86_399_999)).unwrap();
    let set = SetTimer(last);
    exchange(&set, Call::SetTimer(set), "02000B FF 85 17 3B EA5F 5877", "020008 00 85 00 8A17");
    let time =
        exchange(&GetTimer, Call::GetTimer, "020007 FF 86 FBB4", "02000C 00 86 00 14 1D 27EA 3B0F");
    assert_eq!(time.to_string(), "20:29:10.218");
    assert!(TimeOfDay::new(Duration::from_secs(86_400)).is_err());
    assert_eq!(Call::try_from(&Request::new(0x85, bytes("00 3C 0000"))), Err(CallError::Range));
}

#[test]
fn a_password_is_sent_and_never_shown() {
    let login = Login("5E C2 E7 99".parse().unwrap());
    exchange(
        &login,
        Call::Login(login.clone()),
        "02000B FF A0 5EC2E799 21DD",
        "020008 00 A0 00 014A",
    );

    let content = bytes("5EC2E799 00000000 02000000 0000").try_into().unwrap();
    let write = WriteConfig { page: 0, storage: Storage::Eeprom, content };
    let custom = Transparent::new(Listen::Read, bytes("02 B3 04 01 5EC2E799"), 1);
    assert!(login.profile().secret && write.profile().secret && custom.profile().secret);
    let changes = settings::Changes::new().parse("reader-id", "5EC2E799").unwrap();
    let mut shown = format!("{login:?} {write:?} {custom:?} {changes:?}");
    for request in [login.request(), write.request(), custom.request()].map(Result::unwrap) {
        write!(shown, "{request:?} {:?} {:?}", request.explain(), Call::try_from(&request))
            .unwrap();
    }
    shown += &"5EC2E79".parse::<Password>().unwrap_err().to_string();
    shown += &changes.parse("reader-id", "5EC2E79").unwrap_err().to_string();
    for trace in ["5EC2", "5ec2", "xc2", "194", "1589831577"] {
        assert!(!shown.contains(trace), "{shown}");
    }
}

#[test]
fn the_transparent_commands_six_modes() {
    // The manual's own figures: 021F for the response delay, and 846A for 20 ms.
    let (t1, eof) = (Duration::from_nanos(0x021F * 590), Duration::from_nanos(0x846A * 590));
    let new = |listen, frame, len| Transparent::new(listen, bytes(frame), len);
    for (command, request, reply, answer) in [
        (
            new(Listen::Read, "022000", 5).response_delay(t1),
            "02000F FF BF 01 0038 021F 022000 8ACB",
            "02000F 00 BF 00 0011223344 043E 67FE",
            "0011223344",
        ),
        (
            new(Listen::Write, "02210011223344", 1),
            "020013 FF BF 02 0018 0000 02210011223344 E0A6",
            "02000B 00 BF 00 00 78F0 935E",
            "00",
        ),
        (
            new(Listen::WriteWithOption(eof), "422200", 1),
            "020011 FF BF 03 0018 0000 846A 422200 901D",
            "02000C 00 BF 00 0112 0C25 C9F3",
            "0112",
        ),
        (
            new(Listen::Inventory(t1), "260100", 10),
            "020011 FF BF 04 0060 0000 021F 260100 0896",
            "020014 00 BF 00 0000A33F200A500104E0 689D 5CA0",
            "0000A33F200A500104E0",
        ),
        (
            new(Listen::Grid(125), "022200", 1),
            "020011 FF BF 05 0018 0000 007D 022200 F1C0",
            "02000B 00 BF 00 00 78F0 935E",
            "00",
        ),
        (
            new(Listen::Unchecked, "022B", 0).answer_bits(12).without_crc(),
            "02000E FF BF 86 000C 0000 022B 0932",
            "02000A 00 BF 00 AB0C B30C",
            "AB0C",
        ),
    ] {
        let said = exchange(&command, Call::Transparent(command.clone()), request, reply);
        assert_eq!((said.answers, said.disturbed), (vec![bytes(answer).into()], false));
        assert_eq!(command.profile().repeat, Repeat::Never);
    }
    // ISO 15693's best-known frame.
    assert_eq!(hex::encode(&new(Listen::Read, "260100", 10).on_air()), "260100F60A");
    for wrong in [
        new(Listen::Read, "", 1),
        new(Listen::Grid(126), "022200", 1),
        new(Listen::Read, "022000", usize::MAX),
        new(Listen::Read, "022000", 5).response_delay(Duration::from_millis(39)),
    ] {
        assert!(wrong.request().is_err(), "{wrong:?}");
    }
}

#[test]
fn a_transparent_answer_counts_only_if_its_own_crc_holds() {
    let read = Transparent::new(Listen::Read, bytes("022000"), 5);
    let padded_refusal = read.parse(&reply(0xBF, 0, "0110 1E06 000000")).unwrap();
    assert_eq!(padded_refusal.answers, [bytes("0110")]);
    for (status, data) in [(0x00, "0011223344 0000"), (0x02, "0011223344 0000"), (0x00, "")] {
        let Err(ReplyError::Failed(failure)) = read.parse(&reply(0xBF, status, data)) else {
            panic!("{status} {data}")
        };
        assert_eq!(failure.cause, Cause::Radio);
    }

    let inventory = Transparent::new(Listen::Inventory(Duration::ZERO), bytes("060100"), 10);
    let slots = "000001000000500104E0 63ED 0000FFFF0000500104E0 1234 000003000000500104E0 0CE6";
    let said = inventory.parse(&reply(0xBF, 0x02, slots)).unwrap();
    assert_eq!(said.answers, ["000001000000500104E0", "000003000000500104E0"].map(bytes));
    assert!(said.disturbed);
}
