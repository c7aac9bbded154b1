//! Which tags lie on a site's readers, and watching tags and cards together.

use std::future::ready;

use futures::StreamExt;
use tagwire::{Afi, Endpoint, EventKind, Protocol, Reader, Site, TagEvent, Uid, Watch};
use tagwire_sim::{Card, Field, Iso15693Tag, Line};
use tokio::time::sleep;

use crate::secs;

async fn reader(protocol: Protocol, field: &Field) -> Reader {
    let line = Line::of(protocol, [(1, field)]).unwrap();
    Reader::attach(Endpoint::connector(protocol, move || ready(Ok(line.connect())))).await.unwrap()
}

fn uids(site: &Site) -> Vec<Uid> {
    site.tags("desk").unwrap().iter().filter_map(TagEvent::uid).collect()
}

#[tokio::test(start_paused = true)]
async fn a_site_knows_the_tags_on_each_polled_reader_and_none_for_a_gate() {
    for protocol in Protocol::all() {
        let ((site, _events), field, mut random) =
            (Site::new(), Field::new(), fastrand::Rng::with_seed(1));
        site.watch("desk", reader(protocol, &field).await, Watch::default().read(0..1)).unwrap();
        for _ in 0..30 {
            let tag = Iso15693Tag::slix(random.u32(1..6));
            if field.remove(tag.uid()).is_none() {
                field.insert(tag);
            }
            sleep(secs(3)).await;
            let mut there = field.uids();
            there.sort();
            assert_eq!(uids(&site), there, "{protocol}");
        }
        assert!(site.tags("desk").unwrap().iter().all(|it| it.sighting().unwrap().data.is_some()));

        let options = tagwire::feig::BufferPolling::default();
        site.read_buffer("gate", reader(Protocol::Feig, &field).await, options).unwrap();
        site.remove("desk").await;
        assert_eq!((site.tags("gate"), site.tags("desk")), (None, None));
    }
}

#[tokio::test(start_paused = true)]
async fn tags_and_cards_each_arrive_and_depart_once_in_one_watch() {
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        let ((site, events), field) = (Site::new(), Field::new());
        let book = field.insert(Iso15693Tag::slix(1).with_afi(Afi(0x07)));
        field.insert(Iso15693Tag::slix(2).with_afi(Afi(0xC2)));
        let cards = [Card::classic_1k(&[1, 2, 3, 4]), Card::ultralight([4, 5, 6, 7, 8, 9, 10])];
        let cards = cards.map(|card| field.insert_card(card));
        let watch = Watch::default().afi(Afi(0x07)).read(0..1).and_cards();
        site.watch("desk", reader(protocol, &field).await, watch).unwrap();
        sleep(secs(10)).await;
        assert_eq!(uids(&site).len(), 3);
        field.remove_card(cards[0]);
        sleep(secs(10)).await;
        field.remove(book);
        sleep(secs(10)).await;
        site.close().await;

        let mut seen: Vec<_> = events.map(|it| it.to_string()).collect().await;
        seen[2..4].sort();
        let wanted = [
            "online".into(),
            format!("arrived {book} data 00000000"),
            format!("arrived {}", cards[0]),
            format!("arrived {}", cards[1]),
            format!("departed {}", cards[0]),
            format!("departed {book}"),
        ];
        assert_eq!(seen, wanted.map(|it| format!("desk {it}")), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_with_a_random_uid_arrives_and_departs_once_although_each_poll_lists_tags_in_between()
 {
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        let field = Field::from_iter([Iso15693Tag::slix(1)]);
        let phone = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]).with_random_uid());
        let events = reader(protocol, &field).await.watch(Watch::default().and_cards());
        sleep(secs(10)).await;
        field.remove_card(phone);
        let events: Vec<_> = events.take_until(sleep(secs(10))).collect().await;
        assert_eq!(events.len(), 4, "{events:#?}");
        assert!(matches!(&events[3].kind, EventKind::Departed(it) if it.uid == events[2].uid()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_without_cards_warns_when_it_is_watched_for_both() {
    let events = reader(Protocol::Rr9036, &Field::new()).await.watch(Watch::default().and_cards());
    let kinds: Vec<_> = events.take_until(sleep(secs(10))).map(|it| it.kind).collect().await;
    assert!(matches!(kinds[..], [EventKind::Online, EventKind::Warning(_)]), "{kinds:?}");
}
