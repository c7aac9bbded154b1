//! What is known of one RR9036, and its field.

use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::rr9036::{CloseRf, GetReaderInfo, OpenRf};

use super::Status;
use super::inventory::Listed;
use super::wire::Wire;
use crate::endpoint::Endpoint;
use crate::link::Station;
use crate::ops::{AnyStation, Driver, Vendor};
use crate::types::{Error, Feature, Identity, Protocol, Result};

/// Long enough for any tag to lose its state.
const FIELD_OFF: Duration = Duration::from_millis(10);

pub(crate) struct Rr9036 {
    pub(super) station: Station<Wire>,
    /// The longest that the reader may be set to search for one tag.
    pub(super) scan_time: Duration,
    /// Whether an inventory has switched the field off, and may have failed to switch it on again.
    pub(super) left_off: bool,
    /// `None` if tags may be quiet that no inventory has listed.
    pub(super) listed: Option<Listed>,
}

#[async_trait]
impl Vendor for Rr9036 {
    type Wire = Wire;

    const PROTOCOL: Protocol = Protocol::Rr9036;
    const TIDIES: bool = true;

    fn wire(_: &Endpoint) -> Wire {
        Wire
    }

    async fn greet(mut station: Station<Wire>) -> Result<Self> {
        let scan_time = station.send(GetReaderInfo {}).await?.scan_time;
        Ok(Self { station, scan_time, left_off: false, listed: None })
    }
}

#[async_trait]
impl Driver for Rr9036 {
    fn station(&mut self) -> &mut dyn AnyStation {
        &mut self.station
    }

    fn features(&self) -> Vec<Feature> {
        vec![Feature::Iso15693]
    }

    async fn identify(&mut self) -> Result<Identity> {
        let info = self.info().await?;
        let model = Some(format!("type {:02X}", info.reader_type));
        Ok(Identity { model, firmware: info.firmware(), serial: None })
    }

    async fn prepare_antenna(&mut self) -> Result<()> {
        if self.left_off {
            self.station.send_checked(OpenRf {}).await?;
            self.left_off = false;
        }
        Ok(())
    }

    async fn tidy(&mut self) {
        drop(self.prepare_antenna().await);
    }
}

impl Rr9036 {
    pub(super) async fn info(&mut self) -> Result<super::ReaderInfo> {
        self.station.send(GetReaderInfo {}).await.inspect(|info| self.scan_time = info.scan_time)
    }

    /// Switches the field off and on, which makes every tag ready, whether or not its chip has a command
    /// for that. A call that is dropped does not stop in between.
    pub(super) async fn cycle_field(&mut self) -> Result<()> {
        let on_drop = self.station.finish_once_sent();
        self.left_off = true;
        self.station.send_checked(CloseRf {}).await?;
        tokio::time::sleep(FIELD_OFF).await;
        self.station.send(OpenRf {}).await?;
        self.station.call.on_drop = on_drop;
        Ok(())
    }

    /// Notes a reply to a command for tags, which shows better than a bare "done" whether the field is on.
    pub(super) fn note_field<T>(&mut self, result: &Result<T>) {
        let status = result.as_ref().map_or_else(Error::status, |_| Some(Status::Ok.into()));
        self.left_off &= status.is_none_or(|it| Status::from(it) == Status::FieldOff);
    }
}
