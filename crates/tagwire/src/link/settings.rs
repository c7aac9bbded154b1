//! How a link is set up.

use std::time::Duration;

/// A serial line's parity. There are always 8 data bits and 1 stop bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parity {
    /// No parity bit.
    None,
    /// Even parity.
    Even,
    /// Odd parity.
    Odd,
}

/// Whether what the host sends comes back to it, as on many two-wire RS485 adapters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Echo {
    /// It does not. If it does after all, calls fail with [`ErrorKind::Echo`](crate::ErrorKind::Echo).
    #[default]
    Absent,
    /// It does, and is removed before the reply is looked for.
    Present,
}

/// Which of a protocol's timing rules a link keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Timing {
    /// Only the deadline for a reply. The default for TCP and for byte streams.
    Network,
    /// Also the silence before a request, and the timeout between bytes with an allowance for USB
    /// adapters, which deliver a healthy frame in batches. The default for serial ports.
    Serial,
    /// Like `Serial`, but an unfinished frame is discarded at exactly the manual's timeout.
    Strict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) echo: Echo,
    pub(crate) timing: Timing,
    /// Replaces the deadline that is otherwise worked out for each command.
    pub(crate) timeout: Option<Duration>,
}

impl Settings {
    /// How long so many bytes take on the wire.
    pub(super) fn wire_time(&self, bytes: usize) -> Duration {
        let bits: u32 = if self.parity == Parity::None { 10 } else { 11 };
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        Duration::from_secs(bits.into()) * bytes / self.baud.max(1)
    }

    /// How long a reply may take, counted from the start of the request.
    pub(super) fn deadline(&self, reader_time: Duration, bytes: usize) -> Duration {
        // For adapters and schedulers; on a network, for one retransmission.
        let margin = Duration::from_millis(if self.timing == Timing::Network { 1000 } else { 100 });
        self.timeout.unwrap_or_else(|| reader_time + self.wire_time(bytes) + margin)
    }
}
