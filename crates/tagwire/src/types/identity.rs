//! What any reader says about itself.

/// What a reader says about itself, as text. Its typed reader has more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// Its model, or the number of its type. A DL990 does not tell.
    pub model: Option<String>,
    /// Its firmware.
    pub firmware: String,
    /// Its serial number in hex. Only a DL990 has one to give, and not every related reader does.
    pub serial: Option<String>,
}
