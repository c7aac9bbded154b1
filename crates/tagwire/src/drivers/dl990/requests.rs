//! The requests by which a list shows that no tag is hidden.

use tagwire_proto::Command;
use tagwire_proto::dl990::{self as proto, Counted, Filter, Mask, OneSlotInventory, Transfer15693};
use tagwire_proto::iso15693::{Answer, ResetToReady};

use super::Dl990;
use crate::ops::inventory::{Batch, Rest};
use crate::ops::tags::air;
use crate::types::{Afi, ErrorKind, Outcome, Result, Target};

impl Dl990 {
    /// The manual has a flag for one slot, but no example of it. So an odd round sends a raw frame instead. Its reply
    /// also differs from that of an inventory just before it, which spares the link a check for a duplicate.
    ///
    /// If the reader refuses the request, the batch has [`Rest::Elsewhere`].
    pub(super) async fn ask_in_one_slot(
        &mut self,
        afi: Option<Afi>,
        mask: Mask,
        round: u32,
    ) -> Result<Batch> {
        let answers: Result<Vec<Answer>> = if round.is_multiple_of(2) {
            self.send_iso15693(OneSlotInventory(Filter(afi), mask)).await.map(|it| it.0)
        } else {
            let frame = Counted(air::inventory_in_one_slot(afi, mask).into());
            self.guess(Transfer15693 { frame })
                .await
                .and_then(|it| air::inventory_answer(&it))
                .map(|it| vec![it])
        };
        match Batch::of(answers) {
            // The next inventory of 16 slots shows whether the reader refuses the mask, or only this form.
            Err(error) if error.outcome() == Outcome::Answered => Ok(Batch::empty(Rest::Elsewhere)),
            batch => batch,
        }
    }

    /// All tags give the same answer to Reset to Ready, at the same moment, so their answers should not collide. A
    /// refusal or a collision shows a tag just as well.
    pub(super) async fn is_any_tag_awake(&mut self) -> Result<bool> {
        match self.guess(ResetToReady(Target::Any)).await {
            Err(error) if error.outcome() != Outcome::Answered => Err(error),
            Err(error) => Ok(matches!(error.kind(), ErrorKind::Radio | ErrorKind::Tag)),
            Ok(()) => Ok(true),
        }
    }

    pub(super) async fn guess<C: Command<proto::Dl990>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.station.send_guess(command).await.map_err(super::tags::blame_the_module)
    }
}
