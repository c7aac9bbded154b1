//! Settings, logins and resets, against the simulator.

use tagwire::feig::settings::*;
use tagwire::feig::{Effect, Framing, Password, Reader, Storage};
use tagwire::{Endpoint, ErrorKind, Outcome, Protocol};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::time::Instant;

use crate::wire::{CFG1, Wire, bytes, frame, frame_from, read};
use crate::{changes, ms, open, pause};

const PASSWORD: [u8; 4] = [1, 2, 3, 4];

fn writes(sim: &Mr102) -> Vec<u8> {
    sim.take_requests().iter().filter(|it| it.command == 0x81).map(|it| it.data[0]).collect()
}

async fn at(sim: &Mr102, address: u16) -> Reader {
    let endpoint = Endpoint::stream(Protocol::Feig, sim.connect_serial());
    Reader::open(endpoint.timing(tagwire::Timing::Strict).address(address)).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_change_keeps_undocumented_bits_and_writes_only_what_differs() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    let wanted = changes("idle-state-grn=flashing anticollision=true");
    let planned = reader.preview(&wanted, Storage::Ram).await.unwrap();
    assert_eq!(writes(&sim), [0_u8; 0]);

    let applied = reader.configure(&wanted, Storage::Ram).await.unwrap();
    assert_eq!((&applied, applied.effect), (&planned, Effect::Now));
    let listed: Vec<_> = applied.differences.iter().map(ToString::to_string).collect();
    assert_eq!(listed, ["idle-state-grn: on -> flashing"]);
    assert_eq!(writes(&sim), [2]);
    assert_eq!(sim.page(2, Storage::Ram).unwrap()[..], bytes("000000 AB 000000 26 00 0A0A 000000"));
    assert_eq!(reader.setting(IDLE_STATE_GRN, Storage::Eeprom).await.unwrap(), LedState::On);
}

#[tokio::test(start_paused = true)]
async fn storing_one_setting_neither_stores_nor_undoes_another_in_ram() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    reader.configure(&changes("activ-grn-time=3s"), Storage::Ram).await.unwrap();
    reader.configure(&changes("activ-red-time=2s"), Storage::Eeprom).await.unwrap();
    assert_eq!(sim.page(2, Storage::Ram).unwrap()[9..11], [30, 20]);
    assert_eq!(sim.page(2, Storage::Eeprom).unwrap()[9..11], [10, 20]);

    reader.software_reset().await.unwrap();
    assert_eq!(reader.setting(ACTIV_GRN_TIME, Storage::Ram).await.unwrap(), ms(1000));
}

#[tokio::test(start_paused = true)]
async fn a_change_says_when_it_needs_a_reset() {
    let reader = open(&Mr102::new(&Field::new())).await;
    for (storage, effect) in [
        (Storage::Ram, Effect::NeedsEeprom),
        (Storage::Eeprom, Effect::AfterReset),
        (Storage::Eeprom, Effect::Now),
    ] {
        let applied = reader.configure(&changes("valid-time=2s"), storage).await.unwrap();
        assert_eq!(applied.effect, effect);
    }
}

#[tokio::test(start_paused = true)]
async fn if_one_page_is_refused_all_are_put_back() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    reader.configure(&changes("activ-grn-time=3s"), Storage::Ram).await.unwrap();
    let both = async || {
        (
            reader.settings(Storage::Ram).await.unwrap(),
            reader.settings(Storage::Eeprom).await.unwrap(),
        )
    };
    let before = both().await;
    let wanted = changes("activ-red-time=2s min-ts=16 max-ts=4 reader-mode=scan");
    let error = reader.configure(&wanted, Storage::Eeprom).await.unwrap_err();
    assert_eq!((error.kind(), error.status()), (ErrorKind::Reader, Some(0x11)));
    assert!(error.to_string().contains("CFG5"), "{error}");
    assert_eq!(both().await, before);
}

#[tokio::test(start_paused = true)]
async fn pages_that_a_model_lacks_are_left_out_and_cannot_be_changed() {
    let sim = Mr102::builder(&Field::new()).without_lan().build();
    let reader = open(&sim).await;
    let settings = reader.settings(Storage::Eeprom).await.unwrap();
    assert!(settings.page(40).is_none() && settings.page(63).is_some());
    let error = reader.configure(&changes("db-n=2 hold-time=9s"), Storage::Ram).await.unwrap_err();
    assert_eq!((error.status(), writes(&sim)), (Some(0x15), vec![]));
    assert_eq!(reader.reset_page(40, Storage::Ram).await.unwrap_err().status(), Some(0x16));
}

