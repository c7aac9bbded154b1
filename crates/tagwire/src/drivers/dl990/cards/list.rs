//! Listing the cards. Those that were halted to find the others are remembered, and asked for by UID.

use async_trait::async_trait;
use tagwire_proto::dl990::{AnticollisionB, HaltA, RequestB, Status};

use super::Dl990;
use super::select::{select, select_any, settle};
use crate::ops::cards::walk::{End, MAX_CARDS, Walker, walk};
use crate::ops::cards::{heard, is_of_card, obeyed};
use crate::ops::inventory::Found;
use crate::types::{Error, ErrorKind, Result, Seen, Uid, Wake};

/// What is known of the halted cards in a field.
#[derive(Default)]
pub(crate) struct Halted {
    uids: Vec<Uid>,
    /// Whether someone else has halted cards, and more of them may hide behind those that are known.
    may_hide_others: bool,
}

impl Halted {
    pub(super) fn remember(&mut self, uid: Uid) {
        if !self.uids.contains(&uid) {
            if self.uids.len() == MAX_CARDS {
                self.uids.remove(0);
            }
            self.uids.push(uid);
        }
    }
}

#[async_trait]
impl Walker for Dl990 {
    async fn select_next(&mut self) -> Result<Option<Uid>> {
        settle(self).await?;
        select_any(self, Wake::Idle).await
    }

    async fn halt_selected(&mut self, uid: Uid) -> Result<()> {
        self.halted.remember(uid);
        self.station.send(HaltA {}).await.map(drop)
    }
}

/// Returns whether it came to the end.
pub(super) async fn list(reader: &mut Dl990, found: &mut Found) -> Result<bool> {
    let all_a = list_a(reader, found).await?;
    match list_b(reader, found).await {
        Err(error) if lacks_command(&error) => Ok(all_a),
        Err(error) if is_of_card(&error) => Ok(false),
        all_b => Ok(all_b? && all_a),
    }
}

async fn list_a(reader: &mut Dl990, found: &mut Found) -> Result<bool> {
    let (foremost, mut idle) = (obeyed(foremost(reader).await)?, Vec::new());
    // A card that is alone need not be halted, which nothing but its removal could undo.
    if let Some(&[only]) = foremost.as_deref() {
        found.add([Seen::type_a(only)]);
        reader.halted.may_hide_others = false;
        return Ok(true);
    }
    let note = |uid| {
        idle.push(uid);
        found.add([Seen::type_a(uid)]);
        false
    };
    let mut complete = walk(reader, note).await? == End::Exhausted && foremost.is_some();

    let known = reader.halted.uids.clone();
    let strangers = foremost.iter().flatten().filter(|uid| !known.contains(uid));
    let halted: Vec<_> = known.iter().chain(strangers).copied().collect();
    for uid in halted.into_iter().filter(|uid| !idle.contains(uid)) {
        match select(reader, uid).await {
            Ok(()) => {
                found.add([Seen::type_a(uid)]);
                let halted = &mut reader.halted;
                halted.may_hide_others |= !known.contains(&uid);
                halted.remember(uid);
            }
            Err(error) if error.kind() == ErrorKind::NoTag => {
                reader.halted.uids.retain(|&other| other != uid);
            }
            Err(error) if is_of_card(&error) => complete = false,
            Err(error) => return Err(error),
        }
    }
    let halted = &mut reader.halted;
    halted.may_hide_others &= foremost.is_none_or(|cards| cards.len() > 1);
    if halted.may_hide_others {
        found.doubt = Some(
            "an earlier program has halted the cards, and a DL990 finds only two of those until they are taken \
             away and presented again",
        );
    }
    Ok(complete && !halted.may_hide_others)
}

/// The two cards that can be found whether they are halted or not: the winner of the anticollision, and
/// the winner among the rest, as the first is still selected and misses the second request.
async fn foremost(reader: &mut Dl990) -> Result<Vec<Uid>> {
    settle(reader).await?;
    let Some(first) = select_any(reader, Wake::All).await? else { return Ok(Vec::new()) };
    let second = select_any(reader, Wake::All).await?.filter(|&second| second != first);
    Ok([first].into_iter().chain(second).collect())
}

/// The reader cannot halt a type B card, so it can only tell whether there are several.
async fn list_b(reader: &mut Dl990, found: &mut Found) -> Result<bool> {
    let first = match heard(reader.station.send(RequestB {}).await) {
        Ok(None) => return Ok(true),
        result => obeyed(result)?.flatten().map(|card| card.0.pupi),
    };
    found.add(first.map(Seen::type_b).transpose()?);
    let picked = reader.station.send(AnticollisionB {}).await?;
    let second = picked.atqb.map(|card| card.pupi);
    found.add(second.map(Seen::type_b).transpose()?);
    Ok(first.is_some() && !picked.several && (second.is_none() || second == first))
}

/// A module refuses the parameters of commands for a kind of card that it does not have.
fn lacks_command(error: &Error) -> bool {
    error.kind() == ErrorKind::Unsupported
        || error.status().map(Status::from) == Some(Status::BadParameter)
}
