//! A building's readers behind one handle.
//!
//! ```text
//! Site ──add, remove──> Member ──starts──> a watch, a subscription or a buffer ──> Reporter ──> SiteEvents
//!   ^                                                                                 │
//!   └───────────────────────────────────── Health ────────────────────────────────────┘
//! ```
//!
//! Each reader has its own tasks and its own quota in the queue, so one that is stuck holds up no other. The handle only
//! changes the list of members, under a lock that is never held while waiting.

#[cfg(feature = "data")]
mod desk;
mod events;
#[cfg(feature = "site-file")]
mod file;
mod member;
mod members;

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::Stream;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;
use tokio::runtime;

use crate::api::{Reader, Watch};
use crate::drivers::feig::{self, BufferPolling, SharedPort, Subscriber, Subscription};
use crate::events::{Health, QUEUE, Queue, Reporter, Tasks, channel};
use crate::ops::TypedHandle;
use crate::types::{Error, ErrorKind, Outcome, Protocol, ReaderId, Result, TagEvent, lock};
pub use events::SiteEvents;
#[cfg(feature = "site-file")]
pub use file::{ServiceSection, SiteChanges, SiteFile};
use member::{Member, Source};
use members::{Entry, Members};

/// Copying every reader's health takes time, so `wait_for` pauses between two looks: 1 ms for each so many readers.
const READERS_A_MILLISECOND: usize = 100;

/// Named readers, polled, notifying or buffering, with one stream of events and the health of each.
///
/// Readers can be added and removed at any time, and may be switched off. Clones are the same site, which runs
/// until it is closed or its stream is dropped.
///
/// ```
/// use futures::StreamExt;
/// use tagwire::feig::Subscription;
/// use tagwire::{Reader, Site, Watch};
/// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let gate = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)])).serve_tcp("127.0.0.1:0").await?;
/// # let desk = Rr9036::new(&Field::new()).serve_tcp("127.0.0.1:0").await?;
/// # let (address, gate, desk) = ("127.0.0.1:0", gate.url(), desk.url());
///
/// let (site, mut events) = Site::bind(address).await?; // "0.0.0.0:10005"
/// site.subscribe("gate", Reader::attach(gate).await?, Subscription::default())?;
/// site.watch("desk", Reader::attach(desk).await?, Watch::default())?;
/// while let Some(event) = events.next().await {
///     println!("{event}");
/// #   if event.uid().is_some() { break }
/// }
/// # Ok(()) }
/// ```
///
/// # Cancel safety
/// Every call has had its effect once it has been polled, and only waits from then on. So its future may be
/// dropped or left unpolled.
#[derive(Clone)]
pub struct Site(Arc<Shared>);

struct Shared {
    members: Mutex<Members>,
    queue: Queue,
    port: Option<Arc<SharedPort>>,
    tasks: Tasks,
    runtime: runtime::Handle,
}

/// The typed reader behind a handle, if it is a FEIG.
fn as_feig(reader: &Reader, otherwise: &str) -> Result<feig::Reader> {
    if reader.protocol() != Protocol::Feig {
        return Err(Error::unsupported(otherwise));
    }
    Ok(feig::Reader(TypedHandle::new(reader.handle.clone())))
}

