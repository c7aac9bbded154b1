//! Tags of more than 256 blocks, for which a reader's firmware may or may not have the commands.

use tagwire_proto::Command;
use tagwire_proto::feig::{self as proto, GetExtendedSystemInfo, GetSystemInfo, Listen, ReadReply};
use tagwire_proto::tag::Handling;

use super::Feig;
use crate::ops::tags::{Edit, Known, LargeTag, RawRead, Span, air, may_be, with_true_size};
use crate::types::{Error, ErrorKind, Result, SystemInfo, TagError, Target};

impl Feig {
    /// Asks in the extended form too, if the plain one fails or may not be able to count the chip's blocks.
    pub(super) async fn whole_system_info(&mut self, target: Target) -> Result<SystemInfo> {
        let plain = self.send(GetSystemInfo(target)).await;
        let falls_short = match &plain {
            Ok(info) => {
                let chip = Handling::of(info.uid);
                chip.may_be_large() && chip.memory(info.memory).is_none()
            }
            Err(error) => {
                Known::of(target).chip.needs_protocol_extension()
                    && may_be(error, TagError::CommandUnsupported)
            }
        };
        if !falls_short {
            return plain;
        }
        let tag = plain.as_ref().map_or(target, |info| info.uid.into());
        match self.send(GetExtendedSystemInfo(tag)).await {
            Err(error) if error.status().is_none() => Err(error),
            Ok(extended) if plain.is_err() || extended.memory.is_some() => Ok(extended),
            _ => match plain {
                Ok(plain) => with_true_size(self, plain).await,
                Err(_) => self.send_to_blocks(target, GetSystemInfo(target)).await,
            },
        }
    }

    pub(super) async fn read_raw(&mut self, read: RawRead) -> Result<ReadReply> {
        let answer = self.send_frame(Listen::Read, read.frame.clone(), read.answer_len()).await?;
        read.parse(&answer).map(|(blocks, security)| ReadReply { blocks, security })
    }

    /// Makes an edit by the extended commands, after the host command has failed with `error`.
    pub(super) async fn edit_large(
        &mut self,
        tag: LargeTag,
        edit: &Edit,
        error: Error,
    ) -> Result<()> {
        for (done, frame) in tag.frames(edit).into_iter().enumerate() {
            let answer = self.send_frame(Listen::Write, frame, 1).await;
            match answer.and_then(|answer| air::data(&answer, 0)) {
                Ok(_) => {}
                Err(second) if done > 0 => return Err(second.repeated()),
                Err(_) => return Err(error),
            }
        }
        Ok(())
    }

    /// Sends a command that is safe to repeat. If a chip that needs the protocol extension stays silent, this
    /// finds out whether that is the firmware's fault: then the tag answers a raw frame, and still not the command.
    pub(super) async fn send_to_blocks<C: Command<proto::Feig>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output> {
        let chip = Known::of(target).chip;
        let mut silence = match self.send(command.clone()).await {
            Err(error) if error.kind() == ErrorKind::NoTag && chip.needs_protocol_extension() => {
                error
            }
            other => return other,
        };
        // Several times, as a tag at the field's edge also answers some requests and not others.
        for _ in 0..4 {
            let read = air::request(target, air::PROTOCOL_EXTENSION, &[0x20], &[0, 0]);
            if self.send_frame(Listen::Read, read, 1 + chip.block_size().get()).await.is_err() {
                return Err(silence);
            }
            match self.send(command.clone()).await {
                Err(error) if error.kind() == ErrorKind::NoTag => silence = error,
                other => return other.map_err(Error::repeated),
            }
        }
        let message = format!(
            "the {} is in the field, but needs ISO 15693's protocol extension, which this reader's \
             firmware ({}) does not use; update the firmware",
            chip.name(),
            self.info.version,
        );
        let error = Error::new(ErrorKind::Unsupported, silence.outcome(), message);
        Err(error.repeated())
    }
}

/// The tag, if a host command may have failed because the firmware lacks the standard's extended commands.
pub(super) fn needs_raw_frames(target: Target, span: Span, error: &Error) -> Option<LargeTag> {
    let is_unknown_to_tag = may_be(error, TagError::CommandUnsupported)
        || error.tag_error() == Some(TagError::CommandUnrecognised);
    let has_commands = Known::of(target).chip.has_extended_commands();
    LargeTag::of(target, span).filter(|_| has_commands && is_unknown_to_tag)
}
