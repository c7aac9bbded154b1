//! The handle to a reader of any protocol.

mod feature;
mod identity;
mod inventory;
mod typed;

use std::fmt;
use std::sync::Arc;

pub use feature::Feature;
pub use identity::Identity;
pub use typed::Typed;

use crate::bus::Seat;
use crate::link::Start;
use crate::{
    Bus, Counters, Endpoint, Error, ErrorKind, IntoEndpoint, Outcome, Protocol, ReaderId, Result,
    Tag, Target,
};

/// A reader of any of the four protocols. A service written against it moves to another by its URL.
///
/// Clones are the same reader, and any number of tasks may call at once: they are served in order. A lost
/// connection is reopened by itself.
///
/// ```
/// use tagwire::Reader;
/// # use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = Rr9036::new(&Field::from_iter([Iso15693Tag::slix(1)])).serve_tcp("127.0.0.1:0").await?;
/// # let url = server.url();
///
/// let reader = Reader::open(url).await?; // "rr9036:///dev/ttyUSB0"
/// for seen in reader.inventory().await? {
///     println!("{}: {}", seen.uid, reader.tag(seen.uid).read(..).await?);
/// }
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Any call can fail with an error whose kind [is of the link](ErrorKind::is_link). A command that is safe
/// to repeat has then been tried twice. What a reader cannot do is [`ErrorKind::Unsupported`].
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. A command that is already on the wire runs to its end; one
/// that is still waiting is not sent.
#[derive(Clone)]
pub struct Reader {
    id: ReaderId,
    place: Place,
}

#[derive(Clone)]
enum Place {
    /// It was opened as a typed reader.
    Own(Typed),
    OnBus(Bus, Arc<Seat>),
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`], and checks that it answers.
    ///
    /// URLs that name one port or gateway share one [`Bus`], and must differ in nothing but `address` and
    /// `name`.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        let reader = Self::join(endpoint.into_endpoint()?).await?;
        let was_greeted = matches!(&reader.place, Place::OnBus(_, seat) if seat.is_greeted());
        let answer = match reader.greeted().await {
            Ok(typed) if was_greeted => typed.ping().await,
            result => result.map(drop),
        };
        if let Err(error) = answer {
            // The caller may want the port again at once, with other settings.
            reader.close().await;
            return Err(error);
        }
        Ok(reader)
    }

    /// Like [`Self::open`], for a service that may start before its reader. It sends nothing, and fails only for a
    /// mistake in the endpoint. The reader may be off and the port missing: calls then fail, a [watch](Self::watch)
    /// says offline, and both carry on when it is there.
    pub async fn attach(endpoint: impl IntoEndpoint) -> Result<Self> {
        let mut endpoint = endpoint.into_endpoint()?;
        endpoint.start = Start::AnyTime;
        Self::join(endpoint).await
    }

    async fn join(endpoint: Endpoint) -> Result<Self> {
        let (id, address) = (endpoint.id(), endpoint.checked_address()?);
        Bus::join(endpoint)
            .await
            .and_then(|bus| bus.seat(id.clone(), address))
            .map_err(|error| error.at(&id))
    }

    pub(crate) fn on_bus(id: ReaderId, bus: Bus, seat: Arc<Seat>) -> Self {
        Self { id, place: Place::OnBus(bus, seat) }
    }

    /// Gives this handle up. If it was the last to use its port, that is free when this returns; dropping
    /// it frees the port a moment later. One that was made from a typed reader closes as that does.
    ///
    /// Before that, it undoes what a dropped inventory or watch has left: on a DL990, tags would otherwise
    /// stay hidden from the next program until they leave the field.
    pub async fn close(self) {
        match self.place {
            Place::Own(typed) => typed.close().await,
            Place::OnBus(bus, seat) => {
                seat.tidy().await;
                drop(seat);
                bus.close_if_last().await;
            }
        }
    }

    /// What events and errors call this reader.
    pub fn id(&self) -> &ReaderId {
        &self.id
    }

    /// Its protocol.
    pub fn protocol(&self) -> Protocol {
        match &self.place {
            Place::Own(typed) => typed.protocol(),
            Place::OnBus(bus, _) => bus.protocol(),
        }
    }

    /// What its port or connection has been through.
    pub fn counters(&self) -> Counters {
        match &self.place {
            Place::Own(typed) => typed.counters(),
            Place::OnBus(bus, _) => bus.counters(),
        }
    }

    /// The same reader, with every command of its manual. It fails if the reader has yet to answer for the
    /// first time, and does not.
    pub async fn typed(&self) -> Result<Typed> {
        self.greeted().await.cloned()
    }

    /// An ISO 15693 tag, by its [`Uid`](crate::Uid) or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone(), target.into())
    }

    pub(crate) async fn greeted(&self) -> Result<&Typed> {
        match &self.place {
            Place::Own(typed) => Ok(typed),
            Place::OnBus(bus, seat) => bus.greet(seat, &self.id).await,
        }
    }

    pub(crate) fn unsupported(&self, operation: &'static str, reason: &str) -> Error {
        Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason).during(operation).at(&self.id)
    }
}

impl From<Typed> for Reader {
    fn from(typed: Typed) -> Self {
        Self { id: typed.id().clone(), place: Place::Own(typed) }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.id.as_str()).finish()
    }
}
