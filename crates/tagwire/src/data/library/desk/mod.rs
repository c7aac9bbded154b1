//! A library's desk on any reader.
//!
//! ```text
//! watch ──events──> Task ──> Pad ──> Stack, for `Desk::stack` and `Desk::stacks`
//! Desk ──commands──>  └────> Feed, for `Desk::events`
//! ```
//!
//! One task owns all that is known, and does one thing at a time. `pad` has that knowledge and does no I/O.
//! `reading`, `switching` and `tagging` are the task's three jobs.

mod feed;
mod options;
mod pad;
mod reading;
#[cfg(feature = "serde")]
mod serialize;
mod stack;
mod switching;
mod tagging;
mod task;

use std::fmt;
use std::sync::Arc;

use futures::{Stream, StreamExt, stream};
use tokio::sync::{mpsc, oneshot, watch};

pub use options::DeskOptions;
pub use stack::{DeskSet, OtherTag, Stack};
pub use tagging::Tagging;

use super::{AfiPair, Item};
use crate::api::{Hold, PollControl, Reader};
use crate::events::Tasks;
use crate::types::{Alarm, Error, ErrorKind, Outcome, ReaderId, Result, Switch, TagEvent, Uid};
use feed::Feed;
use task::{Command, Task};

/// Calls that may wait for the desk's task. Further callers wait for room.
const QUEUE: usize = 64;

/// A library's desk: it knows the items on a reader's pad and their alarms, switches whole sets, and tags new books.
///
/// ```
/// use futures::StreamExt;
/// use tagwire::library::{Alarm, Desk, DeskOptions};
/// # use tagwire::{Endpoint, Protocol, Reader};
/// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> tagwire::Result<()> {
/// # let simulated = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
/// # let reader = Reader::open(Endpoint::stream(Protocol::Feig, simulated.connect())).await?;
///
/// let desk = Desk::new(reader, DeskOptions::default().eas().hold_back_incomplete())?;
/// # let _ = desk.write_set("3000187", 1).await?;
/// let mut stacks = desk.stacks();
/// while let Some(stack) = stacks.next().await {
///     for set in stack.offered() {
///         // Book the loan here.
///         println!("{}", desk.set_alarm(&set.barcode, Alarm::Off).await?);
///     }
/// #   break;
/// }
/// # Ok(()) }
/// ```
///
/// Clones are the same desk. It runs until it is [closed](Self::close), its reader is shut down, or all its clones
/// and streams are dropped.
///
/// # Cancel safety
/// A call that has reached the desk's task is carried out even if its future is dropped, so a set is never left half
/// switched by a timeout. The result is then in the desk's [events](Self::events).
#[derive(Clone)]
pub struct Desk {
    reader: ReaderId,
    location: Arc<str>,
    afi: AfiPair,
    commands: mpsc::Sender<(Command, Hold)>,
    stack: watch::Receiver<Stack>,
    feed: Arc<Feed>,
    control: PollControl,
    pub(crate) tasks: Tasks,
}

impl Desk {
    /// Starts to watch `reader`. With [`Reader::attach`], the reader may be switched off for now.
    ///
    /// # Errors
    /// [`ErrorKind::InvalidInput`] if the two AFI values are the same, or new tags cannot be written with the
    /// options' owner and encoding.
    pub fn new(reader: Reader, options: DeskOptions) -> Result<Self> {
        options.check()?;
        let ((commands, inbox), (stacks, stack)) =
            (mpsc::channel(QUEUE), watch::channel(Stack::default()));
        let (id, location, afi) =
            (reader.id().clone(), reader.handle.port().location.as_str().into(), options.afi);
        let (feed, publisher) = Feed::new(id.clone());
        let (control, tasks) = (PollControl::default(), reader.handle.streams().start_watch());
        let handle = reader.handle.clone();
        let task = Task::new(reader, options, control.clone(), stacks, publisher);
        handle.spawn_stream(&tasks, task.run(inbox, tasks.stop.clone()));
        Ok(Self { reader: id, location, afi, commands, stack, feed, control, tasks })
    }

    /// Where its reader is: the reader's URL without the options, such as `feig+tcp://desk.example:10001`.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// The library's two AFI values, as the options give them.
    pub fn afi(&self) -> AfiPair {
        self.afi
    }

    /// What lies on the pad, as far as the desk knows now. This sends nothing to the reader and never waits.
    pub fn stack(&self) -> Stack {
        self.stack.borrow().clone()
    }

    /// The stack, each time that it has [settled](Stack::is_settled) anew. An emptied pad counts too. A switched alarm
    /// does not, so a loop that lends each stack does not run again by its own doing.
    ///
    /// The stream never yields an outdated stack: a consumer that is slow gets only the present one. The stream ends
    /// when the desk is closed.
    pub fn stacks(&self) -> impl Stream<Item = Stack> + Send + Unpin + use<> {
        let next = async |(mut desk, last): (Self, Option<u64>)| {
            let is_new = |stack: &Stack| stack.is_settled && Some(stack.number) != last;
            let stack = desk.stack.wait_for(is_new).await.ok()?.clone();
            let last = Some(stack.number);
            Some((stack, (desk, last)))
        };
        stream::unfold((self.clone(), None), next).boxed().fuse()
    }