impl Site {
    /// A site with no common port. Any reader that notifies gets a port of its own.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn new() -> (Self, SiteEvents) {
        Self::start(None, Tasks::default())
    }

    /// A site whose notifying readers all connect to this address.
    ///
    /// # Errors
    /// [`ErrorKind::Listen`] if the address is not this host's, is in use, or is not permitted.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn bind(address: impl ToSocketAddrs) -> Result<(Self, SiteEvents)> {
        let tasks = Tasks::default();
        Ok(Self::start(Some(SharedPort::bind(address, &tasks).await?), tasks))
    }

    /// A site that takes its readers' connections from `incoming`: for tunnels, and for tests in memory. Each
    /// subscription then needs [`Subscription::advertise`].
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn serve<S>(
        incoming: impl Stream<Item = (S, IpAddr)> + Send + 'static,
    ) -> (Self, SiteEvents)
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let tasks = Tasks::default();
        Self::start(Some(SharedPort::serve(incoming, &tasks)), tasks)
    }

    fn start(port: Option<Arc<SharedPort>>, tasks: Tasks) -> (Self, SiteEvents) {
        let (sender, deliveries) = channel(&tasks, QUEUE);
        let (queue, runtime) = (sender.queue(), runtime::Handle::current());
        // This task keeps the stream open while the site has no reader. If the runtime drops it, the site has stopped.
        let (stop, stop_when_dropped) = (tasks.stop.clone(), tasks.stop.clone().drop_guard());
        tasks.tracker.spawn(async move {
            let _held = (sender, stop_when_dropped);
            stop.cancelled().await;
        });
        let shared = Shared { members: Mutex::default(), queue, port, tasks, runtime };
        (Self(Arc::new(shared)), SiteEvents { deliveries })
    }

    /// The address that its notifying readers share, if it has one.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.0.port.as_ref()?.address
    }

    /// Adds a reader that is [polled](Reader::watch). With [`Reader::attach`] it may be switched off.
    ///
    /// # Errors
    /// If the name is empty or taken, the site has this reader already, or the site is closed.
    pub fn watch(&self, name: impl Into<ReaderId>, reader: Reader, watch: Watch) -> Result<()> {
        self.add(name.into(), reader, |_| Ok(Source::Watch(watch)))
    }

    /// Adds a FEIG reader that is [set to notify](crate::feig::Reader::subscribe) the site, as soon as it answers.
    /// Until then it is offline, and its [`Health`] says why.
    ///
    /// Readers are told apart by the address that they connect from, which is taken to be their own unless
    /// [`Subscription::allow`] names another. A host name is looked up again for each new connection. Those that have the same one, as behind NAT, each get a free port of
    /// their own. [`Subscription::listen`] gives a reader a fixed one.
    ///
    /// # Errors
    /// As for [`Self::watch`], and if the reader is no FEIG on the network or an option is out of range.
    pub fn subscribe(
        &self,
        name: impl Into<ReaderId>,
        reader: Reader,
        subscription: Subscription,
    ) -> Result<()> {
        self.add(name.into(), reader, |reader| {
            let gate = as_feig(reader, "only a FEIG reader can notify; poll this one")?;
            Subscriber::for_site(gate, subscription, self.0.port.clone())
                .map(|it| Source::Subscription(Box::new(it)))
        })
    }

    /// Adds a FEIG gate in Buffered Read Mode, whose [buffer is read](feig::Reader::read_buffer) as soon as it
    /// answers. Until then it is offline, and its [`Health`] says why.
    ///
    /// # Errors
    /// As for [`Self::watch`], and if the reader is no FEIG or an option is out of range.
    pub fn read_buffer(
        &self,
        name: impl Into<ReaderId>,
        reader: Reader,
        options: BufferPolling,
    ) -> Result<()> {
        self.add(name.into(), reader, |reader| {
            let gate = as_feig(reader, "only a FEIG reader has a buffer; poll this one")?;
            options.check().map(|()| Source::Buffer(gate, options))
        })
    }

    fn add(
        &self,
        name: ReaderId,
        reader: Reader,
        source: impl FnOnce(&Reader) -> Result<Source>,
    ) -> Result<()> {
        // The site ends only its own handle, whatever kind of reader that was made from.
        let mut reader = Reader::new(reader.handle);
        reader.handle.rename(name.clone());
        let closed =
            || Error::new(ErrorKind::Closed, Outcome::NotSent, "the site is closed").at(&name);
        let mut members = lock(&self.0.members);
        // Taken first, so that a `close` that has not stopped the site yet waits for this reader too.
        let (in_site, tasks) =
            (self.0.tasks.tracker.token(), Tasks::stopped_by(&self.0.tasks.stop));
        if tasks.is_stopped() {
            return Err(closed());
        }
        members.check_new(&name, &reader)?;
        let source = Box::new(source(&reader).map_err(|error| error.at(&name))?);
        let quota = if let Source::Subscription(it) = &*source { it.quota() } else { QUEUE };
        let reporter =
            Reporter::new(name.clone(), self.0.queue.add_source(quota).ok_or_else(closed)?);
        if !matches!(*source, Source::Subscription(_) | Source::Buffer(..)) {
            reporter.keep_tags();
        }
        let entry = Entry {
            reader: reader.clone(),
            health: reporter.health(),
            tasks: tasks.clone(),
            #[cfg(feature = "data")]
            desk: if let Source::Desk(it) = &*source { Some(it.desk.clone()) } else { None },
        };
        let running = Some([in_site, tasks.tracker.token()]);
        let predecessor = members.insert(name, entry);
        drop(members);
        let member = Member { site: self.0.clone(), reporter, tasks, running };
        self.0.runtime.spawn(member.run(reader, source, predecessor));
        self.0.queue.note_change();
        Ok(())
    }

    /// Takes a reader out, and returns when it is no longer used: `false` if there is none of that name.
    ///
    /// The stream still yields the events that had come from it, before any of a reader that is added under the same name.
    /// Only the site's own handle is closed. A reader that notifies goes on doing so, and keeps the records that are not
    /// acknowledged.
    pub async fn remove(&self, name: &str) -> bool {
        let entry = lock(&self.0.members).remove(&name.into());
        let Some(tasks) = entry.map(|it| it.tasks) else { return false };
        self.0.queue.note_change();
        tasks.finish().await;
        true
    }

    /// The handle of a reader, for commands of your own.
    pub fn reader(&self, name: &str) -> Option<Reader> {
        lock(&self.0.members).by_name.get(&name.into()).map(|it| it.reader.clone())
    }

    /// The tags that lie on a polled reader as of its last poll, in the order of their UIDs. Nothing is sent.
    ///
    /// Each tag is given as its `Arrived` event, or as the `Read` event that brought its data later. While the reader
    /// is offline, the list stays as it was. `None` means that the site polls no reader of this name: a gate does not
    /// tell when a tag leaves.
    ///
    /// ```
    /// # fn show(site: tagwire::Site) {
    /// for tag in site.tags("desk").unwrap_or_default() {
    ///     println!("{:?} has been there since {:?}", tag.uid(), tag.time);
    /// }
    /// # }
    /// ```
    pub fn tags(&self, name: &str) -> Option<Vec<TagEvent>> {
        lock(&self.0.members).by_name.get(&name.into())?.health.tags()
    }

    /// The health of each reader, in the order of their names.
    ///
    /// A reader's health follows its events as they enter the stream. It stands still while 1024 of that reader's events are
    /// waiting for you.
    pub fn health(&self) -> Vec<Health> {
        let health = |it: &Entry| Health { link: it.reader.counters(), ..it.health.get() };
        lock(&self.0.members).by_name.values().map(health).collect()
    }

    /// Waits until the readers' [health](Self::health) meets a condition, and returns it. `None` if the site is
    /// closed first.
    ///
    /// ```
    /// # use tagwire::{ReaderState, Site};
    /// # async fn wait(site: Site) {
    /// site.wait_for(|all| all.iter().all(|it| it.state == ReaderState::Online)).await;
    /// # }
    /// ```
    pub async fn wait_for(
        &self,
        mut condition: impl FnMut(&[Health]) -> bool,
    ) -> Option<Vec<Health>> {
        let stop = &self.0.tasks.stop;
        loop {
            let (changed, health) = (self.0.queue.changed(), self.health());
            if stop.is_cancelled() {
                return None;
            } else if condition(&health) {
                return Some(health);
            }
            stop.run_until_cancelled(changed).await?;
            if let millis @ 1.. = health.len() / READERS_A_MILLISECOND {
                // On the site's runtime, as the caller's thread may have none.
                let pause =
                    async move { tokio::time::sleep(Duration::from_millis(millis as u64)).await };
                self.0.runtime.spawn(pause).await.ok()?;
            }
        }
    }

    /// Stops polling and listening, sends the acknowledgements that are due, and frees the ports.
    ///
    /// The stream then yields every event that had been received, and ends. Readers that notify go on doing so,
    /// and keep their records for the next run.
    pub async fn close(&self) {
        self.0.tasks.finish().await;
    }
}

impl fmt::Debug for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Site").field(&lock(&self.0.members).by_name.keys()).finish()
    }
}
