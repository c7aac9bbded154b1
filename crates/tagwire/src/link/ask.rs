//! One job: the probes that bring its reader into step, its command, and the check on a doubtful reply.

use tagwire_proto::Repeat;
use tracing::{Instrument, debug, debug_span};

use super::absence::Absence;
use super::arrears::Arrears;
use super::duplicates::{Last, Origin};
use super::exchange::exchange;
use super::fault::{Failed, Fault};
use super::inbox::Inbox;
use super::line::{Heard, Line};
use super::muteness::Muteness;
use super::{Driver, Job, Query, Role, Settings};
use crate::Outcome;

const MAX_STRAYS: usize = 16;

/// What the actor knows of one reader.
pub(super) struct Peer<D: Driver> {
    probe: Query<D>,
    pub(super) arrears: Arrears<D::Reply>,
    absence: Option<Absence>,
    last: Option<Last<D>>,
}

impl<D: Driver> Peer<D> {
    pub(super) fn new(probe: Query<D>) -> Self {
        Self { probe, arrears: Arrears::default(), absence: None, last: None }
    }

    /// Takes the late reply to a probe as a sign of life.
    pub(super) fn overhear(&mut self, frame: &D::Reply) {
        self.absence.take_if(|_| self.probe.fits(frame));
    }

    pub(super) fn reconnected(&mut self) {
        self.arrears.doubt();
        // Its silence may have been the old connection's.
        self.absence.iter_mut().for_each(Absence::end_pause);
    }
}

pub(super) struct Ask<'a, D: Driver> {
    pub(super) job: &'a Job<D>,
    pub(super) peer: &'a mut Peer<D>,
    pub(super) line: &'a mut Line<D>,
    pub(super) inbox: &'a Inbox<D>,
    pub(super) settings: &'a Settings,
    pub(super) muteness: &'a mut Muteness,
    /// Frames that were heard meanwhile, and may show that another reader is back.
    pub(super) strays: &'a mut Vec<D::Reply>,
}

