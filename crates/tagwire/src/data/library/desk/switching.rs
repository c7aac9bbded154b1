//! Switching the alarm of a set, and finishing a switch whose tag was taken away.

use tokio::time::Instant;

use super::closed;
use super::pad::{Pad, Retry};
use super::reading::is_final;
use super::task::Task;
use crate::types::{
    Alarm, AlarmState, Eas, Error, ErrorKind, EventKind, Feedback, Outcome, Result, Switch,
    SwitchState, TagAlarm, Uid,
};

/// The most switches that may be pending. One more ends the oldest.
const MOST_ORDERS: usize = 256;

/// An order to switch these very tags. Another copy with the same barcode is never taken for one that comes back.
#[derive(Clone)]
pub(super) struct Order {
    barcode: String,
    alarm: Alarm,
    tags: Vec<OrderedTag>,
    missing: Vec<u8>,
    deadline: Instant,
    retry: Retry,
}

#[derive(Clone)]
struct OrderedTag {
    /// As the last attempt left it.
    alarm: TagAlarm,
    /// Why the tag is not switched. `None` once it is.
    error: Option<Error>,
}

impl OrderedTag {
    fn is_pending(&self) -> bool {
        self.error.as_ref().is_some_and(|error| !is_final(error))
    }
}

impl Order {
    /// Switches on the alarm of the tags of an item that is being tagged.
    pub(super) fn for_new_tags(barcode: &str, uids: &[Uid], pad: &Pad) -> Self {
        let tags = uids.iter().filter_map(|&uid| Some(pad.get(uid)?.alarm(uid))).collect();
        let missing = pad.set_for(barcode, Instant::now()).map(|set| set.missing);
        Self::new(barcode.to_owned(), Alarm::On, tags, missing.unwrap_or_default(), pad)
    }

    fn new(
        barcode: String,
        alarm: Alarm,
        tags: Vec<TagAlarm>,
        missing: Vec<u8>,
        pad: &Pad,
    ) -> Self {
        let away = if pad.is_online {
            Error::new(ErrorKind::NoTag, Outcome::NotSent, "the tag is not on the pad")
        } else {
            Error::new(ErrorKind::Disconnected, Outcome::NotSent, "the reader is offline")
        };
        let tags =
            tags.into_iter().map(|alarm| OrderedTag { alarm, error: Some(away.clone()) }).collect();
        let now = Instant::now();
        let (deadline, retry) = (now + pad.options.finish_within, Retry::new(now));
        Self { barcode, alarm, tags, missing, deadline, retry }
    }

    pub(super) fn includes(&self, uid: Uid) -> bool {
        self.tags.iter().any(|tag| tag.alarm.uid == uid)
    }

    pub(super) fn tag_arrived(&mut self, uid: Uid, now: Instant) {
        if self.includes(uid) {
            self.retry = Retry::new(now);
        }
    }

    /// When the order next needs attention.
    pub(super) fn due(&self, pad: &Pad) -> Instant {
        let can_go_on = self.tags.iter().any(|it| it.is_pending() && is_ready(pad, it.alarm.uid));
        if can_go_on { self.retry.due.min(self.deadline) } else { self.deadline }
    }

    pub(super) fn report(&self) -> Switch {
        let pending = self.tags.iter().find(|tag| tag.is_pending());
        let failed = pending.or_else(|| self.tags.iter().find(|tag| tag.error.is_some()));
        let state = match (pending, failed) {
            (Some(_), _) => SwitchState::Pending,
            (None, Some(_)) => SwitchState::Failed,
            (None, None) => SwitchState::Done,
        };
        let cause = failed.and_then(|OrderedTag { alarm, error }| {
            let error = error.as_ref()?.without_reader();
            Some((error.kind(), format!("part {}: {error}", alarm.part)))
        });
        let tags = self.tags.iter().map(|tag| tag.alarm).collect();
        let (barcode, missing) = (self.barcode.clone(), self.missing.clone());
        Switch { barcode, alarm: self.alarm, state, tags, missing, cause }
    }

    /// The last report of an order that is given up while it is pending.
    fn given_up(&self, why: &str) -> Switch {
        let report = self.report();
        let cause = report.cause.map(|(kind, message)| (kind, format!("{why}; {message}")));
        Switch { state: SwitchState::Failed, cause, ..report }
    }
}

