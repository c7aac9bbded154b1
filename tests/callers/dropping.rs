//! Futures that are dropped.

use std::time::Duration;

use tagwire::feig::Storage;
use tagwire::feig::settings::{COM_ADR, Changes};
use tagwire::mifare::{Key, Sector};
use tagwire::{Bus, Protocol, Result, Typed};
use tagwire_sim::Card;
use tokio::time::{sleep, timeout};

use crate::{endpoint, field, ms, open, start};

pub(crate) async fn set_address(reader: &Typed, address: u8) -> Result<()> {
    match reader {
        Typed::Feig(it) => {
            it.configure(&Changes::new().set(COM_ADR, address)?, Storage::Ram).await.map(drop)
        }
        Typed::Rr9036(it) => it.set_address(address).await,
        Typed::Sl500(it) => it.set_address(address.into()).await,
        Typed::Dl990(it) => it.set_address(address).await,
        _ => unreachable!(),
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_of_address_is_followed_through_for_every_handle() {
    for protocol in Protocol::all() {
        let mut moved_though_dropped = 0;
        for moment in 0.. {
            let field = field(1);
            let bus = Bus::open(endpoint(protocol, &[(1, &field)]).timeout(ms(100))).await.unwrap();
            let reader = bus.reader(1).unwrap();
            let typed = reader.typed().await.unwrap();
            let is_dropped = timeout(ms(moment), set_address(&typed, 2)).await.is_err();
            assert_eq!(reader.inventory().await.unwrap().len(), 1, "{protocol} at {moment} ms");
            if !is_dropped {
                break;
            }
            if bus.scan(1..=2).await.unwrap() == [2] {
                assert_eq!(bus.reader(2).unwrap().inventory().await.unwrap().len(), 1);
                moved_though_dropped += 1;
            }
        }
        assert!(moved_though_dropped > 0, "{protocol}");
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_change_of_baud_rate_is_finished_after_its_call_is_dropped() {
    let sim = tagwire_sim::dl990::Dl990::new(&field(1));
    let pty =
        [sim.clone()].into_iter().collect::<tagwire_sim::Line>().paced(1200).serve_pty().unwrap();
    let reader = tagwire::dl990::Reader::open(format!("{}?timeout=2s", pty.url())).await.unwrap();
    let counters = tagwire::Reader::from(reader.clone());
    let (before, mut change) =
        (counters.counters().exchanges, Box::pin(reader.set_baud_rate(115_200)));
    assert!(start(1, &mut change).await);
    while counters.counters().exchanges == before {
        sleep(ms(1)).await;
    }
    drop(change);
    assert_eq!(reader.inventory().await.unwrap().len(), 1);
    assert_eq!(sim.baud_rate(), 115_200);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_has_not_begun_is_not_sent_and_one_under_way_stops() {
    for protocol in Protocol::all() {
        let field = [tagwire_sim::Iso15693Tag::slix2(1)].into_iter().collect();
        let reader = open(protocol, &field).await;
        let (uid, data) = (field.uids()[0], [7; 78 * 4]);
        let tag = reader.tag(uid);
        tag.read(..).await.unwrap();
        let written = || field.get(uid).unwrap().memory().iter().take_while(|&&it| it == 7).count();

        let (mut ahead, mut waiting) = (Box::pin(tag.read(..)), Box::pin(tag.write(0, &data)));
        assert!(start(1, &mut ahead).await && start(1, &mut waiting).await);
        drop(waiting);
        ahead.await.unwrap();
        sleep(Duration::from_secs(5)).await;
        assert_eq!(written(), 0, "{protocol}");

        timeout(ms(50), tag.write(0, &data)).await.unwrap_err();
        sleep(Duration::from_secs(5)).await;
        assert!((4..data.len()).contains(&written()), "{protocol}: {}", written());
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_that_has_changed_is_copied() {
    for moment in (0..).step_by(5) {
        let field = field(0);
        let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
        let card = open(Protocol::Sl500, &field).await.classic(uid, Key::FACTORY);
        card.set_value(Sector::of(4), 1).await.unwrap();
        let is_done = timeout(ms(moment), card.increment(Sector::of(4), 1)).await.is_ok();
        let blocks = card.read(5..=6).await.unwrap();
        assert_eq!(blocks[0][..4], blocks[1][..4], "at {moment} ms");
        if is_done {
            break;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn readers_take_turns_and_a_procedure_holds_only_its_reader() {
    let fields = [field(1), field(1)];
    let bus =
        Bus::open(endpoint(Protocol::Rr9036, &[(1, &fields[0]), (2, &fields[1])])).await.unwrap();
    let [one, two] = [1, 2].map(|at| bus.reader(at).unwrap().tag(fields[0].uids()[0]));
    tokio::try_join!(one.read(0..1), two.read(0..1)).unwrap();

    let before = bus.counters().exchanges;
    let sent_by = async |read| {
        let read: Result<_> = read.await;
        read.map(|_: tagwire::Blocks| bus.counters().exchanges - before)
    };
    let (written, same, other) =
        tokio::join!(one.write(1, &[7; 40]), sent_by(one.read(1..2)), sent_by(two.read(1..2)));
    written.unwrap();
    assert!(other.unwrap() <= 3 && same.unwrap() == 12);
}
