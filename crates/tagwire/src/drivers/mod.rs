//! One folder for each vendor. None of them uses another.
//!
//! Each has the same parts: `wire` for the link, `driver` for the state that the reader's actor keeps, `tags`,
//! `inventory` and `cards` for the traits of `ops`, and `reader` for the public handle.

pub mod dl990;
pub mod feig;
pub mod rr9036;
pub mod sl500;
