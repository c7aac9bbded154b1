//! Reading the content and the alarm of each tag on the pad.

use tokio::time::Instant;

use super::OtherTag;
use super::pad::Known;
use super::task::Task;
use crate::data::content::Content;
use crate::data::library::{Item, lack_of_item};
use crate::types::{AlarmState, Eas, Error, ErrorKind, Result, Sighting, Uid};

impl Task {
    pub(super) fn known(&mut self, uid: Uid) -> &mut Known {
        self.pad.entry(uid, Instant::now())
    }

    /// Takes the item from the blocks that the watch has read, which saves an exchange. Any other content is read again:
    /// the blocks may be too few, or the desk may have tagged the book since.
    pub(super) fn take_data(&mut self, uid: Uid, sighting: &Sighting) {
        if let Some(content @ Content::Library(_)) = sighting.content()
            && lack_of_item(&content).is_none()
        {
            self.pad.set_content(uid, classify(content), Instant::now());
        }
    }

    /// Reads what is not known of a tag, and plans another try if that fails.
    pub(super) async fn read(&mut self, uid: Uid) {
        let result = self.read_unknown(uid).await;
        let tag = self.known(uid);
        tag.unread = match result {
            Err(error) if !is_final(&error) => {
                tag.unread.map(|retry| retry.after_failure(Instant::now()))
            }
            _ => None,
        };
    }

    async fn read_unknown(&mut self, uid: Uid) -> Result<()> {
        if !self.known(uid).is_content_fresh {
            self.read_content(uid).await?;
            self.publish();
        }
        if self.known(uid).item().is_none() {
            return Ok(());
        }
        if self.known(uid).afi == AlarmState::Unknown {
            self.read_afi(uid).await?;
        }
        if self.known(uid).eas == Some(AlarmState::Unknown) {
            self.read_eas(uid).await?;
        }
        Ok(())
    }

    pub(super) async fn read_content(&mut self, uid: Uid) -> Result<()> {
        match self.reader.tag(uid).read_content().await {
            Ok(content) => self.pad.set_content(uid, classify(content), Instant::now()),
            Err(error) => {
                self.known(uid).read_error = Some(error.without_reader().to_string());
                return Err(error);
            }
        }
        Ok(())
    }

    pub(super) async fn read_afi(&mut self, uid: Uid) -> Result<()> {
        let alarm = self.reader.tag(uid).alarm(self.pad.options.afi).await?;
        self.known(uid).afi = alarm.map_or(AlarmState::Neither, AlarmState::from);
        Ok(())
    }

    pub(super) async fn read_eas(&mut self, uid: Uid) -> Result<()> {
        let tag = self.reader.tag(uid);
        let mut eas = tag.eas().await?;
        // A tag says "off" by silence, which lost answers can imitate. So a surprising "off" is checked once more.
        let known = self.known(uid);
        if eas == Eas::Off && (known.afi != AlarmState::Off || known.is_half_switched) {
            eas = tag.eas().await?;
        }
        self.known(uid).eas = Some(if eas == Eas::On { AlarmState::On } else { AlarmState::Off });
        Ok(())
    }
}

fn classify(content: Content) -> Result<Item, OtherTag> {
    match content {
        Content::Library(label) if label.item.id.is_empty() => {
            Err(OtherTag::Damaged("the item has no barcode".into()))
        }
        Content::Library(label) => Ok(label.item),
        Content::Blank => Err(OtherTag::Blank),
        Content::Damaged(problem) => Err(OtherTag::Damaged(problem.to_string())),
        _ => Err(OtherTag::NoItem),
    }
}

/// Whether the same call would fail again. Silence is never a refusal, and some readers report it as one.
pub(super) fn is_final(error: &Error) -> bool {
    match error.kind() {
        ErrorKind::Unsupported | ErrorKind::InvalidInput | ErrorKind::Content => true,
        ErrorKind::Tag => error.tag_error().is_some() && error.changed_nothing(),
        _ => false,
    }
}
