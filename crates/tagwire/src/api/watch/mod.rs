//! Arrivals and departures, by polling.

#[cfg_attr(not(feature = "data"), expect(dead_code, reason = "only a desk holds polls"))]
mod control;
mod poller;
mod presence;

use std::ops::RangeBounds;
use std::time::Duration;

use super::Reader;
use crate::events::{self, Deliveries, QUEUE, Reporter, Tasks, stream_of_events};
use crate::types::{Afi, BlockRange};
pub(crate) use control::PollControl;
#[cfg(feature = "data")]
pub(crate) use control::{FinishedPoll, Hold};
use presence::Debounce;

/// What a [watch](Reader::watch) looks for, and how often.
///
/// ```
/// use futures::StreamExt;
/// use tagwire::{EventKind, Watch};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let field = tagwire_sim::Field::from_iter([tagwire_sim::Iso15693Tag::slix(1)]);
/// # let line = tagwire_sim::Line::of("dl990", [(1, &field)])?;
/// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream("dl990".parse()?, line.connect())).await?;
///
/// let mut events = reader.watch(Watch::default().read(0..4));
/// while let Some(event) = events.next().await {
///     if let EventKind::Arrived(tag) = event.kind {
///         println!("{:?} holds {:?}", tag.uid, tag.data);
/// #       break;
///     }
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Watch {
    interval: Duration,
    debounce: Debounce,
    subject: Subject,
    blocks: Option<BlockRange>,
    cards_too: bool,
}

#[derive(Clone, Copy, Debug)]
enum Subject {
    Tags(Afi),
    Cards,
}

/// Every ISO 15693 tag, ten times a second; one that two polls in a row miss, and that does not answer to its
/// UID, has departed.
impl Default for Watch {
    fn default() -> Self {
        let (subject, debounce) =
            (Subject::Tags(Afi(0)), Debounce { polls: 2, time: Duration::ZERO });
        Self {
            interval: Duration::from_millis(100),
            debounce,
            subject,
            blocks: None,
            cards_too: false,
        }
    }
}

impl Watch {
    /// The time from the start of one poll to the start of the next, held to between 1 ms and 1 day. A poll
    /// that takes longer is followed at once.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval.clamp(Duration::from_millis(1), Duration::from_secs(86_400));
        self
    }

    /// How many polls in a row must miss a tag for it to have departed: 1 at least.
    pub fn debounce(mut self, polls: u32) -> Self {
        self.debounce.polls = polls.max(1);
        self
    }

    /// For how long a tag must also have been missing, up to 1 day. By default only the polls count.
    pub fn debounce_time(mut self, time: Duration) -> Self {
        self.debounce.time = time.min(Duration::from_secs(86_400));
        self
    }

    /// Looks only for one application family, as [`Reader::inventory_by_afi`] does. A tag that is given
    /// another departs.
    pub fn afi(mut self, afi: Afi) -> Self {
        self.subject = Subject::Tags(afi);
        self
    }

    /// Looks for [ISO 14443 cards](Reader::cards) instead of tags. Their memory is not read.
    pub fn cards(mut self) -> Self {
        self.subject = Subject::Cards;
        self
    }

    /// Looks for [ISO 14443 cards](Reader::cards) as well as tags, such as borrowers' cards beside their books. Each
    /// poll then lists first the tags and then the cards. [`Self::afi`] and [`Self::read`] apply only to the tags.
    ///
    /// A card's UID has 4, 7 or 10 bytes, and a tag's has 8. If the reader cannot list both, every poll fails, and a
    /// warning says so. Cards with random UIDs, such as phones, draw a new one in each poll. So they can only be
    /// counted: when one of two leaves, the one that came last is reported as departed.
    ///
    /// ```
    /// let desk = tagwire::Watch::default().read(0..9).and_cards();
    /// ```
    pub fn and_cards(mut self) -> Self {
        self.cards_too = true;
        self
    }

    /// Reads these blocks of each tag that arrives, `..` for all, into its event. The range is cut to the tag.
    ///
    /// If that fails, the arrival has no data, and a [`Warning::Failed`](crate::Warning::Failed) follows it. The watch
    /// keeps trying while the tag is there, and gives the data in a [`Read`](crate::EventKind::Read) event.
    pub fn read(mut self, blocks: impl RangeBounds<usize>) -> Self {
        self.blocks = Some(BlockRange::new(&blocks));
        self
    }
}

impl Reader {
    /// Polls the field in a task of its own, until the stream is closed or dropped. [`Watch`] has an example.
    ///
    /// The first event says whether the reader is [online](crate::EventKind::Online), and the tags that are
    /// already there arrive. Each tag's events alternate between arrived and departed. A tag departs only once it
    /// has not answered to its UID either. While the reader is offline no tag departs: those that left depart once it is back.
    ///
    /// Calls to the reader run between the polls, so tags can be read and written meanwhile, by their
    /// UIDs. A poll may end a selection, and wakes quiet tags.
    pub fn watch(&self, watch: Watch) -> Events {
        self.controlled_watch(watch, None)
    }

    pub(crate) fn controlled_watch(&self, watch: Watch, control: Option<PollControl>) -> Events {
        let tasks = self.handle.streams().start_watch();
        let (sender, deliveries) = events::channel(&tasks, QUEUE);
        self.start_polling(watch, control, Reporter::new(self.id().clone(), sender), &tasks);
        Events { deliveries }
    }

    pub(crate) fn start_polling(
        &self,
        watch: Watch,
        control: Option<PollControl>,
        reporter: Reporter,
        tasks: &Tasks,
    ) {
        let polling = poller::run(self.clone(), watch, control, reporter);
        self.handle.spawn_stream(tasks, tasks.stop.clone().run_until_cancelled_owned(polling));
    }
}

/// The events of a [watch](Reader::watch). It ends only if it or the reader is closed.
///
/// With 1024 events waiting, polling pauses. If that lasts longer than the interval, a
/// [`Loss::Overrun`](crate::Loss::Overrun) says that tags may have come and gone unseen.
///
/// # Cancel safety
/// Dropping a `next()` loses no event.
#[derive(Debug)]
#[must_use = "dropping it stops the watch"]
pub struct Events {
    deliveries: Deliveries,
}

stream_of_events!(Events);

impl Events {
    /// Stops polling, and gives up the watch's handle to the reader. The stream then yields the events that
    /// were waiting, and ends.
    pub async fn close(&mut self) {
        self.deliveries.close().await;
    }
}
