//! `check`: a read-only self-test, and its transcript.

mod outcome;
#[cfg(test)]
mod replay;
mod steps;
mod transcript;

use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use serde_json::json;
use tagwire::{Endpoint, Protocol, Reader};

use self::outcome::{Outcome, Verdict};
use self::steps::{Options, Session, Step};
use self::transcript::Transcript;
use super::feig::Access;
use crate::file::{Draft, Overwrite};
use crate::interrupt::until_interrupted;
use crate::output::{Output, Usage, despite_closed_pipe, note};
use crate::parse;

/// What errors call the reader, as its URL must stay out of the transcript.
const NAME: &str = "reader";

#[derive(Args)]
pub(crate) struct Check {
    #[command(flatten)]
    access: Access,
    /// The transcript to write; by default a new file in this folder
    file: Option<PathBuf>,
    #[command(flatten)]
    overwrite: Overwrite,
    /// How many ISO 15693 tags lie on the antenna; an inventory that finds another number fails
    #[arg(long, value_name = "N")]
    tags: Option<usize>,
    /// How long to listen for what the reader sends unasked, before the first request
    #[arg(long, value_name = "TIME", value_parser = parse::seconds, default_value = "500ms")]
    listen: Duration,
}

pub(super) async fn run(args: &Check, out: Output) -> Result<()> {
    let url = &args.access.reader.url;
    let endpoint: Endpoint = url.parse()?;
    let protocol = endpoint.protocol();
    ensure!(
        protocol == Protocol::Feig || args.access.login.password.is_none(),
        Usage("only a FEIG reader has a password".into())
    );
    let password = if protocol == Protocol::Feig { args.access.login.parsed()? } else { None };
    let options = Options { listen: args.listen, tags: args.tags, password };
    let path = args.file.clone().unwrap_or_else(|| default_name(protocol));
    let draft = Draft::new(&path, args.overwrite)?;

    let transcript = Transcript::default();
    transcript.begin(url, &options);
    let recorder = transcript.clone();
    let endpoint = endpoint.name(NAME).tap(move |traffic| recorder.record(traffic));
    let (mut opened, mut verdicts) = (None, Vec::new());
    let ran = until_interrupted(async {
        let named = |it: tagwire::Error| anyhow!("{}", it.to_string().replacen(NAME, url, 1));
        let reader = Reader::attach(endpoint).await.map_err(named)?;
        let session = opened.insert(Session::new(reader.clone(), options));
        for step in Step::all(protocol) {
            verdicts.push(take(step, session, &transcript, out).await?);
            // Without a port there is nothing to record.
            if verdicts.last() == Some(&Verdict::Failed)
                && reader.counters().exchanges == 0
                && let Err(error) = reader.identify().await
            {
                opened = None;
                return Err(named(error));
            }
        }
        Ok(())
    })
    .await;
    let Some(session) = opened else { return ran };
    let text = transcript.end(ran.as_ref().err().map(|_| "the check was interrupted"));
    // Before closing, which can take as long as a timeout, and so invites a second Ctrl-C.
    let saved = draft.finish(&text);
    session.close().await;
    saved?;
    note(format_args!(
        "The transcript is in {}. It has the UIDs and data of the tags in the field.",
        path.display()
    ));
    ran?;
    let failed = verdicts.iter().filter(|&&it| it == Verdict::Failed).count();
    ensure!(failed == 0, "{failed} of {} steps failed", verdicts.len());
    Ok(())
}

fn default_name(protocol: Protocol) -> PathBuf {
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    format!("{protocol}-{}.txt", time.replace(['-', ':', '.'], "")).into()
}

/// Runs a step, records it and prints it.
async fn take(
    step: Step,
    session: &mut Session,
    transcript: &Transcript,
    out: Output,
) -> Result<Verdict> {
    transcript.step(step.name());
    let start = Instant::now();
    let outcome = session.run(step).await;
    let millis = start.elapsed().as_millis();
    transcript.outcome(&outcome);

    let (name, Outcome { verdict, facts, message }) = (step.name(), &outcome);
    let json = json!({
        "step": name, "result": verdict.name(), "time_ms": millis, "facts": facts, "message": message,
    });
    let text = format!("{name:<20}{:<8}{millis:>6} ms  {}", verdict.name(), outcome.gist());
    // The transcript is worth finishing for nobody's eyes.
    despite_closed_pipe(out.result(&json, text.trim_end()))?;
    Ok(*verdict)
}
