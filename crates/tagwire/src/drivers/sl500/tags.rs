//! ISO 15693 tags (3.4 and 3.5).

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::iso15693::GetSystemInfo;
use tagwire_proto::sl500::{self as proto, Mode, Transceive};

use super::model::Family;
use super::{Sl500, Status};
use crate::ops::tags::{LargeTag, Span, StandardCommands, TRIES_BEFORE_LACKING, Work, first_block};
use crate::types::{BlockSize, Error, ErrorKind, Outcome, Result, SystemInfo, Target, Uid};

#[async_trait]
impl StandardCommands for Sl500 {
    type Frames = proto::Sl500;

    fn blocks_per_command(&self, work: Work, size: BlockSize) -> Result<u8> {
        match work {
            Work::Read => Ok(proto::blocks_per_read(size)),
            Work::SecurityStatus => Ok(proto::BLOCKS_PER_SECURITY_STATUS),
            Work::Write(..) if size != BlockSize::FOUR => {
                Err(Error::unsupported("the SL500 writes only blocks of 4 bytes"))
            }
            Work::ReadStatus | Work::Write(..) | Work::Lock(..) => Ok(1),
        }
    }

    /// The reader has one status for a tag that refuses, a lost answer, a tag that has left, and its own wrong
    /// mode. This tells the last two from the first two.
    async fn send_to_tag<C: Command<proto::Sl500>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output> {
        let mut is_repeat = false;
        loop {
            let error = match self.send_iso15693(command.clone()).await {
                Ok(output) => return Ok(output),
                Err(error) if is_repeat => error.repeated(),
                Err(error) => error,
            };
            if !matches!(error.kind(), ErrorKind::Tag | ErrorKind::NoTag) {
                return Err(error);
            }
            match self.is_in_field(target).await {
                Ok(true) => return Err(error.refused_or_unheard()),
                // The mode was wrong or the tag has left, so even a lock may be sent again.
                Ok(false) if self.doubt_mode() => is_repeat = true,
                Ok(false) => {
                    return Err(error.with_kind(ErrorKind::NoTag).with_note("no tag answers"));
                }
                // The status may have come from a reader that has restarted, so the tag is not blamed.
                Err(unchecked) => return Err(unchecked.repeated()),
            }
        }
    }

    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        self.is_in_field(uid.into()).await
    }

    async fn send_frame(&mut self, target: Target, frame: Bytes) -> Result<Bytes> {
        self.send_to_tag(target, Transceive { frame }).await
    }

    /// Silence can be the answer, as to the EAS alarm. So the mode is set again only if the next command to a tag is
    /// another raw frame. Any other command finds out for itself whether the mode is wrong.
    async fn send_any_frame(&mut self, frame: Bytes) -> Result<Bytes> {
        self.all_awake = None;
        if self.was_frame_unanswered {
            self.doubt_mode();
        }
        let answer = self.send_iso15693(Transceive { frame }).await;
        self.was_frame_unanswered = answer.is_err();
        answer
    }

    fn will_be_quiet(&mut self, _: Uid) {
        self.all_awake = None;
    }

    /// Some firmware passes on only UID, DSFID and AFI. The tag is then asked directly.
    async fn complete(&mut self, info: SystemInfo) -> Result<SystemInfo> {
        if info.memory.is_some() {
            return Ok(info);
        }
        let asked = GetSystemInfo(info.uid.into());
        let mut silence = None;
        for _ in 0..TRIES_BEFORE_LACKING {
            match self.send_iso15693(Transceive { frame: asked.on_air()? }).await {
                Ok(reply) => {
                    self.has_passed_frame = true;
                    return Ok(asked.parse_on_air(&reply).unwrap_or(info));
                }
                Err(error) if error.may_be_silence() => silence = Some(error),
                Err(error) if error.outcome() == Outcome::Answered => return Ok(info),
                Err(error) => return Err(error),
            }
            // The reader is blamed only if the tag keeps answering the same command in the reader's own form.
            self.send_to_tag(asked.0, asked).await?;
        }
        silence.filter(|_| self.has_passed_frame).map_or(Ok(info), Err)
    }
}

impl Sl500 {
    pub(super) async fn send_iso15693<C: Command<proto::Sl500>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.was_frame_unanswered = false;
        self.send_in(Family::Iso15693, Mode::Iso15693, command).await
    }

    /// The reader reports a refusal like silence. Block 0 may be protected from reading, and not every chip has system
    /// information, so it takes both commands to tell that a tag is not there.
    async fn is_in_field(&mut self, target: Target) -> Result<bool> {
        let block = Span { first: 0, count: 1 };
        // As a raw command, so that blocks of any size will do.
        let read = match LargeTag::of(target, block) {
            Some(tag) => Transceive { frame: tag.read(block).frame.into() }.request()?,
            None => Command::<proto::Sl500>::request(&first_block(target))?,
        };
        for request in [read, Command::<proto::Sl500>::request(&GetSystemInfo(target))?] {
            if self.send_iso15693(request).await?.status == Status::Ok {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
