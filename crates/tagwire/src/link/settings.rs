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
    /// adapters, which deliver a healthy frame in batches. The default for serial ports and USB.
    Serial,
    /// Like `Serial`, but an unfinished frame is discarded at exactly the manual's timeout. On USB
    /// and on Windows's serial ports, where gaps cannot be timed, it is the same as `Serial`.
    Strict,
}

/// The state of a serial port's DTR or RTS line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    /// Asserted: a positive voltage on RS232, and low on a UART's own pin.
    On,
    /// Not asserted.
    Off,
}

/// Linux's RS485 mode, in which the kernel switches a UART's transceiver between sending and receiving, by RTS.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rs485 {
    /// The usual polarity (`SER_RS485_RTS_ON_SEND`). On a Raspberry Pi's PL011, the pin is high while sending.
    On,
    /// The other polarity (`SER_RS485_RTS_AFTER_SEND`).
    Inverted,
    /// The kernel does not switch RTS.
    Off,
}

/// How soon an FTDI adapter hands over what it has received. It is set only on Linux.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Latency {
    /// After 1 ms, until the adapter is unplugged.
    #[default]
    Low,
    /// As the system has it: after 16 ms, unless that has been changed.
    System,
}

/// What only a serial port has. `None` leaves a setting as the system has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortSettings {
    pub(crate) dtr: Option<Level>,
    pub(crate) rts: Option<Level>,
    pub(crate) rs485: Option<Rs485>,
    pub(crate) latency: Latency,
}

/// When the system hands over the bytes that a reader has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// As they come, or in a USB serial adapter's batches.
    #[default]
    Prompt,
    /// At the next pause, or when the read's buffer is full: a serial port on Windows.
    AtPause,
    /// In USB transfers. A reply may take several, and nothing says how far apart they are.
    InTransfers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) echo: Echo,
    pub(crate) timing: Timing,
    /// Replaces the deadline that is otherwise worked out for each command.
    pub(crate) timeout: Option<Duration>,
    pub(crate) port: PortSettings,
    pub(crate) delivery: Delivery,
}

impl Settings {
    /// How long so many bytes take on the wire.
    pub(super) fn wire_time(&self, bytes: usize) -> Duration {
        let bits: u32 = if self.parity == Parity::None { 10 } else { 11 };
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        Duration::from_secs(bits.into()) * bytes / self.baud.max(1)
    }

    /// How long nothing may be heard of a frame although the rest of it is on its way.
    pub(super) fn delivery_delay(&self) -> Duration {
        match self.delivery {
            Delivery::Prompt => Duration::ZERO,
            // The size of `mio`'s buffer, and one tick of the clock on which Windows times the pause.
            Delivery::AtPause => self.wire_time(4096) + Duration::from_millis(16),
            // As long as another client waits for a transfer.
            Delivery::InTransfers => Duration::from_secs(5),
        }
    }

    /// How long a reply may take, counted from the start of the request.
    pub(super) fn deadline(&self, reader_time: Duration, bytes: usize) -> Duration {
        // For adapters and schedulers; on a network, for one retransmission.
        let margin = Duration::from_millis(if self.timing == Timing::Network { 1000 } else { 100 });
        self.timeout.unwrap_or_else(|| reader_time + self.wire_time(bytes) + margin)
    }
}
