//! A reader of whichever kind its URL names.

use std::ops::RangeBounds;

use serde_json::{Value, json};
use tagwire::{Blocks, Endpoint, Inventory, Protocol, Result, Uid, dl990, feig, rr9036, sl500};
use tagwire_proto::hex;

pub(super) enum Reader {
    Feig(feig::Reader),
    Rr9036(rr9036::Reader),
    Sl500(sl500::Reader),
    Dl990(dl990::Reader),
}

/// Does the same with any of them.
macro_rules! any {
    ($reader:expr, |$it:ident| $call:expr) => {
        match $reader {
            Reader::Feig($it) => $call,
            Reader::Rr9036($it) => $call,
            Reader::Sl500($it) => $call,
            Reader::Dl990($it) => $call,
        }
    };
}

impl Reader {
    pub(super) async fn open(url: &str) -> Result<Self> {
        let endpoint: Endpoint = url.parse()?;
        Ok(match endpoint.protocol() {
            Protocol::Rr9036 => Self::Rr9036(rr9036::Reader::open(endpoint).await?),
            Protocol::Sl500 => Self::Sl500(sl500::Reader::open(endpoint).await?),
            Protocol::Dl990 => Self::Dl990(dl990::Reader::open(endpoint).await?),
            // It refuses any other.
            _ => Self::Feig(feig::Reader::open(endpoint).await?),
        })
    }

    pub(super) async fn close(self) {
        any!(self, |it| it.close().await);
    }

    pub(super) async fn inventory(&self) -> Result<Inventory> {
        any!(self, |it| it.inventory().await)
    }

    pub(super) async fn read(&self, uid: Uid, blocks: impl RangeBounds<usize>) -> Result<Blocks> {
        any!(self, |it| it.tag(uid).read(blocks).await)
    }

    pub(super) async fn write_verified(&self, uid: Uid, first: usize, data: &[u8]) -> Result<()> {
        any!(self, |it| it.tag(uid).write_verified(first, data).await)
    }

    /// What the reader says about itself.
    pub(super) async fn identify(&self) -> Result<Value> {
        Ok(match self {
            Self::Feig(reader) => {
                let feig::ReaderInfo { version, rx_buffer, tx_buffer, .. } = reader.info().await?;
                let model = version
                    .model()
                    .map_or_else(|| format!("type {}", version.reader_type), str::to_owned);
                json!({
                    "protocol": Protocol::Feig.to_string(), "model": model, "firmware": version.to_string(),
                    "rx_buffer": rx_buffer, "tx_buffer": tx_buffer,
                })
            }
            Self::Rr9036(reader) => {
                let info = reader.info().await?;
                json!({
                    "protocol": Protocol::Rr9036.to_string(), "model": format!("type {:02X}", info.reader_type),
                    "firmware": info.firmware(), "scan_time": humantime::format_duration(info.scan_time).to_string(),
                })
            }
            Self::Sl500(reader) => {
                let name = reader.model().await?;
                let model = name.split('-').next();
                json!({"protocol": Protocol::Sl500.to_string(), "model": model, "firmware": name})
            }
            Self::Dl990(reader) => {
                let firmware = reader.version().await?;
                // Not every related reader has a serial number to give.
                let serial = match reader.serial_number().await {
                    Err(error) if error.kind().is_link() => return Err(error),
                    result => result.ok().map(|it| hex::encode(&it.serial)),
                };
                json!({"protocol": Protocol::Dl990.to_string(), "firmware": firmware, "serial": serial})
            }
        })
    }
}
