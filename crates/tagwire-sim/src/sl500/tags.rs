//! The commands for ISO 15693 tags. The reader passes on none of a tag's reasons.

use tagwire_proto::iso15693::{self, GetSecurityStatus};
use tagwire_proto::sl500::{Call, Mode, Status};
use tagwire_proto::tag::Afi;

use super::Quirk;
use super::device::{Answer, Device};
use crate::{Field, Iso15693Tag};

const TAGS_PER_INVENTORY: usize = 4;

fn is_infineon(tag: &Iso15693Tag) -> bool {
    tag.uid().as_bytes().starts_with(&[0xE0, 0x05])
}

fn listed(tags: impl IntoIterator<Item = Iso15693Tag>) -> Answer {
    let data: Vec<_> =
        tags.into_iter().take(TAGS_PER_INVENTORY).flat_map(|tag| tag.inventory_answer()).collect();
    if data.is_empty() { Err(Status::NoTag) } else { Ok(data) }
}

impl Device {
    pub(super) fn iso15693(&self, call: Call) -> Answer {
        let field = self.field_in(Mode::Iso15693);
        match call {
            Call::Inventory(_) => listed(field.awake(Afi(0), TAGS_PER_INVENTORY)),
            Call::InventoryOne(_) => listed(
                Some(field.awake(Afi(0), 2)).filter(|tags| tags.len() == 1).unwrap_or_default(),
            ),
            Call::InfineonInventory(it) => {
                listed(field.awake(it.afi, usize::MAX).into_iter().filter(is_infineon))
            }
            Call::InfineonRead(it) => {
                let tag = field.get(it.uid.0).filter(is_infineon).ok_or(Status::ReadFailed)?;
                tag.memory()
                    .chunks_exact(8)
                    .nth(it.page.into())
                    .map(Vec::from)
                    .ok_or(Status::ReadFailed)
            }
            Call::Transceive(it) => field.transceive_15693(&it.frame).map_err(|_| Status::NoTag),
            Call::Iso15693(call) => self.ask_tag(&field, &call),
            _ => Err(Status::Unsupported),
        }
    }

    fn ask_tag(&self, field: &Field, call: &iso15693::Call) -> Answer {
        use iso15693::Call::{GetSecurityStatus as Security, GetSystemInfo, Modify, ReadBlocks};

        let failure = match call {
            ReadBlocks(read) if read.span.count > 15 => return Err(Status::BadParameter),
            Security(GetSecurityStatus(read)) if read.span.count > 63 => {
                return Err(Status::BadParameter);
            }
            ReadBlocks(_) | Security(_) | GetSystemInfo(_) => Status::ReadFailed,
            Modify(_) => Status::WriteFailed,
            _ => Status::Failed,
        };
        let data = field.run_15693(call, false).map_err(|_| failure)?;
        match call {
            GetSystemInfo(_) if self.has(Quirk::ShortSystemInfo) => {
                data.get(1..11).map(Vec::from).ok_or(failure)
            }
            _ => Ok(data),
        }
    }
}
