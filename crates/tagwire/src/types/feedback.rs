//! What a reader shows the person in front of it.

/// See [`Reader::signal`](crate::Reader::signal).
///
/// | | FEIG | SL500 | DL990 |
/// |---|---|---|---|
/// | `Accept` | Green for 1 s | Green, and a short beep | A short flash and beep |
/// | `Reject` | Red, flashing for 2 s | Red, and a long beep | A long flash and beep |
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Feedback {
    /// All is well.
    Accept,
    /// Something is wrong.
    Reject,
}

impl Feedback {
    pub(crate) fn beep(self) -> std::time::Duration {
        std::time::Duration::from_millis(if self == Self::Accept { 100 } else { 600 })
    }
}
