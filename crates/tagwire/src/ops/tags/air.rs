//! ISO 15693 frames as they travel over the air, for what a reader's own commands cannot do.

use bytes::Bytes;
use tagwire_proto::iso15693::{Answer, Change, Mask, WriteStyle};

use crate::types::{Afi, Dsfid, Error, ErrorKind, Outcome, Result, Target, Uid};

const HIGH_RATE: u8 = 0x02;
pub(crate) const PROTOCOL_EXTENSION: u8 = 0x08;
const SELECTED: u8 = 0x10;
const ADDRESSED: u8 = 0x20;
pub(super) const OPTION: u8 = 0x40;
const INVENTORY_IN_ONE_SLOT: u8 = 0x24;
const WITH_AFI: u8 = 0x10;
const ERROR_FLAG: u8 = 0x01;

/// `command` is its code, and for a custom one the maker's too.
pub(crate) fn request(target: Target, flags: u8, command: &[u8], arguments: &[u8]) -> Vec<u8> {
    let (mode, address) = match &target {
        Target::Uid(uid) => (ADDRESSED, uid.as_bytes()),
        Target::Selected => (SELECTED, &[][..]),
        Target::Any => (0, &[][..]),
    };
    let flags = [HIGH_RATE | mode | flags];
    flags.iter().chain(command).chain(address.iter().rev()).chain(arguments).copied().collect()
}

/// Its answer is the block's security status, and then the block.
pub(crate) fn read_with_status(target: Target, block: u8) -> Vec<u8> {
    request(target, OPTION, &[0x20], &[block])
}

/// An inventory of one slot whose mask is a whole UID. Only that tag can answer, if it is ready and of
/// this family, and does so with its DSFID and UID.
pub(crate) fn inventory_of_one(uid: Uid, Afi(family): Afi) -> Vec<u8> {
    let head = [HIGH_RATE | INVENTORY_IN_ONE_SLOT | WITH_AFI, 0x01, family, 64];
    head.iter().chain(uid.as_bytes().iter().rev()).copied().collect()
}

/// An inventory in which all ready tags that match the mask answer at once. So an answer shows that only one matches.
pub(crate) fn inventory_in_one_slot(family: Option<Afi>, mask: Mask) -> Vec<u8> {
    let flags = HIGH_RATE | INVENTORY_IN_ONE_SLOT | family.map_or(0, |_| WITH_AFI);
    [flags, 0x01].into_iter().chain(family.map(|it| it.0)).chain(mask.on_air()).collect()
}

/// A tag's answer to an inventory.
pub(crate) fn inventory_answer(frame: &Bytes) -> Result<Answer> {
    let mut fields = [0; 9];
    fields.copy_from_slice(&data(frame, 9)?);
    let [dsfid, uid @ ..] = fields;
    Ok(Answer { uid: u64::from_le_bytes(uid).into(), dsfid: Dsfid(dsfid) })
}

pub(crate) fn modify(target: Target, style: WriteStyle, change: &Change) -> Vec<u8> {
    let (command, arguments) = match *change {
        Change::WriteBlock(block, ref data) => (0x21, [&[block], &data[..]].concat()),
        Change::LockBlock(block) => (0x22, vec![block]),
        Change::WriteAfi(Afi(afi)) => (0x27, vec![afi]),
        Change::LockAfi => (0x28, vec![]),
        Change::WriteDsfid(Dsfid(dsfid)) => (0x29, vec![dsfid]),
        Change::LockDsfid => (0x2A, vec![]),
    };
    request(target, if style == WriteStyle::Plain { 0 } else { OPTION }, &[command], &arguments)
}

/// The `len` bytes after an answer's flags, unless the tag refuses.
pub(crate) fn data(answer: &Bytes, len: usize) -> Result<Bytes> {
    match **answer {
        [flags, code, ..] if flags & ERROR_FLAG != 0 => Err(Error::refused_by_tag(code.into())),
        [flags, ref data @ ..] if flags & ERROR_FLAG == 0 && data.len() == len => {
            Ok(answer.slice(1..))
        }
        _ => {
            let got = answer.len().saturating_sub(1);
            let message = format!("the tag answered with {got} bytes of data, not {len}");
            Err(Error::new(ErrorKind::Radio, Outcome::Answered, message))
        }
    }
}
