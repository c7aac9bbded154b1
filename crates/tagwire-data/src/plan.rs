//! The blocks to write, in order.

use crate::Memory;
use crate::memory::put;

/// The block writes that change a tag's content. Their order matters, and a block may come twice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Plan {
    block_size: usize,
    steps: Vec<(usize, Vec<u8>)>,
}

impl Plan {
    pub(crate) fn new(memory: Memory<'_>) -> Self {
        Self { block_size: memory.block_size, steps: Vec::new() }
    }

    /// Adds the blocks in which `new` differs from `state`, in rising order, and makes `state` so.
    pub(crate) fn change(&mut self, state: &mut [u8], new: &[u8]) {
        let blocks = state.chunks_mut(self.block_size).zip(new.chunks(self.block_size));
        for (number, (old, new)) in blocks.enumerate().filter(|(_, (old, new))| old != new) {
            put(old, 0, new);
            self.steps.push((number, old.to_vec()));
        }
    }

    /// Each write in turn: the number of a block, and its bytes. There are none if nothing changes.
    pub fn steps(&self) -> impl ExactSizeIterator<Item = (usize, &[u8])> {
        self.steps.iter().map(|(block, data)| (*block, data.as_slice()))
    }

    /// Carries the writes out on a copy of the memory that the plan was made for.
    pub fn apply(&self, memory: &mut [u8]) {
        self.steps().for_each(|(block, data)| put(memory, block * self.block_size, data));
    }
}
