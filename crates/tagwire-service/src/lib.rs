//! A building's readers as a service, for programs in any language. This crate is `tagwire serve`.
//!
//! A [`Service`] runs a [`tagwire::Site`], stores its events in a journal, answers HTTP, and can publish the journal
//! to an MQTT broker. `docs/reference/service.md` has the routes and the rules.
//!
//! ```no_run
//! use tagwire_service::{Config, Service};
//! # async fn serve() -> Result<(), tagwire_service::Error> {
//! # let interrupted = async {};
//!
//! let service = Service::start(Config::load("site.toml")?).await?;
//! interrupted.await;
//! service.stop().await
//! # }
//! ```
//!
//! ```text
//! Site ──events──> recorder ──commit──> journal ──> /journal, /events, MQTT
//!  ^                              └──> acknowledgement to the gate
//!  └──commands── routes
//! ```
//!
//! # Features
//!
//! - `demo`: `Demo`, simulated readers with moving books.

mod app;
mod board;
mod config;
mod content;
#[cfg(feature = "demo")]
mod demo;
mod error;
mod http;
mod journal;
pub mod mqtt;
mod reload;
mod service;

pub use config::Config;
#[cfg(feature = "demo")]
pub use demo::Demo;
pub use error::Error;
pub use service::Service;

/// No code here leaves its data half changed while it holds a lock, so a poisoned lock is still good.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
