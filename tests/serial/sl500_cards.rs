//! ISO 14443 cards on the SL500.

use tagwire::mifare::{AccessBits, Key, Sector, Trailer};
use tagwire::sl500::{Reader, TypeA};
use tagwire::{Atqa, ErrorKind, Permanently, Pupi, Sak, Secret, Uid, Wake};
use tagwire_sim::sl500::{Quirk, Sl500};
use tagwire_sim::{Card, Field};

use crate::{is_refused_unsent, kind, open_sl500, pause};

const LONG: [u8; 7] = [0x04, 0xAA, 0xBB, 0x00, 0x02, 0x03, 0x80];

/// A reader with a card on it, and a way to look at that card.
async fn desk(card: Card) -> (Reader, impl Fn() -> Card) {
    let field = Field::new();
    let uid = field.insert_card(card);
    (open_sl500(&Sl500::new(&field)).await, move || field.get_card(uid).unwrap())
}

async fn open(card: &mut TypeA<'_>, block: u8, key: &Key) {
    card.activate(Wake::All).await.unwrap();
    card.authenticate(block, key).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn cards_are_found_one_by_one_whatever_their_uids() {
    let field = Field::new();
    let short = field.insert_card(Card::classic_1k(&[0xAA, 0xBB, 0, 2]));
    let long = field.insert_card(Card::classic_4k(&LONG));
    for (sim, sak) in [
        (Sl500::new(&field), None),
        (Sl500::new(&field).with_quirk(Quirk::LongUids), Some(Sak(0x18))),
    ] {
        sim.restart();
        let reader = open_sl500(&sim).await;
        let mut cards = reader.type_a().await;
        let first = cards.activate(Wake::Idle).await.unwrap();
        assert_eq!((first.uid, first.atqa, first.sak), (short, Atqa(0x0046), Some(Sak(0x08))));
        cards.halt().await.unwrap();
        assert!(field.get_card(short).unwrap().is_halted());
        let second = cards.activate(Wake::Idle).await.unwrap();
        assert_eq!((second.uid, second.atqa, second.sak), (long, Atqa(0x0042), sak));
        cards.halt().await.unwrap();
        assert_eq!(kind(cards.halt().await), ErrorKind::NoTag);
        assert_eq!(kind(cards.activate(Wake::Idle).await), ErrorKind::NoTag);
        assert_eq!(kind(cards.anticollision().await), ErrorKind::Tag);

        cards.request(Wake::All).await.unwrap();
        assert_eq!(kind(cards.select_ultralight().await), ErrorKind::Tag);
        assert_eq!(kind(cards.select("01020304".parse().unwrap()).await), ErrorKind::Tag);
        is_refused_unsent(cards.select(Uid::from(1)).await);
    }
}

#[tokio::test(start_paused = true)]
async fn classic_blocks_need_their_sectors_key() {
    let (reader, look) = desk(Card::classic_4k(&LONG)).await;
    let mut card = reader.type_a().await;
    is_refused_unsent(card.write_block(4, [1; 16]).await);
    let data = *b"\xAA\xBB\x00\x02\x03\xAA\x00\xAA\xAA\xBB\x06\x00\x02\x00\x03\xAA";
    for block in [1, 62, 254] {
        open(&mut card, block, &Key::FACTORY).await;
        card.write_block(block, data).await.unwrap();
        assert_eq!(
            (card.read_block(block).await.unwrap(), look().block(block.into())),
            (data, &data[..])
        );
    }
    assert_eq!(
        card.read_block(255).await.unwrap()[..10],
        [0, 0, 0, 0, 0, 0, 0xFF, 0x07, 0x80, 0x69]
    );
    for block in [0, 3, 143, 255] {
        is_refused_unsent(card.write_block(block, data).await);
        is_refused_unsent(card.set_value(block, 1).await);
        is_refused_unsent(card.transfer(block).await);
    }
    assert_eq!(kind(card.read_block(4).await), ErrorKind::Tag, "another sector");
    assert_eq!(kind(card.read_block(254).await), ErrorKind::Tag, "the error has deselected it");
    card.activate(Wake::All).await.unwrap();
    assert_eq!(kind(card.authenticate(4, &Key::a([0; 6])).await), ErrorKind::Authentication);
    open(&mut card, 4, &Key::b([0xFF; 6])).await;
    assert_eq!(
        kind(card.read_block(4).await),
        ErrorKind::Tag,
        "a key B that can be read opens nothing"
    );
}

#[tokio::test(start_paused = true)]
async fn values_and_access_bits() {
    let (reader, look) = desk(Card::classic_1k(&[1, 2, 3, 4])).await;
    let mut card = reader.type_a().await;
    let (till, bank) = (Key::a([1; 6]), Key::b([2; 6]));
    open(&mut card, 4, &Key::FACTORY).await;
    card.set_value(4, -2).await.unwrap();
    assert_eq!(
        look().block(4),
        [0xFE, 0xFF, 0xFF, 0xFF, 1, 0, 0, 0, 0xFE, 0xFF, 0xFF, 0xFF, 4, 0xFB, 4, 0xFB]
    );
    let access = AccessBits::new([0b110, 0b110, 0b010, 0b011]).unwrap();
    let trailer = Trailer { key_a: [1; 6].into(), access, user_byte: 0x40, key_b: [2; 6].into() };
    card.write_trailer(Sector::of(4), &trailer, Permanently).await.unwrap();
    assert_eq!(look().block(7), [1, 1, 1, 1, 1, 1, 0x0C, 0x37, 0x8F, 0x40, 2, 2, 2, 2, 2, 2]);

    open(&mut card, 4, &bank).await;
    card.increment(4, 102).await.unwrap();
    assert_eq!(kind(card.write_block(6, [1; 16]).await), ErrorKind::Tag);
    open(&mut card, 4, &till).await;
    card.decrement(4, 30).await.unwrap();
    card.restore(4).await.unwrap();
    card.transfer(5).await.unwrap();
    assert_eq!((card.value(4).await.unwrap(), card.value(5).await.unwrap()), (70, 70));

    for attempt in 0..7 {
        open(&mut card, 4, &till).await;
        let result = match attempt {
            0 => card.increment(4, 1).await,
            1 => card.decrement(6, 1).await,
            2 => card.value(6).await.map(drop),
            3 => card.restore(6).await,
            4 => card.transfer(5).await,
            5 => card.set_value(4, 1000).await,
            _ => card.write_trailer(Sector::of(4), &trailer, Permanently).await,
        };
        assert_eq!(kind(result), ErrorKind::Tag, "attempt {attempt}");
    }
    assert_eq!(look().block(4)[0], 70);
}

#[tokio::test(start_paused = true)]
async fn a_session_is_not_disturbed_by_other_tasks() {
    let (reader, _) = desk(Card::classic_1k(&[1, 2, 3, 4])).await;
    let (other, mut card) = (reader.clone(), reader.type_a().await);
    open(&mut card, 4, &Key::FACTORY).await;
    let inventory = tokio::spawn(async move { other.inventory().await });
    pause(1000).await;
    card.read_block(4).await.unwrap();
    drop(card);
    assert!(inventory.await.unwrap().unwrap().is_empty());
}

#[tokio::test(start_paused = true)]
async fn ultralight_pages_and_their_locks() {
    let (reader, look) = desk(Card::ultralight(LONG)).await;
    let mut card = reader.type_a().await;
    assert_eq!(card.activate(Wake::Idle).await.unwrap().uid.as_bytes(), LONG);
    card.write_page(15, *b"last").await.unwrap();
    assert_eq!(card.read_pages(15).await.unwrap()[..7], [b'l', b'a', b's', b't', 0x04, 0xAA, 0xBB]);
    for page in [2, 3, 40] {
        is_refused_unsent(card.write_page(page, [0xFF; 4]).await);
    }
    card.write_any_page(3, [1, 0, 0, 0], Permanently).await.unwrap();
    card.write_any_page(3, [2, 0, 0, 0], Permanently).await.unwrap();
    card.write_any_page(2, [0, 0, 0, 0x80], Permanently).await.unwrap();
    assert_eq!(kind(card.write_page(15, *b"more").await), ErrorKind::Tag);
    assert_eq!((look().block(3), look().block(15)), (&[3, 0, 0, 0][..], &b"last"[..]));
}

#[tokio::test(start_paused = true)]
async fn ultralight_c_pages_behind_its_key() {
    let (factory, new) = (Secret::new(*b"IEMKAERB!NACUOYF"), Secret::new(*b"0123456789:;<=>?"));
    let (reader, look) =
        desk(Card::ultralight_c(LONG).with_data(0x2A, &[16]).with_data(16, b"mine")).await;
    let mut card = reader.type_a().await;
    card.activate(Wake::Idle).await.unwrap();
    assert_eq!(kind(card.read_pages(16).await), ErrorKind::Tag);
    card.activate(Wake::Idle).await.unwrap();
    assert_eq!(kind(card.change_ultralight_c_key(&new, Permanently).await), ErrorKind::Tag);
    card.activate(Wake::Idle).await.unwrap();
    card.authenticate_ultralight_c(&factory).await.unwrap();
    card.change_ultralight_c_key(&new, Permanently).await.unwrap();
    assert_eq!(&look().memory()[0x2C * 4..], b"76543210?>=<;:98");

    card.activate(Wake::Idle).await.unwrap();
    assert_eq!(kind(card.authenticate_ultralight_c(&factory).await), ErrorKind::Authentication);
    card.activate(Wake::Idle).await.unwrap();
    card.authenticate_ultralight_c(&new).await.unwrap();
    assert_eq!(&card.read_pages(16).await.unwrap()[..4], b"mine");
}

fn mirror(apdu: &[u8]) -> Vec<u8> {
    apdu.iter().rev().chain(&[0x90, 0x00]).copied().collect()
}

#[tokio::test(start_paused = true)]
async fn processor_cards_answer_apdus_once_they_are_reset() {
    for uid in [&LONG[..4], &LONG] {
        let (reader, _) = desk(Card::processor_a(uid, mirror)).await;
        let mut card = reader.type_a().await;
        assert_eq!(kind(card.apdu(&[0]).await), ErrorKind::Tag);
        let (wrong, right) = match uid.len() {
            4 => (card.reset_desfire(Wake::All).await, card.reset_prox(Wake::All).await.unwrap()),
            _ => (card.reset_prox(Wake::All).await, card.reset_desfire(Wake::All).await.unwrap()),
        };
        assert_eq!((kind(wrong), right.uid.as_bytes(), right.ats.len()), (ErrorKind::Tag, uid, 5));
        // Of this length, the frame's own length is AA.
        let apdu = [0xAA, 0xBB, 0x00].repeat(55);
        assert_eq!(card.apdu(&apdu).await.unwrap(), mirror(&apdu));
        is_refused_unsent(card.apdu(&[0; 251]).await);
    }
    let (reader, _) = desk(Card::processor_b([1, 2, 3, 4], mirror)).await;
    let mut card = reader.type_b().await;
    assert_eq!(kind(card.apdu(&[0]).await), ErrorKind::Tag);
    assert_eq!(card.activate(Wake::Idle).await.unwrap().pupi, Pupi([1, 2, 3, 4]));
    assert_eq!(card.apdu(&[0, 0x84]).await.unwrap(), [0x84, 0, 0x90, 0][..]);
    assert_eq!(kind(card.select_st().await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn shc1102() {
    let (reader, look) = desk(Card::shc1102([1, 2, 3, 4])).await;
    let mut card = reader.type_a().await;
    card.request(Wake::All).await.unwrap();
    assert_eq!(card.read_shc1102(1).await.unwrap(), [1, 2, 3, 4]);
    assert_eq!(kind(card.write_shc1102(9, *b"data").await), ErrorKind::Tag);
    card.request(Wake::All).await.unwrap();
    card.authenticate_shc1102(&[0xFF; 4].into()).await.unwrap();
    card.write_shc1102(9, *b"data").await.unwrap();
    is_refused_unsent(card.write_shc1102(8, *b"oops").await);
    is_refused_unsent(card.read_shc1102(16).await);
    card.change_shc1102_password(&(*b"pass").into(), Permanently).await.unwrap();
    assert_eq!(&look().memory()[32..40], b"passdata");
    assert_eq!(kind(card.authenticate_shc1102(&[0xFF; 4].into()).await), ErrorKind::Authentication);
    assert_eq!(kind(card.read_shc1102(9).await), ErrorKind::Tag);
}

#[tokio::test(start_paused = true)]
async fn at88rf020() {
    let (reader, look) = desk(Card::at88rf020([1, 2, 3, 4])).await;
    let mut chip = reader.type_b().await;
    assert_eq!(kind(chip.activate(Wake::All).await), ErrorKind::NoTag, "it needs its own mode");
    assert_eq!(chip.activate_at88rf020(Wake::Idle).await.unwrap().pupi, Pupi([1, 2, 3, 4]));
    assert_eq!(kind(chip.authenticate_at88rf020(&[1; 8].into()).await), ErrorKind::Authentication);
    for closed in [
        chip.read_at88rf020(4).await.map(drop),
        chip.lock_at88rf020(1, Permanently).await,
        chip.count_at88rf020([0; 6], Permanently).await,
    ] {
        assert_eq!(kind(closed), ErrorKind::Tag);
    }
    chip.authenticate_at88rf020(&[0; 8].into()).await.unwrap();
    chip.write_at88rf020(9, *b"8 bytes!").await.unwrap();
    chip.lock_at88rf020(1 << 9, Permanently).await.unwrap();
    assert_eq!(kind(chip.write_at88rf020(9, [0; 8]).await), ErrorKind::Tag);
    assert_eq!(&chip.read_at88rf020(9).await.unwrap(), b"8 bytes!");
    chip.count_at88rf020(*b"signed", Permanently).await.unwrap();
    is_refused_unsent(chip.write_at88rf020(3, [0; 8]).await);
    chip.change_at88rf020_password(&(*b"password").into(), Permanently).await.unwrap();
    assert_eq!(&look().memory()[16..32], b"signed\x01\x00password");
    chip.deselect_at88rf020().await.unwrap();
    assert_eq!(kind(chip.deselect_at88rf020().await), ErrorKind::Tag);
    assert_eq!(kind(chip.activate_at88rf020(Wake::Idle).await), ErrorKind::NoTag);
    chip.activate_at88rf020(Wake::All).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn sr176() {
    let (reader, look) = desk(Card::sr176(0xD002_0800_1122_3345)).await;
    let mut chip = reader.type_b().await;
    for unselected in [
        chip.read_sr176(0).await.map(drop),
        chip.protect_sr176(1, Permanently).await,
        chip.deactivate_st().await,
    ] {
        assert_eq!(kind(unselected), ErrorKind::Tag);
    }
    assert_eq!(chip.select_st().await.unwrap(), 5);
    assert_eq!(chip.read_sr176(0).await.unwrap(), [0x45, 0x33]);
    chip.write_sr176(5, [0xAA, 0xBB]).await.unwrap();
    chip.protect_sr176(0b100, Permanently).await.unwrap();
    assert_eq!(kind(chip.write_sr176(5, [0; 2]).await), ErrorKind::Tag);
    is_refused_unsent(chip.write_sr176(15, [0xFF; 2]).await);
    assert_eq!(kind(chip.srix4k_uid().await), ErrorKind::Tag);
    chip.deactivate_st().await.unwrap();
    assert_eq!(
        (look().block(5), kind(chip.select_st().await)),
        (&[0xAA, 0xBB][..], ErrorKind::NoTag)
    );
}

#[tokio::test(start_paused = true)]
async fn srix4k() {
    let (reader, look) = desk(Card::srix4k(0xD002_0C00_1122_3344)).await;
    let mut chip = reader.type_b().await;
    for unselected in
        [chip.read_srix4k(7).await.map(drop), chip.protect_srix4k(0, Permanently).await]
    {
        assert_eq!(kind(unselected), ErrorKind::Tag);
    }
    chip.select_st().await.unwrap();
    assert_eq!(chip.srix4k_uid().await.unwrap().to_string(), "D0020C0011223344");
    chip.write_srix4k(15, *b"data").await.unwrap();
    chip.protect_srix4k(0x7F, Permanently).await.unwrap();
    assert_eq!(kind(chip.write_srix4k(15, [0; 4]).await), ErrorKind::Tag);
    assert_eq!(
        (chip.read_srix4k(15).await.unwrap(), chip.read_srix4k(255).await.unwrap()[3]),
        (*b"data", 0x7F)
    );
    is_refused_unsent(chip.write_srix4k(5, [0; 4]).await);
    is_refused_unsent(chip.read_srix4k(128).await);
    chip.write_any_srix4k(5, [9, 0, 0, 0], Permanently).await.unwrap();
    assert_eq!(kind(chip.write_any_srix4k(5, [10, 0, 0, 0], Permanently).await), ErrorKind::Tag);
    assert_eq!(look().block(5), [9, 0, 0, 0]);
}
