//! The faults.

/// Something that a [`Cable`](crate::Cable) does to an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// The request does not reach the reader.
    LostRequest,
    /// The reply does not reach the host.
    LostReply,
    /// The reply comes from 1 ms to 16 s late. Later ones wait behind it, as a reader answers in order.
    Late,
    /// The reply comes twice, with no gap between.
    Duplicate,
    /// The reply comes again from 1 ms to 16 s later, before the next one.
    LateDuplicate,
    /// Before the reply comes one like it, from another address and with other data.
    Stranger,
    /// The end of the reply is missing.
    CutShort,
    /// One bit of the reply is wrong.
    FlippedBit,
    /// Up to 8 random bytes come before the reply or after it.
    NoiseAround,
    /// They come inside it.
    NoiseInside,
    /// The reply comes behind the first bytes of a frame that never ends.
    FalseStart,
    /// The reply comes in two batches, 16 ms apart, as from a USB adapter.
    Batches,
    /// The request comes back in pieces. An adapter that does so, does so always: give it the chance 1.
    Echo,
    /// The connection ends, just before the reply.
    Disconnect,
    /// It ends, and for 1 ms to 16 s no new one can be made: a port that has vanished, or a peer that refuses.
    Unplug,
    /// No request gets through any more, and the other end does not hang up. A new connection works.
    Mute,
    /// The readers lose power for a moment, just before the request.
    Restart,
    /// An ISO 15693 tag that is being written leaves, before or after it has stored a block. It is back for the next request.
    TagLeaves,
}
