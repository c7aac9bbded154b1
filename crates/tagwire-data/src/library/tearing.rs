//! Ordering the writes of an item, so that a tag that is lifted midway never reads as a mixture of two items.
//!
//! ISO 28560-3 has a CRC, which shows a mixture. The other models have none. So one block is made invalid first, and is
//! put right last. If only the identifier changes, a *mark* in the first byte does that. The mark can be undone, so the
//! other fields of a marked tag can still be read, and any program can finish the write.

use super::{Label, Model, part2, three_m};
use crate::memory::{is_blank, put};
use crate::{Content, Memory, Plan, Problem};

/// The first byte is marked by inverting these bits. In ISO 28560-2, the identifier then has the reserved number 14.
const MARK: u8 = 0x0F;

fn with_mark_inverted(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.iter_mut().take(1).for_each(|first| *first ^= MARK);
    bytes
}

/// [`Problem::Unfinished`] for a marked tag, or [`Problem::Truncated`] if more of it has to be known.
pub(super) fn unfinished(memory: Memory<'_>) -> Option<Problem> {
    let bytes = with_mark_inverted(memory.bytes);
    let unmarked = Memory { bytes: &bytes, ..memory };
    // The identifier is a mixture of two, which need not be well formed. So another is put in its place, if the rest
    // of the tag vouches for the model.
    let indexed = || part2::confirmed(Memory { bytes: &part2::with_dummy_id(&bytes)?, ..memory });
    let in_3m = || three_m::read(Memory { bytes: &three_m::with_gaps_filled(&bytes), ..memory });
    let lone_id = || part2::plausible(unmarked).filter(|_| part2::is_lone_id(unmarked));
    match indexed().or_else(in_3m).or_else(lone_id)? {
        Ok(label) => Some(Problem::Unfinished { label: Box::new(without_id(label)) }),
        Err(problem) => Some(problem).filter(|it| matches!(it, Problem::Truncated { .. })),
    }
}

fn without_id(mut label: Label) -> Label {
    label.item.id.clear();
    label
}

/// Whether `memory` is what writing `start` to a blank tag can leave: each block is blank, or is that of `start`.
pub(super) fn is_partly_written(memory: Memory<'_>, start: &[u8]) -> bool {
    let size = memory.block_size.min(4);
    let written = start.chunks(size).map(Some).chain(std::iter::repeat(None));
    memory.bytes.chunks(size).zip(written).all(|(block, new)| is_blank(block) || Some(block) == new)
}

/// A short plan for `after` on whose way the tag reads as no item but `old` or `new`.
///
/// Where the mark cannot be used, the block that is made invalid is the first that changes anyway if that does the job, as block 0 may be locked.
pub(super) fn untearable(
    memory: Memory<'_>,
    after: &[u8],
    old: Option<&Label>,
    new: &Label,
) -> Plan {
    let size = memory.block_size;
    let holding = |block: usize, content: &[u8]| {
        let (mut plan, mut state) = (Plan::new(memory), memory.bytes.to_vec());
        for mut held in [memory.bytes.to_vec(), after.to_vec()] {
            put(&mut held, block * size, content);
            plan.change(&mut state, &held);
        }
        plan.change(&mut state, after);
        plan
    };
    let is_safe = |plan: &Plan| {
        let mut state = memory.bytes.to_vec();
        plan.steps().all(|(block, data)| {
            put(&mut state, block * size, data);
            match Content::detect(Memory { bytes: &state, ..memory }) {
                // It depends on bytes that were not read.
                Content::Damaged(Problem::Truncated { .. })
                | Content::Library(Label { model: Model::Part2, rest: Some(_), .. }) => false,
                Content::Library(label) => old.into_iter().chain([new]).any(|it| {
                    (&it.item, it.three_m, &it.elements)
                        == (&label.item, label.three_m, &label.elements)
                }),
                Content::Damaged(Problem::Unfinished { label }) => differ_in_id_alone(&label, new),
                _ => true,
            }
        })
    };
    let direct = holding(0, &[]);
    let marked = old
        .filter(|old| {
            direct.steps().len() > 1 && new.model != Model::Part3 && differ_in_id_alone(old, new)
        })
        .map(|_| holding(0, &with_mark_inverted(after.get(..size).unwrap_or_default())));
    let spoiled = |block| holding(block, &vec![0xFF; size]);
    let first = direct.steps().next().map_or(0, |(block, _)| block);
    let plans = marked.into_iter().chain([direct, spoiled(first)]);
    plans.into_iter().find(is_safe).unwrap_or_else(|| spoiled(0))
}

/// Whether all other fields are the same, and in the same place.
fn differ_in_id_alone(one: &Label, other: &Label) -> bool {
    let rest = |label: &Label| {
        let Label { item, model, elements, three_m, len, .. } = without_id(label.clone());
        (item, model, elements.into_iter().skip(1).collect::<Vec<_>>(), three_m, len)
    };
    rest(one) == rest(other)
}
