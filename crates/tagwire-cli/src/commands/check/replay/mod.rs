//! Replaying transcripts: the recorded bytes stand in for the reader, on paused time.

mod script;
mod tests;

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde_json::{Value, json};
use tagwire::Reader;
use tagwire_proto::hex::Hex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep_until, timeout};

use self::script::{Expected, Recorded, Script, Transfer};
use super::NAME;
use super::steps::Session;

/// Longer than any deadline.
const NEVER: Duration = Duration::from_secs(2 * 3600);

/// How much later than recorded a request may follow a reply. Paused time is otherwise the faster.
const SLACK: Duration = Duration::from_millis(50);

/// Runs the steps of a transcript, and compares their requests and results. Returns how many it ran.
async fn replay(file: &[u8]) -> Result<usize> {
    let (near, mut far) = tokio::io::duplex(1 << 16);
    let Script { endpoint, options, steps } = script::parse(file, near)?;
    let traffic: Vec<_> = steps.iter().flat_map(|it| it.traffic.clone()).collect();
    let mut session = Session::new(Reader::attach(endpoint.name(NAME)).await?, options);
    let host = async {
        for Recorded { step, result, .. } in &steps {
            let (found, Expected { line, verdict, facts }) = (session.run(*step).await, result);
            let (facts, now) = (json!(facts), json!(found.facts));
            ensure!(
                found.verdict.name() == verdict && covers(&now, &facts),
                "line {line}: the step {} was {verdict} {facts}, and is now {} {now} {}",
                step.name(),
                found.verdict.name(),
                found.message.unwrap_or_default(),
            );
        }
        Ok(())
    };
    futures::future::try_join(play(&traffic, &mut far), host).await?;
    Ok(steps.len())
}

/// Whether all recorded facts are found again. A later release may find more.
fn covers(found: &Value, recorded: &Value) -> bool {
    match (found, recorded) {
        (Value::Object(found), Value::Object(recorded)) => {
            recorded.iter().all(|(name, it)| found.get(name).is_some_and(|now| covers(now, it)))
        }
        _ => found == recorded,
    }
}

/// Acts the reader's part.
async fn play(traffic: &[Transfer], host: &mut DuplexStream) -> Result<()> {
    let (mut origin, mut has_replied) = (Instant::now(), false);
    for Transfer { line, is_request, delay, bytes } in traffic {
        if *is_request {
            let Some(sent) = request(host).await else {
                bail!("line {line}: this request is no longer sent")
            };
            ensure!(sent == *bytes, "line {line}: the request is now {}", Hex(&sent));
            // Asking again after a timeout can look just like asking again to be sure.
            ensure!(
                !has_replied || origin.elapsed() <= *delay + SLACK,
                "line {line}: this request now comes late, as if the reply before it were refused"
            );
            origin = Instant::now();
        } else {
            if origin + *delay > Instant::now() {
                sleep_until(origin + *delay).await;
            }
            host.write_all(bytes).await?;
        }
        has_replied = !is_request;
    }
    match request(host).await {
        Some(sent) => bail!("after the last request, {} is now sent", Hex(&sent)),
        None => Ok(()),
    }
}

/// The link writes each request in one piece.
async fn request(host: &mut DuplexStream) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(1 << 16);
    timeout(NEVER, host.read_buf(&mut bytes)).await.ok()?.ok().filter(|&len| len > 0)?;
    Some(bytes)
}
