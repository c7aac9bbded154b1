//! Messages on Type 5 and Type 2 tags.

use std::cell::Cell;
use std::collections::HashSet;

use tagwire::content::{Content, Problem};
use tagwire::ndef::{Encoding, Message, Record};
use tagwire::{ErrorKind, Permanently, Protocol};
use tagwire_sim::{Card, Field, Iso15693Tag};

use crate::{hex, observed, open, present, pulled_away, traffic};

const CARD_READERS: [Protocol; 2] = [Protocol::Sl500, Protocol::Dl990];
const UID: [u8; 7] = [4, 1, 2, 3, 4, 5, 6];
/// "my message" on a SLIX (real; MichaelsPlayground/TalkToYourIcodeSlixCard).
const SLIX: &str = "E1400E000311D1010D5402656E6D79206D657373616765FE";

fn note() -> Message {
    Record::text("my message", "en").unwrap().into()
}

fn link() -> Message {
    Record::uri("https://youtu.be/dQw4w9WgXcQ").into()
}

#[tokio::test(start_paused = true)]
async fn a_message_written_through_any_reader_reads_the_same_through_all() {
    let long: Message = Record::mime("a/b", [7; 290]).into();
    for writer in Protocol::all() {
        // Its last block is a counter, which is neither content nor room.
        let (tag, field, uid) = present(writer, Iso15693Tag::slix2(1).with_data(79, &[9; 4])).await;
        assert!(matches!(
            tag.read_ndef().await.unwrap_err().problem(),
            Some(Problem::Absent { .. })
        ));
        tag.write_ndef(&long, Encoding::default()).await.unwrap();
        for reader in Protocol::all() {
            assert_eq!(open(reader, &field).await.tag(uid).read_ndef().await.unwrap(), long);
        }
        tag.write_ndef(&note(), Encoding::default().wipe()).await.unwrap();
        let expected =
            [hex("E1402701"), hex(&SLIX.replace("E1400E00", "")), vec![0; 292], vec![9; 4]];
        assert_eq!(field.get(uid).unwrap().memory(), expected.concat());
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_container_and_the_message_are_read() {
    let (tag, sim) = observed(Iso15693Tag::slix2(1).with_data(0, &hex(SLIX))).await;
    assert_eq!(tag.read_ndef().await.unwrap(), note());
    assert_eq!(traffic(&sim), [(0..8).collect(), vec![]]);
    tag.write_ndef(&Record::text("my massage", "en").unwrap().into(), Encoding::default())
        .await
        .unwrap();
    assert_eq!(traffic(&sim)[1], [4]);
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_is_pulled_away_has_the_old_message_an_empty_one_or_the_new() {
    for protocol in Protocol::all() {
        let mut found = HashSet::from([note()]);
        for changes in 1.. {
            let (tag, field, uid) =
                present(protocol, Iso15693Tag::slix(1).with_data(0, &hex(SLIX))).await;
            let (message, taken) = (link(), Cell::new(None));
            let memory = || field.get(uid).unwrap().memory().to_vec();
            let write = tag.write_ndef(&message, Encoding::default());
            let Err(error) =
                pulled_away(write, changes, memory, || taken.set(field.remove(uid))).await
            else {
                break;
            };
            assert!(error.progress().is_some(), "{error}");
            field.insert(taken.take().unwrap());
            found.insert(tag.read_ndef().await.unwrap());
            tag.write_ndef(&message, Encoding::default()).await.unwrap();
        }
        assert_eq!(found, [note(), Message::default(), link()].into(), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn so_has_a_card() {
    for protocol in CARD_READERS {
        let mut found = HashSet::from([note()]);
        for changes in 1.. {
            let field = Field::new();
            let uid = field.insert_card(Card::ntag213(UID));
            let card = open(protocol, &field).await.ultralight(uid);
            card.write_ndef(&note(), Encoding::default()).await.unwrap();
            let (message, taken) = (link(), Cell::new(None));
            let memory = || field.get_card(uid).unwrap().memory().to_vec();
            let write = card.write_ndef(&message, Encoding::default());
            if pulled_away(write, changes, memory, || taken.set(field.remove_card(uid)))
                .await
                .is_ok()
            {
                break;
            }
            found.insert(Content::detect(taken.take().unwrap().memory()).into_message().unwrap());
        }
        assert_eq!(found, [note(), Message::default(), link()].into(), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_ntag_gets_the_bytes_of_a_real_one_and_keeps_its_settings() {
    // Pages 4 to 12 (real; UberGuidoZ/Flipper).
    let real = hex("0103A00C340319D101155504796F7574752E62652F6451773477395767586351FE000000");
    for protocol in CARD_READERS {
        let (field, new) =
            (Field::new(), Card::ntag213(UID).with_data(4, &hex("0103A00C 340300FE")));
        let card = open(protocol, &field).await.ultralight(field.insert_card(new.clone()));
        assert_eq!(card.read_ndef().await.unwrap(), Message::default());
        card.write_ndef(&link(), Encoding::default().wipe()).await.unwrap();
        assert_eq!(field.get_card(new.uid()).unwrap().memory(), new.with_data(4, &real).memory());
        assert_eq!(card.read_ndef().await.unwrap(), link());

        let large =
            card.write_ndef(&Record::mime("a/b", [0; 140]).into(), Encoding::default()).await;
        assert!(matches!(large.unwrap_err().problem(), Some(Problem::TooLarge { room: 139, .. })));
        // Locks pages 16 and 17.
        card.write_any_page(40, [1, 0, 0, 0], Permanently).await.unwrap();
        let locked =
            card.write_ndef(&Record::mime("a/b", [1; 99]).into(), Encoding::default()).await;
        assert_eq!(locked.unwrap_err().kind(), ErrorKind::Tag);
        assert_eq!(card.read_ndef().await.unwrap(), link());
    }
}

#[tokio::test(start_paused = true)]
async fn only_format_sets_the_one_time_bits() {
    for protocol in CARD_READERS {
        let (field, blank) = (Field::new(), Card::ultralight(UID));
        let card = open(protocol, &field).await.ultralight(field.insert_card(blank.clone()));
        let error = card.write_ndef(&link(), Encoding::default().overwrite()).await.unwrap_err();
        assert_eq!(error.problem(), Some(&Problem::Unformatted));
        assert_eq!(field.get_card(blank.uid()).unwrap().memory(), blank.memory());

        card.format_ndef(Encoding::default(), Permanently).await.unwrap();
        assert_eq!(card.read(3..5).await.unwrap().as_bytes(), hex("E1100600 0300FE00"));
        card.write_ndef(&link(), Encoding::default()).await.unwrap();
        assert_eq!(card.read_ndef().await.unwrap(), link());
    }
}

#[tokio::test(start_paused = true)]
async fn every_call_can_be_spawned() {
    use tagwire::library::{self, AfiPair, Alarm, Item};

    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let reader = open(Protocol::Dl990, &field).await;
    let (tag, card) =
        (reader.tag(field.uids()[0]), reader.ultralight(field.insert_card(Card::ntag213(UID))));
    let task = tokio::spawn(async move {
        card.format_ndef(Encoding::default(), Permanently).await?;
        tag.write_ndef(&card.read_ndef().await?, Encoding::default()).await?;
        tag.write_item(&Item::new("1"), library::Encoding::default().overwrite()).await?;
        tag.set_alarm(Alarm::On, AfiPair::default()).await?;
        tag.read_content().await?;
        reader.items().await
    });
    assert_eq!(task.await.unwrap().unwrap().sets[0].id, "1");
}
