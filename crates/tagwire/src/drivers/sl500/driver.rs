//! What is known of one SL500, and sending a command with the reader in the right mode and at its rate.
//!
//! A reader that restarts is back in type A without a word, and then fails other commands just as it does
//! without a tag. So where such a failure begins a procedure, the mode is set again before it is believed. Setting the
//! mode may take the tags' power, and with it a presented password. So it is not set while a tag is seen to answer.

use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::sl500::{self as proto, GetModel, Mode, SetMode, SetRf};
use tagwire_proto::{Command, Repeat};
use tokio::time::{Instant, sleep};

use super::model::{Family, require};
use super::random_uid::RandomCards;
use super::wire::Wire;
use crate::endpoint::Endpoint;
use crate::link::{ConnectionId, Station};
use crate::ops::cards::Cards;
use crate::ops::hidden_tags::HiddenTags;
use crate::ops::{AnyStation, Driver, Vendor};
use crate::types::{Error, ErrorKind, Feature, Identity, Outcome, Protocol, Result, Rf, Uid};

/// The pauses by which other clients reset the tags in the field.
const FIELD_OFF: Duration = Duration::from_millis(20);
const POWER_UP: Duration = Duration::from_millis(50);
/// Long enough to be seen.
const SHORTEST_LIGHT: Duration = Duration::from_millis(300);
/// The rate that a reader has after power-on, whatever it was set to.
const POWER_ON_BAUD: u32 = 19_200;

#[expect(clippy::struct_excessive_bools, reason = "they are separate facts about the reader")]
pub(crate) struct Sl500 {
    pub(super) station: Station<Wire>,
    model: String,
    /// The reader's mode, if that is known and its field is on.
    pub(super) mode: Option<Mode>,
    /// Whether the mode has been set in this procedure or session, and so is not just remembered.
    pub(super) is_mode_fresh: bool,
    /// Whether the field has been switched off for long enough, and nothing has switched it on since.
    pub(super) is_field_off: bool,
    /// The connection on which all tags were last woken, if none has been made quiet since.
    pub(super) all_awake: Option<ConnectionId>,
    /// The tags that have said that they are awake again. If the next list lacks one, it may not be.
    pub(super) woken: Vec<Uid>,
    pub(super) hidden: HiddenTags,
    /// Whether the last command to a tag was a raw frame that got no answer.
    pub(super) was_frame_unanswered: bool,
    /// Whether a tag has answered a raw request for its system information.
    pub(super) has_passed_frame: bool,
    /// The Classic that was selected last, if the field has been on since.
    pub(super) last_classic: Option<Uid>,
    pub(super) random_cards: RandomCards,
    /// The UID of an open processor card, and when it last answered.
    pub(super) processor: Option<(Uid, Instant)>,
    /// The rates that the reader may have, once it has been told to change.
    pub(super) possible_rates: Vec<u32>,
}

#[async_trait]
impl Vendor for Sl500 {
    type Wire = Wire;

    const PROTOCOL: Protocol = Protocol::Sl500;

    fn wire(_: &Endpoint) -> Wire {
        Wire
    }

    async fn greet(mut station: Station<Wire>) -> Result<Self> {
        let model = station.send(GetModel {}).await?;
        Ok(Self {
            station,
            model,
            mode: None,
            is_mode_fresh: false,
            is_field_off: false,
            all_awake: None,
            woken: Vec::new(),
            hidden: HiddenTags::default(),
            was_frame_unanswered: false,
            has_passed_frame: false,
            last_classic: None,
            random_cards: RandomCards::default(),
            processor: None,
            possible_rates: Vec::new(),
        })
    }
}

#[async_trait]
impl Driver for Sl500 {
    fn station(&mut self) -> &mut dyn AnyStation {
        &mut self.station
    }

    fn features(&self) -> Vec<Feature> {
        let families = [
            (Feature::Iso15693, Family::Iso15693),
            (Feature::AnyTag, Family::Iso15693),
            (Feature::CustomCommands, Family::Iso15693),
            (Feature::ExtendedBlocks, Family::Iso15693),
            (Feature::Cards, Family::Mifare),
            (Feature::Apdus, Family::ProcessorA),
        ];
        families
            .into_iter()
            .filter(|it| require(&self.model, it.1).is_ok())
            .map(|it| it.0)
            .chain([Feature::Feedback])
            .collect()
    }

    async fn signal(&mut self, feedback: crate::types::Feedback) -> Result<()> {
        use proto::{Beep, Light, SetLight};

        // The light has no timer, and must not be left on.
        self.station.finish_once_sent();
        let light =
            if feedback == crate::types::Feedback::Accept { Light::Green } else { Light::Red };
        self.send(SetLight { light }).await?;
        let (beep, shown) = (
            Beep { time: feedback.beep().try_into()? },
            sleep(feedback.beep().max(SHORTEST_LIGHT)),
        );
        let time = beep.profile().reader_time + feedback.beep();
        let beeped = self.send_within(beep, time).await;
        shown.await;
        beeped.and(self.send(SetLight { light: Light::Off }).await)
    }

