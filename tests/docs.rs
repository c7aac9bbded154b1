//! Compiles the code in the README and the guides.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/notifications.md")]
mod notifications {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/simulator.md")]
mod simulator {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/feig-settings.md")]
mod feig_settings {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/feig-scan-mode.md")]
mod feig_scan_mode {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/readers.md")]
mod readers {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/cards.md")]
mod cards {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/library.md")]
mod library {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/ndef.md")]
mod ndef {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/dumps.md")]
mod dumps {}
