//! The sole use of a reader, with what every FEIG command needs around it.

use std::sync::Mutex;
use std::time::Duration;

use tagwire_proto::Command;
use tagwire_proto::feig::{Feig, GetDiagnostics, Login, Password, Status, code};

use super::Reader;
use super::driver::Driver;
use super::reader::Shared;
use crate::sync::lock;
use crate::{Error, Result, link};

/// What a handle has learned about its reader.
#[derive(Default)]
pub(super) struct Knowledge {
    /// TR-RESPONSE-TIME, unless its page could not be read.
    pub(super) response_time: Mutex<Option<Duration>>,
    /// The password of the last login, and then any that was set since and waits for a reset.
    pub(super) passwords: Mutex<Vec<Password>>,
}

pub(super) struct Turn<'a> {
    pub(super) link: link::Turn<'a, Driver>,
    pub(super) reader: &'a Shared,
}

impl Reader {
    pub(super) async fn turn(&self) -> Turn<'_> {
        Turn { link: self.0.station.turn().await, reader: &self.0 }
    }

    pub(super) async fn send<C: Command<Feig>>(&self, command: C) -> Result<C::Output> {
        self.turn().await.send(command).await
    }
}

pub(super) fn has_status(error: &Error, status: Status) -> bool {
    error.status() == Some(status.into())
}

impl Turn<'_> {
    /// Sends a command with this reader's deadline. Logs in again if the reader has forgotten that, and
    /// adds the diagnosis to an RF warning.
    pub(super) async fn send<C: Command<Feig>>(&self, command: C) -> Result<C::Output> {
        let time = self.reader_time(&command);
        let error = match self.link.send_within(command.clone(), time).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        if has_status(&error, Status::LoginRequired) && self.log_in_again().await? {
            self.link.send_within(command, time).await
        } else if has_status(&error, Status::RfWarning) {
            Err(match self.link.send(GetDiagnostics).await {
                Ok(diagnostics) => error.with_diagnostics(diagnostics),
                Err(_) => error,
            })
        } else {
            Err(error)
        }
    }

    fn reader_time<C: Command<Feig>>(&self, command: &C) -> Duration {
        let usual = command.profile().reader_time;
        match (command.request().map(|it| it.command), *lock(&self.reader.known.response_time)) {
            (Ok(code::ISO), Some(time)) => time,
            // Annex B does not say that the setting cuts this one short.
            (Ok(code::TRANSPARENT), Some(time)) => time.max(usual),
            _ => usual,
        }
    }

    /// Returns whether a password that this handle knows was accepted.
    pub(super) async fn log_in_again(&self) -> Result<bool> {
        let passwords = lock(&self.reader.known.passwords).clone();
        for (tried, password) in passwords.into_iter().enumerate() {
            match self.link.send(Login(password)).await {
                Ok(()) => {
                    lock(&self.reader.known.passwords).drain(..tried);
                    return Ok(true);
                }
                Err(error) if has_status(&error, Status::WrongPassword) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }
}
