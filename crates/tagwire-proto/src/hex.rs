//! Hexadecimal text: upper case going out, as people paste it coming in.

use std::fmt;

use crate::InvalidInput;

/// Displays bytes as upper-case hex with no separators, without allocating.
#[derive(Clone, Copy, Debug)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

/// Writes bytes as upper-case hex with no separators.
pub fn encode(bytes: &[u8]) -> String {
    Hex(bytes).to_string()
}

/// Parses hex in either case, with any white space, colons, dashes, commas and `0x` prefixes.
///
/// ```
/// assert_eq!(tagwire_proto::hex::parse("0xE0, 0x4 01:aa-BB")?, [0xE0, 0x04, 0x01, 0xAA, 0xBB]);
/// # Ok::<(), tagwire_proto::InvalidInput>(())
/// ```
///
/// # Errors
/// On any other character, and on a group with an odd number of digits, which is more likely a slip
/// than a missing zero. Only a `0x` prefix makes a lone digit a byte.
pub fn parse(text: &str) -> Result<Vec<u8>, InvalidInput> {
    let is_separator = |c: char| c.is_whitespace() || matches!(c, ':' | '-' | ',' | '\u{FEFF}');
    let mut bytes = Vec::with_capacity(text.len() / 2);
    for group in text.split(is_separator).filter(|group| !group.is_empty()) {
        let prefixed = group.strip_prefix("0x").or_else(|| group.strip_prefix("0X"));
        let digits = prefixed.unwrap_or(group).chars().map(digit).collect::<Result<Vec<_>, _>>()?;
        match digits.as_chunks() {
            ([], [lone]) if prefixed.is_some() => bytes.push(*lone),
            (pairs @ [_, ..], []) => bytes.extend(pairs.iter().map(|[high, low]| high << 4 | low)),
            _ => {
                return Err(InvalidInput::new(format!(
                    "{group:?} is not a whole number of bytes: each needs two hex digits"
                )));
            }
        }
    }
    Ok(bytes)
}

fn digit(c: char) -> Result<u8, InvalidInput> {
    c.to_digit(16)
        .and_then(|digit| u8::try_from(digit).ok())
        .ok_or_else(|| InvalidInput::new(format!("{c:?} is not a hex digit")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_hex_as_people_paste_it() {
        for text in ["0aFF10", "0A FF\r\n10", "0a:ff:10", "0A-FF-10", "0xA, 0XFF,0x10", "0x0AFF10"]
        {
            assert_eq!(parse(text).unwrap(), [0x0A, 0xFF, 0x10], "{text}");
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_guess() {
        for text in ["ABC", "A B", "0x", "0xABC", "GG", "AA;BB", "é0", "+1"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
