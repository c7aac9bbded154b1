//! What can be wrong with one reader of a line.

/// The names of the requests that ask a reader what it is, by which hosts probe it.
const PROBES: [&str; 3] = ["get reader info", "get model", "get version"];

/// What is wrong with one reader of a [`Line`](crate::Line), from [`Line::afflict`](crate::Line::afflict) on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ailment {
    /// It has no power. When it is cured, it restarts.
    PowerOff,
    /// Its cable is cut: it hears nothing, and keeps its state.
    CableCut,
    /// It obeys, but one bit of each reply is wrong.
    Garbled,
    /// It says what model it is, and ignores all other requests.
    OnlyProbes,
    /// It ignores inventories, and answers all other requests.
    NoInventory,
}

impl Ailment {
    /// Whether the reader ignores the request of this name.
    pub(super) fn ignores(self, request: &str) -> bool {
        match self {
            Self::PowerOff | Self::CableCut => true,
            Self::Garbled => false,
            Self::OnlyProbes => !PROBES.contains(&request),
            Self::NoInventory => request.contains("inventory"),
        }
    }

    pub(super) fn distort(self, reply: &mut [u8]) {
        // The last byte but one is data or checksum in every protocol, so the frame keeps its length.
        if let (Self::Garbled, [.., byte, _]) = (self, reply) {
            *byte ^= 0x04;
        }
    }
}
