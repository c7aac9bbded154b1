//! The service on loopback, against simulated readers. `docs/reference/service.md` has the rules that these test.
#![cfg(test)]

mod access;
mod commands;
mod description;
mod events;
mod file;
mod gates;
mod limits;
mod mqtt;
mod reload;
mod rig;
