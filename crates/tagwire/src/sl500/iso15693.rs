//! ISO 15693 tags (3.4 and 3.5).

use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::iso15693::GetSystemInfo;
use tagwire_proto::sl500::{
    self as proto, InfineonRead, InventoryOne, Mode, Sl500, TagUid, Transceive,
};

use super::model::Family;
use super::{Radio, Reader, Status};
use crate::iso15693::first_block;
use crate::{BlockSize, ErrorKind, Outcome, Result, Seen, SystemInfo, Tag, Target, Uid};

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// An ISO 15693 tag, by its [`Uid`] or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Finds the one tag that is not quiet, in a single exchange. Several collide, and look like none.
    pub async fn single_tag(&self) -> Result<Seen> {
        self.radio()
            .await
            .search(Family::Iso15693, Mode::Iso15693, InventoryOne {})
            .await
            .map(Seen::answered)
    }

    /// Reads a page of 8 bytes from an Infineon my-d that is in its own page mode.
    pub async fn read_infineon_page(&self, uid: Uid, page: u8) -> Result<[u8; 8]> {
        self.radio().await.send_to_tag(uid.into(), InfineonRead { uid: TagUid(uid), page }).await
    }

    /// Makes all tags ready, and sends these raw inventories of one slot. Each result says whether a tag
    /// answered.
    pub(crate) async fn ask_ready_tags(&self, frames: Vec<Vec<u8>>) -> Result<Vec<Result<()>>> {
        let (mut radio, mut answers) = (self.radio().await, Vec::new());
        radio.drop_field(Family::Iso15693, proto::Inventory::NAME).await?;
        for frame in frames {
            match radio.send_iso15693(Transceive { frame: frame.into() }).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                answer => answers.push(answer.map(drop)),
            }
        }
        Ok(answers)
    }

    /// Sends an ISO 15693 request, from its flags on and without CRC, and returns the tag's reply. It is
    /// sent once.
    pub async fn transceive(&self, request: &[u8]) -> Result<Bytes> {
        let mut radio = self.radio().await;
        radio.upset();
        let result =
            radio.send_iso15693(Transceive { frame: Bytes::copy_from_slice(request) }).await;
        if result.is_err() {
            radio.doubt_mode();
        }
        result
    }
}

impl Radio<'_> {
    pub(super) async fn send_iso15693<C: Command<Sl500>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.send(Family::Iso15693, Mode::Iso15693, command).await
    }

    /// The reader has one status for a tag that refuses, a tag that has left, and its own wrong mode. This
    /// tells them apart.
    pub(crate) async fn send_to_tag<C: Command<Sl500>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output> {
        let mut is_repeat = false;
        loop {
            let result = self.send_iso15693(command.clone()).await;
            let error = match result
                .map_err(|error| if is_repeat { error.repeated() } else { error })
            {
                Err(error) if matches!(error.kind(), ErrorKind::Tag | ErrorKind::NoTag) => error,
                result => return result,
            };
            match self.is_there(target).await {
                Some(true) => return Err(error.with_kind(ErrorKind::Tag)),
                // The mode was wrong or the tag has left, so even a lock may be sent again.
                Some(false) if self.doubt_mode() => is_repeat = true,
                Some(false) => {
                    return Err(error.with_kind(ErrorKind::NoTag).with_note("no tag answers"));
                }
                None => return Err(error),
            }
        }
    }

    /// `None` if the link fails.
    pub(super) async fn is_there(&mut self, target: Target) -> Option<bool> {
        let read = first_block(target, BlockSize::FOUR);
        // As a raw command, so that blocks of any size will do.
        let reply = self.send_iso15693(Command::<Sl500>::request(&read).ok()?).await.ok()?;
        Some(reply.status == Status::Ok)
    }

    /// Asks a tag directly, for firmware that passes on only UID, DSFID and AFI.
    pub(crate) async fn whole_system_info(&mut self, uid: Uid) -> Result<Option<SystemInfo>> {
        let asked = GetSystemInfo(uid.into());
        match self.send_iso15693(Transceive { frame: asked.on_air()? }).await {
            Ok(reply) => Ok(asked.parse_on_air(&reply).ok()),
            Err(error) if error.outcome() == Outcome::Answered => Ok(None),
            Err(error) => Err(error),
        }
    }
}
