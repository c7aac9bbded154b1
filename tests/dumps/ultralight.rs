//! The handle to an Ultralight or NTAG.

use tagwire::{ErrorKind, Outcome, Permanently, Protocol};
use tagwire_sim::Card;

use crate::{CARD_READERS, LONG, OTHER, desk};

#[tokio::test(start_paused = true)]
async fn every_chip_is_measured_and_only_its_users_pages_are_written() {
    let protected = Card::ntag215(LONG).with_data(131, &[4, 0, 0, 100, 0x80]);
    let chips = [
        (Card::ultralight(LONG), 16, 16),
        (Card::ultralight_c(LONG), 44, 40),
        (Card::ntag213(LONG), 45, 40),
        (Card::ntag215(LONG), 135, 130),
        (Card::ntag216(LONG), 231, 226),
        (protected, 100, 40),
    ];
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        let bystander = field.insert_card(Card::ntag213(OTHER));
        for (chip, pages, end) in chips.clone() {
            let uid = field.insert_card(chip.clone());
            let card = reader.ultralight(uid);
            let layout = card.layout().await.unwrap();
            assert_eq!((layout.pages(), layout.user_pages()), (pages, 4..end), "{protocol:?}");
            for (first, len) in [(3, 8), (end - 1, 8), (4, 5), (4, 0), (usize::MAX, 4)] {
                let error = card.write(first, &vec![0xFF; len]).await.unwrap_err();
                assert_eq!(
                    (error.kind(), error.outcome()),
                    (ErrorKind::InvalidInput, Outcome::NotSent)
                );
            }
            card.write(end - 2, b"the last").await.unwrap();
            let expected = chip.with_data(end - 2, b"the last");
            assert_eq!(field.get_card(uid).unwrap().memory(), expected.memory());
            let all = card.read(..).await.unwrap();
            assert_eq!(
                (all.count(), &all.as_bytes()[..end * 4]),
                (pages, &expected.memory()[..end * 4])
            );
            assert_eq!(
                card.read(pages - 1..=pages).await.unwrap_err().kind(),
                ErrorKind::InvalidInput
            );
        }
        assert_eq!(field.get_card(bystander).unwrap().memory(), Card::ntag213(OTHER).memory());
    }
}

#[tokio::test(start_paused = true)]
async fn a_locked_page_stops_a_write_and_other_trouble_has_its_kind() {
    for protocol in CARD_READERS {
        let (reader, field) = desk(protocol).await;
        let uid = field.insert_card(Card::ntag213(LONG));
        let card = reader.ultralight(uid);
        card.write_any_page(40, [0x02, 0, 0, 0], Permanently).await.unwrap();
        let error = card.write(16, &[7; 16]).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.progress().unwrap().done.clone()),
            (ErrorKind::Tag, 16..18)
        );
        assert_eq!(card.read(43..).await.unwrap().as_bytes(), [0; 8]);

        field.remove_card(uid);
        assert_eq!(card.read(..).await.unwrap_err().kind(), ErrorKind::NoTag);
        let classic = reader.ultralight(field.insert_card(Card::classic_1k(&OTHER)));
        assert_eq!(classic.write(4, b"page").await.unwrap_err().kind(), ErrorKind::Tag);
    }
    let (reader, field) = desk(Protocol::Feig).await;
    let card = reader.ultralight(field.insert_card(Card::ntag213(LONG)));
    assert_eq!(card.layout().await.unwrap_err().kind(), ErrorKind::Unsupported);
}
