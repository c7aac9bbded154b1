//! One request and its reply.

use std::io;
use std::time::Duration;

use tagwire_proto::{Damage, ReplyError};
use tokio::time::{Instant, timeout_at};

use super::echo::Verdict;
use super::fault::{Failed, Fault};
use super::line::{Heard, Line};
use super::{Driver, Query, Settings};

/// After this silence, a reader's very first reply is looked for behind an unfinished frame, which a reader's bytes at
/// power-on can resemble. At other times that frame could be tag data, with something in it that passes for a reply.
const GREETING_GAP: Duration = Duration::from_millis(100);

/// Runs an exchange to its end. A frame equal to `leftover` is not its reply. That, and whatever else
/// is heard meanwhile, goes to `stray`.
pub(super) async fn exchange<D: Driver>(
    line: &mut Line<D>,
    query: &Query<D>,
    leftover: Option<&D::Reply>,
    settings: &Settings,
    is_wanted: impl Fn() -> bool,
    mut stray: impl FnMut(Heard<D::Reply>),
) -> Result<D::Reply, Failed> {
    let limit =
        settings.deadline(query.profile.reader_time, query.bytes.len() + query.profile.reply_len);
    await_silence(line, limit, &mut stray).await.map_err(Fault::unsent)?;
    // The caller may have gone during that wait.
    if !is_wanted() {
        return Err(Fault::Closed.unsent());
    }

    let deadline = Instant::now() + limit;
    // Half a request may have gone out, so after a timeout here the connection is of no more use.
    let stuck = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "the other end does not read"));
    let sent = timeout_at(deadline, line.send(query)).await.unwrap_or_else(stuck);
    sent.map_err(|cause| Fault::lost(cause).sent())?;
    let result =
        await_reply(line, query, leftover, deadline, Fault::Silence(limit), &mut stray).await;
    if result.is_ok() {
        line.settle()
    } else {
        line.disturb()
    }
    result.map_err(Fault::sent)
}

/// Takes in all that has arrived, until the line has been silent for as long as the protocol wants.
async fn await_silence<D: Driver>(
    line: &mut Line<D>,
    limit: Duration,
    stray: &mut impl FnMut(Heard<D::Reply>),
) -> Result<(), Fault> {
    let give_up = Instant::now() + D::PACE.starting_delay.max(D::PACE.resync_pause) + limit;
    loop {
        let before = line.received();
        line.look_again();
        let until = Some(line.clear_to_send());
        while let Some(heard) = line.next(until).await.map_err(Fault::lost)? {
            line.disturb();
            stray(heard);
        }
        if line.received() == before && line.clear_to_send() <= Instant::now() {
            return Ok(());
        }
        if Instant::now() >= give_up {
            return Err(Fault::Busy);
        }
        tokio::task::consume_budget().await;
    }
}

/// `fault` is what to report if nothing more telling happens.
///
/// Damage does not end the wait: it may be noise, with the true reply still to come, and on a
/// half-duplex line a hasty retry would collide with that.
async fn await_reply<D: Driver>(
    line: &mut Line<D>,
    query: &Query<D>,
    leftover: Option<&D::Reply>,
    deadline: Instant,
    mut fault: Fault,
    stray: &mut impl FnMut(Heard<D::Reply>),
) -> Result<D::Reply, Fault> {
    let (before, is_greeting) = (line.received(), query.is_greeting && line.is_undisturbed());
    // A failure that equals the request. It counts only if no other reply follows it.
    let mut mirrored_failure = None;
    loop {
        let until =
            if is_greeting { deadline.min(Instant::now() + GREETING_GAP) } else { deadline };
        let heard = match line.next(Some(until)).await.map_err(Fault::lost)? {
            Some(heard) => heard,
            None if line.uncover() || until < deadline => continue,
            None => break,
        };
        match heard {
            Heard::Frame { reply, offset: Some(offset) }
                if D::answers(query, &reply) && Some(&reply) != leftover =>
            {
                match (query.shape)(&reply) {
                    Err(ReplyError::Malformed(reason)) => fault = Fault::Malformed(reason),
                    result => match line.echo.judge(offset) {
                        Verdict::Mirror if result.is_err() => mirrored_failure = Some(reply),
                        Verdict::Reply | Verdict::Mirror => return Ok(reply),
                        Verdict::Echo => return Err(Fault::Echo),
                    },
                }
            }
            other => {
                if let (Heard::Damage(damage), Fault::Silence(_)) = (&other, &fault) {
                    fault = Fault::Damaged(*damage);
                }
                stray(other);
            }
        }
    }
    mirrored_failure.ok_or(match fault {
        _ if line.echo.is_unexpected() => Fault::Echo,
        _ if line.echo.is_missing() => Fault::NoEcho,
        Fault::Silence(_) if line.is_mid_frame() && line.received() > before => {
            Fault::Damaged(Damage::Truncated)
        }
        fault => fault,
    })
}
