//! The steps that test what a list and a watch assume of readers and tags on the air.

use serde_json::json;
use tagwire::{Feature, Reader, Result, Typed, Uid, dl990};
use tagwire_proto::Command;
use tagwire_proto::dl990::{Filter, Mask, MaskedInventory};
use tagwire_proto::tag::{Ability, Handling};

use super::Session;
use super::tags::{listed, sorted};
use crate::commands::check::outcome::Outcome;

const LISTS: usize = 20;
/// A watch is made for one answer in ten being lost. With twice as many, its departures may be false.
const MOST_MISSED_PERCENT: usize = 20;

#[derive(Clone, Copy)]
pub(in crate::commands::check) enum Step {
    Masks,
    Collisions,
    Wake,
    CardsAgain,
    LostAnswers,
}

impl Step {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Masks => "masks",
            Self::Collisions => "collisions",
            Self::Wake => "wake",
            Self::CardsAgain => "cards-again",
            Self::LostAnswers => "lost-answers",
        }
    }

    pub(super) async fn run(self, session: &Session) -> Result<Outcome> {
        let (reader, uids) = (&session.reader, &session.uids);
        match (self, &session.typed) {
            (Self::CardsAgain, _) => cards_again(reader).await,
            (Self::Collisions, Some(typed)) => super::collisions::run(reader, typed).await,
            _ if uids.is_empty() => Ok(Outcome::skipped("no tag was found")),
            (Self::Masks, Some(Typed::Dl990(typed))) => masks(typed).await,
            (Self::Masks | Self::Collisions, _) => {
                Ok(Outcome::skipped("it is for another kind of reader"))
            }
            (Self::Wake, _) => wake(reader, uids).await,
            (Self::LostAnswers, _) => lost_answers(reader, uids).await,
        }
    }
}

/// A list on a DL990 is safe against a kill only if the reader honours masks.
async fn masks(reader: &dl990::Reader) -> Result<Outcome> {
    let ask = async |mask| {
        let command = MaskedInventory(Filter(None), mask);
        let request = command.request()?;
        let reply = reader.raw(request.command, &request.data).await?;
        let found = command.parse(&reply).map(|it| it.0).unwrap_or_default();
        Ok::<Vec<_>, tagwire::Error>(found.into_iter().map(|tag| tag.uid).collect())
    };
    let (plain, mut answered, mut is_kept_to) = (ask(Mask::default()).await?.len(), 0, true);
    for mask in Mask::default().halves().into_iter().flatten() {
        let found = ask(mask).await?;
        is_kept_to &= found.iter().all(|&uid| mask.matches(uid));
        answered += found.len();
    }
    let facts = json!({"tags_in_one_reply": plain, "honoured": is_kept_to && answered > 0});
    Ok(Outcome::passed(facts))
}

/// A list assumes that its way of waking tags reaches a quiet one.
async fn wake(reader: &Reader, uids: &[Uid]) -> Result<Outcome> {
    let Some(&uid) = uids.iter().find(|&&uid| !Handling::of(uid).lacks(Ability::Reset)) else {
        return Ok(Outcome::skipped("no tag was found that can be woken"));
    };
    // No tag answers this, and a reader may take that for a failure.
    match reader.tag(uid).stay_quiet().await {
        Err(error) if error.kind().is_link() => return Err(error),
        _ => {}
    }
    let again = reader.inventory().await?;
    Ok(listed(&again)
        .unless((!sorted(&again).contains(&uid)).then_some("the quiet tag was not found")))
}

/// A list of cards halts them, and may give a phone another UID.
async fn cards_again(reader: &Reader) -> Result<Outcome> {
    if !reader.supports(Feature::Cards).await? {
        return Ok(Outcome::skipped("this model reads no cards"));
    }
    let (first, second) = (reader.cards().await?, reader.cards().await?);
    Ok(listed(&second)
        .unless((sorted(&first) != sorted(&second)).then_some("two lists in a row differ")))
}

async fn lost_answers(reader: &Reader, uids: &[Uid]) -> Result<Outcome> {
    let mut missed = 0;
    for _ in 0..LISTS {
        let found = sorted(&reader.inventory().await?);
        missed += uids.iter().filter(|uid| !found.contains(uid)).count();
    }
    let is_too_many = missed * 100 > LISTS * uids.len() * MOST_MISSED_PERCENT;
    let fault = "tags are missed too often for a watch; move them closer, or raise its debounce";
    Ok(Outcome::passed(json!({"lists": LISTS, "missed": missed}))
        .unless(is_too_many.then_some(fault)))
}
