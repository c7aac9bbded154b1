//! Listing cards.

use super::*;

#[tokio::test(start_paused = true)]
async fn every_card_is_listed_once_and_again_as_cards_come_and_go() {
    for desk in Desk::all().await {
        assert_eq!(uids(desk.reader.cards().await), []);
        let mut all = desk.insert(crowd()).to_vec();
        all.extend(desk.insert([Card::processor_b([7; 4], mirror)]));
        for _ in 0..3 {
            assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        }
        for seen in desk.reader.cards().await.unwrap() {
            let kind = if seen.uid == all[5] { TagKind::Iso14443B } else { TagKind::Iso14443A };
            assert_eq!(seen.kind, kind);
        }
        all.extend(desk.insert([Card::ultralight([4, 1, 1, 1, 1, 1, 1])]));
        while !all.is_empty() {
            drop(desk.field.remove_card(all.remove(0)));
            assert_eq!(uids(desk.reader.cards().await), sorted(&all));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_is_whole_wherever_the_call_before_it_was_dropped() {
    for desk in Desk::all().await {
        for patience in 0.. {
            let all = desk.insert(crowd());
            let finished = timeout(ms(patience), desk.reader.cards()).await.is_ok();
            assert_eq!(uids(desk.reader.cards().await), sorted(&all), "after {patience} ms");
            if finished {
                break;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_survives_one_lost_reply_and_keeps_its_cards_if_the_reader_dies() {
    for desk in Desk::all().await {
        let all = desk.insert(crowd());
        desk.at(HALT, 2, || Fate::ReplyLost);
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));

        let (field, all) = (desk.field.clone(), desk.insert(crowd()));
        desk.interfere(move |_| {
            if field.get_card(all[1]).unwrap().is_halted() {
                Fate::ReplyLost
            } else {
                Fate::Answered
            }
        });
        let partial = desk.reader.cards().await.unwrap();
        assert!(!partial.is_complete());
        assert_eq!(partial.iter().map(|seen| seen.uid).collect::<Vec<_>>(), all[..2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_leaves_during_a_list_hides_no_other() {
    for desk in Desk::all().await {
        let (field, all) = (desk.field.clone(), desk.insert(crowd()));
        desk.at(HALT, 0, move || {
            drop(field.remove_card(all[0]));
            Fate::Answered
        });
        assert_eq!(uids(desk.reader.cards().await), sorted(&all));
    }
}

#[tokio::test(start_paused = true)]
async fn endless_cards_end_a_list_as_incomplete() {
    for desk in Desk::all().await {
        let (field, mut serial) = (desk.field.clone(), 0x1000_u32);
        desk.interfere(move |_| {
            serial += 1;
            field.insert_card(Card::processor_a(&serial.to_be_bytes(), mirror));
            Fate::Answered
        });
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (64, false));
    }
}

#[tokio::test(start_paused = true)]
async fn long_uids_that_begin_alike_defeat_only_the_list_of_a_dl990_with_short_uids() {
    for (desk, listed) in Desk::all().await.into_iter().zip([2, 2, 0, 2]) {
        let [other, uid] = desk.insert([Card::classic_1k(&LONG), Card::classic_1k(&TWIN)]);
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (listed, listed == 2));
        desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]]).await.unwrap();
        assert_eq!([desk.block(other, 4), desk.block(uid, 4)], [[0; 16], [1; 16]]);
    }
}

#[tokio::test(start_paused = true)]
async fn several_type_b_cards_make_a_list_incomplete() {
    for desk in Desk::all().await {
        let all = desk.insert([1, 2, 3].map(|n| Card::processor_b([n; 4], mirror)));
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards[0].uid, cards.is_complete()), (all[0], false));
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_says_that_cards_halted_by_another_program_may_hide_others() {
    let earlier = Desk::dl990(Field::new()).await;
    let all = earlier.insert(crowd());
    earlier.reader.cards().await.unwrap();

    let desk = Desk::dl990(earlier.field).await;
    for _ in 0..2 {
        let cards = desk.reader.cards().await.unwrap();
        assert_eq!((cards.len(), cards.is_complete()), (2, false));
    }
    desk.reader.classic(all[4], Key::FACTORY).write(4, &[[7; 16]]).await.unwrap();
    assert_eq!(desk.block(all[4], 4), [7; 16]);
    for uid in &all[..4] {
        drop(desk.field.remove_card(*uid));
    }
    assert_eq!(uids(desk.reader.cards().await), all[4..]);
}
