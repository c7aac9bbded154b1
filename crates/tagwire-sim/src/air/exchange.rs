//! One ISO 15693 request to the tags in a field, and what the reader hears of their answers.

use tagwire_proto::tag::{TagError, Target};

use super::{Loss, SELECT, STAY_QUIET, time};
use crate::{Field, Iso15693Tag, TagState};

/// What the air needs to know of a request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AirRequest {
    pub(crate) target: Target,
    pub(crate) code: u8,
    /// The number of its bytes other than flags, code, UID and CRC.
    pub(crate) arguments: usize,
}

impl AirRequest {
    pub(super) fn len(self) -> usize {
        2 + self.arguments + if matches!(self.target, Target::Uid(_)) { 8 } else { 0 }
    }
}

/// Why a command over the air gave no result.
#[derive(Clone, Copy, Debug)]
pub(crate) enum AirError {
    Silence,
    Collision,
    Refused(TagError),
}

/// A tag's leaving in the middle of a write.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tear {
    /// It comes after so many more blocks, and the block that it interrupts is written or is not.
    Due {
        after: u8,
        is_written: bool,
    },
    Gone,
}

/// A tag's answer after its flags, or its refusal.
type TagAnswer = Result<Vec<u8>, TagError>;

impl Field {
    /// Sends a standard command. A chip that lacks it refuses, or stays silent.
    pub(crate) fn command(
        &self,
        request: AirRequest,
        mut obey: impl FnMut(&mut Iso15693Tag) -> TagAnswer,
    ) -> Result<Vec<u8>, AirError> {
        self.ask(request, |tag| tag.if_it_has(request.code, &mut obey))
    }

    /// Sends a request, to which a tag may stay silent.
    pub(crate) fn ask(
        &self,
        request: AirRequest,
        obey: impl FnMut(&mut Iso15693Tag) -> Option<TagAnswer>,
    ) -> Result<Vec<u8>, AirError> {
        self.ask_those(request, |tag| tag.hears(request.target), obey)
    }

    /// Every tag that listens, and that the request reaches, obeys it, even if their answers then collide.
    pub(crate) fn ask_those(
        &self,
        request: AirRequest,
        listens: impl Fn(&Iso15693Tag) -> bool,
        mut obey: impl FnMut(&mut Iso15693Tag) -> Option<TagAnswer>,
    ) -> Result<Vec<u8>, AirError> {
        let (mut tags, mut tear, mut air) = (self.tags(), self.tear(), self.air());
        let (code, mut answers) = (request.code, Vec::new());
        air.begin(&mut tags, code, request.len());
        for tag in tags.iter_mut() {
            if !listens(tag) {
                // Selecting one tag ends another's selection.
                if code == SELECT && tag.state == TagState::Selected && air.reaches(tag.uid(), code)
                {
                    tag.state = TagState::Ready;
                }
            } else if air.reaches(tag.uid(), code)
                && let Some(answer) = unless_torn(tag, &mut obey, &mut tear).flatten()
                && code != STAY_QUIET
                && !air.loses(Loss::Answer, tag.uid(), Some(code))
            {
                answers.push(answer);
            }
        }
        let lengths = answers.iter().map(|it| 1 + it.as_ref().map_or(1, Vec::len));
        air.spend(time::answer(lengths.max()));
        if air.overlays_answers {
            answers.dedup();
        }
        only(answers)?.map_err(AirError::Refused)
    }
}

/// What a reader makes of the answers that come at the same time.
pub(super) fn only<T>(answers: impl IntoIterator<Item = T>) -> Result<T, AirError> {
    let mut answers = answers.into_iter();
    let first = answers.next().ok_or(AirError::Silence)?;
    answers.next().map_or(Ok(first), |_| Err(AirError::Collision))
}

/// A tag's answer, unless it has left.
fn unless_torn<T>(
    tag: &mut Iso15693Tag,
    command: impl FnOnce(&mut Iso15693Tag) -> T,
    tear: &mut Option<Tear>,
) -> Option<T> {
    let (after, is_written) = match tear {
        None => return Some(command(tag)),
        Some(Tear::Gone) => return None,
        Some(Tear::Due { after, is_written }) => (after, *is_written),
    };
    let before = tag.clone();
    let answer = command(tag);
    if tag.memory() == before.memory() {
        return Some(answer);
    }
    if let Some(fewer) = after.checked_sub(1) {
        *after = fewer;
        return Some(answer);
    }
    if !is_written {
        *tag = before;
    }
    tag.power_cycle();
    *tear = Some(Tear::Gone);
    None
}
