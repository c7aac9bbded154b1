//! FEIG's scan mode, under any settings.
//!
//! The input is the configuration pages 4, 11 and 13, a byte for the size of the pieces, and the stream.
#![no_main]

use bytes::BytesMut;
use tagwire_proto::Decoded;
use tagwire_proto::feig::settings::Settings;
use tagwire_proto::feig::{Record, ScanDecoder, ScanLayout};
use tokio_util::codec::Decoder;

/// Two of the longest records, as the next one may have to confirm the first.
const LIMIT: usize = 2 * 300;

fn decode(layout: &ScanLayout, stream: &[u8], piece: usize) -> Vec<Record> {
    let (mut decoder, mut buffer) = (ScanDecoder::new(layout.clone()), BytesMut::new());
    let mut items = Vec::new();
    for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        items.extend(std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()));
        assert!(buffer.len() <= LIMIT, "{} bytes are buffered", buffer.len());
    }
    items.extend(std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()));
    assert!(buffer.is_empty() && !decoder.is_skipping(), "a pause leaves nothing behind");
    let record = |item| if let Decoded::Frame(record) = item { Some(record) } else { None };
    items.into_iter().filter_map(record).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((pages, &[piece, ref stream @ ..])) = input.split_at_checked(3 * 14) else { return };
    let pages = ScanLayout::PAGES.iter().copied().zip(pages.as_chunks().0.iter().copied());
    let Ok(layout) = ScanLayout::of(&Settings::from_iter(pages)) else { return };

    let whole = decode(&layout, stream, usize::MAX);
    assert_eq!(whole, decode(&layout, stream, usize::from(piece) + 1), "the split changes records");
    let mut rest = stream;
    for record in whole {
        let at = rest.windows(record.raw.len()).position(|it| it == record.raw);
        rest = &rest[at.expect("a record is part of the stream") + record.raw.len()..];
        assert!(record.uid.is_some() || record.data.is_some());
    }
});