#[tokio::test(start_paused = true)]
async fn one_page_or_all_go_back_to_the_factorys() {
    let sim = Mr102::builder(&Field::new()).address(7).valid_time(ms(100)).build();
    let reader = at(&sim, 7).await;
    let applied = reader.reset_page(12, Storage::Ram).await.unwrap();
    assert_eq!(applied.differences[0].to_string(), "valid-time: 100ms -> 5500ms");
    assert_eq!(reader.setting(VALID_TIME, Storage::Eeprom).await.unwrap(), ms(100));

    let applied = reader.reset_settings(Storage::Eeprom).await.unwrap();
    assert_eq!((applied.differences.len(), applied.effect), (2, Effect::AfterReset));
    assert_eq!(reader.setting(COM_ADR, Storage::Eeprom).await.unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn the_handle_follows_the_bus_address_there_and_back() {
    let sim = Mr102::builder(&Field::new()).address(3).boot_time(ms(2000)).build();
    let reader = at(&sim, 3).await;
    let asked_at = async || {
        reader.version().await.unwrap();
        sim.take_requests().last().unwrap().address
    };
    reader.configure(&changes("com-adr=9"), Storage::Ram).await.unwrap();
    assert_eq!(asked_at().await, 9);
    // Writing the stored page passes through the stored address.
    reader.configure(&changes("network-discovery=false"), Storage::Eeprom).await.unwrap();
    assert_eq!(asked_at().await, 9);
    reader.system_reset().await.unwrap();
    assert_eq!(asked_at().await, 3);
}

#[tokio::test(start_paused = true)]
async fn the_handle_stays_with_a_reader_that_keeps_its_address_until_a_reset() {
    let (reader, mut wire) = Wire::open(|it| it.address(0)).await;
    let call =
        tokio::spawn(async move { reader.configure(&changes("com-adr=9"), Storage::Ram).await });
    wire.answer(0x80, &frame(0x80, 0, CFG1)).await;
    // Nobody else is at the new address.
    for _ in 0..2 {
        assert_eq!(wire.expect(0x66).await.address, 9);
    }
    let written = wire.answer(0x81, &frame(0x81, 0, "")).await.data;
    for _ in 0..2 {
        assert_eq!(wire.expect(0x66).await.address, 9);
    }
    let kept = frame_from(0, 0x80, 0, &tagwire_proto::hex::encode(&written[1..]));
    assert_eq!(wire.answer(0x80, &kept).await.address, 0);
    call.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_handle_does_not_switch_off_its_own_framing() {
    let sim = Mr102::builder(&Field::new()).standard_frames().build();
    let endpoint = Endpoint::stream(Protocol::Feig, sim.connect()).framing(Framing::Standard);
    let reader = Reader::open(endpoint).await.unwrap();
    let change = reader.configure(&changes("protocol-mode=advanced"), Storage::Ram).await;
    for error in [change.unwrap_err(), reader.reset_settings(Storage::Ram).await.unwrap_err()] {
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidInput, Outcome::NotSent));
    }
    assert_eq!(reader.setting(PROTOCOL_MODE, Storage::Ram).await.unwrap(), ProtocolMode::Both);
}

#[tokio::test(start_paused = true)]
async fn protected_pages_need_a_login_which_outlasts_a_restart() {
    let sim = Mr102::builder(&Field::new()).password(PASSWORD).build();
    let reader = open(&sim).await;
    let status = async || reader.settings(Storage::Ram).await.err().and_then(|it| it.status());
    assert_eq!(status().await, Some(0x13));
    assert_eq!(reader.reset_settings(Storage::Ram).await.unwrap_err().status(), Some(0x13));
    reader.system_reset().await.unwrap();
    reader.login(PASSWORD.into()).await.unwrap();
    assert_eq!(status().await, None);
    sim.restart();
    assert_eq!(status().await, None);
    reader.logout().await.unwrap();
    assert_eq!(status().await, Some(0x13));
    reader.login(PASSWORD.into()).await.unwrap();
    assert_eq!(reader.login([9; 4].into()).await.unwrap_err().status(), Some(0x14));
    assert_eq!(status().await, Some(0x13));
}

#[tokio::test(start_paused = true)]
async fn a_password_is_set_changed_and_removed() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    for half in ["reader-id=01020304", "cfg-access=all"] {
        let error = reader.configure(&changes(half), Storage::Eeprom).await.unwrap_err();
        assert!(error.to_string().contains("together"), "{error}");
    }
    let stranger_reads =
        async |setting| open(&sim).await.setting(setting, Storage::Ram).await.is_ok();
    for password in ["01020304", "0A0B0C0D"] {
        let wanted = changes(&format!("reader-id={password} cfg-access=0,12"));
        let applied = reader.configure(&wanted, Storage::Eeprom).await.unwrap();
        assert_eq!(applied.effect, Effect::AfterReset);
        assert!(stranger_reads(VALID_TIME).await, "not before the reset");
        reader.system_reset().await.unwrap();
        assert!(!stranger_reads(VALID_TIME).await && stranger_reads(HOLD_TIME).await);
        assert_eq!(sim.page(0, Storage::Eeprom).unwrap()[..4], bytes(password));
        assert_eq!(reader.setting(VALID_TIME, Storage::Ram).await.unwrap(), ms(5500));
    }
    let none = Changes::new().set(READER_ID, Password::default()).unwrap();
    reader.configure(&none, Storage::Eeprom).await.unwrap();
    reader.system_reset().await.unwrap();
    assert!(stranger_reads(VALID_TIME).await);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_gets_the_time_that_it_is_set_to() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let sim = Mr102::builder(&field).air_time(ms(4000)).build();
    let reader = open(&sim).await;
    let read = async |reader: &Reader| reader.tag(field.uids()[0]).read(0..1).await;
    assert_eq!(read(&reader).await.unwrap_err().status(), Some(0x83));
    reader.configure(&changes("tr-response-time=5s"), Storage::Ram).await.unwrap();
    read(&reader).await.unwrap();
    read(&open(&sim).await).await.expect("a new handle learns it when a read takes too long");
}

