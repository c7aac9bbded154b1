//! What a protocol tells the link about itself.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tagwire_proto::{Command, Frames, Profile, ReplyError, Resync};
use tokio_util::codec::Encoder;

use super::settings::Settings;
use crate::types::{Address, Error};

/// A protocol's timing on a serial line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pacing {
    /// The silence that must come before a request.
    pub(crate) starting_delay: Duration,
    /// The longest gap between two bytes of one frame.
    pub(crate) inter_byte: Duration,
    /// The silence that must come before a request once host and reader are out of step.
    pub(crate) resync_pause: Duration,
}

impl Pacing {
    /// For a protocol whose manual gives no timing.
    pub(crate) const UNSPECIFIED: Self = Self {
        starting_delay: Duration::ZERO,
        inter_byte: Duration::from_millis(20),
        resync_pause: Duration::ZERO,
    };
}

/// One protocol's rules on the wire.
pub(crate) trait Wire: Copy + PartialEq + Send + Sync + 'static {
    type Frames: Frames<Request = Self::Request, Reply = Self::Reply>;
    type Request: Clone + Send + Sync;
    type Reply: Clone + PartialEq + Send + Sync;
    type Decoder: Resync<Frame = Self::Reply> + Default + Send;

    const PACING: Pacing;
    /// The address that every reader answers to.
    const ANY_READER: Address;

    /// The bytes of a request to the reader at `address`.
    fn encode(self, address: Address, request: &Self::Request) -> io::Result<Bytes>;

    /// The address that a reply comes from.
    fn sender(reply: &Self::Reply) -> Address;

    /// Whether, by its address and command, `reply` may be the answer to `query`.
    fn answers(query: &Query<Self>, reply: &Self::Reply) -> bool;

    /// A harmless command whose reply is always the same. It opens every connection, so its own echo
    /// must not pass for that reply.
    fn probe(self, address: Address) -> Result<Query<Self>, Error>;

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

/// A command with its type erased: all that the link needs to run one exchange.
#[derive(Clone)]
pub(crate) struct Query<W: Wire> {
    pub(crate) address: Address,
    pub(crate) request: W::Request,
    pub(super) name: &'static str,
    pub(super) bytes: Bytes,
    pub(super) profile: Profile,
    /// Whether a successful reply says more than "done".
    pub(super) has_output: bool,
    /// Whether a failure that is really a copy of the last reply would do no harm.
    pub(super) may_fail_wrongly: bool,
    pub(super) shape: Arc<Shape<W::Reply>>,
}

impl<W: Wire> Query<W> {
    pub(crate) fn new<C: Command<W::Frames>>(
        wire: W,
        address: Address,
        command: C,
    ) -> Result<Self, Error> {
        let request = command.request()?;
        let bytes = wire.encode(address, &request).map_err(Error::invalid)?;
        let profile = command.profile();
        let shape = Arc::new(move |reply: &W::Reply| command.parse(reply).map(drop));
        let has_output = size_of::<C::Output>() > 0;
        Ok(Self {
            address,
            request,
            name: C::NAME,
            bytes,
            profile,
            has_output,
            may_fail_wrongly: false,
            shape,
        })
    }

    /// How long the reply may take, counted from the start of the request.
    pub(super) fn deadline(&self, settings: &Settings) -> Duration {
        settings.deadline(self.profile.reader_time, self.bytes.len() + self.profile.reply_len)
    }

    /// Whether, by its address, command and shape, `reply` may be the answer.
    pub(super) fn fits(&self, reply: &W::Reply) -> bool {
        W::answers(self, reply) && !matches!((self.shape)(reply), Err(ReplyError::Malformed(_)))
    }
}

/// The bytes of one frame.
pub(crate) fn encoded<F>(
    mut encoder: impl Encoder<F, Error = io::Error>,
    frame: F,
) -> io::Result<Bytes> {
    let mut bytes = BytesMut::new();
    encoder.encode(frame, &mut bytes)?;
    Ok(bytes.freeze())
}
