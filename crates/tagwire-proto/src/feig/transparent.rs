//! Raw ISO 15693 frames, through the reader (6.2).

use std::fmt;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use crc::{CRC_16_IBM_SDLC, Crc};

use super::{Feig, Reply, Request, Status, TAG_TIME, code, profile};
use crate::cursor::Cursor;
use crate::hex::Hex;
use crate::{CallError, Cause, Command, Failure, InvalidInput, Profile, Repeat, ReplyError};

/// The checksum of ISO 15693.
static AIR_CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);

const TICK: Duration = Duration::from_nanos(590);
const NO_CRC: u8 = 0x80;
const MOST_GRID_STEPS: u8 = 125;
/// Flags, error code and CRC.
const REFUSAL_LEN: usize = 4;
/// ISO 15693 leaves the commands from here on to manufacturers, who use them for passwords.
const FIRST_CUSTOM_COMMAND: u8 = 0xA0;

/// How the reader listens for the tag's answer. It must suit the request's own flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listen {
    /// Mode 1: once, after the response delay.
    Read,
    /// Mode 2: for up to 20 ms. For a write without the option flag.
    Write,
    /// Mode 3: after an EOF, sent this much later. For a write with the option flag; 20 ms suits all.
    WriteWithOption(Duration),
    /// Mode 4: in 1 or 16 time slots, as the request says, with this delay before each slot's EOF.
    Inventory(Duration),
    /// Mode 5: once more after so many steps of 302 µs, 125 at most.
    Grid(u8),
    /// Mode 6: like `Read`, but the answer is passed on as it is, with no CRC checked or removed.
    Unchecked,
}

/// `BF`: sends a frame to the tags as it is. It is never repeated.
///
/// ```
/// use tagwire_proto::feig::{Listen, Transparent};
///
/// // Read block 0 of any tag. Its answer is a byte of flags and 4 of data.
/// let read = Transparent::new(Listen::Read, vec![0x02, 0x20, 0x00], 5);
/// ```
///
/// A manufacturer's own command, `A0` and up, may hold a password, so it is kept out of logs.
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct Transparent {
    listen: Listen,
    frame: Bytes,
    answer_bits: usize,
    delay: Duration,
    adds_crc: bool,
}

impl Transparent {
    /// A `frame` from its flags on, without CRC, and in the order of the air: UIDs have `E0` last.
    ///
    /// The reader must know the length of a successful answer. `answer_len` counts its flags and data,
    /// but not the CRC.
    pub fn new(listen: Listen, frame: impl Into<Bytes>, answer_len: usize) -> Self {
        let answer_bits = answer_len.saturating_add(2).saturating_mul(8);
        Self { listen, frame: frame.into(), answer_bits, delay: Duration::ZERO, adds_crc: true }
    }

    /// Gives the answer's whole length in bits instead, with its CRC if it has one.
    pub fn answer_bits(self, bits: u16) -> Self {
        Self { answer_bits: bits.into(), ..self }
    }

    /// When the answer begins, up to 38.6 ms. The reader's default is the standard's 320 µs.
    pub fn response_delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Has the reader append no CRC to the frame.
    pub fn without_crc(self) -> Self {
        Self { adds_crc: false, ..self }
    }

    /// How the reader listens.
    #[doc(hidden)]
    pub fn listen(&self) -> Listen {
        self.listen
    }

    /// What goes on the air, with the CRC that the reader appends.
    #[doc(hidden)]
    pub fn on_air(&self) -> Vec<u8> {
        let crc = self.adds_crc.then(|| AIR_CRC.checksum(&self.frame).to_le_bytes());
        self.frame.iter().copied().chain(crc.into_iter().flatten()).collect()
    }

    /// The whole length of a successful answer, in bytes.
    #[doc(hidden)]
    pub fn answer_size(&self) -> usize {
        self.answer_bits.div_ceil(8)
    }

    pub(super) fn is_secret(&self) -> bool {
        self.frame.get(1).is_some_and(|&command| command >= FIRST_CUSTOM_COMMAND)
    }

    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, CallError> {
        let (mode, answer_bits) = (data.u8()?, data.u16_be()?.into());
        let delay = TICK * data.u16_be()?.into();
        let listen = match mode & !NO_CRC {
            1 => Listen::Read,
            2 => Listen::Write,
            3 => Listen::WriteWithOption(TICK * data.u16_be()?.into()),
            4 => Listen::Inventory(TICK * data.u16_be()?.into()),
            5 => match data.array()? {
                [0, steps @ ..=MOST_GRID_STEPS] => Listen::Grid(steps),
                _ => return Err(CallError::Range),
            },
            6 => Listen::Unchecked,
            _ => return Err(CallError::Range),
        };
        match data.rest() {
            frame if frame.is_empty() => Err(CallError::Length),
            frame => Ok(Self { listen, frame, answer_bits, delay, adds_crc: mode & NO_CRC == 0 }),
        }
    }

