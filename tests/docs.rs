//! Compiles the code in the README and the guides.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../docs/notifications.md")]
mod notifications {}

#[cfg(doctest)]
#[doc = include_str!("../docs/simulator.md")]
mod simulator {}

#[cfg(doctest)]
#[doc = include_str!("../docs/feig-settings.md")]
mod feig_settings {}

#[cfg(doctest)]
#[doc = include_str!("../docs/feig-scan-mode.md")]
mod feig_scan_mode {}

#[cfg(doctest)]
#[doc = include_str!("../docs/readers.md")]
mod readers {}

#[cfg(doctest)]
#[doc = include_str!("../docs/cards.md")]
mod cards {}

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
mod library {}

#[cfg(doctest)]
#[doc = include_str!("../docs/ndef.md")]
mod ndef {}

#[cfg(doctest)]
#[doc = include_str!("../docs/dumps.md")]
mod dumps {}
