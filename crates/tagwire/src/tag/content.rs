//! What reading and writing content needs to know of a tag.

use super::Tag;
use crate::content::Medium;
use crate::sync::lock;
use crate::{BlockSize, Result, Target};

impl Tag {
    /// This tag by its UID, so that a procedure of several commands cannot go on with another.
    pub(crate) async fn addressed(&self) -> Result<(Self, crate::Uid)> {
        if let Target::Uid(uid) = self.target {
            return Ok((self.clone(), uid));
        }
        let uid = self.system_info().await?.uid;
        Ok((Self { stated: self.stated, ..self.reader.tag(uid) }, uid))
    }

    pub(crate) async fn medium(&self) -> Result<Medium> {
        self.addressed().await.map(|(tag, uid)| Medium::Tag(tag, uid))
    }

    /// The number of its blocks, if the tag or the chip table tells, and their size.
    pub(crate) async fn measure(&self) -> Result<(Option<usize>, BlockSize)> {
        let mut known = *lock(&self.learned);
        if known.blocks.is_none() {
            match known.measure(self.access().await?.system_info().await) {
                // If it has gone, the first read will tell.
                Err(error) if known.may_be_silent(&error) => {}
                measured => measured?,
            }
            *lock(&self.learned) = known;
        }
        let size = self.stated.block_size.or(known.block_size);
        Ok((known.blocks, size.unwrap_or(known.chip.block_size())))
    }

    /// Names a procedure in its error, in place of the step that failed.
    pub(crate) fn named<T>(&self, operation: &'static str, result: Result<T>) -> Result<T> {
        result.map_err(|error| error.during(operation).at(self.reader.id()))
    }
}
