//! What is known of one DL990.

use async_trait::async_trait;
use tagwire_proto::dl990::{GetSerialNumber, GetVersion};
use tagwire_proto::hex;

use super::cards::{Halted, IsoDep};
use super::masks::MaskMemory;
use super::quiet::QuietTags;
use super::wire::Wire;
use crate::endpoint::Endpoint;
use crate::link::{ConnectionId, Station};
use crate::ops::cards::Cards;
use crate::ops::{AnyStation, Driver, Vendor};
use crate::types::{Feature, Identity, Protocol, Result};

pub(crate) struct Dl990 {
    pub(super) station: Station<Wire>,
    pub(super) tags: QuietTags,
    /// The connection on which the reader has been seen not to honour an inventory's mask.
    pub(super) ignores_masks_on: Option<ConnectionId>,
    pub(super) masks: MaskMemory,
    pub(super) halted: Halted,
    /// The processor card that was opened last.
    pub(super) processor: IsoDep,
}

#[async_trait]
impl Vendor for Dl990 {
    type Wire = Wire;

    const PROTOCOL: Protocol = Protocol::Dl990;

    fn wire(endpoint: &Endpoint) -> Wire {
        Wire { delimiters: endpoint.delimiters }
    }

    async fn greet(mut station: Station<Wire>) -> Result<Self> {
        station.send(GetVersion {}).await?;
        let (tags, ignores_masks_on, masks, halted, processor) = Default::default();
        Ok(Self { station, tags, ignores_masks_on, masks, halted, processor })
    }
}

#[async_trait]
impl Driver for Dl990 {
    fn station(&mut self) -> &mut dyn AnyStation {
        &mut self.station
    }

    fn features(&self) -> Vec<Feature> {
        use Feature::{AnyTag, Apdus, Cards, CustomCommands, ExtendedBlocks, Iso15693};
        vec![Iso15693, AnyTag, CustomCommands, ExtendedBlocks, Cards, Apdus, Feature::Feedback]
    }

    async fn signal(&mut self, feedback: crate::types::Feedback) -> Result<()> {
        use tagwire_proto::Command;
        use tagwire_proto::dl990::{Beep, BlinkLed2, Pulses};

        // A module with one LED has only the second. It may answer only after the pulse's second.
        let pulses = Pulses { on: feedback.beep().try_into()?, count: 1 };
        let time = Beep { pulses }.profile().reader_time + std::time::Duration::from_secs(1);
        self.station.send_within(BlinkLed2 { pulses }, time).await?;
        self.station.send_within(Beep { pulses }, time).await.map(drop)
    }

    async fn identify(&mut self) -> Result<Identity> {
        let firmware = self.station.send(GetVersion {}).await?;
        let serial = match self.station.send(GetSerialNumber {}).await {
            Err(error) if error.status().is_none() => return Err(error),
            serial => serial.ok().map(|it| hex::encode(&it.serial)),
        };
        Ok(Identity { model: None, firmware, serial })
    }

    fn cards(&mut self) -> Option<&mut dyn Cards> {
        Some(self)
    }

    /// Wakes the tags that are still quiet, which no other program could.
    async fn tidy(&mut self) {
        if let Err(error) = self.wake_quiet().await {
            tracing::warn!(%error, "some tags stay quiet until the next inventory, or until they leave the field");
        }
    }
}