#[tokio::test(start_paused = true)]
async fn a_very_slow_reader_costs_a_new_handle_one_read() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let sim = Mr102::builder(&field).air_time(ms(20_000)).build();
    open(&sim).await.configure(&changes("tr-response-time=30s"), Storage::Ram).await.unwrap();
    let tag = open(&sim).await.tag(field.uids()[0]);
    assert_eq!(tag.read(0..1).await.unwrap_err().kind(), ErrorKind::Timeout);
    pause(60_000).await;
    tag.read(0..1).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_quick_reader_is_given_up_sooner() {
    let (opening, mut wire) = Wire::opening(|it| it.timing(tagwire::Timing::Serial));
    wire.answer_probe().await;
    let reader = opening.await.unwrap().unwrap();
    wire.show_interface(&reader, &CFG1.replace("01 2C", "00 28")).await;
    let _call = read(&reader, 1);
    wire.expect(0xB0).await;
    let sent = Instant::now();
    wire.expect(0x66).await;
    // 200 ms, 62 bytes at 38400 baud, and the margin.
    assert_eq!(sent.elapsed(), ms(200 + 18 + 100));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_does_not_come_back_is_reported_as_reset() {
    let sim = Mr102::builder(&Field::new()).boot_time(ms(60_000)).build();
    let reader = open(&sim).await;
    let error = reader.system_reset().await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Timeout, Outcome::Answered));
    pause(60_000).await;
    reader.version().await.unwrap();
}

#[test]
fn the_guide_lists_every_setting_as_it_is() {
    let guide = include_str!("../../docs/reference/feig-settings.md");
    for &field in ALL {
        let start = format!("| {} | `{field}` | {} | ", field.page(), field.accepts());
        let reset = if field.needs_reset() { "R" } else { "" };
        let risk = if field.can_cut_off() { "!" } else { "" };
        let end = format!(" | {reset}{risk} | {} |", field.about());
        assert!(guide.lines().any(|row| row.starts_with(&start) && row.ends_with(&end)), "{field}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_whose_reply_is_lost_is_not_repeated_and_the_reader_is_found() {
    let (reader, mut wire) = Wire::open(|it| it.address(0)).await;
    let call = tokio::spawn(async move { reader.system_reset().await });
    let stored = frame_from(9, 0x80, 0, &CFG1.replacen("00", "09", 1));
    wire.answer(0x80, &frame(0x80, 0, &CFG1.replacen("00", "09", 1))).await;
    wire.expect(0x64).await;
    // It is still starting when it is first looked for.
    for _ in 0..2 {
        wire.expect(0x66).await;
    }
    for (command, reply) in
        [(0x66, frame_from(9, 0x66, 0, "0206000B4D0009 0118 0200")), (0x80, stored)]
    {
        assert_eq!(wire.answer(command, &reply).await.address, 9);
    }
    assert_eq!(call.await.unwrap().unwrap_err().outcome(), Outcome::Unknown);
}
