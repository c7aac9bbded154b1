//! The DL990's own commands, its variants, and ISO 14443 cards on it.

use tagwire::dl990::{AfterFinding, Crc, Delimiters, Led, Reader, Status};
use tagwire::mifare::{AccessBits, Key, Sector, Trailer};
use tagwire::{Afi, Atqa, BlockSize, Dsfid, ErrorKind, Outcome, Permanently, Protocol, Pupi, Wake};
use tagwire_sim::dl990::{Dl990, Quirk, Signal};
use tagwire_sim::{Card, Field, Iso15693Tag, TagState};

use crate::{Wire, is_refused_unsent, kind, ms, open_dl990, serial, uids};

const LONG: [u8; 7] = [0x04, 0xAA, 0xBB, 0x00, 0x02, 0x03, 0x80];

#[tokio::test(start_paused = true)]
async fn system_commands() {
    let sim = Dl990::new(&Field::new()).with_address(3).with_version("IDT527E-V5.0-SET");
    let reader = open_dl990(&sim).await;
    assert_eq!(reader.version().await.unwrap(), "IDT527E-V5.0-SET");
    reader.set_serial_number([2, 3, 0xAA, 0xBB, 2, 3, 0, 3], Permanently).await.unwrap();
    let number = reader.serial_number().await.unwrap();
    assert_eq!(
        (number.address, &number.serial[..]),
        (Some(3), &[2, 3, 0xAA, 0xBB, 2, 3, 0, 3][..])
    );

    // A whole frame, again and again.
    let data = [0x02, 0x00, 0x02, 0x00, 0x80, 0x82, 0x03, 0xAA].repeat(15);
    reader.set_user_data(3, &data).await.unwrap();
    reader.set_user_data(0, b"IDT527E-V5.0-SET").await.unwrap();
    assert_eq!(reader.user_data(3, 120).await.unwrap(), data);
    assert_eq!(
        reader.user_data(0, 16).await.unwrap(),
        &b"IDT527E-V5.0-SET"[..],
        "although it is the probe's reply"
    );

    reader.blink(Led::First, ms(480), 10).await.unwrap();
    assert_eq!(sim.last_signal(), Some((Signal::Led1, ms(480), 10)));
    reader.blink(Led::Second, ms(1), 1).await.unwrap();
    assert_eq!(sim.last_signal(), Some((Signal::Led2, ms(20), 1)));
    reader.beep(ms(980), 2).await.unwrap();
    assert_eq!(sim.last_signal(), Some((Signal::Buzzer, ms(980), 2)));
    assert_eq!(reader.raw(0xFD, &[0x3F]).await.unwrap().code(), Status::UnknownCommand);

    is_refused_unsent(reader.beep(ms(981), 1).await);
    is_refused_unsent(reader.blink(Led::First, ms(60_000), 1).await);
    is_refused_unsent(reader.set_user_data(0, &[0; 121]).await);
    is_refused_unsent(reader.user_data(4, 1).await);
    is_refused_unsent(reader.set_baud_rate(4800).await);
}

