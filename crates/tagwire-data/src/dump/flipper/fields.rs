//! The `Key: value` lines of a file.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::{Extras, Shape, spaced};
use crate::dump::text::{hex, sized};
use crate::dump::{Error, Place};

/// Twice as many as the largest NTAG needs.
const MAX_FIELDS: usize = 1100;

pub(super) struct Fields<'a> {
    /// By key in lower case: the line, and the value.
    all: HashMap<String, (usize, &'a str)>,
    last_line: usize,
    text: &'a str,
}

impl<'a> Fields<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self, Error> {
        let mut fields = Self { all: HashMap::new(), last_line: 1, text };
        let lines = (1..).zip(text.lines().map(str::trim));
        for (number, line) in lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')) {
            let (here, pair) = (Place::Line(number), line.split_once(':'));
            let key = pair.map(|(key, _)| {
                key.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
            });
            if fields.all.is_empty() && key.as_deref() != Some("filetype") {
                let message = "it is text, but no Flipper NFC file, Proxmark3 JSON, Mifare Classic Tool dump or hex";
                return Err(Error::damaged(message).at(here));
            }
            // A damaged key must not pass as that of a field from a later version.
            if key.as_ref().is_some_and(|key| !key.bytes().all(|it| matches!(it, b' '..=b'~'))) {
                let message = "its key has a character that is not printable ASCII";
                return Err(Error::damaged(message).at(here));
            }
            let Some((key, (_, value))) = key.zip(pair) else {
                return Err(Error::damaged("it is neither `Key: value` nor a comment").at(here));
            };
            if let Some((first, _)) = fields.all.insert(key, (number, value.trim())) {
                return Err(Error::damaged(format!("it repeats the key of line {first}")).at(here));
            }
            if fields.all.len() > MAX_FIELDS {
                return Err(Error::damaged("no dump has this many fields").at(here));
            }
            fields.last_line = number;
        }
        Ok(fields)
    }

    pub(super) fn has_comment(&self, comment: &str) -> bool {
        self.text.lines().any(|line| line.trim().eq_ignore_ascii_case(comment))
    }

    /// The rest of the first comment that begins with `start`.
    pub(super) fn comment_after(&self, start: &str) -> Option<&'a str> {
        self.text.lines().find_map(|line| line.trim().strip_prefix(start))
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&'a str) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let Some(&(line, value)) = self.all.get(&key.to_lowercase()) else { return Ok(None) };
        parse(value).map(Some).map_err(|error| error.about(key).at(Place::Line(line)))
    }

    pub(super) fn get<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&'a str) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.optional(key, parse)?.ok_or_else(|| {
            Error::damaged(format!("the file ends without `{key}`")).at(Place::Line(self.last_line))
        })
    }

    /// The lines `Block 0` and so on, joined.
    pub(super) fn numbered<T>(
        &self,
        name: &str,
        count: usize,
        parse: impl Fn(&str) -> Result<Vec<T>, Error>,
    ) -> Result<Vec<T>, Error> {
        let prefix = format!("{} ", name.to_lowercase());
        let number = |key: &str| key.strip_prefix(&prefix)?.parse::<usize>().ok();
        let first_from = |least| {
            let later = self.all.iter().filter(|it| number(it.0).is_some_and(|it| it >= least));
            later.map(|(_, &(line, _))| line).min().map(Place::Line)
        };
        let mut memory = Vec::new();
        for index in 0..count {
            let key = format!("{name} {index}");
            if !self.all.contains_key(&key.to_lowercase())
                && let Some(next) = first_from(index)
            {
                return Err(Error::damaged(format!("`{key}` is missing")).at(next));
            }
            memory.extend(self.get(&key, &parse)?);
        }
        match first_from(count) {
            Some(line) => {
                Err(Error::damaged(format!("the header allows only {count} of these")).at(line))
            }
            None => Ok(memory),
        }
    }

    /// Checks those of these fields that are there, and keeps them as they would be written.
    pub(super) fn keep(&self, wanted: &[(&str, Shape)], extras: &mut Extras) -> Result<(), Error> {
        for &(key, shape) in wanted {
            let tidy = |value: &str| match shape {
                Shape::Hex(len) => Ok(spaced(sized(hex(value)?, len)?.into_iter().map(Some))),
                Shape::Number => Ok(number(value, 0..=0xFFFF_FFFF)?.to_string()),
                Shape::Flag => Ok(flag(value)?.to_string()),
                Shape::Words => words(value),
            };
            self.optional(key, tidy)?.inspect(|value| extras.set(key, value));
        }
        Ok(())
    }
}

pub(super) fn number(text: &str, range: RangeInclusive<usize>) -> Result<usize, Error> {
    text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        Error::damaged(format!("it is not a number from {} to {}", range.start(), range.end()))
    })
}

pub(super) fn flag(text: &str) -> Result<bool, Error> {
    text.to_lowercase().parse().map_err(|_| Error::damaged("it is neither true nor false"))
}

pub(super) fn words(text: &str) -> Result<String, Error> {
    let is_plain = text.len() <= 64 && text.bytes().all(|it| matches!(it, b' '..=b'~'));
    is_plain.then(|| text.into()).ok_or_else(|| Error::damaged("it is not a name"))
}
