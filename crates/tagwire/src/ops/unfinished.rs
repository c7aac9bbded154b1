//! The writes of tags' content that a reader has begun, and not seen to their end.
//!
//! A tag that is lifted midway may hold neither its old content nor its new. The next write to that tag is therefore
//! planned for the memory as it was before, and goes on from where the tag is now.

use std::collections::VecDeque;

use crate::types::Uid;

/// The most tags that are remembered. Beyond it the oldest is forgotten.
const MOST: usize = 256;

/// The number of a block, and its new bytes.
pub(crate) type Step = (usize, Vec<u8>);

#[derive(Default)]
pub(crate) struct UnfinishedWrites(VecDeque<(Uid, UnfinishedWrite)>);

impl UnfinishedWrites {
    pub(crate) fn get(&self, uid: Uid) -> Option<UnfinishedWrite> {
        self.0.iter().find(|it| it.0 == uid).map(|it| it.1.clone())
    }

    pub(crate) fn insert(&mut self, uid: Uid, write: UnfinishedWrite) {
        self.remove(uid);
        if self.0.len() == MOST {
            self.0.pop_front();
        }
        self.0.push_back((uid, write));
    }

    pub(crate) fn remove(&mut self, uid: Uid) {
        self.0.retain(|it| it.0 != uid);
    }
}

#[derive(Clone)]
pub(crate) struct UnfinishedWrite {
    /// The start of the tag's memory before the first step.
    pub(crate) before: Vec<u8>,
    /// The steps of the write, and the steps that an earlier write had made when this one began.
    pub(crate) plans: [Vec<Step>; 2],
}

impl UnfinishedWrite {
    /// The steps that have led from the old memory to `now`. `None` if the tag holds nothing half done: no step has been
    /// made, the write is complete, or someone else has written to the tag since.
    pub(crate) fn steps_made(&self, now: &[u8]) -> Option<Vec<Step>> {
        let now = now.get(..self.before.len())?;
        let [latest, _] = &self.plans;
        let (plan, (count, torn)) =
            self.plans.iter().find_map(|plan| Some((plan, self.position(plan, now)?)))?;
        let made: Vec<_> = plan.iter().take(count).cloned().chain(torn).collect();
        (!made.is_empty() && made != *latest).then_some(made)
    }

    /// How many steps of `plan` give `now`. A chip erases a block before it writes it, so the block of the next step may
    /// have been left erased; that is given as a step too.
    fn position(&self, plan: &[Step], now: &[u8]) -> Option<(usize, Option<Step>)> {
        let (mut state, mut erased) = (self.before.clone(), None);
        for (count, step) in plan.iter().enumerate() {
            if state == now {
                return Some((count, None));
            }
            for fill in [0x00, 0xFF] {
                let torn = (step.0, vec![fill; step.1.len()]);
                if applied(state.clone(), &torn) == now {
                    erased = Some((count, Some(torn)));
                }
            }
            state = applied(state, step);
        }
        if state == now { Some((plan.len(), None)) } else { erased }
    }
}

/// The steps that take a tag from `made` to the end of `plan`, both of which begin at the memory `before`. What the two
/// do not have in common is undone in reverse, so the tag passes only through states that one of them allows.
pub(crate) fn remaining(before: &[u8], made: &[Step], plan: &[Step]) -> Vec<Step> {
    let common = made.iter().zip(plan).take_while(|(one, other)| one == other).count();
    let (mut state, mut undo) = (before.to_vec(), Vec::new());
    for step @ (block, data) in made {
        undo.push((
            *block,
            state.iter().skip(block * data.len()).take(data.len()).copied().collect(),
        ));
        state = applied(state, step);
    }
    undo.into_iter().skip(common).rev().chain(plan.iter().skip(common).cloned()).collect()
}

fn applied(mut memory: Vec<u8>, (block, data): &Step) -> Vec<u8> {
    memory.iter_mut().skip(block * data.len()).zip(data).for_each(|(byte, new)| *byte = *new);
    memory
}
