//! ISO 15693 tags (chapter 9).

use bytes::Bytes;
use tagwire_proto::dl990::{Counted, Transfer15693};

use super::Reader;
use crate::{Result, Tag, Target};

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// An ISO 15693 tag, by its [`Uid`](crate::Uid) or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Sends an ISO 15693 request of up to 79 bytes, from its flags on and without CRC, and returns the
    /// tag's reply. It is sent once.
    pub async fn transceive(&self, request: &[u8]) -> Result<Bytes> {
        self.radio()
            .await
            .send_iso15693(Transfer15693 { frame: Counted(Bytes::copy_from_slice(request)) })
            .await
    }
}
