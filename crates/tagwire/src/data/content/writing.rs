//! Carrying out a plan, and going on with one that was interrupted.

use super::{Medium, Memory, Plan, Problem, Reading};
use crate::ops::unfinished::{Step, UnfinishedWrite, remaining};
use crate::types::{Error, Progress, Result};

/// A write that has been planned and checked. Nothing has been written yet.
pub(crate) struct Writing {
    /// The memory before this write, and before any that was interrupted.
    old: Reading,
    plan: Plan,
    /// The steps that an interrupted write has made.
    made: Vec<Step>,
}

impl Writing {
    /// Reads `len` bytes, and then as many more as `plan` needs. Its errors have the outcome `NotSent`.
    pub(crate) async fn plan(
        medium: Medium,
        len: usize,
        plan: impl Fn(Memory<'_>) -> Result<Plan, Problem>,
    ) -> Result<Self> {
        let planned = async {
            let mut old = Reading::start(medium, len).await?;
            let made = old.look_behind_unfinished_write().await?;
            let plan = loop {
                match plan(old.memory()) {
                    Err(Problem::Truncated { needed, .. }) if old.extend(needed).await? => {}
                    plan => break plan?,
                }
            };
            let writing = Self { old, plan, made };
            let blocks: Vec<_> = writing.steps().iter().map(|step| step.0).collect();
            if let (Some(&first), Some(&last)) = (blocks.iter().min(), blocks.iter().max()) {
                writing
                    .old
                    .medium
                    .check_writable(&blocks, first..last + 1, &writing.old.bytes)
                    .await?;
            }
            Ok(writing)
        };
        planned.await.map_err(Error::before_sending)
    }

    /// Gives `look` the memory before the write, and the memory after it.
    pub(crate) fn before_and_after<T>(&self, look: impl Fn(Memory<'_>) -> T) -> [T; 2] {
        let mut after = self.old.bytes.clone();
        self.plan.apply(&mut after);
        [look(self.old.memory()), look(self.old.memory_of(&after))]
    }

    /// Whether it has to undo an interrupted write of other content first.
    pub(crate) fn undoes_another(&self) -> bool {
        !self.planned().starts_with(&self.made)
    }

    /// Writes the blocks, each stretch of them verified before the next begins.
    pub(crate) async fn finish(self) -> Result<()> {
        let (steps, medium) = (self.steps(), &self.old.medium);
        let blocks = || steps.iter().map(|step| step.0);
        let (first, last) = (blocks().min().unwrap_or(0), blocks().max().unwrap_or(0));
        let (reader, uid) = medium.reader_and_uid();
        let write = UnfinishedWrite {
            before: self.old.bytes.clone(),
            plans: [self.planned(), self.made.clone()],
        };
        reader.unfinished_writes().insert(uid, write);

        for (number, stretch) in steps.chunk_by(|(a, _), (b, _)| a + 1 == *b).enumerate() {
            let start = stretch.first().map_or(first, |(block, _)| *block);
            let data: Vec<_> = stretch.iter().flat_map(|(_, data)| data).copied().collect();
            // The progress of a later stretch would deny what the earlier ones have changed.
            let anywhere = Progress { done: first..first, uncertain: first..last + 1 };
            match medium.write(start, &data).await {
                Err(error) if number > 0 => return Err(error.with_progress(anywhere)),
                written => written?,
            }
        }
        reader.unfinished_writes().remove(uid);
        Ok(())
    }

    fn planned(&self) -> Vec<Step> {
        self.plan.steps().map(|(block, data)| (block, data.to_vec())).collect()
    }

    fn steps(&self) -> Vec<Step> {
        remaining(&self.old.bytes, &self.made, &self.planned())
    }
}

impl Reading {
    /// If the tag is as an interrupted write of this reader has left it, takes the memory from before that write in
    /// place of what was read. Returns the steps that the write has made.
    async fn look_behind_unfinished_write(&mut self) -> Result<Vec<Step>> {
        let (reader, uid) = self.medium.reader_and_uid();
        let Some(write) = reader.unfinished_writes().get(uid) else { return Ok(Vec::new()) };
        if self.bytes.len() < write.before.len() {
            self.extend(write.before.len()).await?;
        }
        let Some(made) = write.steps_made(&self.bytes) else { return Ok(Vec::new()) };
        self.bytes.iter_mut().zip(write.before).for_each(|(byte, old)| *byte = old);
        Ok(made)
    }
}
