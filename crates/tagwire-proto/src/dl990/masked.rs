//! An inventory with a mask (9.1.1).

use super::{Dl990, Filter, Inventory, Mask, Reply, Request, Tags};
use crate::{Command, InvalidInput, Profile, ReplyError};

/// The manual's `nb_slots_flag`.
const ONE_SLOT: u8 = 0x20;

/// Takes the mask out of an inventory's data, and leaves that as for an inventory without one.
pub(super) fn take_mask(data: &[u8]) -> Option<(Mask, [u8; 3])> {
    let &[flags, afi, bits @ 1..=Mask::LONGEST, ref bytes @ ..] = data else { return None };
    let number = bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
    (bits.div_ceil(8).into()..=8)
        .contains(&bytes.len())
        .then_some((Mask::new(number, bits), [flags, afi, 0]))
}

fn request(filter: Filter, more_flags: u8, mask: Mask) -> Result<Request, InvalidInput> {
    let request = Inventory { filter }.request()?;
    let flags_and_afi = request.data.iter().zip([more_flags, 0]).map(|(byte, more)| byte | more);
    Ok(Request { data: flags_and_afi.chain(mask.on_air()).collect(), ..request })
}

macro_rules! inventory {
    ($(#[doc = $doc:literal])+ $name:ident, $flags:expr) => {
        $(#[doc = $doc])+
        #[doc(hidden)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(pub Filter, pub Mask);

        impl Command<Dl990> for $name {
            type Output = Tags;
            const NAME: &'static str = Inventory::NAME;

            fn request(&self) -> Result<Request, InvalidInput> {
                request(self.0, $flags, self.1)
            }

            fn parse(&self, reply: &Reply) -> Result<Tags, ReplyError> {
                Inventory { filter: self.0 }.parse(reply)
            }

            fn profile(&self) -> Profile {
                Inventory { filter: self.0 }.profile()
            }
        }
    };
}

inventory! {
    /// An [`Inventory`] among the tags that match a mask.
    MaskedInventory, 0
}

inventory! {
    /// A [`MaskedInventory`] in which all tags answer at once. It succeeds only if exactly one tag matches.
    OneSlotInventory, ONE_SLOT
}
