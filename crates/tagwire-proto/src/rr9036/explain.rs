//! Putting a captured reply into words.

use super::{GetReaderInfo, Inventory, Reply, Rr9036};
use crate::iso15693::{GetSystemInfo, explain_system_info};
use crate::tag::{Target, Uid};
use crate::{Command, Explanation, ReplyError};

impl Reply {
    /// Says what the reply holds. It does not name its command, so that is inferred where its shape is
    /// distinct.
    pub fn explain(&self) -> Explanation {
        let is_iso = |uid: Uid| uid.as_bytes().starts_with(&[0xE0]);
        let system_info = Command::<Rr9036>::parse(&GetSystemInfo(Target::Any), self);
        let mut out = Explanation::new("reply");
        out.field("address", self.address)
            .value("status", &[self.status.into()])
            .field("meaning", self.status.text());
        if let Ok(info) = (GetReaderInfo {}).parse(self) {
            out.name = GetReaderInfo::NAME;
            out.value("result", &info);
        } else if let Some(tag) = (Inventory {}).parse(self).ok().filter(|tag| is_iso(tag.uid)) {
            out.name = Inventory::NAME;
            out.field("uid", tag.uid).field("dsfid", tag.dsfid);
        } else if let Some(info) = system_info.ok().filter(|info| is_iso(info.uid)) {
            out.name = "get system information";
            explain_system_info(&info, &mut out);
        } else if let Err(ReplyError::Failed(failure)) = self.result() {
            out.optional("tag_error", failure.tag_error);
        } else {
            out.value("payload", &self.data);
        }
        out
    }
}
