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
