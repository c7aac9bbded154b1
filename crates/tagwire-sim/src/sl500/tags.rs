//! The commands for ISO 15693 tags. The reader passes on none of a tag's reasons.

use tagwire_proto::iso15693::{self, GetSecurityStatus};
use tagwire_proto::sl500::{Call, Mode, Status};
use tagwire_proto::tag::TagError;

use super::Quirk;
use super::device::{Answer, Device};
use crate::Field;
use crate::air::{AirRequest, Found, Query, Search};

/// How an Infineon's UID starts.
const INFINEON: &[u8] = &[0xE0, 0x05];
/// The code under which Infineon's own commands travel.
const INFINEON_COMMAND: u8 = 0xA0;

impl Device {
    pub(super) fn iso15693(&self, call: Call) -> Answer {
        let field = self.field_in(Mode::Iso15693);
        match call {
            Call::Inventory(_) => self.list(&field, Query::default()),
            Call::InventoryOne(_) => {
                let query = Query { has_one_slot: true, ..Query::default() };
                field.first_slot(query).map(Found::bytes).map_err(|_| Status::NoTag)
            }
            Call::InfineonInventory(it) => {
                self.list(&field, Query { afi: Some(it.afi), prefix: INFINEON, ..Query::default() })
            }
            Call::InfineonRead(it) => {
                // The maker's code, the command, and the page in two bytes.
                let request =
                    AirRequest { target: it.uid.0.into(), code: INFINEON_COMMAND, arguments: 4 };
                let page = field.ask(request, |tag| {
                    let page = tag.memory().chunks_exact(8).nth(it.page.into()).map(Vec::from);
                    let is_infineon = tag.uid().as_bytes().starts_with(INFINEON);
                    is_infineon.then(|| page.ok_or(TagError::BlockUnavailable))
                });
                page.map_err(|_| Status::ReadFailed)
            }
            Call::Transceive(_) if self.has(Quirk::NoTransceive) => Err(Status::Unsupported),
            Call::Transceive(it) => field.transceive_15693(&it.frame).map_err(|_| Status::NoTag),
            Call::Iso15693(call) => self.ask_tag(&field, &call),
            _ => Err(Status::Unsupported),
        }
    }

    fn list(&self, field: &Field, query: Query) -> Answer {
        let most = field.air().draw(&self.tags_per_inventory);
        let tags = field
            .search(Search { is_one_pass: self.has(Quirk::OnePass), ..Search::new(query, most) });
        let data: Vec<_> = tags.into_iter().flat_map(Found::bytes).collect();
        if data.is_empty() { Err(Status::NoTag) } else { Ok(data) }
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
        let answer = field.run_15693(call, false);
        if matches!(call, iso15693::Call::ResetToReady(_)) && self.has(Quirk::ResetAlwaysSucceeds) {
            return Ok(Vec::new());
        }
        let data = answer.map_err(|_| failure)?;
        match call {
            GetSystemInfo(_) if self.has(Quirk::ShortSystemInfo) => {
                data.get(1..11).map(Vec::from).ok_or(failure)
            }
            _ => Ok(data),
        }
    }
}
