//! The commands for ISO 15693 tags.

use tagwire_proto::dl990::Status;
use tagwire_proto::iso15693::Call;
use tagwire_proto::tag::{Afi, TagError};

use super::Quirk;
use super::device::{Answer, DONE, Device, MAX_DATA};
use crate::Field;
use crate::air::{AirError, Mask, Query, Search};

impl Device {
    /// `request` is flags, AFI, the mask's length in bits, and up to 8 bytes of mask (9.1.1).
    pub(super) fn inventory(&self, request: &[u8]) -> Answer {
        let field = self.iso15693()?;
        let &[flags, afi, len, ref mask @ ..] = request else { return Err(Status::BadParameter) };
        let mask = match mask.len() {
            9.. => None,
            1.. if self.has(Quirk::RefusesMasks) => None,
            _ if self.has(Quirk::IgnoresMasks) => Some(Mask::default()),
            _ => Mask::new(flags, len, mask),
        };
        let query = Query::new(flags, Afi(afi), mask.ok_or(Status::BadParameter)?);
        let is_one_pass = self.has(Quirk::OnePass);
        let tags = if query.has_one_slot && (is_one_pass || field.air().is_modelled) {
            vec![field.first_slot(query).map_err(|error| self.code(error))?]
        } else {
            let most = field.air().draw(&self.tags_per_inventory);
            field.search(Search { is_one_pass, ..Search::new(query, most) })
        };
        let mut data =
            vec![u8::try_from(tags.len()).ok().filter(|&count| count > 0).ok_or(Status::NoTag)?];
        data.extend(tags.iter().flat_map(|tag| tag.frame()));
        if !self.has(Quirk::WholeInventory) {
            data.pop();
        }
        Ok(data)
    }

    pub(super) fn transfer(&self, request: &[u8]) -> Answer {
        self.iso15693()?.transceive_15693(request).map_err(|error| self.code(error))
    }

    pub(super) fn ask_tag(&self, call: &Call) -> Answer {
        use Call::{GetSecurityStatus, GetSystemInfo, ReadBlocks, StayQuiet};

        let data = self.iso15693()?.run_15693(call, false).map_err(|error| self.code(error))?;
        match call {
            StayQuiet(_) if !self.has(Quirk::QuietSucceeds) => Err(Status::Set),
            _ if data.len() >= MAX_DATA => Err(Status::BadParameter),
            ReadBlocks(_) | GetSystemInfo(_) | GetSecurityStatus(_) => Ok([vec![0], data].concat()),
            _ => Ok(DONE.into()),
        }
    }

    /// The field, if this module has ISO 15693.
    fn iso15693(&self) -> Result<&Field, Status> {
        if self.has(Quirk::NoIso15693) { Err(Status::BadParameter) } else { Ok(&self.field) }
    }

    fn code(&self, error: AirError) -> Status {
        match error {
            _ if self.has(Quirk::FailuresAsNoTag) => Status::NoTag,
            AirError::Silence => Status::NoTag,
            AirError::Collision => Status::BadAnswer,
            AirError::Refused(TagError::CommandUnsupported) => Status::TagLacksCommand,
            AirError::Refused(TagError::CommandUnrecognised) => Status::TagFormat,
            AirError::Refused(TagError::OptionUnsupported) => Status::TagOption,
            AirError::Refused(TagError::BlockUnavailable) => Status::NoSuchBlock,
            AirError::Refused(TagError::Locked | TagError::AlreadyLocked) => Status::Locked,
            AirError::Refused(_) => Status::TagFailed,
        }
    }
}
