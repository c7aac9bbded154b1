//! Any memory survives a dump, its file in each format that is written, and a restore.

use fastrand::Rng;
use tagwire::dump::{Backup, Dump, Format, Restore, Role};
use tagwire::{Protocol, Reader, Uid};
use tagwire_sim::{Card, Iso15693Tag};

use crate::cards::dump_of;
use crate::{CARD_READERS, LONG, OTHER, desk};

type NewTag = fn(u32) -> Iso15693Tag;

const FORMATS: [Format; 2] = [Format::Flipper, Format::Image];
const STYLES: usize = 7;

/// Memory in one of the styles that a file of it could be mistaken by.
fn memory(random: &mut Rng, style: usize, len: usize) -> Vec<u8> {
    let mut from = |alphabet: &[u8], len| -> Vec<u8> {
        (0..len).map(|_| *random.choice(alphabet).unwrap()).collect()
    };
    let any: Vec<_> = (0..=u8::MAX).collect();
    let start = match style {
        0 => from(&any, len),
        // Three of any of these are valid access bits.
        1 => from(b"\x0F\x5A\xA5\xC3x-", 1).repeat(len),
        2 => from(&any, 16).repeat(len),
        3 => from(&any, 5),
        4 => from(b"0123456789ABCDEF", len),
        5 => from(b"some words,\n{x}", len),
        _ => [b"\xE1\x40\x20\x00\x03\xFF".to_vec(), from(b"x", len)].concat(),
    };
    start.into_iter().chain(std::iter::repeat(0)).take(len).collect()
}

/// Dumps `old` to a file, restores that to `new`, and returns whether the file had to be declared raw.
async fn copy(reader: &Reader, old: Uid, new: Uid, format: Format) -> bool {
    let file = reader.dump(old, Backup::default()).await.unwrap().encode(format).unwrap();
    let read = match Dump::parse(&file) {
        Ok(dump) => Some(dump).filter(|dump| !dump.is_ambiguous()),
        Err(error) if error.is_ambiguous() => None,
        Err(error) => panic!("{error}"),
    };
    let is_declared = read.is_none();
    let dump = read.unwrap_or_else(|| Dump::raw(&file).unwrap());
    reader.restore(new, &dump, Restore::default()).await.unwrap();
    is_declared
}

#[tokio::test(start_paused = true)]
async fn any_memory_of_a_tag_survives() {
    let mut random = Rng::with_seed(15693);
    // With the bytes that are the user's.
    let chips: [(NewTag, usize); 5] = [
        (Iso15693Tag::tag_it_standard, 32),
        (Iso15693Tag::slix, 112),
        (Iso15693Tag::tag_it_plus, 256),
        (Iso15693Tag::slix2, 316),
        (Iso15693Tag::mb89r118, 2000),
    ];
    let readers = [Protocol::Feig, Protocol::Rr9036, Protocol::Sl500, Protocol::Dl990];
    for ((chip, len), style) in
        chips.into_iter().flat_map(|it| (0..STYLES).map(move |style| (it, style)))
    {
        for format in FORMATS {
            // The largest chip has blocks of 8 bytes, and is tried through a FEIG alone.
            let protocol =
                if len == 2000 { Protocol::Feig } else { random.choice(readers).unwrap() };
            let (reader, field) = desk(protocol).await;
            let data = memory(&mut random, style, len);
            let old = field.insert(chip(1).with_data(0, &data));
            let new = field.insert(chip(2).with_data(0, &memory(&mut random, 0, len)));
            let is_declared = copy(&reader, old, new, format).await;
            assert_eq!(field.get(new).unwrap().memory()[..len], data, "{format}, style {style}");
            assert!(!is_declared || (format == Format::Image && matches!(style, 4 | 5)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn any_data_of_a_card_survives() {
    let mut random = Rng::with_seed(14443);
    let chips: [fn([u8; 7]) -> Card; 4] = [
        Card::ultralight,
        Card::ntag213,
        |uid| Card::classic_1k(&uid[..4]),
        |uid| Card::classic_1k(&uid),
    ];
    // The other styles would only confuse the start of a file, which on a card is not data.
    for (chip, style) in chips.into_iter().flat_map(|it| (0..3).map(move |style| (it, style))) {
        for format in FORMATS {
            let (reader, field) = desk(random.choice(CARD_READERS).unwrap()).await;
            let new = field.insert_card(chip(OTHER));
            let blank = dump_of(&chip(OTHER));
            let data = memory(&mut random, style, blank.memory().len());
            let blocks = data.chunks(blank.block_size().get()).enumerate();
            let blocks: Vec<_> = blocks.filter(|it| blank.role(it.0) == Role::Data).collect();
            let filled = |uid| blocks.iter().fold(chip(uid), |card, it| card.with_data(it.0, it.1));
            assert!(!copy(&reader, field.insert_card(filled(LONG)), new, format).await);
            assert_eq!(field.get_card(new).unwrap().memory(), filled(OTHER).memory());
        }
    }
}
