//! One NDEF record.

use std::fmt;

use crate::Problem;

pub(super) const WELL_KNOWN: u8 = 1;
const MIME: u8 = 2;
const UTF16: u8 = 0x80;
const LANGUAGE_LEN: u8 = 0x3F;

/// What the first byte of a URI record stands for.
#[rustfmt::skip]
const PREFIXES: [&str; 36] = [
    "", "http://www.", "https://www.", "http://", "https://", "tel:", "mailto:",
    "ftp://anonymous:anonymous@", "ftp://ftp.", "ftps://", "sftp://", "smb://", "nfs://", "ftp://",
    "dav://", "news:", "telnet://", "imap:", "rtsp://", "urn:", "pop:", "sip:", "sips:", "tftp:",
    "btspp://", "btl2cap://", "btgoep://", "tcpobex://", "irdaobex://", "file://", "urn:epc:id:",
    "urn:epc:tag:", "urn:epc:pat:", "urn:epc:raw:", "urn:epc:", "urn:nfc:",
];

/// One record of a [`Message`](super::Message), as it is stored. [`Record::value`] says what it means.
///
/// It displays as one line, with control characters escaped.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Record {
    /// The type name format: 0 empty, 1 well-known, 2 MIME, 3 absolute URI, 4 external, 5 unknown.
    pub tnf: u8,
    /// The type, of up to 255 bytes.
    pub kind: Vec<u8>,
    /// The identifier, of up to 255 bytes. Most records have none.
    pub id: Vec<u8>,
    /// The payload.
    pub payload: Vec<u8>,
}

/// What a [`Record`] means. Text from a tag may hold control characters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A URI, with its prefix spelled out.
    Uri(String),
    /// Text, which the tag has in UTF-8 or UTF-16.
    Text {
        /// The text.
        text: String,
        /// Its language, such as `en`.
        language: &'a str,
    },
    /// Data of a MIME type.
    Mime {
        /// The type, such as `text/vcard`.
        media_type: &'a str,
        /// The data.
        data: &'a [u8],
    },
    /// Any other record, such as a [smart poster](Record::smart_poster), or one of those whose payload breaks its rules.
    Other,
}

impl Record {
    /// A record of any type.
    pub fn new(tnf: u8, kind: impl Into<Vec<u8>>, payload: impl Into<Vec<u8>>) -> Self {
        Self { tnf, kind: kind.into(), id: Vec::new(), payload: payload.into() }
    }

    /// A URI, with the longest prefix that has a code stored as that.
    pub fn uri(uri: &str) -> Self {
        let rests =
            (0..).zip(PREFIXES).filter_map(|(code, it)| Some((code, uri.strip_prefix(it)?)));
        let (code, rest) = rests.min_by_key(|(_, rest)| rest.len()).unwrap_or((0, uri));
        Self::new(WELL_KNOWN, "U", [&[code], rest.as_bytes()].concat())
    }

    /// Text in a language such as `en` or `de-CH`, stored as UTF-8.
    ///
    /// # Errors
    /// [`Problem::Invalid`] unless the language is 1 to 63 letters, digits and hyphens.
    pub fn text(text: &str, language: &str) -> Result<Self, Problem> {
        let is_tag = language.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
        match u8::try_from(language.len()) {
            Ok(len @ 1..=LANGUAGE_LEN) if is_tag => Ok(Self::new(
                WELL_KNOWN,
                "T",
                [&[len], language.as_bytes(), text.as_bytes()].concat(),
            )),
            _ => Err(Problem::invalid(format!(
                "{language:?} is no language code, such as en or de-CH"
            ))),
        }
    }

    /// Data of a MIME type, such as `text/vcard`.
    pub fn mime(media_type: &str, data: impl Into<Vec<u8>>) -> Self {
        Self::new(MIME, media_type, data)
    }

    /// What it means.
    pub fn value(&self) -> Value<'_> {
        let data = self.payload.as_slice();
        let value = match (self.tnf, self.kind.as_slice()) {
            (WELL_KNOWN, b"U") => uri(data),
            (WELL_KNOWN, b"T") => text(data),
            (MIME, kind) => {
                str::from_utf8(kind).ok().map(|it| Value::Mime { media_type: it, data })
            }
            _ => None,
        };
        value.unwrap_or(Value::Other)
    }
}

fn uri(payload: &[u8]) -> Option<Value<'_>> {
    let (&code, rest) = payload.split_first()?;
    Some(Value::Uri([PREFIXES.get(usize::from(code))?, str::from_utf8(rest).ok()?].concat()))
}

fn text(payload: &[u8]) -> Option<Value<'_>> {
    let (&status, rest) = payload.split_first()?;
    let (language, text) = rest.split_at_checked(usize::from(status & LANGUAGE_LEN))?;
    let text = if status & UTF16 == 0 { String::from_utf8(text.into()).ok() } else { utf16(text) };
    Some(Value::Text { text: text?, language: str::from_utf8(language).ok()? })
}

/// Big-endian, unless a byte-order mark says otherwise.
fn utf16(bytes: &[u8]) -> Option<String> {
    let units: Vec<_> = match bytes.as_chunks() {
        ([[0xFF, 0xFE], pairs @ ..], []) => pairs.iter().copied().map(u16::from_le_bytes).collect(),
        ([[0xFE, 0xFF], pairs @ ..] | pairs, []) => {
            pairs.iter().copied().map(u16::from_be_bytes).collect()
        }
        _ => return None,
    };
    String::from_utf16(&units).ok()
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let len = self.payload.len();
        match self.value() {
            Value::Uri(uri) => write!(f, "uri {}", uri.escape_debug()),
            Value::Text { text, language } => {
                write!(f, "text {text:?} ({})", language.escape_debug())
            }
            Value::Mime { media_type, .. } => {
                write!(f, "{}, {len} bytes", media_type.escape_debug())
            }
            Value::Other => {
                if let Some(poster) = self.smart_poster() {
                    write!(f, "smart poster {poster}")
                } else {
                    let (kind, tnf) = (self.kind.escape_ascii(), self.tnf);
                    write!(f, "type \"{kind}\" of format {tnf}, {len} bytes")
                }
            }
        }?;
        if self.id.is_empty() { Ok(()) } else { write!(f, ", id \"{}\"", self.id.escape_ascii()) }
    }
}
