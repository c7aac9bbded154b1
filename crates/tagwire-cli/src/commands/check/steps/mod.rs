//! The steps of a check. None changes what a reader or a tag stores.
//!
//! Transcripts name the steps and hold their requests and facts. So a step keeps its name and its
//! facts; a new question gets a new step.

mod air;
mod collisions;
mod feig;
mod serial;
mod tags;

use std::time::Duration;

use serde_json::json;
use tagwire::feig::{Password, Storage};
use tagwire::{Protocol, Reader, Result, Typed, Uid};

use super::outcome::Outcome;
use crate::commands::host::identify;
use crate::output::note;

#[derive(Clone, Copy)]
pub(super) enum Step {
    Listen,
    Open,
    Identify,
    Feig(feig::Step),
    Tags(tags::Step),
    Air(air::Step),
    Cards,
    Beep,
    ScanState,
}

impl Step {
    /// The steps for a reader, in order.
    pub(super) fn all(protocol: Protocol) -> Vec<Self> {
        use air::Step::{CardsAgain, Collisions, LostAnswers, Masks, Wake};

        let feig = |steps: &[feig::Step]| steps.iter().copied().map(Self::Feig).collect();
        let (before, after) = match protocol {
            Protocol::Feig => (feig(feig::BEFORE_TAGS), feig(feig::AFTER_TAGS)),
            Protocol::Rr9036 => (vec![], vec![Self::ScanState]),
            Protocol::Sl500 => (vec![], vec![Self::Cards, Self::Beep]),
            _ => (vec![], vec![Self::Cards]),
        };
        let tags = tags::ALL.map(Self::Tags).into();
        let air = match protocol {
            Protocol::Sl500 => vec![CardsAgain, Collisions, Wake, LostAnswers],
            Protocol::Dl990 => vec![CardsAgain, Masks, Collisions, Wake, LostAnswers],
            _ => vec![Wake, LostAnswers],
        };
        let air = air.into_iter().map(Self::Air).collect();
        [vec![Self::Listen, Self::Open, Self::Identify], before, tags, after, air].concat()
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Listen => "listen",
            Self::Open => "open",
            Self::Identify => "identify",
            Self::Feig(step) => step.name(),
            Self::Tags(step) => step.name(),
            Self::Air(step) => step.name(),
            Self::Cards => "cards",
            Self::Beep => "beep",
            Self::ScanState => "scan-state",
        }
    }
}

#[derive(Default)]
pub(super) struct Options {
    pub(super) listen: Duration,
    /// How many tags the user says there are.
    pub(super) tags: Option<usize>,
    pub(super) password: Option<Password>,
}

/// A reader, and what earlier steps have found.
pub(super) struct Session {
    reader: Reader,
    options: Options,
    /// Once the reader has answered.
    typed: Option<Typed>,
    /// Whether it reads tags by itself, and so takes no commands for them.
    is_autonomous: bool,
    is_logged_in: bool,
    /// Of the first inventory, sorted.
    uids: Vec<Uid>,
}

impl Session {
    pub(super) fn new(reader: Reader, options: Options) -> Self {
        let (typed, is_autonomous, is_logged_in, uids) = Default::default();
        Self { reader, options, typed, is_autonomous, is_logged_in, uids }
    }

    pub(super) async fn run(&mut self, step: Step) -> Outcome {
        self.attempt(step).await.unwrap_or_else(Outcome::from)
    }

    async fn attempt(&mut self, step: Step) -> Result<Outcome> {
        Ok(match (step, self.typed.clone()) {
            (Step::Listen, _) => {
                tokio::time::sleep(self.options.listen).await;
                Outcome::passed(json!({}))
            }
            (Step::Open, _) => {
                if let Typed::Feig(reader) = self.typed.insert(self.reader.typed().await?) {
                    // Or the SDK would read it at a moment that a replay cannot repeat.
                    drop(reader.page(1, Storage::Ram).await);
                }
                Outcome::passed(json!({}))
            }
            (_, None) => Outcome::skipped("the reader does not answer"),
            (Step::Identify, _) => Outcome::passed(identify(&self.reader).await?),
            (Step::Tags(step), _) => step.run(self).await?,
            (Step::Air(step), _) => step.run(self).await?,
            (Step::Cards, _) => serial::cards(&self.reader).await?,
            (Step::Feig(step), Some(Typed::Feig(reader))) => step.run(&reader, self).await?,
            (Step::Beep, Some(Typed::Sl500(reader))) => serial::beep(&reader).await?,
            (Step::ScanState, Some(Typed::Rr9036(reader))) => {
                serial::scan_state(&reader, &self.uids).await?
            }
            _ => Outcome::skipped("it is for another kind of reader"),
        })
    }

    /// Logs out if the step for that was not reached or failed, and frees the port.
    pub(super) async fn close(mut self) {
        if self.is_logged_in
            && let Err(error) = self.attempt(Step::Feig(feig::Step::Logout)).await
        {
            note(format_args!("could not log out: {error}"));
        }
        drop(self.typed);
        self.reader.close().await;
    }
}
