//! NDEF messages on NFC Forum Type 5 (ISO 15693) and Type 2 (Ultralight, NTAG) tags.
//!
//! ```
//! use tagwire_data::Content;
//! use tagwire_data::ndef::{Encoding, Message, Record, TagType};
//!
//! let mut memory = [0; 112];
//! let message = Message::from(Record::uri("https://example.com/"));
//! Encoding::default().plan(&message, TagType::Type5, &memory)?.apply(&mut memory);
//! assert_eq!(Content::detect(&memory), Content::Ndef(message));
//! # Ok::<(), tagwire_data::Problem>(())
//! ```

mod area;
mod container;
mod encoding;
mod message;
mod poster;
mod record;

pub use container::TagType;
pub use encoding::Encoding;
pub use message::Message;
pub use poster::{SmartPoster, Title};
pub use record::{Record, Value};

pub(crate) use container::{has_type2_uid, is_blank_type2};

use crate::{Memory, Problem};

/// `None` if there is no capability container.
pub(crate) fn read(tag_type: TagType, memory: Memory<'_>) -> Option<Result<Message, Problem>> {
    let container = container::Container::read(tag_type, memory)?;
    Some(container.and_then(|container| area::Area::new(&container, memory).message()))
}

pub(crate) fn has_type5_container(memory: Memory<'_>) -> bool {
    container::Container::read(TagType::Type5, memory).is_some()
}

fn malformed(offset: usize, reason: &'static str) -> Problem {
    Problem::Malformed { format: "NDEF", offset, reason }
}
