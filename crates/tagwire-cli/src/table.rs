//! Memory for people: a block a line, with its number, its bytes, those that are printable, and its marks.

use std::fmt::{self, Display};

use tagwire::{BlockSecurity, Blocks, Uid};

pub(crate) struct Row {
    pub(crate) number: usize,
    /// The bytes in a block, which the last of a raw image may not reach.
    pub(crate) size: usize,
    pub(crate) cells: Vec<Cell>,
    /// What it is for, if not for data.
    pub(crate) role: Option<&'static str>,
    pub(crate) is_locked: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Cell {
    Byte(u8),
    Unknown,
    /// Part of a key.
    Hidden,
}

impl Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let forms = |cell: &Cell| match *cell {
            Cell::Byte(byte @ b' '..=b'~') => (format!("{byte:02X}"), char::from(byte)),
            Cell::Byte(byte) => (format!("{byte:02X}"), '.'),
            Cell::Unknown => ("??".into(), '.'),
            Cell::Hidden => ("**".into(), '.'),
        };
        let (hex, text): (String, String) = self.cells.iter().map(forms).unzip();
        write!(f, "{:5}  {hex:width$}  {text}", self.number, width = self.size * 2)?;
        let mut marks = self.role.into_iter().chain(self.is_locked.then_some("locked"));
        marks.try_for_each(|mark| write!(f, "  {mark}"))
    }
}

/// Blocks that were just read, under the UID.
pub(crate) struct Table<'a> {
    pub(crate) uid: Uid,
    pub(crate) first: usize,
    pub(crate) blocks: &'a Blocks,
    /// For each block, or empty if it is not known.
    pub(crate) status: &'a [BlockSecurity],
}

impl Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.uid)?;
        for (index, block) in self.blocks.iter().enumerate() {
            let row = Row {
                number: self.first + index,
                size: block.len(),
                cells: block.iter().copied().map(Cell::Byte).collect(),
                role: None,
                is_locked: self.status.get(index) == Some(&BlockSecurity::Locked),
            };
            write!(f, "\n{row}")?;
        }
        Ok(())
    }
}
