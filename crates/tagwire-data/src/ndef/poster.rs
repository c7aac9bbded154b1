//! The smart poster: a record whose payload is a message with a URI and its titles.

use std::fmt;

use super::record::WELL_KNOWN;
use super::{Message, Record, Value};

/// A URI with titles, from [`Record::smart_poster`]. It displays as one line, with control characters
/// escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SmartPoster {
    /// The URI, with its prefix spelled out.
    pub uri: String,
    /// Its titles, each in another language. There may be none.
    pub titles: Vec<Title>,
}

/// The title of a [`SmartPoster`] in one language.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Title {
    /// The text.
    pub text: String,
    /// Its language, such as `en`.
    pub language: String,
}

impl Record {
    /// The URI and the titles, if this is a smart poster with exactly one URI. For its other parts, such as
    /// an icon or an action, give the payload to [`Message::from_bytes`].
    pub fn smart_poster(&self) -> Option<SmartPoster> {
        if (self.tnf, self.kind.as_slice()) != (WELL_KNOWN, b"Sp") {
            return None;
        }
        let (mut uris, mut titles) = (Vec::new(), Vec::new());
        for record in Message::from_bytes(&self.payload).ok()?.records() {
            match record.value() {
                Value::Uri(uri) => uris.push(uri),
                Value::Text { text, language } => {
                    titles.push(Title { text, language: language.into() })
                }
                _ => {}
            }
        }
        let [uri] = uris.try_into().ok()?;
        Some(SmartPoster { uri, titles })
    }
}

impl fmt::Display for SmartPoster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.uri.escape_debug().fmt(f)?;
        let mut titles = self.titles.iter();
        titles.try_for_each(|it| write!(f, " {:?} ({})", it.text, it.language.escape_debug()))
    }
}
