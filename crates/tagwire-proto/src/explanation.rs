//! A frame put into words.

use std::fmt::Display;

/// What a frame says, for people who read captures.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The command that the frame asks for or answers.
    pub name: &'static str,
    /// Names and values, in wire order. A name occurs once for each tag or record that has it.
    pub fields: Vec<(&'static str, String)>,
}

impl Explanation {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, fields: Vec::new() }
    }

    pub(crate) fn field(&mut self, name: &'static str, value: impl Display) -> &mut Self {
        self.fields.push((name, value.to_string()));
        self
    }

    pub(crate) fn optional(
        &mut self,
        name: &'static str,
        value: Option<impl Display>,
    ) -> &mut Self {
        match value {
            Some(value) => self.field(name, value),
            None => self,
        }
    }
}