    async fn identify(&mut self) -> Result<Identity> {
        let firmware = self.send(GetModel {}).await?;
        Ok(Identity {
            model: firmware.split('-').next().map(str::to_owned),
            firmware,
            serial: None,
        })
    }

    fn cards(&mut self) -> Option<&mut dyn Cards> {
        Some(self)
    }

    async fn prepare_antenna(&mut self) -> Result<()> {
        self.is_mode_fresh = false;
        Ok(())
    }
}

impl Sl500 {
    /// Fails if the model lacks a family of commands.
    pub(super) fn require(&self, family: Family, operation: &'static str) -> Result<()> {
        self.station.check(operation, require(&self.model, family))
    }

    /// Has the next command set the mode, and returns whether that could make a difference.
    pub(super) fn doubt_mode(&mut self) -> bool {
        let is_doubtful = !self.is_mode_fresh && self.mode != Some(Mode::TypeA);
        self.mode.take_if(|_| is_doubtful);
        is_doubtful
    }

    /// Takes the power from all tags and cards. The next command to one brings it back.
    pub(super) async fn drop_field(
        &mut self,
        family: Family,
        operation: &'static str,
    ) -> Result<()> {
        self.require(family, operation)?;
        (self.mode, self.last_classic) = (None, None);
        self.send(SetRf { rf: Rf::Off }).await?;
        sleep(FIELD_OFF).await;
        self.is_field_off = true;
        Ok(())
    }

    /// Setting the mode may or may not switch the antenna on, and a reader that restarts may have it off.
    pub(super) async fn power_up(&mut self) -> Result<()> {
        self.is_field_off = false;
        self.send(SetRf { rf: Rf::On }).await.map_err(Error::before_sending)?;
        sleep(POWER_UP).await;
        self.is_mode_fresh = true;
        Ok(())
    }

    /// Sends a command to a tag or card, with the reader in the mode for it.
    pub(super) async fn send_in<C: Command<proto::Sl500>>(
        &mut self,
        family: Family,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        self.require(family, C::NAME)?;
        self.station.check(C::NAME, command.request())?;
        self.enter(mode).await?;
        self.send(command).await
    }

    /// Sets the mode and switches the field on, unless the reader is known to be in that mode.
    pub(super) async fn enter(&mut self, mode: Mode) -> Result<()> {
        if self.mode != Some(mode) {
            (self.mode, self.is_field_off) = (None, false);
            self.send(SetMode { mode }).await.map_err(Error::before_sending)?;
            self.power_up().await?;
            self.mode = Some(mode);
        }
        Ok(())
    }

    /// Like [`Self::send_in`], for a command that looks for tags or cards.
    pub(super) async fn search_in<C: Command<proto::Sl500>>(
        &mut self,
        family: Family,
        mode: Mode,
        command: C,
    ) -> Result<C::Output> {
        match self.send_in(family, mode, command.clone()).await {
            Err(error) if error.outcome() == Outcome::Answered && self.doubt_mode() => {}
            result => return result,
        }
        self.send_in(family, mode, command).await
    }

    pub(super) async fn send<C: Command<proto::Sl500>>(&mut self, command: C) -> Result<C::Output> {
        let reader_time = command.profile().reader_time;
        self.send_within(command, reader_time).await
    }

    pub(super) async fn send_within<C: Command<proto::Sl500>>(
        &mut self,
        command: C,
        time: Duration,
    ) -> Result<C::Output> {
        let error = match self.station.send_within(command.clone(), time).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        let may_repeat =
            error.outcome() == Outcome::NotSent || command.profile().repeat == Repeat::Safe;
        match error.kind() {
            ErrorKind::Unsupported => {
                Err(error.with_note(format_args!("it is the model {}", self.model)))
            }
            ErrorKind::Timeout | ErrorKind::BadReply if self.find_rate().await && may_repeat => {
                self.station.send_within(command, time).await
            }
            _ => Err(error),
        }
    }

    /// Once the rate has been changed, looks for a silent reader at each other rate that it may have.
    /// Returns whether it was found.
    pub(super) async fn find_rate(&mut self) -> bool {
        if self.possible_rates.is_empty() || self.station.may_retune().is_err() {
            return false;
        }
        let (port, mut rates) = (self.station.link.port.clone(), self.possible_rates.clone());
        let before = port.settings();
        rates.retain(|&it| it != POWER_ON_BAUD);
        for baud in [POWER_ON_BAUD].into_iter().chain(rates).filter(|&it| it != before.baud) {
            port.retune(baud, before.parity);
            if self.station.ping().await.is_ok() {
                return true;
            }
        }
        port.retune(before.baud, before.parity);
        false
    }
}
