//! The LEDs and the antenna's DC output (5.11).

use std::time::Duration;

use super::{CONTROL_TIME, Feig, Reply, Request, code, profile};
use crate::cursor::Cursor;
use crate::{CallError, Command, InvalidInput, Profile, Repeat, ReplyError};

const STEP: Duration = Duration::from_millis(100);
const UNLIMITED: u16 = 0xFFFF;

pub(super) fn steps(time: Option<Duration>) -> Result<u16, InvalidInput> {
    let Some(time) = time else { return Ok(UNLIMITED) };
    match u16::try_from(time.as_nanos() / STEP.as_nanos()) {
        Ok(steps @ 1..) if steps != UNLIMITED && STEP * steps.into() == time => Ok(steps),
        _ => Err(InvalidInput::new(format!(
            "a signal lasts from 100ms to 6553.4s in steps of 100ms, not {time:?}"
        ))),
    }
}

pub(super) fn time_of(steps: u16) -> Option<Duration> {
    (steps != UNLIMITED).then(|| STEP * steps.into())
}

/// Something that the host can switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Output {
    /// The green half of the LED.
    GreenLed = 0x21,
    /// The red half. Both together give orange.
    RedLed = 0x22,
    /// The DC voltage on the antenna output.
    AntennaDc = 0x23,
}

/// What an [`Output`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OutputState {
    /// It is off.
    Off = 0,
    /// It is on.
    On = 1,
    /// It flashes slowly.
    FlashingSlowly = 2,
    /// It flashes fast.
    FlashingFast = 3,
}

/// An output's state for some time, after which the reader's settings rule it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Signal {
    /// The output.
    pub output: Output,
    /// Its state.
    pub state: OutputState,
    /// For how long. `None` is until the next signal for it, or a restart.
    pub time: Option<Duration>,
}

impl Signal {
    /// A state that lasts until the next signal for this output, or a restart.
    pub fn new(output: Output, state: OutputState) -> Self {
        Self { output, state, time: None }
    }

    /// Limits it, in steps of 100 ms up to 6553.4 s. The shortest also ends an unlimited signal.
    pub fn lasting(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }

    fn read(data: &mut Cursor<'_>) -> Result<Self, CallError> {
        use OutputState::{FlashingFast, FlashingSlowly, Off, On};

        let ([output, state], steps) = (data.array()?, data.u16_be()?);
        let outputs = [Output::GreenLed, Output::RedLed, Output::AntennaDc];
        let states = [Off, On, FlashingSlowly, FlashingFast];
        Ok(Self {
            output: outputs.into_iter().find(|&it| it as u8 == output).ok_or(CallError::Range)?,
            state: states.into_iter().find(|&it| it as u8 == state).ok_or(CallError::Range)?,
            time: time_of(steps),
        })
    }
}

/// `72`: switches outputs, each at most once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SetOutputs(pub Vec<Signal>);

impl SetOutputs {
    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, CallError> {
        // Mode 01 is other models', with other codes for the states.
        let [0, count] = data.array()? else { return Err(CallError::Unknown) };
        (0..count).map(|_| Signal::read(data)).collect::<Result<_, _>>().map(Self)
    }
}

impl Command<Feig> for SetOutputs {
    type Output = ();
    const NAME: &'static str = "set output";

    fn request(&self) -> Result<Request, InvalidInput> {
        let uses = |output| self.0.iter().filter(|it| it.output == output).count();
        let count = u8::try_from(self.0.len())
            .ok()
            .filter(|&count| count > 0 && self.0.iter().all(|it| uses(it.output) == 1))
            .ok_or(InvalidInput::new("give at least one output, and none twice"))?;
        let mut data = vec![0, count];
        for signal in &self.0 {
            data.extend([signal.output as u8, signal.state as u8]);
            data.extend(steps(signal.time)?.to_be_bytes());
        }
        Ok(Request::new(code::SET_OUTPUT, data))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    /// A second run would start a limited signal anew, and it may drive more than a lamp.
    fn profile(&self) -> Profile {
        let is_limited = self.0.iter().any(|signal| signal.time.is_some());
        profile(if is_limited { Repeat::Never } else { Repeat::Safe }, CONTROL_TIME, 0)
    }
}