    /// The events of the desk's [watch](Reader::watch), and a [`Switched`](crate::EventKind::Switched) or
    /// [`Written`](crate::EventKind::Written) event for each thing that the desk does. The stream begins with the reader's
    /// state and the tags that are on the pad, and ends when the desk is closed.
    ///
    /// A consumer never holds up the desk. One that falls 1024 events behind gets a [`Loss::Overrun`](crate::Loss::Overrun),
    /// and then the arrivals and departures that bring it up to date.
    pub fn events(&self) -> impl Stream<Item = TagEvent> + Send + Unpin + use<> {
        let keep_running = self.commands.clone();
        self.feed.follow().inspect(move |_| _ = &keep_running).boxed().fuse()
    }

    /// Switches the alarm of each part of the set with this barcode, and reads the alarms back.
    ///
    /// A part that is taken away too soon, or that left the pad in the last 5 minutes, makes the switch
    /// [pending](crate::library::SwitchState::Pending). The reader then shows [`Reject`](crate::Feedback::Reject). If
    /// the tag comes back [in time](DeskOptions::finish_within), the desk finishes the switch and the reader shows
    /// `Accept`. A newer order for the barcode overrules a pending one.
    ///
    /// ```
    /// use tagwire::library::{Alarm, Desk, SwitchState};
    ///
    /// async fn lend(desk: &Desk, barcode: &str) -> tagwire::Result<()> {
    ///     let switch = desk.set_alarm(barcode, Alarm::Off).await?;
    ///     match switch.state {
    ///         SwitchState::Done => println!("Enjoy the book"),
    ///         SwitchState::Pending => println!("Please put the book back"),
    ///         _ => println!("Please ask the staff: {switch}"),
    ///     }
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    /// With no tag changed: [`ErrorKind::NoTag`] if the desk has not seen this barcode in the last 5 minutes,
    /// [`ErrorKind::SeveralTags`] for a [duplicate](DeskSet::is_duplicate), and [`ErrorKind::Closed`].
    pub async fn set_alarm(&self, barcode: &str, alarm: Alarm) -> Result<Switch> {
        self.call("set alarm", |reply| Command::SetAlarm(barcode.to_owned(), alarm, reply)).await
    }

    /// Like [`Self::set_alarm`], for one tag whatever it holds: one of two duplicates, for example.
    ///
    /// # Errors
    /// As for [`Tag::read_content`](crate::Tag::read_content), with nothing changed.
    pub async fn set_tag_alarm(&self, uid: Uid, alarm: Alarm) -> Result<Switch> {
        self.call("set alarm", |reply| Command::SetTagAlarm(uid, alarm, reply)).await
    }

    /// Tags a new item of so many parts, and switches its alarm on. Each blank tag on the pad becomes the lowest part
    /// that the set still lacks. So the parts may be laid down together, or one at a time with one call for each.
    ///
    /// Tags that hold anything else are never written, and may stay on the pad. If a tag is taken away during the
    /// write, put it back and repeat the call.
    ///
    /// ```
    /// # async fn tag(desk: tagwire::library::Desk) -> tagwire::Result<()> {
    /// let tagging = desk.write_set("3000962", 2).await?;
    /// if let Some(part) = tagging.switch.missing.first() {
    ///     println!("Now lay down part {part}");
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// With nothing written: [`ErrorKind::NoTag`] if no tag is blank, [`ErrorKind::SeveralTags`] if more tags are blank
    /// than the set lacks parts, [`ErrorKind::Content`] if the barcode is on a set of another size, and
    /// [`ErrorKind::Radio`] if the reader cannot list all tags. Otherwise as for [`Self::write_item`].
    pub async fn write_set(&self, barcode: &str, parts: u8) -> Result<Tagging> {
        self.call("write set", |reply| Command::WriteSet(barcode.to_owned(), parts, reply)).await
    }

    /// Writes `item` to one tag, and switches the tag's alarm on. An item without an owner gets the
    /// [desk's](DeskOptions::owner). A tag that holds this item already only gets its alarm switched on.
    ///
    /// # Errors
    /// [`ErrorKind::Content`], with nothing written, if the tag holds anything else, and [`ErrorKind::InvalidInput`] for a
    /// patron's card. Otherwise as for
    /// [`Tag::write_item`](crate::Tag::write_item).
    pub async fn write_item(&self, uid: Uid, item: &Item) -> Result<Tagging> {
        self.call("write item", |reply| Command::WriteItem(uid, item.clone(), reply)).await
    }

    /// Tells the desk that you have changed a tag through a [`Tag`](crate::Tag) handle, which the desk cannot notice by
    /// itself. The desk reads the tag again, and a pending switch of the tag is overruled.
    ///
    /// # Errors
    /// [`ErrorKind::Closed`].
    pub async fn refresh(&self, uid: Uid) -> Result<()> {
        self.call("refresh", |reply| Command::Refresh(uid, reply)).await
    }

    /// Stops the desk for all its clones, and returns when it has dropped its handle to the reader. A switch or a write
    /// that is under way is completed first. Pending switches fail, each with its event.
    pub async fn close(&self) {
        self.tasks.finish().await;
    }

    async fn call<T>(
        &self,
        operation: &'static str,
        command: impl FnOnce(oneshot::Sender<Result<T>>) -> Command,
    ) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        if let Ok(room) = self.commands.reserve().await {
            room.send((command(reply), self.control.hold()));
        } else {
            drop(reply);
        }
        let result = replied.await.unwrap_or_else(|_| Err(closed()));
        result.map_err(|error| error.during(operation).at(&self.reader))
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, Outcome::NotSent, "the desk is closed")
}

impl fmt::Debug for Desk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Desk").field(&self.reader.as_str()).finish()
    }
}
