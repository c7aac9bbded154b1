//! Mifare Classic: blocks, trailers and values.

use super::*;

#[tokio::test(start_paused = true)]
async fn each_card_of_a_crowd_gets_its_own_blocks_while_others_poll() {
    for desk in Desk::all().await {
        let (all, reader) = (desk.insert(crowd()), desk.reader.clone());
        let polls = tokio::spawn(async move {
            loop {
                assert_eq!(uids(reader.cards().await), sorted(&all));
            }
        });
        let tasks = all.into_iter().zip(1..).map(|(uid, n)| {
            let card = desk.reader.classic(uid, Key::FACTORY);
            tokio::spawn(async move {
                card.write(5, &[[n; 16], [n + 100; 16]]).await.unwrap();
                card.read(5..=6).await.unwrap()
            })
        });
        for (read, n) in futures::future::join_all(tasks).await.into_iter().zip(1..) {
            let (uid, blocks) = (all[usize::from(n) - 1], [[n; 16], [n + 100; 16]]);
            assert_eq!(read.unwrap(), blocks);
            assert_eq!([desk.block(uid, 5), desk.block(uid, 6)], blocks);
        }
        polls.abort();
        assert!(polls.await.unwrap_err().is_cancelled());
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_spans_sectors_of_both_sizes() {
    for desk in Desk::all().await {
        let numbered = (1..=255).filter(|&block| !Sector::is_trailer(block));
        let [uid] = desk
            .insert([numbered
                .fold(Card::classic_4k(&LONG), |card, n| card.with_data(n.into(), &[n; 16]))]);
        for blocks in [0..=255, 6..=9, 126..=145, 254..=254] {
            let read = desk.reader.classic(uid, Key::FACTORY).read(blocks.clone()).await.unwrap();
            let expected = blocks.map(|block| {
                let mut content = desk.block(uid, block.into());
                if Sector::is_trailer(block) {
                    content[..6].fill(0);
                }
                content
            });
            assert_eq!(read, expected.collect::<Vec<_>>());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_write_trailer_changes_keys_and_access_bits() {
    for desk in Desk::all().await {
        let [uid] = desk.insert([Card::classic_4k(&[1, 2, 3, 4])]);
        let (card, new) =
            (desk.reader.classic(uid, Key::FACTORY), desk.field.get_card(uid).unwrap());
        for (first, count) in [(0, 1), (3, 1), (5, 4), (254, 3), (4, 0)] {
            is_refused_unsent(card.write(first, &vec![[1; 16]; count]).await);
        }
        is_refused_unsent(desk.reader.classic(Uid::from(1), Key::FACTORY).read(4..=4).await);
        assert_eq!(desk.field.get_card(uid).unwrap().memory(), new.memory());

        let access = AccessBits::new([0b000, 0b000, 0b010, 0b011]).unwrap();
        let trailer = Trailer { key_a: [1; 6].into(), access, user_byte: 0, key_b: [2; 6].into() };
        card.write_trailer(Sector::of(4), &trailer, Permanently).await.unwrap();
        assert_eq!(desk.block(uid, 7), trailer.expose());

        let error = card.write(4, &[[1; 16]]).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::Authentication, Outcome::NotSent));
        assert_eq!(progress(&error), [4..4, 4..4]);
        let error = desk.reader.classic(uid, Key::b([2; 6])).write(4, &[[1; 16]; 3]).await;
        let error = error.unwrap_err();
        assert_eq!((error.kind(), progress(&error)), (ErrorKind::Tag, [4..6, 6..7]));
        assert_eq!([desk.block(uid, 5), desk.block(uid, 6)], [[1; 16], [0; 16]]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_leaves_is_no_tag_and_the_one_that_stays_is_untouched() {
    for desk in Desk::all().await {
        let ([uid], field) = (desk.insert([Card::classic_4k(&LONG)]), desk.field.clone());
        let card = desk.reader.classic(uid, Key::FACTORY);
        desk.at(WRITE, 5, move || {
            drop(field.remove_card(uid));
            Fate::Answered
        });
        let error = card.write(128, &[[1; 16]; 15]).await.unwrap_err();
        assert_eq!((error.kind(), progress(&error)), (ErrorKind::NoTag, [128..133, 133..134]));

        let [twin] = desk.insert([Card::classic_1k(&TWIN)]);
        let error = card.write(4, &[[1; 16]]).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::NoTag, Outcome::NotSent));
        assert_eq!(desk.block(twin, 4), [0; 16]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_slips_in_is_spared_or_named() {
    for desk in Desk::all().await {
        let ([uid], field) = (desk.insert([Card::classic_1k(&[1; 4])]), desk.field.clone());
        desk.at(WRITE, 1, move || {
            drop(field.remove_card(uid));
            field.insert_card(Card::classic_1k(&[2; 4]));
            Fate::Answered
        });
        let error = desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]; 3]).await;
        let (error, other) = (error.unwrap_err(), "02020202".parse().unwrap());
        if desk.protocol == Protocol::Sl500 {
            assert_eq!((error.kind(), desk.block(other, 5)), (ErrorKind::NoTag, [0; 16]));
        } else {
            assert_eq!(
                (error.kind(), desk.block(other, 5)),
                (ErrorKind::WrongCard(other), [1; 16])
            );
            assert_eq!(progress(&error), [4..5, 5..5]);
            assert!(error.to_string().contains("02020202"), "{error}");
        }
        assert_eq!(desk.block(other, 6), [0; 16]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dl990_that_would_take_another_card_is_sent_no_change() {
    let desk = Desk::dl990(Field::new()).await;
    let [other, uid] = desk.insert([1, 2].map(|n| Card::classic_1k(&[n; 4])));
    let field = desk.field.clone();
    // Both lose power, so both answer every request.
    desk.interfere(move |request| {
        if matches!(request[3], 0x21 | 0x25) {
            for uid in [other, uid] {
                field.insert_card(field.get_card(uid).unwrap());
            }
        }
        Fate::Answered
    });
    let error = desk.reader.classic(uid, Key::FACTORY).write(4, &[[1; 16]]).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::SeveralTags, Outcome::NotSent));
    assert_eq!(desk.block(other, 4), [0; 16]);
}

#[tokio::test(start_paused = true)]
async fn values_have_one_layout() {
    for desk in Desk::all().await {
        let [_, uid] = desk.insert([Card::classic_1k(&[1; 4]), Card::classic_1k(&LONG)]);
        let (card, sector) = (desk.reader.classic(uid, Key::FACTORY), Sector::of(8));
        assert_eq!(kind(card.value(sector).await), ErrorKind::Tag);
        assert_eq!(kind(card.increment(sector, 1).await), ErrorKind::Tag);
        card.set_value(sector, 100).await.unwrap();
        assert_eq!([desk.block(uid, 9)[0], desk.block(uid, 10)[0]], [100, 100]);
        assert_eq!(card.increment(sector, 5).await.unwrap(), 105);
        assert_eq!(card.decrement(sector, 107).await.unwrap(), -2);
        is_refused_unsent(card.decrement(sector, i32::MAX.unsigned_abs()).await);
        assert_eq!(card.value(sector).await.unwrap(), -2);
        let value = [0xFE, 0xFF, 0xFF, 0xFF, 1, 0, 0, 0, 0xFE, 0xFF, 0xFF, 0xFF, 9, 0xF6, 9, 0xF6];
        assert_eq!([8, 9, 10].map(|block| desk.block(uid, block)), [[0; 16], value, value]);
    }
}

#[tokio::test(start_paused = true)]
async fn whichever_reply_is_lost_a_value_changes_once_at_most_and_the_error_is_true() {
    for desk in Desk::all().await {
        let [uid] = desk.insert([Card::classic_1k(&[1; 4])]);
        let (card, sector) = (desk.reader.classic(uid, Key::FACTORY), Sector::of(4));
        card.set_value(sector, 100).await.unwrap();
        desk.at(DECREMENT, 0, || Fate::ReplyLost);
        let error = card.decrement(sector, 1).await.unwrap_err();
        assert_eq!((error.outcome(), progress(&error)), (Outcome::Unknown, [5..5, 5..7]));
        assert_eq!(card.value(sector).await.unwrap(), 99);

        for lost in 1..20 {
            let (old, mut count) = (desk.block(uid, 5)[0], 0);
            desk.interfere(move |_| {
                count += 1;
                if count == lost { Fate::ReplyLost } else { Fate::Answered }
            });
            let unsent = card
                .decrement(sector, 1)
                .await
                .is_err_and(|error| error.outcome() == Outcome::NotSent);
            assert_eq!(desk.block(uid, 5)[0], if unsent { old } else { old - 1 }, "reply {lost}");
        }
    }
}
