//! ISO 14443 cards.

mod air;
mod blocks;
mod classic;
mod field;
mod memory_chips;
mod ultralight;

use std::fmt;
use std::sync::Arc;

use fastrand::Rng;
use tagwire_data::dump::Dump;
use tagwire_proto::tag::Uid;

pub(crate) use classic::ValueOperation;
pub(crate) use field::CardError;
pub(crate) use memory_chips::StChip;

/// The first byte of a UID that is drawn by lot.
const RANDOM_UID: u8 = 0x08;

/// A simulated ISO 14443 card, of type A or B.
///
/// Like a real one, it answers only in the right state: a selected type A card takes a request as a reason
/// to fall back, and any error deselects it. A processor card that is ready for APDUs ignores requests.
///
/// # Panics
///
/// The constructors panic on a UID of the wrong length.
#[derive(Clone, Debug)]
#[must_use]
pub struct Card {
    uid: Uid,
    /// The UID that it was made with.
    first_uid: Uid,
    /// The seed of its next UID, if it draws them.
    uid_seed: Option<u64>,
    chip: Chip,
    memory: Vec<u8>,
    state: State,
    /// Whether it was woken from halt, and falls back there.
    was_halted: bool,
    session: Session,
    /// How often it asks for more time before each response.
    waits: u32,
}

#[derive(Clone, Debug)]
enum Chip {
    Classic,
    Ultralight,
    UltralightC,
    /// An NTAG or an Ultralight EV1, whose last four pages are settings and a password.
    Ntag,
    Shc1102,
    ProcessorA(Application),
    ProcessorB(Application),
    At88rf020,
    St(StChip),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Idle,
    Woken,
    /// Selected by the first part of a long UID.
    Cascaded,
    Active,
    Halted,
}

/// What a card forgets when it is deselected.
#[derive(Clone, Debug, Default)]
struct Session {
    /// A Classic's open sector, and whether key B opened it.
    sector: Option<(u8, bool)>,
    /// Whether a lost frame has left a Classic's cipher out of step with the reader's.
    is_out_of_step: bool,
    /// A Classic's value, between an operation and its transfer.
    register: Option<[u8; 16]>,
    /// Whether an Ultralight C waits for the answer to its challenge.
    challenged: bool,
    /// Whether a password or key has been accepted, or a processor card reset.
    open: bool,
    blocks: blocks::Transfer,
}

type Respond = dyn Fn(&[u8]) -> Vec<u8> + Send + Sync;

#[derive(Clone)]
struct Application(Arc<Respond>);

impl fmt::Debug for Application {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Application")
    }
}

impl Card {
    #[expect(clippy::expect_used, reason = "a mistake in a test's own setup")]
    fn new(uid: &[u8], lengths: &[usize], chip: Chip, size: usize) -> Self {
        let uid = Uid::try_from(uid)
            .ok()
            .filter(|_| lengths.contains(&uid.len()))
            .expect("a UID of the chip's length");
        Self {
            uid,
            first_uid: uid,
            uid_seed: None,
            chip,
            memory: vec![0; size],
            state: State::Idle,
            was_halted: false,
            session: Session::default(),
            waits: 0,
        }
    }

    /// A type A processor card, with a UID of 4 bytes like a Mifare ProX or 7 like a DESFire. `respond`
    /// gives the response to each APDU, status words included.
    pub fn processor_a(
        uid: &[u8],
        respond: impl Fn(&[u8]) -> Vec<u8> + Send + Sync + 'static,
    ) -> Self {
        Self::new(uid, &[4, 7], Chip::ProcessorA(Application(Arc::new(respond))), 0)
    }

    /// A type B processor card, with its PUPI as its UID. `respond` gives the response to whatever the
    /// reader passes on.
    pub fn processor_b(
        pupi: [u8; 4],
        respond: impl Fn(&[u8]) -> Vec<u8> + Send + Sync + 'static,
    ) -> Self {
        Self::new(&pupi, &[4], Chip::ProcessorB(Application(Arc::new(respond))), 0)
    }

    /// Puts `data` in its memory, from the start of block or page `first`.
    ///
    /// # Panics
    /// If the data does not fit.
    #[expect(clippy::indexing_slicing, reason = "a mistake in a test's own setup")]
    pub fn with_data(mut self, first: usize, data: &[u8]) -> Self {
        let start = first * self.block_size();
        self.memory[start..][..data.len()].copy_from_slice(data);
        self
    }

