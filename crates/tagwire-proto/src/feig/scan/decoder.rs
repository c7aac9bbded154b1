//! Finding records in scan mode's bytes.

use std::io;

use bytes::{Buf, BytesMut};
use tokio_util::codec::Decoder;

use super::ScanLayout;
use super::layout::{Fit, Part};
use crate::feig::Record;
use crate::{Corrupt, Damage, Decoded};

/// Decodes the records of one [`ScanLayout`]. Decoding never returns an `Err`.
///
/// Records have no checksum, so after damage it does not try each position for one. It skips to a
/// place where a record must begin: the next end or header in ASCII, and in binary, where data can
/// imitate those, the next pause. Tell it of a pause on the line with `decode_eof`, and then go on.
///
/// Each stretch of damage is one item, which holds the stretch's first bytes.
#[derive(Clone, Debug)]
pub struct ScanDecoder {
    layout: ScanLayout,
    skipping: bool,
}

impl ScanDecoder {
    /// A decoder that expects the start of a record.
    pub fn new(layout: ScanLayout) -> Self {
        Self { layout, skipping: false }
    }

    /// Says that bytes have been missed, so that those which follow may begin inside a record.
    #[doc(hidden)]
    pub fn lose_track(&mut self, buffer: &mut BytesMut) {
        buffer.clear();
        self.skipping = true;
    }

    /// Whether it is looking for a place where a record begins.
    #[doc(hidden)]
    pub fn is_skipping(&self) -> bool {
        self.skipping
    }

    /// Drops bytes up to the start of a record, or as many as cannot be part of the sign for one. A
    /// header before `from` is that of the damaged record.
    fn skip(&mut self, buffer: &mut BytesMut, from: usize) {
        let ScanLayout { header, end, .. } = &self.layout;
        let find = |mark: &[u8], from| {
            let place = buffer.windows(mark.len()).skip(from).position(|it| it == mark);
            place.map(|at| at + from)
        };
        let (start, keep) = if self.layout.is_unmistakable(end) {
            (find(end, 0).map(|at| at + end.len()), end.len() - 1)
        } else if self.layout.is_unmistakable(header) {
            (find(header, from), header.len() - 1)
        } else {
            (None, 0)
        };
        self.skipping = start.is_none();
        buffer.advance(start.unwrap_or(buffer.len().saturating_sub(keep)));
    }

    /// Whether `rest` is a pause or begins in one of these forms. `None` until that can be told.
    fn goes_on(&self, forms: &[Vec<Part>], rest: &[u8], paused: bool) -> Option<bool> {
        let mut verdict = Some(paused && rest.is_empty());
        for form in forms {
            match self.layout.fit(form, rest) {
                Fit::Whole(_) => return Some(true),
                Fit::SoFar if !paused => verdict = None,
                Fit::SoFar | Fit::Not => {}
            }
        }
        verdict
    }

    /// The record at the front of `input`. `None` until more bytes or a pause decide.
    fn front(&self, input: &[u8], paused: bool) -> Option<Result<Record, Damage>> {
        let (mut readings, mut damage) = (Vec::new(), Damage::Noise);
        for form in &self.layout.forms {
            match self.layout.fit(form, input) {
                Fit::Whole(record) => readings.push(*record),
                Fit::SoFar if paused => damage = Damage::Truncated,
                Fit::SoFar => return None,
                Fit::Not => {}
            }
        }
        let sequels = match readings.len() {
            // Binary data can imitate the marks, so that it fits both with and without an address.
            2.. => &self.layout.forms,
            // Without an end, only what follows a record shows that no byte has crept into it.
            1 if self.layout.end.is_empty() => &self.layout.openings,
            _ => return Some(readings.pop().ok_or(damage)),
        };
        let mut sound = Vec::new();
        for record in readings {
            if self.goes_on(sequels, input.get(record.raw.len()..)?, paused)? {
                sound.push(record);
            }
        }
        // If two readings are still sound, a loss is better than a guess.
        Some(sound.pop().filter(|_| sound.is_empty()).ok_or(damage))
    }

    /// `paused` says that no more bytes belong to those in the buffer.
    fn next(&mut self, buffer: &mut BytesMut, paused: bool) -> Option<Decoded<Record>> {
        if self.skipping {
            self.skip(buffer, 0);
        }
        if self.skipping && paused {
            buffer.clear();
            self.skipping = false;
        }
        if self.skipping || buffer.is_empty() {
            return None;
        }
        Some(match self.front(buffer, paused)? {
            Ok(record) => {
                buffer.advance(record.raw.len());
                Decoded::Frame(record)
            }
            Err(damage) => {
                let bytes = buffer.iter().copied().take(64).collect();
                self.skip(buffer, 1);
                Decoded::Corrupt(Corrupt { damage, bytes })
            }
        })
    }
}

impl Decoder for ScanDecoder {
    type Item = Decoded<Record>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, false))
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buffer, true))
    }
}
