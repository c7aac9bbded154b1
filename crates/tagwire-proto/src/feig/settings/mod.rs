//! The reader's settings by name and type (chapter 3).
//!
//! Each constant here is one [`Setting`]. [`Settings`] is what a reader holds, and [`Changes`] is what
//! it is to hold instead. Both also take and give text, by way of a setting's [`Field`].
//!
//! ```
//! use std::time::Duration;
//! use tagwire_proto::feig::settings::{Changes, Settings, VALID_TIME};
//!
//! let page = [0x00, 0x37, 0x01, 0, 0, 0x01, 0, 0, 0, 0, 0, 0, 0, 0];
//! let settings = Settings::from_iter([(12, page)]);
//! assert_eq!(settings.get(VALID_TIME)?, Duration::from_millis(5500));
//!
//! let changes = Changes::new().set(VALID_TIME, Duration::from_secs(2))?;
//! assert_eq!(changes.apply(12, page)[..3], [0x00, 0x14, 0x01]);
//! assert_eq!(changes, Changes::new().parse("valid-time", "2s")?);
//! # Ok::<(), tagwire_proto::InvalidInput>(())
//! ```

mod changes;
mod field;
mod kind;
mod table;
mod values;

use std::collections::BTreeMap;

pub use changes::{Changes, Difference};
pub use field::{Field, Setting};
pub use table::*;
pub use values::{
    ByteOrder, Delimiter, IdSource, LedState, Parity, ProtectedPages, ProtocolMode, ReadMode,
    ReaderMode, ScanFormat, ScanInterface, Trigger, WriteOption,
};

use super::Page;
use crate::InvalidInput;

/// Pages of a reader's configuration, as they were read. Collect it from page numbers and contents.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings(BTreeMap<u8, Page>);

impl Settings {
    /// The documented pages that can be read, which CFG0 cannot.
    pub const PAGES: &[u8] = &[1, 2, 3, 4, 5, 6, 11, 12, 13, 16, 40, 41, 49, 63];

    /// The value of a setting.
    ///
    /// # Errors
    /// If its page is not here, or the reader holds a value that the manual does not name.
    /// [`Self::text`] shows such a value too.
    pub fn get<T>(&self, setting: Setting<T>) -> Result<T, InvalidInput> {
        let field = setting.field();
        let raw = self.raw(field).ok_or_else(|| {
            InvalidInput::new(format!("{field} is on CFG{}, which was not read", field.page()))
        })?;
        setting.decode(raw).ok_or_else(|| {
            InvalidInput::new(format!("{field} has the undocumented value {}", field.show(raw)))
        })
    }

    /// The value of a setting as [`Changes::parse`] takes it, if its page is here.
    pub fn text(&self, field: Field) -> Option<String> {
        self.raw(field).map(|raw| field.show(raw))
    }

    /// The bytes of a page, documented or not.
    pub fn page(&self, number: u8) -> Option<Page> {
        self.0.get(&number).copied()
    }

    /// These pages as they would be after `changes`.
    #[must_use]
    pub fn with(&self, changes: &Changes) -> Self {
        self.0.iter().map(|(&number, &page)| (number, changes.apply(number, page))).collect()
    }

    fn raw(&self, field: Field) -> Option<u128> {
        self.page(field.page()).map(|page| field.read(page))
    }
}

/// CFG0 is left out: what a reader gives for it is not what it holds.
impl FromIterator<(u8, Page)> for Settings {
    fn from_iter<I: IntoIterator<Item = (u8, Page)>>(pages: I) -> Self {
        Self(pages.into_iter().filter(|&(number, _)| number != 0).collect())
    }
}
