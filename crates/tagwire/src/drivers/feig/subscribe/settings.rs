//! The reader's settings for notification mode.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::Subscription;
use crate::drivers::feig::Ack;
use crate::drivers::feig::settings::{self as s, Changes, Trigger};
use crate::types::{Afi, Error, Result};

/// Well over the 5 s after which a reader sends again, so that a slow consumer's acknowledgement still
/// finds the connection open.
const HOLD_TIME: Duration = Duration::from_secs(30);

pub(super) fn notifying(options: &Subscription, destination: SocketAddrV4) -> Result<Changes> {
    let keepalive = Changes::new().set(s::KEEP_ALIVE_TIME, options.keepalive).ok();
    let changes = keepalive.filter(|_| !options.keepalive.is_zero()).ok_or_else(|| {
        Error::invalid("the keepalive interval must be whole seconds, from 1 to 65535")
    })?;
    let changes = changes
        .set(s::KEEP_ALIVE, true)?
        .set(s::ACK, options.listener.ack == Ack::On)?
        .set(s::DATA_TRIGGER, Trigger::Continuously)?
        .set(s::DEST_IP_ADDRESS, *destination.ip())?
        .set(s::DEST_IP_PORT, destination.port())?
        .set(s::HOLD_TIME, HOLD_TIME)?
        .set(s::TR_DATA_SNR, true)?
        .set(s::TR_DATA_DB, options.blocks.is_some())?
        // The timer tells a new reading from a repeat.
        .set(s::TR_DATA_TIMER, true)?
        .set_raw(s::READER_MODE.field(), options.mode_byte.into())?;
    let changes = match options.afi {
        Some(Afi(0)) => changes.set(s::AFI_ENABLE, false)?,
        Some(afi) => changes.set(s::AFI_ENABLE, true)?.set(s::AFI, afi)?,
        None => changes,
    };
    let Some(blocks) = options.blocks else { return Ok(changes) };
    let blocks = blocks.end.and_then(|end| blocks.until(end).ok()).unwrap_or_default();
    match (u8::try_from(blocks.start), u8::try_from(blocks.len())) {
        // Raw, as other models read more blocks than the MR102's manual allows.
        (Ok(first), Ok(count @ 1..)) => {
            Ok(changes.set(s::DB_ADR, first)?.set_raw(s::DB_N.field(), count.into())?)
        }
        _ => Err(Error::invalid("a subscription reads 1 to 255 blocks, starting below 256")),
    }
}
