//! What reading and writing content needs of a tag.

use super::Medium;
use crate::api::Tag;
use crate::types::Result;

impl Tag {
    pub(crate) async fn medium(&self) -> Result<Medium> {
        self.addressed().await.map(|(tag, uid)| Medium::Tag(tag, uid))
    }

    /// Names a procedure in its error, in place of the step that failed.
    pub(crate) fn named<T>(&self, operation: &'static str, result: Result<T>) -> Result<T> {
        self.reader.check(operation, result)
    }
}
