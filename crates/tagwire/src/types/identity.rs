//! What any reader says about itself.

/// What a reader says about itself, as text. Its typed reader has more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Identity {
    /// Its model, or the number of its type. A DL990 does not tell.
    pub model: Option<String>,
    /// Its firmware.
    pub firmware: String,
    /// Its serial number in hex. Only a DL990 has one to give, and not every related reader does.
    pub serial: Option<String>,
}

impl Identity {
    /// One with this firmware and nothing more, for your tests.
    pub fn new(firmware: impl Into<String>) -> Self {
        Self { model: None, firmware: firmware.into(), serial: None }
    }
}
