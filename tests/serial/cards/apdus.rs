//! APDUs.

use super::*;

#[tokio::test(start_paused = true)]
async fn apdus_reach_their_card_and_it_is_listed_afterwards() {
    for desk in Desk::all().await {
        let all = desk.insert([
            Card::classic_1k(&[1; 4]),
            Card::processor_a(&[2; 4], |_| vec![0x6A, 0x82]),
            Card::processor_a(&LONG, mirror).with_waits(2),
            Card::processor_a(&[3; 4], mirror),
        ]);
        for uid in [all[2], all[3], all[2]] {
            let mut card = desk.reader.apdus(uid).await.unwrap();
            is_refused_unsent(card.exchange(&[]).await);
            for len in [4, 59, 60, 61, 62, 122, 240] {
                let apdu: Vec<u8> = (0..len).collect();
                assert_eq!(card.exchange(&apdu).await.unwrap(), mirror(&apdu));
            }
        }
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        assert_eq!(kind(desk.reader.apdus(all[0]).await), ErrorKind::Tag);
        assert_eq!(kind(desk.reader.apdus("05050505".parse().unwrap()).await), ErrorKind::NoTag);
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_outlives_a_dropped_call_and_a_poll_but_not_a_lost_reply() {
    for desk in Desk::all().await {
        let (card, runs) = counting(&LONG);
        let ([uid], reader) = (desk.insert([card]), desk.reader.clone());
        let mut card = desk.reader.apdus(uid).await.unwrap();
        let poll = tokio::spawn(async move { reader.cards().await });
        timeout(ms(1), card.exchange(&[1; 200])).await.unwrap_err();
        assert_eq!(card.exchange(&[1, 2]).await.unwrap(), mirror(&[1, 2]));

        desk.at((0x1102, 0x28), 0, || Fate::ReplyLost);
        assert_eq!(card.exchange(&[3]).await.unwrap_err().outcome(), Outcome::Unknown);
        assert_eq!(kind(card.exchange(&[4]).await), ErrorKind::Closed);
        assert_eq!((runs.load(Relaxed), uids(poll.await.unwrap())), (3, vec![uid]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_recovers_any_block_lost_in_the_air_and_the_apdu_runs_once() {
    let (desk, (card, runs)) = (Desk::dl990(Field::new()).await, counting(&[1; 4]));
    let [uid] = desk.insert([card.with_waits(1)]);
    let (mut card, apdu) = (desk.reader.apdus(uid).await.unwrap(), (0..150).collect::<Vec<_>>());
    // Three blocks out, one wait, and two more blocks back.
    for block in 0..6 {
        for fate in [|| Fate::AnswerMissed, || Fate::FrameMissed] {
            desk.at((0, 0x28), block, fate);
            assert_eq!(card.exchange(&apdu).await.unwrap(), mirror(&apdu), "block {block}");
            assert_eq!(runs.swap(0, Relaxed), 1);
        }
    }
    drop(desk.field.remove_card(uid));
    assert_eq!(kind(card.exchange(&apdu).await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn a_dl990_gives_up_on_a_card_that_never_finishes() {
    let desk = Desk::dl990(Field::new()).await;
    let slow = Card::processor_a(&[1; 4], mirror).with_waits(u32::MAX);
    for uid in desk.insert([slow, Card::processor_a(&[2; 4], |_| vec![0; 70_000])]) {
        let mut card = desk.reader.apdus(uid).await.unwrap();
        assert_eq!(kind(card.exchange(&[0]).await), ErrorKind::Radio);
    }
}

#[tokio::test(start_paused = true)]
async fn type_b_apdus_take_an_sl500() {
    for desk in Desk::all().await {
        let [_, uid] = desk.insert([Card::classic_1k(&[1; 4]), Card::processor_b([2; 4], mirror)]);
        desk.reader.cards().await.unwrap();
        match (desk.protocol, desk.reader.apdus(uid).await) {
            (Protocol::Sl500, card) => {
                assert_eq!(card.unwrap().exchange(&[0, 0x84]).await.unwrap(), mirror(&[0, 0x84]))
            }
            (_, card) => assert_eq!(kind(card), ErrorKind::Unsupported),
        }
    }
}
