//! Putting a captured reply into words.

use super::{Dl990, OneTypeB, Reply, Tags};
use crate::iso15693::{GetSystemInfo, explain_system_info};
use crate::table::Dialect;
use crate::tag::{Target, Uid};
use crate::wire::Take;
use crate::{Command, Explanation};

impl Reply {
    /// Says what the reply holds. It does not name its command, so that is inferred where its shape is
    /// distinct.
    pub fn explain(&self) -> Explanation {
        let is_iso = |uid: Uid| uid.as_bytes().starts_with(&[0xE0]);
        let tags = Dl990::read(self, Tags::take).ok().map(|tags| tags.0).unwrap_or_default();
        let system_info = Command::<Dl990>::parse(&GetSystemInfo(Target::Any), self);
        let mut out = Explanation::new("reply");
        out.value("delimiters", &self.delimiters.bytes()).field("address", self.address);
        out.value("status", &[self.status]).field("meaning", self.code().text());
        if !tags.is_empty() && tags.iter().all(|tag| is_iso(tag.uid)) {
            out.name = "inventory";
            for tag in tags {
                out.field("uid", tag.uid).field("dsfid", tag.dsfid);
            }
        } else if let Some(info) = system_info.ok().filter(|info| is_iso(info.uid)) {
            out.name = "get system information";
            explain_system_info(&info, &mut out);
        } else if let Ok(card) = Dl990::read(self, OneTypeB::take) {
            out.name = "request B";
            out.value("card", &card);
        } else {
            out.value("payload", &self.data)
                .optional("text", self.is_text().then(|| self.data.escape_ascii()));
        }
        out
    }

    /// Whether this is a success whose data is text, as the version is.
    #[doc(hidden)]
    pub fn is_text(&self) -> bool {
        let is_text = |byte: &u8| matches!(byte, b' '..=b'~' | b'\r' | b'\n' | 0);
        self.status == 0
            && self.data.first().is_some_and(u8::is_ascii_graphic)
            && self.data.iter().all(is_text)
    }
}
