//! The inputs and relays of other models than the MR102.

use std::fmt;
use std::time::Duration;

use super::outputs::{steps, time_of};
use super::{CONTROL_TIME, Feig, OutputState, Reply, Request, code, profile};
use crate::cursor::Cursor;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

const MODE: u8 = 0x01;
const RELAY: u8 = 0x80;

/// A reader's digital inputs, with input 1 in the lowest bit. Displays as two hex digits.
///
/// A CPR has other flags in bits 4 to 6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inputs(pub u8);

impl Inputs {
    /// Whether an input is active. They count from 1.
    pub fn is_active(self, input: u8) -> bool {
        matches!(input, 1..=8) && self.0 >> (input - 1) & 1 != 0
    }
}

impl fmt::Display for Inputs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

/// `74`: reads the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetInputs;

impl Command<Feig> for GetInputs {
    type Output = Inputs;
    const NAME: &'static str = "get inputs";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::GET_INPUTS, vec![]))
    }

    fn parse(&self, reply: &Reply) -> Result<Inputs, ReplyError> {
        reply.success(|data| data.u8().map(Inputs))
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 1)
    }
}

/// `72`, mode `01`: switches a relay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetRelay {
    /// Its number, from 1.
    pub relay: u8,
    /// Its state. It flashes slowly at 1 Hz, and fast at 4 Hz.
    pub state: OutputState,
    /// For how long, in steps of 100 ms. `None` is until it is set again.
    pub time: Option<Duration>,
}

impl SetRelay {
    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let other = Malformed("this is not the state of one relay");
        let [MODE, 1, number, state] = data.array()? else { return Err(other) };
        let state = match (state & 0b11, state >> 2 & 0b11) {
            (1, _) => OutputState::On,
            (2, _) => OutputState::Off,
            (3, 0 | 1) => OutputState::FlashingFast,
            (3, _) => OutputState::FlashingSlowly,
            _ => return Err(other),
        };
        let relay = number.checked_sub(RELAY).ok_or(other)?;
        Ok(Self { relay, state, time: time_of(data.u16_be()?) })
    }
}

impl Command<Feig> for SetRelay {
    type Output = ();
    const NAME: &'static str = "set relay";

    fn request(&self) -> Result<Request, InvalidInput> {
        if !(1..=8).contains(&self.relay) {
            return Err(InvalidInput::new(format!("relays are 1 to 8, not {}", self.relay)));
        }
        // The state is in bits 0 and 1, and the rate of flashing in bits 2 and 3.
        let state = match self.state {
            OutputState::On => 0x01,
            OutputState::Off => 0x02,
            OutputState::FlashingFast => 0x07,
            OutputState::FlashingSlowly => 0x0F,
        };
        let [high, low] = steps(self.time)?.to_be_bytes();
        Ok(Request::new(code::SET_OUTPUT, vec![MODE, 1, RELAY | self.relay, state, high, low]))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    /// A second run would start a limited time anew.
    fn profile(&self) -> Profile {
        profile(if self.time.is_some() { Repeat::Never } else { Repeat::Safe }, CONTROL_TIME, 0)
    }
}
