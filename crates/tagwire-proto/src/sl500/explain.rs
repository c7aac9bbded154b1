//! Putting a captured reply into words.

use super::commands::header;
use super::{Reply, Sl500, TagUid};
use crate::iso15693::{Answer, GetSystemInfo, explain_system_info};
use crate::table::Dialect;
use crate::tag::{Atqa, Atqb, Sak, Target, Uid};
use crate::wire::Take;
use crate::{Command, Explanation, UidAndAts};

impl Reply {
    /// Says what the reply holds.
    pub fn explain(&self) -> Explanation {
        let mut out = header(self.address, self.command);
        out.value("status", &[self.status.into()]).field("meaning", self.status.text());
        let shown = match self.command {
            0x0301 => {
                Sl500::read(self, u16::take).ok().map(|id| ("device_id", format!("0x{id:04X}")))
            }
            0x0401 => self.show::<String>("model"),
            0x0102 => self.show::<Atqa>("atqa"),
            0x0202 | 0x1202 => self.show::<Uid>("uid"),
            0x0302 => self.show::<Sak>("sak"),
            0x0B02 => self.show::<i32>("value"),
            0x1002 => self.show::<UidAndAts<4>>("card"),
            0x3002 => self.show::<UidAndAts<7>>("card"),
            0x0103 => self.show::<Atqb>("card"),
            0x0905 => self.show::<TagUid>("uid"),
            0x0010 | 0x0110 | 0x1410 => self.show::<Vec<Answer>>("tags"),
            _ => None,
        };
        match (shown, Command::<Sl500>::parse(&GetSystemInfo(Target::Any), self)) {
            (_, Ok(info)) if self.command == 0x0C10 => explain_system_info(&info, &mut out),
            (Some(field), _) => out.fields.push(field),
            (None, _) => _ = out.value("payload", &self.data),
        }
        out
    }

    fn show<T: Take>(&self, name: &'static str) -> Option<(&'static str, String)> {
        Some((name, Sl500::read(self, T::take).ok()?.show()))
    }
}
