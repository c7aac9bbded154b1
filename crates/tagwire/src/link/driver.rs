//! What a protocol tells the link about itself.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::{Command, Frames, Profile, ReplyError, Resync};

use crate::Error;

/// A reader's address on its line.
pub(crate) type Address = u16;

/// A protocol's timing on a serial line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// The silence that must come before a request.
    pub(crate) starting_delay: Duration,
    /// The longest gap between two bytes of one frame.
    pub(crate) inter_byte: Duration,
    /// The silence that must come before a request once host and reader are out of step.
    pub(crate) resync_pause: Duration,
}

/// One protocol, as the link sees it.
pub(crate) trait Driver: Sized + PartialEq + Send + Sync + 'static {
    type Frames: Frames<Request = Self::Request, Reply = Self::Reply>;
    type Request: Clone + Send + Sync;
    type Reply: Clone + PartialEq + Send + Sync;
    type Decoder: Resync<Frame = Self::Reply> + Send;

    const PACE: Pace;
    /// The address that every reader answers to.
    const ANY_READER: Address;

    fn decoder(&self) -> Self::Decoder;

    /// The bytes of a request to the reader at `address`.
    fn encode(&self, address: Address, request: &Self::Request) -> io::Result<Bytes>;

    /// Whether, by its address and command, `reply` may be the answer to `query`.
    fn answers(query: &Query<Self>, reply: &Self::Reply) -> bool;

    /// A harmless command whose reply is always the same. It opens every connection, so its own echo
    /// must not pass for that reply.
    fn probe(&self, address: Address) -> Result<Query<Self>, Error>;

    /// Whether a reply to `request` could pass for the probe's.
    fn mimics_probe(request: &Self::Request) -> bool;

    /// Whether a frame belongs in an event stream. `role` says whether a caller gets it as well.
    fn is_push(_reply: &Self::Reply, _role: Role) -> bool {
        false
    }
}

/// What a frame turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Answer,
    Unasked,
}

type Shape<R> = dyn Fn(&R) -> Result<(), ReplyError> + Send + Sync;

/// A command with its type erased: all that the actor needs to run one exchange.
pub(crate) struct Query<D: Driver> {
    pub(crate) address: Address,
    pub(crate) request: D::Request,
    pub(super) name: &'static str,
    pub(super) bytes: Bytes,
    pub(super) profile: Profile,
    /// Whether a successful reply says more than "done".
    pub(super) has_output: bool,
    /// Whether it is a probe to a reader that has never answered.
    pub(super) is_greeting: bool,
    /// The only connection on which it may be sent, by the number of reconnects before it.
    pub(super) connection: Option<u64>,
    pub(super) shape: Arc<Shape<D::Reply>>,
}

impl<D: Driver> Query<D> {
    pub(crate) fn new<C: Command<D::Frames>>(
        driver: &D,
        address: Address,
        command: C,
    ) -> Result<Self, Error> {
        let request = command.request()?;
        let bytes = driver.encode(address, &request).map_err(Error::invalid)?;
        let profile = command.profile();
        let shape = Arc::new(move |reply: &D::Reply| command.parse(reply).map(drop));
        let has_output = size_of::<C::Output>() > 0;
        Ok(Self {
            address,
            request,
            name: C::NAME,
            bytes,
            profile,
            has_output,
            is_greeting: false,
            connection: None,
            shape,
        })
    }

    /// Whether, by its address, command and shape, `reply` may be the answer.
    pub(super) fn fits(&self, reply: &D::Reply) -> bool {
        D::answers(self, reply) && !matches!((self.shape)(reply), Err(ReplyError::Malformed(_)))
    }
}

impl<D: Driver> Clone for Query<D> {
    fn clone(&self) -> Self {
        Self {
            request: self.request.clone(),
            bytes: self.bytes.clone(),
            shape: self.shape.clone(),
            ..*self
        }
    }
}
