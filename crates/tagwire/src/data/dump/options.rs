//! How to dump and restore.

use std::fmt;
use std::sync::Arc;

use crate::types::{Permanently, Secret};

/// Options for [`Reader::dump`](crate::Reader::dump).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Backup {
    pub(super) common: Common,
    pub(super) blocks: Option<usize>,
    pub(super) read_password: Option<Secret<4>>,
}

/// Options for [`Reader::restore`](crate::Reader::restore). By default it changes only what can be changed
/// back: data, the AFI and the DSFID.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Restore {
    pub(super) common: Common,
    pub(super) locks: Option<Permanently>,
    pub(super) one_time_bits: Option<Permanently>,
    pub(super) trailers: Option<Permanently>,
    pub(super) keeps_registers: bool,
    pub(super) is_dry_run: bool,
}

/// How far a dump or a restore has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// What it is doing.
    pub phase: Phase,
    /// The blocks that this phase is through with.
    pub done: usize,
    /// All the blocks of this phase.
    pub total: usize,
}

/// A part of a dump or a restore.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// Reading the tag, with which a restore begins too.
    Reading,
    /// Writing what differs, and reading it back.
    Writing,
}

#[derive(Clone, Default)]
pub(super) struct Common {
    pub(super) keys: Vec<Secret<6>>,
    progress: Option<Arc<dyn Fn(Step) + Send + Sync>>,
}

impl Backup {
    /// Adds keys for a Mifare Classic. Each is tried on each sector, as key A and as key B, before the
    /// factory's key and the two public ones of NDEF.
    pub fn keys(mut self, keys: impl IntoIterator<Item = Secret<6>>) -> Self {
        self.common.keys.extend(keys);
        self
    }

    /// Opens the protected blocks of an NXP ICODE tag, as [`Tag::with_password`](crate::Tag::with_password) does.
    pub fn read_password(mut self, password: Secret<4>) -> Self {
        self.read_password = Some(password);
        self
    }

    /// Reads so many blocks of an ISO 15693 tag. It is for one that does not tell its size.
    pub fn blocks(mut self, count: usize) -> Self {
        self.blocks = Some(count);
        self
    }

    /// Calls `progress` at the start and after every few blocks. It should return at once.
    pub fn on_progress(mut self, progress: impl Fn(Step) + Send + Sync + 'static) -> Self {
        self.common.progress = Some(Arc::new(progress));
        self
    }
}

impl Restore {
    /// Adds keys that the Mifare Classic has now, like [`Backup::keys`]. The dump's own are tried anyway.
    pub fn keys(mut self, keys: impl IntoIterator<Item = Secret<6>>) -> Self {
        self.common.keys.extend(keys);
        self
    }

    /// Also locks what is locked in the dump: an ISO 15693 tag's blocks, AFI and DSFID, and an Ultralight's
    /// pages.
    pub fn locks(mut self, consent: Permanently) -> Self {
        self.locks = Some(consent);
        self
    }

    /// Also sets the bits of an Ultralight's page 3, where NDEF has its capability container.
    pub fn one_time_bits(mut self, consent: Permanently) -> Self {
        self.one_time_bits = Some(consent);
        self
    }

    /// Also writes a Mifare Classic's keys and access bits, after all data. A trailer with an unknown byte,
    /// or with a key of zeros, is left out even so: that is how a key reads that may not be read.
    pub fn trailers(mut self, consent: Permanently) -> Self {
        self.trailers = Some(consent);
        self
    }

    /// Leaves an ISO 15693 tag's AFI and DSFID as they are. In a library, the AFI says whether an item is on
    /// loan now.
    pub fn keep_registers(mut self) -> Self {
        self.keeps_registers = true;
        self
    }

    /// Only checks that the dump fits, and reports what would change.
    pub fn dry_run(mut self) -> Self {
        self.is_dry_run = true;
        self
    }

    /// Calls `progress` at the start of each phase and after every few blocks. It should return at once.
    pub fn on_progress(mut self, progress: impl Fn(Step) + Send + Sync + 'static) -> Self {
        self.common.progress = Some(Arc::new(progress));
        self
    }
}

impl Common {
    pub(super) fn tell(&self, phase: Phase, done: usize, total: usize) {
        self.progress.iter().for_each(|progress| progress(Step { phase, done, total }));
    }
}

impl fmt::Debug for Common {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Common").field("keys", &self.keys).finish_non_exhaustive()
    }
}
