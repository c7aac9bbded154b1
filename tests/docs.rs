//! Compiles the Rust code in the README and the manual. `pages.rs` fails if a page with code is missing here.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../docs/getting-started.md")]
mod getting_started {}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/desk.md")]
mod guide_desk {}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/gate.md")]
mod guide_gate {}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/rs485.md")]
mod guide_rs485 {}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/site.md")]
mod guide_site {}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/testing.md")]
mod guide_testing {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/cards.md")]
mod reference_cards {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/dumps.md")]
mod reference_dumps {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/feig-scan-mode.md")]
mod reference_feig_scan_mode {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/feig-settings.md")]
mod reference_feig_settings {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/library.md")]
mod reference_library {}

#[cfg(doctest)]
#[doc = include_str!("../docs/reference/ndef.md")]
mod reference_ndef {}
