//! A building's readers behind one handle.
//!
//! ```text
//! watch, or buffer ───────────> Member ─┐
//! SharedPort ─> subscription ─> Member ─┼─> SiteEvents
//!            └> subscription ─> Member ─┘
//!                                  └──────> Health
//! ```
//!
//! Each reader has a task and a queue of its own, so one that is stuck holds up no other. The handle only changes
//! the list of members, under a lock that is never held while waiting.

mod events;
#[cfg(feature = "site-file")]
mod file;
mod health;
mod member;

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use futures::Stream;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;
use tokio::runtime;
use tokio::sync::{mpsc, watch};

use crate::api::{Reader, Watch};
use crate::drivers::feig::{
    self, BufferPolling, Delivery, Notifications, SharedPort, Subscriber, Subscription,
};
use crate::events::Tasks;
use crate::ops::TypedHandle;
use crate::types::{Error, ErrorKind, Outcome, Protocol, ReaderId, Result, lock};
pub use events::SiteEvents;
#[cfg(feature = "site-file")]
pub use file::{ServiceSection, SiteChanges, SiteFile};
pub use health::{Health, ReaderState};
use member::{Member, Source};

/// Events that may wait for the consumer. Beyond that they wait in each reader's own queue.
const QUEUE: usize = 1024;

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
    members: Mutex<BTreeMap<ReaderId, Entry>>,
    /// `None` once the site has stopped, so that the stream ends with its last member.
    queue: Mutex<Option<mpsc::Sender<Delivery>>>,
    port: Option<Arc<SharedPort>>,
    tasks: Tasks,
    /// Signalled when any reader's health, or the list of readers, has changed.
    changed: watch::Sender<()>,
    runtime: runtime::Handle,
}

struct Entry {
    reader: Reader,
    health: Arc<Mutex<Health>>,
    tasks: Tasks,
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
        let (queue, events) = mpsc::channel(QUEUE);
        let shared = Arc::new(Shared {
            members: Mutex::default(),
            queue: Mutex::new(Some(queue)),
            port,
            tasks: tasks.clone(),
            changed: watch::Sender::new(()),
            runtime: runtime::Handle::current(),
        });
        let site = shared.clone();
        tasks.tracker.spawn(async move {
            site.tasks.stop.cancelled().await;
            lock(&site.queue).take();
        });
        (Self(shared), SiteEvents(Notifications::merged(events, tasks)))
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
    /// [`Subscription::allow`] names another. Those that have the same one, as behind NAT, each get a free port of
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
            let subscriber =
                Subscriber::new(reader.handle.clone(), subscription, self.0.port.clone())?;
            Ok(Source::Subscription(Box::new(subscriber)))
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
            if reader.handle.protocol() != Protocol::Feig {
                return Err(Error::unsupported("only a FEIG reader has a buffer; poll this one"));
            }
            options.check()?;
            Ok(Source::Buffer(feig::Reader(TypedHandle::new(reader.handle.clone())), options))
        })
    }

    fn add(
        &self,
        name: ReaderId,
        mut reader: Reader,
        source: impl FnOnce(&Reader) -> Result<Source>,
    ) -> Result<()> {
        let mut members = lock(&self.0.members);
        let is_same = |other: &Reader| {
            Arc::ptr_eq(other.handle.port(), reader.handle.port())
                && other.handle.address() == reader.handle.address()
        };
        // Taken first, so that a `close` that has not stopped the site yet waits for this reader too.
        let (tasks, in_site) = (
            Tasks { stop: self.0.tasks.stop.child_token(), ..Tasks::default() },
            self.0.tasks.tracker.token(),
        );
        let Some(queue) = lock(&self.0.queue).clone().filter(|_| !tasks.stop.is_cancelled()) else {
            return Err(
                Error::new(ErrorKind::Closed, Outcome::NotSent, "the site is closed").at(&name)
            );
        };
        if name.as_str().is_empty() {
            return Err(Error::invalid("a reader's name must not be empty"));
        } else if members.contains_key(&name) {
            return Err(Error::invalid("the site has a reader of this name already").at(&name));
        } else if let Some((other, _)) = members.iter().find(|(_, it)| is_same(&it.reader)) {
            return Err(Error::invalid(format!("this is the same reader as {other}")).at(&name));
        }
        reader.handle.rename(name.clone());
        let source = source(&reader).map_err(|error| error.at(&name))?;
        let entry =
            Entry { reader, health: Arc::new(Mutex::new(Health::new(name.clone()))), tasks };
        let member = Member::new(self.0.clone(), &entry, queue);
        let running = [in_site, entry.tasks.tracker.token()];
        let reader = entry.reader.clone();
        members.insert(name, entry);
        drop(members);
        self.0.runtime.spawn(member.run(reader, source, running));
        self.0.changed.send_replace(());
        Ok(())
    }

    /// Takes a reader out, and returns when it is no longer used: `false` if there is none of that name.
    ///
    /// The stream still yields the events that had come from it. A reader that notifies goes on doing so, and keeps
    /// its records.
    pub async fn remove(&self, name: &str) -> bool {
        let Some(tasks) = lock(&self.0.members).remove(&name.into()).map(|it| it.tasks) else {
            return false;
        };
        self.0.changed.send_replace(());
        tasks.finish().await;
        true
    }

    /// The handle of a reader, for commands of your own.
    pub fn reader(&self, name: &str) -> Option<Reader> {
        lock(&self.0.members).get(&name.into()).map(|it| it.reader.clone())
    }

    /// The health of each reader, in the order of their names.
    ///
    /// It follows the events as they enter the stream's queue of 1024. While that is full, it stands still.
    pub fn health(&self) -> Vec<Health> {
        let health = |it: &Entry| Health { link: it.reader.counters(), ..lock(&it.health).clone() };
        lock(&self.0.members).values().map(health).collect()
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
        let (mut changed, stop) = (self.0.changed.subscribe(), &self.0.tasks.stop);
        loop {
            let health = self.health();
            if stop.is_cancelled() {
                return None;
            } else if condition(&health) {
                return Some(health);
            }
            stop.run_until_cancelled(changed.changed()).await?.ok()?;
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
        f.debug_tuple("Site").field(&lock(&self.0.members).keys()).finish()
    }
}
