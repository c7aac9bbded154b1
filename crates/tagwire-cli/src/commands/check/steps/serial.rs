//! The steps that only the RR9036, the SL500 or the DL990 has.

use std::time::Duration;

use serde_json::json;
use tagwire::{ErrorKind, Feature, Reader, Result, Uid, rr9036, sl500};
use tagwire_proto::hex;

use super::tags::listed;
use crate::commands::check::outcome::{Outcome, answer};

/// Long enough for the time of the reply to tell whether it waits for the sound.
const BEEP: Duration = Duration::from_millis(200);
const INVENTORY: u8 = 0x01;
/// The State with which the RR9036's relatives wake all tags, and send a reply for each.
const RENEWED_SCAN: u8 = 0x06;
const FURTHER_REPLIES: Duration = Duration::from_millis(500);

pub(super) async fn cards(reader: &Reader) -> Result<Outcome> {
    if !reader.supports(Feature::Cards).await? {
        return Ok(Outcome::skipped("this model reads no cards"));
    }
    Ok(listed(&reader.cards().await?))
}

pub(super) async fn beep(reader: &sl500::Reader) -> Result<Outcome> {
    answer(reader.beep(BEEP).await.map(|()| json!({}))).map(Outcome::passed)
}

pub(super) async fn scan_state(reader: &rr9036::Reader, uids: &[Uid]) -> Result<Outcome> {
    if uids.is_empty() {
        return Ok(Outcome::skipped("no tag was found"));
    }
    let facts = match reader.raw(INVENTORY, RENEWED_SCAN, &[]).await {
        Ok(reply) => {
            json!({"status": hex::encode(&[reply.status.into()]), "data": hex::encode(&reply.data)})
        }
        // A reader may ignore a State that it does not know.
        Err(error) if error.kind() == ErrorKind::Timeout => json!({"status": null}),
        Err(error) => return Err(error),
    };
    tokio::time::sleep(FURTHER_REPLIES).await;
    Ok(Outcome::passed(facts))
}
