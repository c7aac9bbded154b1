//! Taking the values out of a TOML table, with errors that name the line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::str::FromStr;

use toml_edit::{Item, TableLike, TomlError, Value};

use crate::types::{Error, Outcome, Result};

pub(super) struct Source<'a> {
    /// What messages begin with.
    origin: &'a str,
    text: &'a str,
    line_ends: Vec<usize>,
}

impl<'a> Source<'a> {
    pub(super) fn new(origin: &'a str, text: &'a str) -> Self {
        Self { origin, text, line_ends: text.match_indices('\n').map(|it| it.0).collect() }
    }

    fn place(&self, span: Option<Range<usize>>) -> Place {
        let offset = span.unwrap_or_default().start;
        Place {
            origin: self.origin.into(),
            line: self.line_ends.partition_point(|end| *end < offset) + 1,
        }
    }

    pub(super) fn syntax_error(&self, error: &TomlError) -> Error {
        let place = self.place(error.span());
        let line = self.text.lines().nth(place.line - 1).unwrap_or_default();
        let advice = match error.message() {
            _ if line.contains(['“', '”', '„', '‘', '’']) => {
                "; use plain quotes, not typographic ones"
            }
            message if message.contains("escape") => {
                "; put text that has a backslash in single quotes"
            }
            message
                if !message.contains("duplicate")
                    && line.contains('=')
                    && !line.contains(['"', '\'']) =>
            {
                "; put text in quotes"
            }
            _ => "",
        };
        let cause = error.message().trim().replace('\n', ", ");
        place.error(format!("this is not TOML: {cause}{advice}"))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Place {
    origin: String,
    pub(super) line: usize,
}

impl Place {
    pub(super) fn error(&self, cause: impl Display) -> Error {
        Error::invalid(format!("{}line {}: {cause}", self.origin, self.line))
    }

    pub(super) fn of(&self, error: &Error) -> Error {
        Error::new(error.kind(), Outcome::NotSent, self.error(error))
    }
}

pub(super) struct Table<'a> {
    source: &'a Source<'a>,
    entries: &'a dyn TableLike,
    span: Option<Range<usize>>,
    /// The keys that have been asked for. Any other is refused.
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        source: &'a Source<'a>,
        entries: &'a dyn TableLike,
        span: Option<Range<usize>>,
    ) -> Self {
        Self { source, entries, span, known: Vec::new() }
    }

    pub(super) fn place(&self) -> Place {
        self.source.place(self.span.clone())
    }

    pub(super) fn place_of(&self, key: &str) -> Place {
        self.source
            .place(self.entries.key(key).and_then(toml_edit::Key::span).or(self.span.clone()))
    }

    pub(super) fn take<T, E: Display>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&Value) -> Result<T, E>,
    ) -> Result<Option<T>> {
        self.known.push(key);
        let value = match self.entries.get(key).map(Item::as_value) {
            None => return Ok(None),
            Some(None) => Err("give a value, not a section".to_owned()),
            Some(Some(value))
                if value.as_str().is_some_and(|it| it.contains(char::REPLACEMENT_CHARACTER)) =>
            {
                Err("this has characters that cannot be read; save the file as UTF-8".to_owned())
            }
            Some(Some(value)) => read(value).map_err(|cause| cause.to_string()),
        };
        value.map(Some).map_err(|cause| self.place_of(key).error(format!("{key}: {cause}")))
    }

    /// A value that is written as text.
    pub(super) fn parsed<T: FromStr>(
        &mut self,
        key: &'static str,
        advice: &str,
    ) -> Result<Option<T>> {
        self.take(key, |value| value.as_str().and_then(|it| it.trim().parse().ok()).ok_or(advice))
    }

    pub(super) fn flag(&mut self, key: &'static str) -> Result<Option<bool>> {
        self.take(key, |value| value.as_bool().ok_or("give true or false, without quotes"))
    }

    /// A hash of the keys and their values, whatever their order, quotes, spaces and comments.
    pub(super) fn digest(&self) -> u64 {
        fn plain(value: &Value) -> String {
            match value {
                Value::String(text) => format!("{:?}", text.value()),
                Value::Array(values) => values.iter().map(plain).collect::<Vec<_>>().join(","),
                other => other.clone().decorated("", "").to_string(),
            }
        }
        let entries = self.entries.iter().map(|(key, item)| (key, item.as_value().map(plain)));
        let mut hasher = DefaultHasher::new();
        entries.collect::<BTreeMap<_, _>>().hash(&mut hasher);
        hasher.finish()
    }

    /// The section `[key]`, or the same as an inline table.
    pub(super) fn section(&mut self, key: &'static str) -> Result<Option<Self>> {
        self.known.push(key);
        let Some(item) = self.entries.get(key) else { return Ok(None) };
        let entries = item.as_table_like().ok_or_else(|| {
            self.place_of(key).error(format!("begin this section with [{key}], in single brackets"))
        })?;
        Ok(Some(Self::new(self.source, entries, item.span())))
    }

    /// The sections `[[key]]`, or the same as an array of inline tables.
    pub(super) fn sections(&mut self, key: &'static str) -> Result<Vec<Self>> {
        self.known.push(key);
        let sections = match self.entries.get(key) {
            None => Some(Vec::new()),
            Some(Item::ArrayOfTables(tables)) => {
                Some(tables.iter().map(|it| Self::new(self.source, it, it.span())).collect())
            }
            Some(other) => other.as_array().and_then(|values| {
                values
                    .iter()
                    .map(|it| Some(Self::new(self.source, it.as_inline_table()?, it.span())))
                    .collect()
            }),
        };
        sections.ok_or_else(|| {
            self.place_of(key).error(format!("begin each {key} with [[{key}]], in double brackets"))
        })
    }

    /// Refuses a key that nobody has asked for. `context` says where the known ones belong.
    pub(super) fn finish(self, context: &str) -> Result<()> {
        let Some((key, _)) = self.entries.iter().find(|(key, _)| !self.known.contains(key)) else {
            return Ok(());
        };
        let known = self.known.join(", ");
        Err(self
            .place_of(key)
            .error(format!("unknown key {key:?}; {context}, the keys are {known}")))
    }
}
