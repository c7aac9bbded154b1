//! Cards on the air.

use std::collections::HashSet;

use tagwire_sim::dl990::{Dl990, Quirk};
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Card, Dropout, Field, Loss, Position, Uid};

use crate::Host;

const REQUEST: (&str, &str) = ("0102 52", "00 0400");
const SELECT: (&str, &str) = ("0302 01020304", "00 08");
const OPEN: (&str, &str) = ("0702 60 04 FFFFFFFFFFFF", "00");

fn classic() -> (Field, Uid) {
    let field = Field::new();
    let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
    (field, uid)
}

#[tokio::test(start_paused = true)]
async fn a_random_uid_changes_with_each_loss_of_power_and_not_otherwise() {
    let uids = async |made_with: u8| {
        let field = Field::new();
        let phone =
            Card::processor_a(&[1, 2, 3, made_with], |_| vec![0x90, 0x00]).with_random_uid();
        let name = field.insert_card(phone);
        let (mut host, mut uids) = (Host::sl500(&Sl500::new(&field)), Vec::new());
        for _ in 0..5 {
            host.expect(&[("0102 52", "00 0403")]).await;
            let now = field.get_card(name).unwrap().uid();
            assert_eq!((now.as_bytes()[0], now.as_bytes().len()), (0x08, 4));
            let (found, select) = (format!("00 {now}"), format!("0302 {now}"));
            host.expect(&[("0202", &found), (&select, "00 20"), ("0402", "00")]).await;
            host.expect(&[("0102 52", "00 0403"), ("0202", &found)]).await;
            host.expect(&[("0C01 00", "00"), ("0C01 01", "00")]).await;
            uids.push(now);
        }
        assert!(field.remove_card(name).is_some());
        uids
    };
    let (one, other) = (uids(1).await, uids(2).await);
    assert_eq!(one, uids(1).await);
    assert_eq!(one.iter().chain(&other).collect::<HashSet<_>>().len(), 10);
}

#[tokio::test(start_paused = true)]
async fn a_card_shows_its_state_and_may_miss_its_halt_unseen() {
    let (field, uid) = classic();
    let state = || field.get_card(uid).map(|card| (card.is_active(), card.is_halted())).unwrap();
    let mut host = Host::sl500(&Sl500::new(&field));
    assert_eq!(state(), (false, false));
    field.inject_dropout(Dropout::new(Loss::Request, 1).after(2));
    host.expect(&[REQUEST, SELECT, ("0402", "00")]).await;
    assert_eq!(state(), (true, false));
    host.expect(&[("0402", "00"), ("0102 26", "14")]).await;
    assert_eq!(state(), (false, true));
    field.inject_dropout(Dropout::new(Loss::Power, 1));
    host.expect(&[("0102 26", "00 0400")]).await;
}

#[tokio::test(start_paused = true)]
async fn a_lost_answer_leaves_the_write_done_and_the_cipher_out_of_step() {
    let (field, uid) = classic();
    let mut host = Host::sl500(&Sl500::new(&field));
    host.expect(&[REQUEST, SELECT, OPEN]).await;
    field.inject_dropout(Dropout::new(Loss::Answer, 1));
    let data = "77".repeat(16);
    host.expect(&[(&format!("0902 04 {data}"), "18"), ("0802 04", "17")]).await;
    assert_eq!(field.get_card(uid).unwrap().block(4), [0x77; 16]);
    host.expect(&[REQUEST, SELECT, OPEN, ("0802 04", &format!("00 {data}"))]).await;
}

#[tokio::test(start_paused = true)]
async fn a_card_with_too_little_power_is_found_and_seems_to_refuse_its_key() {
    let (field, uid) = classic();
    field.set_position(uid, Position::CENTRE.with_loss(Loss::Access, 1.0));
    let calls = [("25 52 01", "00 00 01020304"), ("20 01 01 04 FFFFFFFFFFFF", "01 8C")];
    Host::dl990(&Dl990::new(&field)).expect(&calls).await;
}

#[tokio::test(start_paused = true)]
async fn a_one_step_increment_can_end_between_the_value_and_its_copy() {
    let (field, uid) = classic();
    let mut host = Host::dl990(&Dl990::new(&field));
    host.expect(&[("22 01 01 FFFFFFFFFFFF 64000000", "00 01020304")]).await;
    // Authentication, the increment and the first transfer get through.
    field.inject_dropout(Dropout::new(Loss::Access, 1).after(3));
    host.expect(&[("24 01 01 FFFFFFFFFFFF 01000000", "01 83")]).await;
    let card = field.get_card(uid).unwrap();
    assert_eq!((card.block(5)[0], card.block(6)[0]), (101, 100));
}

#[tokio::test(start_paused = true)]
async fn with_air_the_bits_of_their_uids_decide_between_cards() {
    for (field, winner) in [(Field::new(), "F0000000"), (Field::new().with_air(0), "01000000")] {
        for first in [0xF0, 0x01, 0x02] {
            field.insert_card(Card::classic_1k(&[first, 0, 0, 0]));
        }
        Host::dl990(&Dl990::new(&field))
            .expect(&[("03 26", "00 0400"), ("04", &format!("00 01 {winner}"))])
            .await;
        let reader = Dl990::new(&field).with_quirk(Quirk::NeverSeveralCards);
        Host::dl990(&reader).expect(&[("04", &format!("00 00 {winner}"))]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_type_b_card_acts_on_an_apdu_whose_answer_is_lost() {
    let (field, (sender, apdus)) = (Field::new(), std::sync::mpsc::channel());
    field.insert_card(Card::processor_b([0x41, 0x30, 0x0A, 0x10], move |apdu| {
        sender.send(apdu.to_vec()).unwrap();
        vec![0x90, 0x00]
    }));
    let mut host = Host::dl990(&Dl990::new(&field));
    field.inject_dropout(Dropout::new(Loss::Answer, 1));
    host.expect(&[("09", "01 83"), ("0C", "00 41300A10")]).await;
    field.inject_dropout(Dropout::new(Loss::Answer, 1));
    host.expect(&[("0D 01 01", "01 83"), ("0D 01 02", "00 9000")]).await;
    assert_eq!(apdus.try_iter().collect::<Vec<_>>(), [[1], [2]]);
}