/// Whether the tag is on the pad, and its content has been read since it came.
fn is_ready(pad: &Pad, uid: Uid) -> bool {
    pad.is_online && pad.get(uid).is_some_and(|tag| tag.is_present() && tag.is_content_fresh)
}

impl Task {
    pub(super) async fn set_alarm(&mut self, barcode: String, alarm: Alarm) -> Result<Switch> {
        self.overrule(|order| order.barcode == barcode);
        self.read_new_content().await;
        let name = barcode.escape_debug();
        let (kind, message) = match self.pad.set_for(&barcode, Instant::now()) {
            Some(set) if set.is_duplicate => {
                (ErrorKind::SeveralTags, format!("two items on the pad have the barcode {name}"))
            }
            Some(set) => {
                let order = Order::new(barcode, alarm, set.tags, set.missing, &self.pad);
                return Ok(self.begin(order, &[]).await);
            }
            None if self.pad.is_online => {
                (ErrorKind::NoTag, format!("no item on the pad has the barcode {name}"))
            }
            None => (ErrorKind::Disconnected, "the reader is offline".into()),
        };
        // A library system may ignore the error, so the staff are told as well.
        let (state, cause) = (SwitchState::Failed, Some((kind, message.clone())));
        self.announce(Switch { barcode, alarm, state, tags: vec![], missing: vec![], cause });
        self.signal(Feedback::Reject).await;
        Err(Error::new(kind, Outcome::NotSent, message))
    }

    pub(super) async fn set_tag_alarm(&mut self, uid: Uid, alarm: Alarm) -> Result<Switch> {
        self.overrule(|order| order.includes(uid));
        if !is_ready(&self.pad, uid) {
            self.read_content(uid).await.map_err(Error::before_sending)?;
        }
        let tag = self.known(uid);
        let (barcode, tags) = (tag.barcode().to_owned(), vec![tag.alarm(uid)]);
        let order = Order::new(barcode, alarm, tags, Vec::new(), &self.pad);
        Ok(self.begin(order, &[uid]).await)
    }

    /// A tag that has just arrived may be a part of the set that is to be switched.
    async fn read_new_content(&mut self) {
        let present = self.pad.present().into_iter();
        let new = present.filter(|(_, tag)| !tag.is_content_fresh && tag.read_error.is_none());
        for uid in new.map(|(uid, _)| uid).collect::<Vec<_>>() {
            if self.read_content(uid).await.is_err_and(|error| error.kind().is_link()) {
                break;
            }
        }
    }

    /// Makes the first attempt. The watch may not have reported the tags in `just_read` yet.
    pub(super) async fn begin(&mut self, mut order: Order, just_read: &[Uid]) -> Switch {
        self.overrule(|older| order.tags.iter().any(|tag| older.includes(tag.alarm.uid)));
        self.attempt(&mut order, just_read).await;
        let mut report = order.report();
        if report.state == SwitchState::Pending && self.pad.options.finish_within.is_zero() {
            report.state = SwitchState::Failed;
        } else if report.state == SwitchState::Pending {
            if self.orders.len() == MOST_ORDERS {
                let oldest = self.orders.remove(0);
                self.announce(oldest.given_up("too many switches are pending"));
            }
            self.orders.push(order);
        }
        self.announce(report.clone());
        let is_link_down = report.cause.as_ref().is_some_and(|(kind, _)| kind.is_link());
        if !report.is_done() && !is_link_down {
            self.signal(Feedback::Reject).await;
        }
        report
    }

    pub(super) async fn resume(&mut self, index: usize) {
        // The order stays in the list during the attempt, so that the stack still shows it as pending.
        let Some(mut order) = self.orders.get(index).cloned() else { return };
        if Instant::now() >= order.deadline {
            self.orders.remove(index);
            let time = humantime::format_duration(self.pad.options.finish_within);
            return self.announce(order.given_up(&format!("not finished within {time}")));
        }
        // Only the first try after a tag's return goes before the polls.
        let _hold = order.retry.is_first_try().then(|| self.control.hold());
        self.attempt(&mut order, &[]).await;
        self.orders.remove(index);
        let report = order.report();
        if report.state == SwitchState::Pending {
            return self.orders.insert(index, order);
        }
        let feedback = if report.is_done() { Feedback::Accept } else { Feedback::Reject };
        self.announce(report);
        self.signal(feedback).await;
    }