    /// Splits the reply's data into the tags' answers, each with its CRC.
    fn split<'a>(&self, data: &'a [u8]) -> Vec<&'a [u8]> {
        match (self.listen, data) {
            (Listen::Inventory(_), _) => data.chunks(self.answer_size().max(1)).collect(),
            // The reader may pad a refusal to the length that was asked for.
            (_, [flags, ..]) if flags & 1 != 0 => data.chunks(REFUSAL_LEN).take(1).collect(),
            _ => vec![data],
        }
    }
}

/// The nearest number of the reader's ticks.
fn ticks(time: Duration) -> Result<u16, InvalidInput> {
    u16::try_from((time.as_nanos() + TICK.as_nanos() / 2) / TICK.as_nanos())
        .map_err(|_| InvalidInput::new(format!("a delay is 38.6ms at most, not {time:?}")))
}

fn without_crc(answer: &[u8]) -> Option<&[u8]> {
    let (body, crc) = answer.split_last_chunk()?;
    (!body.is_empty() && AIR_CRC.checksum(body).to_le_bytes() == *crc).then_some(body)
}

/// What the tags said to a [`Transparent`] command.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransparentReply {
    /// Each answer from its flags on, with its CRC checked and removed. Only an inventory can have
    /// another number than one. A tag's refusal is an answer too: flags `01`, then its error code.
    pub answers: Vec<Bytes>,
    /// Whether an inventory had collisions or damaged answers, so that it may have missed tags.
    pub disturbed: bool,
}

impl Command<Feig> for Transparent {
    type Output = TransparentReply;
    const NAME: &'static str = "transparent command";

    fn request(&self) -> Result<Request, InvalidInput> {
        let (mode, argument) = match self.listen {
            _ if self.frame.is_empty() => return Err(InvalidInput::new("the frame is empty")),
            Listen::Read => (1, None),
            Listen::Write => (2, None),
            Listen::WriteWithOption(delay) => (3, Some(ticks(delay)?)),
            Listen::Inventory(delay) => (4, Some(ticks(delay)?)),
            Listen::Grid(steps @ ..=MOST_GRID_STEPS) => (5, Some(steps.into())),
            Listen::Grid(_) => return Err(InvalidInput::new("the grid has 125 steps")),
            Listen::Unchecked => (6, None),
        };
        let Ok(bits @ 1..) = u16::try_from(self.answer_bits) else {
            return Err(InvalidInput::new("an answer has 1 to 65535 bits"));
        };
        let mut data = vec![if self.adds_crc { mode } else { mode | NO_CRC }];
        for number in [bits, ticks(self.delay)?].into_iter().chain(argument) {
            data.put_u16(number);
        }
        data.extend_from_slice(&self.frame);
        Ok(Request::new(code::TRANSPARENT, data))
    }

    fn parse(&self, reply: &Reply) -> Result<TransparentReply, ReplyError> {
        let is_inventory = matches!(self.listen, Listen::Inventory(_));
        let troubled = match reply.status {
            Status::Ok => false,
            Status::DataCorrupt | Status::RfError | Status::RfWarning | Status::MoreData
                if !reply.data.is_empty() && self.listen != Listen::Unchecked =>
            {
                true
            }
            _ => return Err(reply.failure().into()),
        };
        if self.listen == Listen::Unchecked {
            return Ok(TransparentReply { answers: vec![reply.data.clone()], disturbed: false });
        }
        let all = self.split(&reply.data);
        let sound = all.iter().copied().filter_map(without_crc);
        let answers: Vec<_> = sound.map(|answer| reply.data.slice_ref(answer)).collect();
        if is_inventory || !answers.is_empty() {
            let disturbed = is_inventory && (troubled || answers.len() < all.len());
            Ok(TransparentReply { answers, disturbed })
        } else if troubled {
            Err(reply.failure().into())
        } else {
            let text = "the CRC of the tag's answer is wrong; check the length given for it";
            Err(Failure { cause: Cause::Radio, text, ..reply.failure() }.into())
        }
    }

    fn profile(&self) -> Profile {
        let slots = if matches!(self.listen, Listen::Inventory(_)) { 16 } else { 1 };
        let len = self.answer_size().clamp(REFUSAL_LEN, 0x2000) * slots;
        profile(Repeat::Never, TAG_TIME, len.min(0xFFFF)).secret_if(self.is_secret())
    }
}

impl fmt::Debug for Transparent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Transparent");
        out.field("listen", &self.listen).field("answer_bits", &self.answer_bits);
        if !self.is_secret() {
            out.field("frame", &format_args!("{}", Hex(&self.frame)));
        }
        out.finish_non_exhaustive()
    }
}
