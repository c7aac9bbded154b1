//! What must not be left half done is finished, whichever ending follows a dropped call, and at whatever moment.

use std::time::Duration;

use tagwire::feig::Storage;
use tagwire::feig::settings::{AFI_ENABLE, Changes, HOLD_TIME, TR_DATA_TIMER};
use tagwire::mifare::{Key, Sector};
use tagwire::{Bus, Endpoint, Protocol, Reader, Site, Timing, Typed, Watch};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Card, Line};
use tokio::time::{sleep, timeout};

use crate::{endpoint, field, ms, soon};

#[derive(Clone, Copy, Debug)]
enum Ending {
    Drop,
    Close,
    TypedClose,
    Shutdown,
    BusClose,
    SiteRemove,
    SiteClose,
}

impl Ending {
    const ALL: [Self; 7] = [
        Self::Drop,
        Self::Close,
        Self::TypedClose,
        Self::Shutdown,
        Self::BusClose,
        Self::SiteRemove,
        Self::SiteClose,
    ];

    /// Ends the last handles of a line. Only after a drop may anything be left to do when this returns.
    async fn end(self, bus: Bus, reader: Reader, typed: Typed) {
        if let Self::BusClose = self {
            return bus.close().await;
        }
        drop(bus);
        if let Self::TypedClose = self {
            return Reader::from(typed).close().await;
        }
        drop(typed);
        match self {
            Self::Close => reader.close().await,
            Self::Shutdown => reader.shutdown().await,
            Self::SiteRemove | Self::SiteClose => {
                let (site, _events) = Site::new();
                site.watch("reader", reader, Watch::default()).unwrap();
                if let Self::SiteClose = self {
                    site.close().await;
                } else {
                    assert!(site.remove("reader").await);
                }
            }
            _ => {
                drop(reader);
                sleep(Duration::from_secs(5)).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_of_settings_changes_all_pages_or_none() {
    let changes = Changes::new().set(AFI_ENABLE, true).unwrap().set(TR_DATA_TIMER, true).unwrap();
    let changes = changes.set(HOLD_TIME, Duration::from_secs(9)).unwrap();
    for ending in Ending::ALL {
        let mut finished_though_dropped = 0;
        for moment in (0..).step_by(11) {
            let sim = Mr102::new(&field(0));
            let pages = || [4, 11, 49].map(|page| sim.page(page, Storage::Ram));
            let line = [sim.clone()].into_iter().collect::<Line>().paced(19_200).connect();
            let endpoint = Endpoint::stream(Protocol::Feig, line).timing(Timing::Serial);
            let (bus, before) = (Bus::open(endpoint).await.unwrap(), pages());
            let reader = bus.reader(0).unwrap();
            let Typed::Feig(typed) = reader.typed().await.unwrap() else { panic!() };
            let is_done =
                timeout(ms(moment), typed.configure(&changes, Storage::Ram)).await.is_ok();
            soon(ending.end(bus, reader, Typed::Feig(typed))).await;
            let written = before.iter().zip(pages()).filter(|(old, new)| *old != new).count();
            assert!(written % 3 == 0, "{written} pages after {ending:?} at {moment} ms");
            if is_done {
                break;
            }
            finished_though_dropped += written / 3;
        }
        assert!(finished_though_dropped > 0, "{ending:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_sl500_copies_a_value_that_it_has_changed() {
    for ending in Ending::ALL {
        for moment in (0..).step_by(11) {
            let field = field(0);
            let uid = field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
            let bus = Bus::open(endpoint(Protocol::Sl500, &[(1, &field)])).await.unwrap();
            let reader = bus.reader(1).unwrap();
            let (typed, card) = (reader.typed().await.unwrap(), reader.classic(uid, Key::FACTORY));
            card.set_value(Sector::of(4), 1).await.unwrap();
            let is_done = timeout(ms(moment), card.increment(Sector::of(4), 1)).await.is_ok();
            drop(card);
            soon(ending.end(bus, reader, typed)).await;
            let card = field.get_card(uid).unwrap();
            let value = |block: usize| &card.memory()[block * 16..][..4];
            assert_eq!(value(5), value(6), "after {ending:?} at {moment} ms");
            if is_done {
                break;
            }
        }
    }
}