    /// Makes a type A processor card ask for more time so often before each response. Only a host that
    /// sends raw frames sees that.
    pub fn with_waits(mut self, waits: u32) -> Self {
        self.waits = waits;
        self
    }

    /// Makes it draw a new UID whenever it gets power, as phones and passports do: 4 bytes, of which the first
    /// is `08`. The UID that it was made with is the seed, and is what a [`Field`](crate::Field) knows it by.
    pub fn with_random_uid(mut self) -> Self {
        let bytes = self.first_uid.as_bytes().iter();
        self.uid_seed = Some(bytes.fold(0, |seed, &byte| seed << 8 | u64::from(byte)));
        self
    }

    /// Its UID, or a type B card's PUPI. A random one is the one that it has now.
    pub fn uid(&self) -> Uid {
        self.uid
    }

    /// Its whole memory, keys included.
    pub fn memory(&self) -> &[u8] {
        &self.memory
    }

    /// One block or page of it, or nothing if there is no such block.
    pub fn block(&self, number: usize) -> &[u8] {
        self.memory.chunks_exact(self.block_size()).nth(number).unwrap_or_default()
    }

    /// Whether it has been halted or deactivated.
    pub fn is_halted(&self) -> bool {
        self.state == State::Halted
    }

    /// Whether it is selected, and takes commands.
    pub fn is_active(&self) -> bool {
        self.state == State::Active
    }

    pub(crate) fn first_uid(&self) -> Uid {
        self.first_uid
    }

    /// Takes the bytes that a dump knows.
    fn with_dump(mut self, dump: &Dump) -> Self {
        for (offset, byte) in self.memory.iter_mut().enumerate() {
            *byte = dump.byte(offset).unwrap_or(*byte);
        }
        self
    }

    fn block_size(&self) -> usize {
        match self.chip {
            Chip::Classic => 16,
            Chip::At88rf020 => 8,
            Chip::St(StChip::Sr176) => 2,
            _ => 4,
        }
    }

    fn load<const N: usize>(&self, block: u8) -> Result<[u8; N], CardError> {
        self.block(block.into()).try_into().map_err(|_| CardError::Refused)
    }

    fn store<const N: usize>(&mut self, block: u8, data: [u8; N]) -> Result<(), CardError> {
        let place = self.memory.as_chunks_mut().0.get_mut(usize::from(block));
        *place.ok_or(CardError::Refused)? = data;
        Ok(())
    }

    fn enter(&mut self, state: State) {
        self.was_halted = state == State::Halted || (self.was_halted && state != State::Idle);
        self.state = state;
        self.session = Session::default();
    }

    fn fall_back(&mut self) {
        self.enter(if self.was_halted { State::Halted } else { State::Idle });
    }

    pub(crate) fn power_cycle(&mut self) {
        self.enter(State::Idle);
        if let Some(seed) = &mut self.uid_seed {
            let mut rng = Rng::with_seed(*seed);
            let uid = [RANDOM_UID, rng.u8(..), rng.u8(..), rng.u8(..)];
            (self.uid, *seed) = (Uid::try_from(&uid[..]).unwrap_or(self.uid), rng.get_seed());
        }
    }

    /// Answers an APDU, if it is a processor card that is ready for one.
    pub(crate) fn apdu(&mut self, command: &[u8]) -> Result<Vec<u8>, CardError> {
        match &self.chip {
            Chip::ProcessorA(application) if self.session.open => Ok(application.0(command)),
            Chip::ProcessorB(application) => Ok(application.0(command)),
            _ => Err(CardError::Refused),
        }
    }

    /// Answers a request for its ATS: frames of 64 bytes, at 106 kbit/s.
    pub(crate) fn reset_processor(&mut self) -> Result<Vec<u8>, CardError> {
        require(matches!(self.chip, Chip::ProcessorA(_)))?;
        self.session.open = true;
        Ok(vec![0x05, 0x75, 0x00, 0x81, 0x02])
    }
}

fn require(condition: bool) -> Result<(), CardError> {
    if condition { Ok(()) } else { Err(CardError::Refused) }
}
