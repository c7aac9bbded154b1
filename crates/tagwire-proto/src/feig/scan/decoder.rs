//! Finding records in scan mode's bytes.

use std::io;

use bytes::{Buf, BytesMut};
use tokio_util::codec::Decoder;

use super::ScanLayout;
use super::layout::Fit;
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
    pub fn lose_track(&mut self, buffer: &mut BytesMut) {
        buffer.clear();
        self.skipping = true;
    }

    /// Whether it is looking for a place where a record begins.
    pub fn is_skipping(&self) -> bool {
        self.skipping
    }

    /// Drops bytes up to the start of a record, or as many as cannot be part of the sign for one.
    fn skip(&mut self, buffer: &mut BytesMut, from: usize) {
        let ScanLayout { header, end, .. } = &self.layout;
        let find = |mark: &[u8]| {
            let mut places = buffer.windows(mark.len()).enumerate();
            places.find(|&(at, it)| it == mark && at + mark.len() > from).map(|(at, _)| at)
        };
        let (start, keep) = if self.layout.is_unmistakable(end) {
            (find(end).map(|at| at + end.len()), end.len() - 1)
        } else if self.layout.is_unmistakable(header) {
            let mut places = buffer.windows(header.len()).enumerate().skip(from);
            (places.find(|(_, it)| it == header).map(|(at, _)| at), header.len() - 1)
        } else {
            (None, 0)
        };
        self.skipping = start.is_none();
        buffer.advance(start.unwrap_or(buffer.len().saturating_sub(keep).max(from)));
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
        let mut damage = Damage::Noise;
        for form in &self.layout.forms {
            match self.layout.fit(form, buffer) {
                Fit::Whole(record) => {
                    buffer.advance(record.raw.len());
                    return Some(Decoded::Frame(*record));
                }
                Fit::SoFar if paused => damage = Damage::Truncated,
                Fit::SoFar => return None,
                Fit::Not => {}
            }
        }
        let bytes = buffer.iter().copied().take(64).collect();
        self.skip(buffer, 1);
        Some(Decoded::Corrupt(Corrupt { damage, bytes }))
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
