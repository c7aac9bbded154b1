//! New values for some settings.

use std::fmt;

use zeroize::Zeroizing;

use super::{ALL, Field, Setting, Settings};
use crate::InvalidInput;
use crate::feig::Page;

/// New values for some settings, each found to be in range. A later value replaces an earlier one.
#[derive(Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Changes(Vec<(Field, Zeroizing<u128>)>);

impl Changes {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a value.
    ///
    /// # Errors
    /// If it is out of the manual's range, or a time is no whole number of the setting's steps.
    pub fn set<T: fmt::Debug>(self, setting: Setting<T>, value: T) -> Result<Self, InvalidInput> {
        Ok(self.put(setting.field(), setting.encode(&value)?))
    }

    /// Adds a value by its name and text: `parse("valid-time", "2s")`.
    ///
    /// `raw:` and hex digits give a setting's bits, as [`Self::set_raw`] does.
    ///
    /// # Errors
    /// If there is no such setting, or it does not take the value. The message says what it takes.
    pub fn parse(self, name: &str, text: &str) -> Result<Self, InvalidInput> {
        let field: Field = name.parse()?;
        Ok(self.put(field, field.parse(text)?))
    }

    /// Adds a setting's bits, whatever the manual allows. For other models and later firmware.
    ///
    /// # Errors
    /// If the setting has not so many bits.
    #[doc(hidden)]
    pub fn set_raw(self, field: Field, bits: u128) -> Result<Self, InvalidInput> {
        if bits > field.max() {
            return Err(InvalidInput::new(format!("{field} has too few bits for that value")));
        }
        Ok(self.put(field, bits))
    }

    /// Adds all the values of `other`.
    pub fn and(self, other: &Self) -> Self {
        other.0.iter().fold(self, |all, (field, raw)| all.put(*field, **raw))
    }

    fn put(mut self, field: Field, raw: u128) -> Self {
        self.0.retain(|(other, _)| *other != field);
        self.0.push((field, raw.into()));
        self
    }

    /// The new value of a setting, if there is one and the manual names it.
    pub fn get<T>(&self, setting: Setting<T>) -> Option<T> {
        setting.decode(*self.0.iter().find(|(field, _)| *field == setting.field())?.1)
    }

    /// The settings that get a value.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().map(|&(field, _)| field)
    }

    /// Puts the values that belong on page `number` into `page`. Every other bit stays as it is.
    #[doc(hidden)]
    pub fn apply(&self, number: u8, page: Page) -> Page {
        let here = self.0.iter().filter(|(field, _)| field.page() == number);
        here.fold(page, |page, (field, raw)| field.write(page, **raw))
    }

    /// The values that are not those of `settings`, or are on a page that it lacks.
    pub fn differences(&self, settings: &Settings) -> Vec<Difference> {
        let differing = self.0.iter().filter(|(field, raw)| settings.raw(*field) != Some(**raw));
        differing
            .map(|&(field, ref raw)| Difference {
                field,
                old: settings.text(field),
                new: field.show(**raw),
            })
            .collect()
    }
}

/// The changes that give a reader these settings.
impl From<&Settings> for Changes {
    fn from(settings: &Settings) -> Self {
        Self(ALL.iter().filter_map(|&field| Some((field, settings.raw(field)?.into()))).collect())
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.0.iter().map(|(field, raw)| (field, field.show(**raw)))).finish()
    }
}

/// A setting that changes. Displays as `valid-time: 5500ms -> 2s`, and never holds a password.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The setting.
    pub field: Field,
    /// Its value before, if that can be read.
    pub old: Option<String>,
    /// Its value after.
    pub new: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} -> {}", self.field, self.old.as_deref().unwrap_or("(unknown)"), self.new)
    }
}
