//! The reader's own timer (5.12, 5.13).

use std::fmt;
use std::time::Duration;

use super::{CONTROL_TIME, Feig, Reply, Request, code, profile};
use crate::cursor::Cursor;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// A reading of the reader's own timer, which starts at midnight when the reader does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimeOfDay {
    hour: u8,
    minute: u8,
    millis: u16,
}

impl TimeOfDay {
    /// The time that long after midnight, to the millisecond below.
    ///
    /// # Errors
    /// From 24 hours on.
    pub fn new(since_midnight: Duration) -> Result<Self, InvalidInput> {
        let (minutes, millis) = (since_midnight.as_secs() / 60, since_midnight.as_millis());
        match ((minutes / 60).try_into(), (minutes % 60).try_into(), (millis % 60_000).try_into()) {
            (Ok(hour @ ..24), Ok(minute), Ok(millis)) => Ok(Self { hour, minute, millis }),
            _ => Err(InvalidInput::new("the timer runs from 00:00:00.000 to 23:59:59.999")),
        }
    }

    pub(super) fn read(fields: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { hour: fields.u8()?, minute: fields.u8()?, millis: fields.u16_be()? })
    }

    pub(super) fn is_valid(self) -> bool {
        Self::new(self.since_midnight()) == Ok(self)
    }

    /// The time since the timer's midnight.
    pub fn since_midnight(self) -> Duration {
        let minutes = u64::from(self.hour) * 60 + u64::from(self.minute);
        Duration::from_millis(minutes * 60_000 + u64::from(self.millis))
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hour, minute, millis } = self;
        write!(f, "{hour:02}:{minute:02}:{:02}.{:03}", millis / 1000, millis % 1000)
    }
}

/// `85`: sets the timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetTimer(pub TimeOfDay);

impl Command<Feig> for SetTimer {
    type Output = ();
    const NAME: &'static str = "set system timer";

    fn request(&self) -> Result<Request, InvalidInput> {
        let TimeOfDay { hour, minute, millis } = self.0;
        Ok(Request::new(code::SET_TIMER, [[hour, minute], millis.to_be_bytes()].concat()))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 0)
    }
}
