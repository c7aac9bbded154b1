//! ISO 15693 tags (3.4 and 3.5).

use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::iso15693::{GetSystemInfo, ReadBlocks, Span, StayQuiet};
use tagwire_proto::sl500::{
    self as proto, InfineonInventory, InfineonRead, InventoryOne, Mode, Sl500, TagUid, Transceive,
};

use super::model::Family;
use super::{Radio, Reader, Status};
use crate::iso15693::{Lister, list};
use crate::{
    Afi, BlockSize, ErrorKind, Inventory, Outcome, Result, Seen, SystemInfo, Tag, Target, Uid,
};

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// An ISO 15693 tag, by its [`Uid`] or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// The reader finds four at most, so this makes them quiet and asks again. It begins by switching the
    /// field off and on, which also ends a selection. After a fault of the link it starts again, once.
    /// Check [`Inventory::is_complete`] before you take a missing tag for gone.
    pub async fn inventory(&self) -> Result<Inventory> {
        list(self.id(), &mut Search { radio: self.radio().await, afi: None }).await
    }

    /// Like [`Self::inventory`], by the command for Infineon's tags, which asks for one application family.
    pub async fn inventory_infineon(&self, afi: Afi) -> Result<Inventory> {
        list(self.id(), &mut Search { radio: self.radio().await, afi: Some(afi) }).await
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
        let result =
            radio.send_iso15693(Transceive { frame: Bytes::copy_from_slice(request) }).await;
        if result.is_err() {
            radio.doubt_mode();
        }
        result
    }
}

impl Radio<'_> {
    async fn send_iso15693<C: Command<Sl500>>(&mut self, command: C) -> Result<C::Output> {
        self.send(Family::Iso15693, Mode::Iso15693, command).await
    }

    /// The reader has one status for a tag that refuses, a tag that has left, and its own wrong mode. This
    /// tells them apart.
    pub(crate) async fn send_to_tag<C: Command<Sl500>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output> {
        loop {
            let error = match self.send_iso15693(command.clone()).await {
                Err(error) if matches!(error.kind(), ErrorKind::Tag | ErrorKind::NoTag) => error,
                result => return result,
            };
            match self.is_there(target).await {
                Some(true) => return Err(error.with_kind(ErrorKind::Tag)),
                // It was not carried out, so even a lock may be sent again.
                Some(false) if self.doubt_mode() => {}
                Some(false) => {
                    return Err(error.with_kind(ErrorKind::NoTag).with_note("no tag answers"));
                }
                None => return Err(error),
            }
        }
    }

    /// By the one command that all chips have. `None` if the link fails.
    async fn is_there(&mut self, target: Target) -> Option<bool> {
        let read = ReadBlocks { target, span: Span { first: 0, count: 1 }, size: BlockSize::FOUR };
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

struct Search<'a> {
    radio: Radio<'a>,
    afi: Option<Afi>,
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        self.radio.drop_field(Family::Iso15693, proto::Inventory::NAME).await.map(|()| Vec::new())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        let tags = match self.afi {
            None => self.radio.send_iso15693(proto::Inventory {}).await?,
            Some(afi) => self.radio.send_iso15693(InfineonInventory { afi }).await?,
        };
        for tag in &tags {
            // No tag answers this, and a reader may take that for a failure. If the tag is not quiet, it
            // comes again.
            match self.radio.send_iso15693(StayQuiet(tag.uid)).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                _ => {}
            }
        }
        Ok(tags.into_iter().map(Seen::answered).collect())
    }
}
