//! Backing up tags and cards, restoring them, and other tools' dump files.
//!
//! ```
//! use tagwire::dump::{Backup, Part, Restore};
//! use tagwire::{Endpoint, Protocol, Reader};
//! use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> tagwire::Result<()> {
//!
//! let field = Field::new();
//! let old = field.insert(Iso15693Tag::slix(1).with_data(2, b"book"));
//! let new = field.insert(Iso15693Tag::slix(2));
//! let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, Rr9036::new(&field).connect())).await?;
//!
//! let dump = reader.dump(old, Backup::default()).await?;
//! let report = reader.restore(new, &dump, Restore::default()).await?;
//! assert_eq!(report.changed, [Part::Block(2)]);
//! # Ok(()) }
//! ```

mod classic;
mod options;
mod plan;
mod readable;
mod report;
mod tag;
mod ultralight;

pub use options::{Backup, Phase, Restore, Step};
pub use report::{Part, Reason, Report};
pub use tagwire_data::dump::{
    Dump, Error, ErrorKind, Existing, Format, Kind, Place, Role, load_keys, parse_keys,
};

use crate::api::Reader;
use crate::types::{Outcome, Result, Uid};

impl Reader {
    /// Reads all that can be read of an ISO 15693 tag, a Mifare Classic, an Ultralight or an NTAG. Which of
    /// them it is follows from the UID and from what the card answers.
    ///
    /// What no key opens of a Classic is [unknown](Dump::byte) in the dump, and so are keys that were neither
    /// given nor could be read. So is each block of an ISO 15693 tag that the tag refuses to give, because it is
    /// protected or does not exist.
    ///
    /// # Errors
    /// Those of [`Tag`](crate::Tag), [`Classic`](crate::mifare::Classic) and
    /// [`Ultralight`](crate::mifare::Ultralight). [`Authentication`](crate::ErrorKind::Authentication) if no
    /// key opens any sector, and [`Tag`](crate::ErrorKind::Tag) if a tag gives no block at all.
    ///
    /// # Cancel safety
    /// It changes nothing. It does not hold the reader throughout, so another task may write in between.
    pub async fn dump(&self, uid: Uid, backup: Backup) -> Result<Dump> {
        let dump = async {
            match self.target_of(uid).await? {
                Target::Tag(tag) => tag::dump(tag, uid, &backup).await,
                Target::Ultralight(card) => ultralight::read(&card, uid, &backup.common).await,
                Target::Classic => classic::dump(self, uid, &backup.common).await,
            }
        };
        dump.await.map_err(|error| error.during("dump").at(self.id()))
    }

    /// Makes a tag or card hold what a dump holds. It need not be the one that was dumped, and may be larger.
    ///
    /// It reads the tag first, and writes nothing unless the dump fits. Then it writes only what differs, and
    /// reads that back. The [`Report`] says what it has left out: always counters, the manufacturer's
    /// blocks, settings, passwords and unknown bytes, and whatever cannot be undone unless [`Restore`] asks
    /// for it.
    ///
    /// # Errors
    /// With the outcome [`NotSent`](Outcome::NotSent): [`Unsupported`](crate::ErrorKind::Unsupported) if the
    /// dump is of another kind, size or block size than the tag can take; [`Tag`](crate::ErrorKind::Tag) if a
    /// block that differs is locked; and [`Authentication`](crate::ErrorKind::Authentication) if a key is
    /// missing. Otherwise as for [`Self::dump`], and [`Mismatch`](crate::ErrorKind::Mismatch).
    ///
    /// # Cancel safety
    /// A restore that fails or is dropped leaves some blocks written. Another goes on from there.
    pub async fn restore(&self, uid: Uid, dump: &Dump, restore: Restore) -> Result<Report> {
        let report = async {
            match (
                self.target_of(uid).await.map_err(crate::types::Error::before_sending)?,
                dump.kind(),
            ) {
                (Target::Tag(tag), Kind::Iso15693 | Kind::Raw) => {
                    tag::restore(&tag, uid, dump, &restore).await
                }
                (Target::Ultralight(card), Kind::Ultralight) => {
                    ultralight::restore(&card, uid, dump, &restore).await
                }
                (Target::Classic, Kind::Classic) => {
                    classic::restore(self, uid, dump, &restore).await
                }
                (_, kind) => Err(plan::misfit(match kind {
                    Kind::Classic => format!("it is of a Mifare Classic, which {uid} is not"),
                    Kind::Ultralight => {
                        format!("it is of an Ultralight or NTAG, which {uid} is not")
                    }
                    _ => format!("it is for an ISO 15693 tag, which {uid} is not"),
                })),
            }
        };
        report.await.map_err(|error| error.during("restore").at(self.id()))
    }

    async fn target_of(&self, uid: Uid) -> Result<Target> {
        if uid.as_bytes().len() == 8 {
            return Ok(Target::Tag(self.tag(uid)));
        }
        // A Classic gives nothing without a key.
        let card = self.ultralight(uid);
        match card.layout().await {
            Ok(_) => Ok(Target::Ultralight(card)),
            Err(error) if error.kind() == crate::types::ErrorKind::Tag => Ok(Target::Classic),
            Err(error) => Err(error),
        }
    }
}

enum Target {
    Tag(crate::api::Tag),
    Ultralight(crate::api::Ultralight),
    Classic,
}

/// For what was read, but makes no dump.
fn implausible(error: Error) -> crate::types::Error {
    crate::types::Error::new(crate::types::ErrorKind::Unsupported, Outcome::Answered, error)
}