#[tokio::test(start_paused = true)]
async fn every_variant_lists_all_tags_and_leaves_them_ready() {
    let field: Field = (0..13)
        .map(|serial| Iso15693Tag::slix(serial).with_afi(Afi(if serial < 8 { 7 } else { 0xC2 })))
        .collect();
    let new = || Dl990::new(&field);
    for (sim, delimiters) in [
        (new().with_tags_per_inventory(6), Delimiters::StxEtx),
        (
            new().with_quirk(Quirk::WholeInventory).with_quirk(Quirk::QuietSucceeds),
            Delimiters::StxEtx,
        ),
        (new().with_delimiters(Delimiters::AaBb), Delimiters::AaBb),
    ] {
        let reader = Reader::open(serial(Protocol::Dl990, sim.connect()).delimiters(delimiters))
            .await
            .unwrap();
        assert_eq!(uids(reader.inventory().await), field.uids());
        assert_eq!(uids(reader.inventory_by_afi(Afi(0xC2)).await), field.uids()[8..]);
        assert!(field.uids().iter().all(|&uid| field.get(uid).unwrap().state() == TagState::Ready));
    }
    assert_eq!(
        kind(open_dl990(&new().with_quirk(Quirk::NoIso15693)).await.inventory().await),
        ErrorKind::Unsupported
    );
    let other_pair = new().with_delimiters(Delimiters::AaBb).connect();
    assert_eq!(kind(Reader::open(serial(Protocol::Dl990, other_pair)).await), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn one_step_commands_say_which_card_they_took() {
    let field = Field::new();
    let uid = field.insert_card(Card::classic_4k(&LONG));
    let reader = open_dl990(&Dl990::new(&field).with_quirk(Quirk::LongUids)).await;
    let (card, sector) = (reader.classic(Wake::Idle, Key::FACTORY), Sector::new(4).unwrap());
    let blocks = [[0xAA; 16], [0xBB; 16], [2; 16], [3; 16]];
    assert_eq!(card.write(130, &blocks).await.unwrap(), uid);
    let read = card.read(130..=133).await.unwrap();
    assert_eq!(
        (read.uid, &read.blocks[..], field.get_card(uid).unwrap().block(133)),
        (uid, &blocks[..], &[3; 16][..])
    );
    for first in [0, 7, 6] {
        is_refused_unsent(card.write(first, &blocks[..2]).await);
    }
    is_refused_unsent(card.read(6..=8).await);
    is_refused_unsent(card.write(4, &[]).await);

    assert_eq!(kind(card.increment(sector, 1).await), ErrorKind::Radio, "it is no value yet");
    assert_eq!(card.set_value(sector, 100).await.unwrap(), uid);
    assert_eq!(card.increment(sector, 5).await.unwrap().value, 105);
    let lowered = card.decrement(sector, 110).await.unwrap();
    assert_eq!((lowered.uid, lowered.value), (uid, -5));
    assert!(
        [17, 18]
            .iter()
            .all(|&block| field.get_card(uid).unwrap().block(block)[..4] == (-5_i32).to_le_bytes())
    );

    let access = AccessBits::new([0b010, 0b010, 0b010, 0b011]).unwrap();
    card.write_trailer(
        sector,
        &Trailer { key_a: [1; 6].into(), access, user_byte: 0, key_b: [2; 6].into() },
        Permanently,
    )
    .await
    .unwrap();
    assert_eq!(kind(card.read(16..=16).await), ErrorKind::Authentication);
    let read_only = reader.classic(Wake::All, Key::b([2; 6]));
    assert_eq!(read_only.read(17..=17).await.unwrap().blocks[0][0], 0xFB);
    assert_eq!(kind(read_only.set_value(sector, 0).await), ErrorKind::Tag);
    assert_eq!(kind(read_only.decrement(sector, 1).await), ErrorKind::Radio);
    drop(field.remove_card(uid));
    assert_eq!(kind(card.write(4, &blocks[..1]).await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn type_a_step_by_step() {
    let field = Field::new();
    let first = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
    field.insert_card(Card::ultralight(LONG));
    let reader = open_dl990(&Dl990::new(&field)).await;
    let mut cards = reader.iso14443().await;
    for nothing_woken in
        [cards.anticollision_a().await.map(drop), cards.select_a(first).await, cards.halt_a().await]
    {
        assert_eq!(kind(nothing_woken), ErrorKind::NoTag);
    }
    assert_eq!(cards.request_a(Wake::Idle).await.unwrap(), Atqa(0x0044));
    let found = cards.anticollision_a().await.unwrap();
    assert_eq!((found.uid, found.several), (first, true));
    cards.select_a(first).await.unwrap();
    cards.halt_a().await.unwrap();
    assert!(field.get_card(first).unwrap().is_halted());

    let found = cards.find_a(Wake::Idle, AfterFinding::Select).await.unwrap();
    assert_eq!((found.uid.as_bytes(), found.several), (&[0x88, 0x04, 0xAA, 0xBB][..], false));
    cards.transceive_a(&[0xA2, 4, 2, 3, 0xAA, 0xBB], Crc::Append).await.unwrap();
    assert_eq!(cards.transceive_a(&[0x30, 4], Crc::Append).await.unwrap()[..4], [2, 3, 0xAA, 0xBB]);
    assert_eq!(kind(cards.transceive_a(&[0x30, 4], Crc::Omit).await), ErrorKind::NoTag);
    is_refused_unsent(cards.transceive_a(&[0; 79], Crc::Append).await);
    cards.find_a(Wake::Idle, AfterFinding::Halt).await.unwrap();
    assert_eq!(kind(cards.find_a(Wake::Idle, AfterFinding::Halt).await), ErrorKind::NoTag);
    assert_eq!(kind(cards.request_a(Wake::Idle).await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn processor_cards_and_raw_iso_15693() {
    let field = Field::new();
    let reader = open_dl990(&Dl990::new(&field)).await;
    assert_eq!(kind(reader.transceive(&[0x02, 0x2B]).await), ErrorKind::NoTag);
    field.insert(Iso15693Tag::slix(1).with_data(2, b"book"));
    assert_eq!(reader.transceive(&[0x02, 0x20, 2]).await.unwrap(), &b"\0book"[..]);

    let (mut cards, pupi) = (reader.iso14443().await, Pupi([0x41, 0x30, 0x0A, 0x10]));
    for nothing_there in [
        cards.request_b().await.map(drop),
        cards.anticollision_b().await.map(drop),
        cards.attrib_b(pupi).await,
        cards.reset_b().await.map(drop),
        cards.transceive_b(&[0]).await.map(drop),
    ] {
        assert_eq!(kind(nothing_there), ErrorKind::NoTag);
    }
    field.insert_card(Card::processor_b(pupi.0, |apdu| [apdu, &[0x90, 0]].concat()));
    field.insert_card(Card::processor_b([9; 4], |_| Vec::new()));
    assert_eq!(cards.request_b().await.unwrap().pupi, pupi);
    let found = cards.anticollision_b().await.unwrap();
    assert_eq!((found.atqb.unwrap().pupi, found.several), (pupi, true));
    cards.attrib_b(pupi).await.unwrap();
    assert_eq!(cards.transceive_b(&[2, 3]).await.unwrap(), [2, 3, 0x90, 0][..]);
    assert_eq!(cards.reset_b().await.unwrap(), pupi);

    field.insert_card(Card::processor_a(&[1, 2, 3, 4], |_| vec![0x6A, 0x82]));
    cards.find_a(Wake::All, AfterFinding::Select).await.unwrap();
    cards.transceive_a(&[0xE0, 0x50], Crc::Append).await.unwrap();
    assert_eq!(
        cards.transceive_a(&[0x02, 0x00, 0xA4], Crc::Append).await.unwrap(),
        [0x02, 0x6A, 0x82][..]
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_that_reads_like_the_version_does_not_pass_for_the_probes() {
    const PROBE: &str = "020001868703";
    const VERSION: &str = "0200070052444D3831306503";
    let (endpoint, mut wire) = Wire::new(Protocol::Dl990);
    let opening = tokio::spawn(Reader::open(endpoint));
    wire.answer(PROBE, VERSION).await;
    let reader = opening.await.unwrap().unwrap();
    let lost = reader.classic(Wake::All, Key::FACTORY).decrement(Sector::new(4).unwrap(), 1).await;
    assert_eq!(lost.unwrap_err().outcome(), Outcome::Unknown);
    assert_eq!(wire.receive().await, "02000D230104FFFFFFFFFFFF010000002A03", "once");

    let call = tokio::spawn(async move { reader.user_data(0, 6).await });
    // The late reply, its duplicate, and that of the first probe.
    for lookalike in [VERSION, "02000900414243443132333409 03", "02000900414243443132333409 03"] {
        wire.answer(PROBE, lookalike).await;
    }
    wire.answer(PROBE, VERSION).await;
    wire.answer("0200038500068003", &format!("{VERSION} 0200070061626364656600 03")).await;
    assert_eq!(call.await.unwrap().unwrap(), &b"abcdef"[..]);
}

#[tokio::test(start_paused = true)]
async fn the_simulator_gives_the_manuals_replies() {
    let tag = |end: u64| Iso15693Tag::new(0xE007_0000_11E9_8000 | end, 64, BlockSize::FOUR);
    let field = Field::new();
    let mut wire = Wire(Dl990::new(&field).connect());
    assert_eq!(wire.ask("0200041006000012 03").await, "02000201838003");
    field.insert(tag(0x4A).with_dsfid(Dsfid(1)).with_locked(3..4));
    assert_eq!(wire.ask("0200041C0200051F03").await, "020007000000000001000603");
    field.insert(tag(0x3B));
    field.insert(tag(0x3F));
    field.insert_card(Card::classic_1k(&[0x16, 0x0F, 0xF4, 0x7F]));
    field.insert_card(Card::processor_b([0x41, 0x30, 0x0A, 0x10], |_| Vec::new()));
    for (request, reply) in [
        ("020001868703", "0200070052444D3831306503"),
        (
            "0200041006000012 03",
            "02001F000300014A80E911000007E000003B80E911000007E000003F80E9110000072C03",
        ),
        ("02000A14223E80E911000007E09D03", "02000201808303"),
        ("020004280001260B03", "0200030004000703"),
        ("02000D220104FFFFFFFFFFFF640000004E03", "02000500160FF47F9703"),
        ("02000D230104FFFFFFFFFFFF010000002A03", "02000900160FF47F63000000F803"),
        ("020001090803", "02000E000C5041300A1041F5A3440071859E03"),
        ("0200010C0D03", "0200050041300A106E03"),
        ("02000281018203", "02000200010303"),
        ("02000280028003", "02000200020003"),
        ("0200032526000003", "0202060000160FF47F9603"),
    ] {
        assert_eq!(wire.ask(request).await, reply, "{request}");
    }
}