    pub(super) fn overrule(&mut self, is_overruled: impl Fn(&Order) -> bool) {
        for order in self.orders.extract_if(.., |it| is_overruled(it)).collect::<Vec<_>>() {
            self.announce(Switch { state: SwitchState::Overruled, cause: None, ..order.report() });
        }
    }

    /// For when the desk stops.
    pub(super) fn fail_orders(&mut self) {
        for order in std::mem::take(&mut self.orders) {
            self.announce(order.given_up(&closed().to_string()));
        }
    }

    /// Switches each pending tag that is within reach.
    async fn attempt(&mut self, order: &mut Order, just_read: &[Uid]) {
        let mut link_error = None;
        for tag in order.tags.iter_mut().filter(|tag| tag.is_pending()) {
            let uid = tag.alarm.uid;
            if link_error.is_some() {
                // Each further tag would keep the caller waiting for another timeout.
                tag.error.clone_from(&link_error);
            } else if is_ready(&self.pad, uid) || just_read.contains(&uid) {
                tag.error = self.switch_tag(uid, &order.barcode, order.alarm).await.err();
                link_error = tag.error.clone().filter(|error| error.kind().is_link());
            }
            tag.alarm = TagAlarm { part: tag.alarm.part, ..self.known(uid).alarm(uid) };
        }
        order.retry = order.retry.after_failure(Instant::now());
    }

    /// The AFI goes first, as most gates look only at the AFI. A tag that refuses one of the two still gets the other.
    async fn switch_tag(&mut self, uid: Uid, barcode: &str, alarm: Alarm) -> Result<()> {
        if self.known(uid).barcode() != barcode {
            let message = "the tag no longer holds this item";
            return Err(Error::new(ErrorKind::Content, Outcome::NotSent, message));
        }
        let mut result = self.switch_afi(uid, alarm).await;
        let is_in_reach =
            result.as_ref().err().is_none_or(|it| it.kind() == ErrorKind::Tag || is_final(it));
        if self.known(uid).eas.is_some() && is_in_reach {
            result = match (result, self.switch_eas(uid, alarm).await) {
                (Err(afi), Err(eas)) if is_final(&afi) => Err(eas),
                (afi, eas) => afi.and(eas),
            };
        }
        let known = self.known(uid);
        known.is_half_switched = result.is_err();
        if known.alarm(uid).state() == AlarmState::Unknown && known.unread.is_none() {
            let now = Instant::now();
            known.unread = Some(Retry::new(now).after_failure(now));
        }
        result
    }

    async fn switch_afi(&mut self, uid: Uid, alarm: Alarm) -> Result<()> {
        self.known(uid).afi = AlarmState::Unknown;
        self.publish();
        match self.reader.tag(uid).set_alarm(alarm, self.pad.options.afi).await {
            Ok(()) => self.known(uid).afi = alarm.into(),
            Err(error) => {
                // A locked AFI may have the wanted value already.
                let is_read = error.kind() == ErrorKind::Tag && self.read_afi(uid).await.is_ok();
                if !is_read || self.known(uid).afi != alarm.into() {
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    async fn switch_eas(&mut self, uid: Uid, alarm: Alarm) -> Result<()> {
        self.known(uid).eas = Some(AlarmState::Unknown);
        self.publish();
        let eas = if alarm == Alarm::On { Eas::On } else { Eas::Off };
        self.reader.tag(uid).set_eas(eas).await?;
        self.known(uid).eas = Some(alarm.into());
        Ok(())
    }

    fn announce(&self, switch: Switch) {
        self.emit(EventKind::Switched(Box::new(switch)));
    }

    async fn signal(&self, feedback: Feedback) {
        // Not every reader has a light or a buzzer.
        if self.pad.is_online
            && let Err(error) = self.reader.signal(feedback).await
        {
            tracing::debug!(%error, "the desk could not signal");
        }
    }
}