impl<D: Driver> Ask<'_, D> {
    pub(super) async fn run(mut self) -> Result<D::Reply, Failed> {
        let query = &self.job.query;
        if self.job.spare_line && self.peer.absence.as_ref().is_some_and(|it| !it.may_probe()) {
            return Err(Fault::Offline.unsent());
        }
        if query.bytes == self.peer.probe.bytes {
            loop {
                let reply = self.probe(query.clone(), |_| {}).await?;
                if self.peer.arrears.is_in_step() {
                    return Ok(reply);
                }
            }
        }
        self.catch_up(|_| {}).await.map_err(Fault::unsent)?;
        let reply = self.command().await?;
        match self.peer.last.take().map_or(Origin::Sure, |last| last.judge(query, &reply)) {
            Origin::Doubtful => Box::pin(self.confirm(reply)).await,
            origin => Ok(self.accept(reply, origin)),
        }
    }

    /// Gets past the true reply, in case that `doubtful` is not it. Then it asks again if it may, since the true
    /// reply could also have been lost.
    async fn confirm(&mut self, doubtful: D::Reply) -> Result<D::Reply, Failed> {
        debug!("this reply may be left over from the last request");
        let query = &self.job.query;
        let (usual, mut has_rival) = (self.peer.arrears.probe_reply().cloned(), false);
        let mut look_out = |reply: Option<&D::Reply>| {
            has_rival |= reply
                .is_none_or(|it| query.fits(it) && *it != doubtful && Some(it) != usual.as_ref());
        };
        self.peer.arrears.command_unanswered(false);
        let mut result = self.catch_up(&mut look_out).await;
        // One probe will do, unless what passed for its reply may be the command's.
        let is_usual = result.is_ok() && self.peer.arrears.probe_reply() == usual.as_ref();
        if !is_usual && D::mimics_probe(&query.request) {
            self.peer.arrears.command_unanswered(true);
            if result.is_ok() {
                result = self.catch_up(&mut look_out).await;
            }
        }
        result.map_err(Fault::sent)?;
        let reply = match query.profile.repeat {
            Repeat::Safe => self.command().await.map_err(|failed| failed.fault.sent())?,
            Repeat::Never if has_rival => return Err(Fault::Ambiguous.sent()),
            Repeat::Never => return Ok(doubtful),
        };
        Ok(self.accept(reply, Origin::Sure))
    }

    fn accept(&mut self, reply: D::Reply, origin: Origin) -> D::Reply {
        self.peer.arrears.command_answered();
        self.peer.last = Some(Last::new(self.job.query.clone(), reply.clone(), origin));
        reply
    }

    /// Probes until the reader is in step. `heard` gets each frame meanwhile, and `None` for damage.
    async fn catch_up(&mut self, mut heard: impl FnMut(Option<&D::Reply>)) -> Result<(), Fault> {
        while !self.peer.arrears.is_in_step() {
            let reply = Box::pin(self.probe(self.peer.probe.clone(), &mut heard)).await;
            heard(Some(&reply.map_err(|failed| failed.fault)?));
        }
        Ok(())
    }

    async fn probe(
        &mut self,
        mut probe: Query<D>,
        heard: impl FnMut(Option<&D::Reply>),
    ) -> Result<D::Reply, Failed> {
        probe.is_greeting = self.peer.arrears.probe_reply().is_none();
        let result = self.exchange(&probe, None, heard).await;
        match &result {
            Ok(reply) => {
                self.peer.arrears.probe_answered(reply.clone());
                self.peer.last = None;
            }
            Err(failed) if failed.outcome == Outcome::NotSent => {}
            Err(failed) => {
                self.peer.arrears.probe_unanswered();
                if self.job.spare_line && matches!(failed.fault, Fault::Silence(_)) {
                    self.peer.absence.get_or_insert_default().stayed_silent();
                }
            }
        }
        result
    }

    async fn command(&mut self) -> Result<D::Reply, Failed> {
        let (query, leftover) = (&self.job.query, self.peer.arrears.leftover().cloned());
        let result = self.exchange(query, leftover.as_ref(), |_| {}).await;
        if result.as_ref().is_err_and(|failed| failed.outcome != Outcome::NotSent) {
            self.peer.arrears.command_unanswered(D::mimics_probe(&query.request));
        }
        result
    }

    async fn exchange(
        &mut self,
        query: &Query<D>,
        leftover: Option<&D::Reply>,
        mut heard: impl FnMut(Option<&D::Reply>),
    ) -> Result<D::Reply, Failed> {
        let is_wanted = || !self.job.answer.is_closed() && !self.inbox.stop.is_cancelled();
        if !is_wanted() {
            return Err(Fault::Closed.unsent());
        }
        let absence = self.peer.absence.as_ref().filter(|_| self.job.spare_line);
        let settings = absence.map_or(*self.settings, |it| it.shorten(*self.settings));
        let span = debug_span!("exchange", command = query.name, address = query.address);
        span.follows_from(&self.job.span);
        let (before, inbox) = (self.line.received(), self.inbox);
        let stray = |stray: Heard<D::Reply>| {
            let frame = match &stray {
                Heard::Frame { reply, .. } => Some(reply),
                Heard::Damage(_) => None,
            };
            heard(frame);
            self.strays.extend(frame.filter(|_| self.strays.len() < MAX_STRAYS).cloned());
            inbox.stray(stray);
        };
        let result = exchange(self.line, query, leftover, &settings, is_wanted, stray)
            .instrument(span.clone())
            .await;
        if self.line.received() != before {
            self.muteness.end();
        } else if !matches!(result, Err(Failed { fault: Fault::Closed, .. })) {
            self.muteness.silence(query.address);
        }
        match &result {
            Ok(reply) => {
                self.peer.absence = None;
                if D::is_push(reply, Role::Answer) {
                    inbox.push(reply.clone());
                }
            }
            Err(Failed { fault, .. }) => {
                self.line
                    .tally
                    .count(|it| it.timeouts += u64::from(matches!(fault, Fault::Silence(_))));
                debug!(parent: &span, "{fault}");
            }
        }
        result
    }
}
