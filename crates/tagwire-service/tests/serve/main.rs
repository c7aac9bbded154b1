//! The service on loopback, against simulated readers. `docs/reference/service.md` has the rules that these test.
#![cfg(test)]

mod access;
mod commands;
mod description;
mod desk;
mod events;
mod file;
mod gates;
mod library_system;
mod limits;
mod mqtt;
mod reload;
mod rig;
