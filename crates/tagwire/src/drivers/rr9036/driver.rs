//! What is known of one RR9036, and its field.

use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::rr9036::{self as proto, CloseRf, GetReaderInfo, OpenRf};

use super::inventory::Listed;
use super::wire::Wire;
use super::{ReaderInfo, Status};
use crate::endpoint::Endpoint;
use crate::link::Station;
use crate::ops::{AnyStation, Driver, Vendor};
use crate::types::{Error, Feature, Identity, Protocol, Result, Rf};

/// Long enough for any tag to lose its state.
const FIELD_OFF: Duration = Duration::from_millis(10);

pub(crate) struct Rr9036 {
    pub(super) station: Station<Wire>,
    /// The longest that the reader may be set to search for one tag.
    pub(super) scan_time: Duration,
    /// How this program's user wants the field.
    pub(super) wanted_field: Rf,
    /// `None` if tags may be quiet that no inventory has listed.
    pub(super) listed: Option<Listed>,
}

#[async_trait]
impl Vendor for Rr9036 {
    type Wire = Wire;

    const PROTOCOL: Protocol = Protocol::Rr9036;

    fn wire(_: &Endpoint) -> Wire {
        Wire
    }

    async fn greet(mut station: Station<Wire>) -> Result<Self> {
        let scan_time = station.send(GetReaderInfo {}).await?.scan_time;
        Ok(Self { station, scan_time, wanted_field: Rf::On, listed: None })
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
}

impl Rr9036 {
    pub(super) async fn info(&mut self) -> Result<ReaderInfo> {
        self.station.send(GetReaderInfo {}).await.inspect(|info| self.scan_time = info.scan_time)
    }

    /// Sends a command for tags. A field that is found off, as a killed program can leave it, is switched on,
    /// unless this program's user has switched it off.
    pub(super) async fn send_on_air<C: Command<proto::Rr9036>>(
        &mut self,
        command: C,
        reader_time: Duration,
    ) -> Result<C::Output> {
        let is_off = |error: &Error| error.status() == Some(Status::FieldOff.into());
        let is_repeat = match self.station.send_within(command.clone(), reader_time).await {
            Err(error) if is_off(&error) && self.wanted_field == Rf::On => error.is_repeat(),
            result => return result,
        };
        let earlier = |error: Error| if is_repeat { error.repeated() } else { error };
        self.station.send_checked(OpenRf {}).await.map_err(|it| earlier(it.before_sending()))?;
        self.station.send_within(command, reader_time).await.map_err(earlier)
    }

    /// Switches the field off and on, which makes every tag ready, whether or not its chip has a command
    /// for that. A call that is dropped does not stop in between.
    pub(super) async fn cycle_field(&mut self) -> Result<()> {
        if self.wanted_field == Rf::On {
            let on_drop = self.station.finish_once_sent();
            self.station.send_checked(CloseRf {}).await?;
            tokio::time::sleep(FIELD_OFF).await;
            self.station.send(OpenRf {}).await?;
            self.station.call.on_drop = on_drop;
        }
        Ok(())
    }
}
