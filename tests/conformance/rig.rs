//! A simulated reader with the SDK connected to it, and what that pair should be able to do.

use std::fmt::Debug;
use std::ops::{Deref, Range};

use tagwire::{Endpoint, ErrorKind, Protocol, Reader, Result, Tag, Uid};
use tagwire_sim::dl990::{Dl990, Quirk};
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Server};

#[derive(Clone, Copy)]
pub(crate) enum Transport {
    Memory,
    Tcp,
    #[cfg(unix)]
    Pty,
}

pub(crate) struct Rig {
    pub(crate) reader: Reader,
    pub(crate) field: Field,
    _server: Option<Server>,
}

impl Rig {
    pub(crate) async fn open(protocol: Protocol, transport: Transport) -> Self {
        Self::with_dl990(protocol, transport, Dl990::new).await
    }

    async fn with_dl990(
        protocol: Protocol,
        transport: Transport,
        dl990: fn(&Field) -> Dl990,
    ) -> Self {
        let field = Field::new();
        macro_rules! connect {
            ($sim:expr) => {{
                let sim = $sim;
                let server = match transport {
                    Transport::Memory => None,
                    Transport::Tcp => Some(sim.serve_tcp("127.0.0.1:0").await.unwrap()),
                    #[cfg(unix)]
                    Transport::Pty => Some(sim.serve_pty().unwrap()),
                };
                let reader = match &server {
                    None => Reader::open(Endpoint::stream(protocol, sim.connect())).await,
                    Some(server) => Reader::open(server.url()).await,
                };
                (reader.unwrap(), server)
            }};
        }
        let (reader, server) = match protocol {
            Protocol::Feig => connect!(Mr102::new(&field)),
            Protocol::Rr9036 => connect!(Rr9036::new(&field)),
            Protocol::Sl500 => connect!(Sl500::new(&field)),
            _ => connect!(dl990(&field)),
        };
        Self { reader, field, _server: server }
    }

    pub(crate) fn is(&self, protocol: Protocol) -> bool {
        self.reader.protocol() == protocol
    }

    /// Puts these tags in the place of all others.
    pub(crate) fn present(&self, tags: impl IntoIterator<Item = Iso15693Tag>) -> Vec<Uid> {
        self.field.uids().into_iter().for_each(|uid| drop(self.field.remove(uid)));
        tags.into_iter().map(|tag| self.field.insert(tag)).collect()
    }

    #[track_caller]
    pub(crate) fn assert_unsupported<T: Debug>(&self, result: Result<T>, operation: &str) {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
        let start = format!("{}: {operation}: ", self.reader.id());
        assert!(error.to_string().starts_with(&start), "{error}");
    }
}

/// One chip in front of one reader.
pub(crate) struct Case {
    rig: Rig,
    pub(crate) name: &'static str,
    pub(crate) chip: Iso15693Tag,
}

impl Deref for Case {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl Case {
    pub(crate) async fn open(
        protocol: Protocol,
        transport: Transport,
        name: &'static str,
        chip: Iso15693Tag,
    ) -> Self {
        let rig = if chip.uid().as_bytes()[0] == 0xE0 {
            Rig::open(protocol, transport).await
        } else {
            // The usual firmware leaves that byte off, and nothing can bring it back.
            let whole = |field: &Field| Dl990::new(field).with_quirk(Quirk::WholeInventory);
            Rig::with_dl990(protocol, transport, whole).await
        };
        let content = pattern(chip.memory().len(), 0);
        Self { rig, name, chip: chip.with_data(0, &content) }
    }

    /// Presents the tag beside a bystander, and gives a handle that has learned nothing yet.
    pub(crate) fn start(&self, tag: Iso15693Tag) -> Tag {
        self.reader.tag(self.present([tag, bystander()])[0])
    }

    /// The simulated tag as it is now. Nothing may have happened to the bystander.
    #[track_caller]
    pub(crate) fn tag(&self) -> Iso15693Tag {
        assert_eq!(self.field.get(bystander().uid()), Some(bystander()));
        self.field.get(self.chip.uid()).unwrap()
    }

    /// For a command that the chip lacks. Of a chip that it does not know, the SDK can only say that the
    /// command failed.
    #[track_caller]
    pub(crate) fn assert_lacking<T: Debug>(&self, result: Result<T>, operation: &str) {
        if self.name == "LRI512" {
            assert!(matches!(result.unwrap_err().kind(), ErrorKind::NoTag | ErrorKind::Tag));
        } else {
            self.assert_unsupported(result, operation);
        }
    }

    /// The SL500 gives no reasons, and only a read shows that the tag is still there.
    #[track_caller]
    pub(crate) fn assert_refused<T: Debug>(&self, result: Result<T>) {
        let is_blind = self.is(Protocol::Sl500) && !self.reaches_blocks();
        let error = result.unwrap_err();
        assert_eq!(
            error.kind(),
            if is_blind { ErrorKind::NoTag } else { ErrorKind::Tag },
            "{error}"
        );
    }

    pub(crate) fn is_paged(&self) -> bool {
        self.name.ends_with("page mode")
    }

    /// Whether this reader can name the chip's blocks at all.
    pub(crate) fn reaches_blocks(&self) -> bool {
        let is_extended = ["LRIS64K", "M24LR16E", "M24LR64E", "M24LR64-R"].contains(&self.name);
        if self.is(Protocol::Feig) {
            self.chip.has_command(0x20) || self.is_paged()
        } else {
            self.chip.has_command(0x20) && !(is_extended && self.is(Protocol::Rr9036))
        }
    }

    pub(crate) fn can_read(&self) -> bool {
        let size = self.chip.block_size().get();
        self.reaches_blocks() && (!self.is(Protocol::Rr9036) || size == 4 || size == 8)
    }

    pub(crate) fn can_write(&self) -> bool {
        self.can_read() && (!self.is(Protocol::Sl500) || self.chip.block_size().get() == 4)
    }

    /// Whether the chip's size is known to nobody: it cannot tell through this reader, and nor can its UID.
    pub(crate) fn has_unknown_size(&self) -> bool {
        self.name == "LRI512" || (self.chip.has_command(0x3B) && self.is(Protocol::Rr9036))
    }

    /// The user's blocks, as far as a reader can be expected to go.
    pub(crate) fn blocks(&self) -> Range<usize> {
        let free = free_blocks(&self.chip);
        free.start..if self.has_unknown_size() { free.end.min(256) } else { free.end }
    }

    pub(crate) fn bytes(&self, blocks: &Range<usize>) -> Range<usize> {
        let size = self.chip.block_size().get();
        blocks.start * size..blocks.end * size
    }
}

fn bystander() -> Iso15693Tag {
    Iso15693Tag::slix(0xB0B)
}

pub(crate) fn free_blocks(tag: &Iso15693Tag) -> Range<usize> {
    let count = tag.memory().len() / tag.block_size().get();
    (0..count).take_while(|&block| tag.is_locked(block)).count()..count
}

/// Bytes with no short period. Two seeds differ in every byte.
pub(crate) fn pattern(len: usize, seed: usize) -> Vec<u8> {
    (0..len).map(|i| (i * 7 + i / 251 + seed).to_le_bytes()[0]).collect()
}
