//! Every kind of ending, at any moment of a storm.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use fastrand::Rng;
use tagwire::{Bus, Endpoint, ErrorKind, Reader, Site, Watch};
use tokio::time::{Instant, sleep, timeout};

/// An ending waits for the calls that are queued, and each of those may meet several deadlines.
const HANG: Duration = Duration::from_secs(1200);

pub(crate) struct Endings {
    endpoint: Box<dyn Fn() -> Endpoint>,
    bus: RefCell<Bus>,
    /// Those of the buses that have been closed.
    earlier_exchanges: Cell<u64>,
    /// When each reader was last closed for all its handles. `None` while that is under way.
    closed: RefCell<HashMap<u8, Option<Instant>>>,
}

impl Endings {
    pub(crate) async fn open(endpoint: impl Fn() -> Endpoint + 'static) -> Self {
        let bus = Bus::open(endpoint()).await.unwrap().into();
        let (earlier_exchanges, closed) = Default::default();
        Self { endpoint: Box::new(endpoint), bus, earlier_exchanges, closed }
    }

    pub(crate) fn reader(&self, address: u8) -> Reader {
        self.bus.borrow().reader(address.into()).unwrap()
    }

    pub(crate) fn exchanges(&self) -> u64 {
        self.earlier_exchanges.get() + self.bus.borrow().counters().exchanges
    }

    /// Whether an ending explains that a call to this reader fails as closed.
    pub(crate) fn has_closed_since(&self, address: u8, time: Instant) -> bool {
        self.closed.borrow().get(&address).is_some_and(|last| last.is_none_or(|last| last >= time))
    }

    /// Ends something up to three times. Only a shutdown and the closing of the bus may disturb another caller.
    pub(crate) async fn draw(&self, readers: u8, mut rng: Rng) {
        for _ in 0..rng.u8(..=3) {
            sleep(Duration::from_millis(rng.u64(..8000))).await;
            let (address, kind) = (rng.u8(1..=readers), rng.u8(..6));
            let ending = self.end(kind, address, readers, Duration::from_millis(rng.u64(..300)));
            timeout(HANG, ending).await.expect("an ending hangs");
        }
    }

    async fn end(&self, kind: u8, address: u8, readers: u8, pause: Duration) {
        let reader = self.reader(address);
        match kind {
            0 => reader.close().await,
            1 => {
                if let Ok(typed) = reader.typed().await {
                    Reader::from(typed).close().await;
                }
            }
            2 | 3 => {
                let (site, _events) = Site::new();
                site.watch("reader", reader, Watch::default()).unwrap();
                sleep(pause).await;
                if kind == 2 { assert!(site.remove("reader").await) } else { site.close().await }
            }
            4 => self.while_closing(address..=address, reader.shutdown()).await,
            _ => self.while_closing(1..=readers, self.replace_bus()).await,
        }
    }

    async fn while_closing(
        &self,
        addresses: impl Iterator<Item = u8> + Clone,
        ending: impl Future<Output = ()>,
    ) {
        self.closed.borrow_mut().extend(addresses.clone().map(|it| (it, None)));
        ending.await;
        self.closed.borrow_mut().extend(addresses.map(|it| (it, Some(Instant::now()))));
    }

    async fn replace_bus(&self) {
        let old = self.bus.borrow().clone();
        old.close().await;
        self.earlier_exchanges.set(self.exchanges());
        let new = loop {
            match Bus::open((self.endpoint)()).await {
                Ok(bus) => break bus,
                // The cable may be unplugged.
                Err(error) => assert_eq!(error.kind(), ErrorKind::Disconnected),
            }
            sleep(Duration::from_secs(1)).await;
        };
        self.bus.replace(new);
    }
}
