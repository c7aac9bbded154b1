//! Commands that control the reader and return nothing (chapter 5).

use super::{CONTROL_TIME, Feig, Reply, Request, code, plain_command, profile};
use crate::tag::Rf;
use crate::{Command, InvalidInput, Profile, Repeat, ReplyError};

/// `52`: answered only if the line's rate and parity are the reader's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DetectBaudRate;

plain_command!(DetectBaudRate, "detect baud rate", code::DETECT_BAUD_RATE, [0], Safe);

/// `55`: hands the reader over to its firmware loader. It must be sent to the reader's own address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StartFlashLoader;

plain_command!(StartFlashLoader, "start flash loader", code::FLASH_LOADER, [], Never);

/// `63`: restarts the reader's CPU, which reloads the configuration. The interface stays up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SoftwareReset;

plain_command!(SoftwareReset, "software reset", code::SOFTWARE_RESET, [], Never);

/// `64`: restarts the reader and its interface. It answers first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SystemReset;

plain_command!(SystemReset, "system reset", code::SYSTEM_RESET, [0], Never);

/// `69`: drops the field for 15 ms, which makes every tag ready again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RfReset;

plain_command!(RfReset, "RF reset", code::RF_RESET, [], Safe);

/// `6A`: switches the field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetRf(pub Rf);

impl Command<Feig> for SetRf {
    type Output = ();
    const NAME: &'static str = "set RF";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::SET_RF, vec![u8::from(self.0 == Rf::On)]))
    }

    fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
        reply.done()
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 0)
    }
}
