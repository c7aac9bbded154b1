//! What is known of one FEIG reader, and what every command to it needs around it.

use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::feig::{
    self as proto, Framing, GetDiagnostics, GetReaderInfo, Login, Page, Password, ReaderInfo,
    Status, code,
};
use tokio::time::Instant;

use super::interface::{Interface, MODE_CHECK_AFTER};
use super::wire::Wire;
use crate::endpoint::{Endpoint, ReaderOptions};
use crate::link::{Station, Timing};
use crate::ops::{AnyStation, Driver, Vendor};
use crate::types::{Error, Feature, Identity, Protocol, Result, Rf, WriteStyle};

pub(crate) struct Feig {
    pub(super) station: Station<Wire>,
    /// As read on opening, for the size of the buffers.
    pub(super) info: ReaderInfo,
    pub(super) interface: Interface,
    /// The password of the last login, and then any that was set since and waits for a reset.
    pub(super) passwords: Vec<Password>,
    /// Whether the user insists on the MR102's settings.
    pub(super) is_assumed_mr102: bool,
    /// Whether it was last found in another mode than host mode.
    pub(super) reads_by_itself: bool,
    /// What WR-OPTION makes of every write, once that has been found out.
    pub(super) forced_style: Option<WriteStyle>,
    /// CFG4 in RAM, and when it was read.
    pub(super) tag_parameters: Option<(Instant, Page)>,
    /// Whether it has refused the extended form of `2C`.
    pub(super) lacks_extended_status: bool,
    /// How and when this program has last switched the field, or tried to.
    pub(super) switched_field: Option<(Rf, Instant)>,
    pub(super) subscribed: super::subscribe::Subscribed,
}

#[async_trait]
impl Vendor for Feig {
    type Wire = Wire;

    const PROTOCOL: Protocol = Protocol::Feig;

    fn wire(endpoint: &Endpoint) -> Wire {
        Wire { framing: endpoint.framing }
    }

    async fn greet(mut station: Station<Wire>) -> Result<Self> {
        let info = match station.send(GetReaderInfo).await {
            // So it answers everything until it is reset, which takes a handle.
            Err(error) if has_status(&error, Status::EepromFailure) => ReaderInfo::UNKNOWN,
            other => other?,
        };
        Ok(Self {
            station,
            info,
            interface: Interface::Unknown,
            passwords: Vec::new(),
            is_assumed_mr102: false,
            reads_by_itself: false,
            forced_style: None,
            tag_parameters: None,
            lacks_extended_status: false,
            switched_field: None,
            subscribed: super::subscribe::Subscribed::default(),
        })
    }
}

#[async_trait]
impl Driver for Feig {
    fn station(&mut self) -> &mut dyn AnyStation {
        &mut self.station
    }

    fn features(&self) -> Vec<Feature> {
        vec![
            Feature::Iso15693,
            Feature::AnyTag,
            Feature::CustomCommands,
            Feature::ExtendedBlocks,
            Feature::Feedback,
        ]
    }

    async fn signal(&mut self, feedback: crate::types::Feedback) -> Result<()> {
        use proto::{Output, OutputState, SetOutputs, Signal};

        let (green, red, seconds) = match feedback {
            crate::types::Feedback::Accept => (OutputState::On, OutputState::Off, 1),
            crate::types::Feedback::Reject => (OutputState::Off, OutputState::FlashingFast, 2),
        };
        let signals = [Signal::new(Output::GreenLed, green), Signal::new(Output::RedLed, red)];
        self.send(SetOutputs(signals.map(|it| it.lasting(Duration::from_secs(seconds))).into()))
            .await
    }

    async fn identify(&mut self) -> Result<Identity> {
        self.info = self.send(GetReaderInfo).await?;
        let (model, firmware) = (Some(self.model_name()), self.info.version.to_string());
        Ok(Identity { model, firmware, serial: None })
    }

    fn take_options(&mut self, options: ReaderOptions) {
        self.is_assumed_mr102 |= options.is_assumed_mr102;
        if let Some(password) = options.password {
            self.passwords = vec![password];
        }
    }

    async fn prepare_antenna(&mut self) -> Result<()> {
        self.learn_model().await
    }

    fn follow_up_after(&self) -> Option<Duration> {
        let port = &self.station.link.port;
        (port.can_reopen && port.settings().timing == Timing::Network).then_some(MODE_CHECK_AFTER)
    }

    async fn follow_up(&mut self) {
        self.check_mode().await;
    }
}

pub(super) fn has_status(error: &Error, status: Status) -> bool {
    error.status() == Some(status.into())
}

fn is_for_tags(command: &impl Command<proto::Feig>) -> bool {
    command.request().is_ok_and(|it| matches!(it.command, code::ISO | code::TRANSPARENT))
}

impl Feig {
    pub(super) fn framing(&self) -> Framing {
        self.station.link.wire.framing
    }

    /// Sends a command with this reader's deadline. Logs in again if the reader has forgotten that, and
    /// adds the diagnosis to an RF warning.
    pub(super) async fn send<C: Command<proto::Feig>>(&mut self, command: C) -> Result<C::Output> {
        if !self.interface.is_settled() && is_for_tags(&command) {
            self.send_first_to_tags(command).await
        } else {
            self.send_as_known(command).await
        }
    }

    /// Like [`Self::send`], with the factory's deadline if the reader's is not known.
    pub(super) async fn send_as_known<C: Command<proto::Feig>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        let time = self.reader_time(&command);
        let error = match self.station.send_within(command.clone(), time).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        if has_status(&error, Status::LoginRequired) && self.log_in_again().await? {
            self.station.send_within(command, time).await
        } else if has_status(&error, Status::LoginRequired) && !self.passwords.is_empty() {
            Err(error.with_note("it has refused the password"))
        } else if has_status(&error, Status::Unavailable) && is_for_tags(&command) {
            self.reads_by_itself = true;
            Err(error.with_note(
                "it reads tags by itself, in notification, scan or buffered read mode; take its events \
                 that way, or set reader-mode=host",
            ))
        } else if has_status(&error, Status::RfWarning) {
            Err(match self.station.send(GetDiagnostics).await {
                Ok(diagnostics) => error.with_diagnostics(diagnostics),
                Err(_) => error,
            })
        } else {
            Err(error)
        }
    }

    pub(super) fn reader_time<C: Command<proto::Feig>>(&self, command: &C) -> Duration {
        let usual = command.profile().reader_time;
        match (command.request().map(|it| it.command), self.response_time()) {
            (Ok(code::ISO), Some(time)) => time,
            // Annex B does not say that the setting cuts this one short.
            (Ok(code::TRANSPARENT), Some(time)) => time.max(usual),
            _ => usual,
        }
    }

    /// Returns whether a password that is known here was accepted.
    pub(super) async fn log_in_again(&mut self) -> Result<bool> {
        for (tried, password) in self.passwords.clone().into_iter().enumerate() {
            match self.station.send(Login(password)).await {
                Ok(()) => {
                    self.passwords.drain(..tried);
                    return Ok(true);
                }
                Err(error) if has_status(&error, Status::WrongPassword) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }
}
