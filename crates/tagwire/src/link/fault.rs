//! The ways in which an exchange ends without an answer.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tagwire_proto::{Damage, Malformed};

use crate::types::{Error, ErrorKind, Outcome};

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("no reply within {}; check the reader's power, cable, address and line settings", rounded(*.0))]
    Silence(Duration),
    /// The reader has used up its share of the line. This is what its last try failed with.
    #[error("{0}; the reader is offline, and will soon be tried again")]
    Offline(Box<Self>),
    #[error(
        "{0}; replies also come that this host has not asked for, so check that no second host uses the gateway"
    )]
    SecondHost(Box<Self>),
    #[error(
        "received {0} and no reply; check baud rate, parity, wiring and termination, and that only one \
         reader answers to this address"
    )]
    Damaged(Damage),
    #[error("the reply does not fit the request: {0}; check that this is the right kind of reader")]
    Malformed(Malformed),
    #[error(
        "more than one frame could be the reply; check that no adapter or gateway repeats frames"
    )]
    Ambiguous,
    #[error("the line never fell silent; check for noise, a second host or a reader in scan mode")]
    Busy,
    #[error("the request came back as an echo, as on two-wire RS485 adapters; set echo=true")]
    Echo,
    #[error(
        "echo=true is set, but the request did not come back; check the adapter, or set echo=false"
    )]
    NoEcho,
    #[error("the connection was lost: {0}")]
    Lost(Arc<io::Error>),
    #[error("the connection that it was meant for has ended")]
    Superseded,
    #[error("cannot connect: {0}")]
    Down(Arc<io::Error>),
    #[error("the reader has been closed")]
    Closed,
    #[error("the Tokio runtime that opened the port has shut down; open the reader again")]
    RuntimeEnded,
    #[error(
        "the Tokio runtime that opened the port is not running; keep it running, or open all readers \
         of a port in one runtime"
    )]
    RuntimeIdle,
}

fn rounded(time: Duration) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::new(time.as_secs(), time.subsec_millis() * 1_000_000))
}

impl Fault {
    pub(super) fn lost(cause: io::Error) -> Self {
        Self::Lost(Arc::new(cause))
    }

    pub(crate) fn unsent(self) -> Failed {
        Failed { fault: self, outcome: Outcome::NotSent }
    }

    pub(crate) fn sent(self) -> Failed {
        Failed { fault: self, outcome: Outcome::Unknown }
    }

    /// Whether a second try may well succeed.
    pub(super) fn is_transient(&self) -> bool {
        use Fault::{Ambiguous, Busy, Damaged, Lost, Malformed, NoEcho, Silence};
        match self {
            Self::SecondHost(fault) => fault.is_transient(),
            _ => matches!(
                self,
                Silence(_) | Damaged(_) | Malformed(_) | Ambiguous | Busy | NoEcho | Lost(_)
            ),
        }
    }

    pub(super) fn is_silence(&self) -> bool {
        self.kind() == ErrorKind::Timeout
    }

    fn kind(&self) -> ErrorKind {
        match self {
            Self::Offline(fault) | Self::SecondHost(fault) => fault.kind(),
            Self::Silence(_) => ErrorKind::Timeout,
            Self::Damaged(_) | Self::Malformed(_) | Self::Ambiguous | Self::Busy => {
                ErrorKind::BadReply
            }
            Self::Echo | Self::NoEcho => ErrorKind::Echo,
            Self::Lost(_) | Self::Superseded | Self::Down(_) | Self::RuntimeIdle => {
                ErrorKind::Disconnected
            }
            Self::Closed | Self::RuntimeEnded => ErrorKind::Closed,
        }
    }
}

/// A fault, and whether the command had gone out by then.
#[derive(Clone, Debug)]
pub(crate) struct Failed {
    pub(super) fault: Fault,
    pub(super) outcome: Outcome,
}

impl Failed {
    /// Names a second host as a possible cause, if it could be one.
    pub(super) fn beside_second_host(self) -> Self {
        match self.fault.kind() {
            ErrorKind::Timeout | ErrorKind::BadReply => {
                Self { fault: Fault::SecondHost(self.fault.into()), ..self }
            }
            _ => self,
        }
    }

    pub(crate) fn into_error(self) -> Error {
        let error = Error::new(self.fault.kind(), self.outcome, &self.fault);
        match self.fault {
            Fault::Lost(cause) | Fault::Down(cause) => error.with_io(cause),
            _ => error,
        }
    }
}
