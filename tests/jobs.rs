//! What whole jobs cost from a cold start, in exchanges, and that the short cuts give no wrong answer.
#![cfg(test)]

use std::time::Duration;

use tagwire::content::Memory;
use tagwire::dump::Backup;
use tagwire::library::{Encoding, Item, Model};
use tagwire::{BlockSize, Endpoint, ErrorKind, Protocol, Reader, Secret};
use tagwire_sim::{Card, Field, Iso15693Tag, Line};
use tokio::time::{Instant, sleep};

async fn open(protocol: Protocol, field: &Field) -> Reader {
    let stream = Line::of(protocol, [(1, field)]).unwrap().connect();
    Reader::open(Endpoint::stream(protocol, stream)).await.unwrap()
}

fn with_item(tag: Iso15693Tag, id: &str, encoding: &Encoding) -> Iso15693Tag {
    let mut memory = tag.memory().to_vec();
    let blank = Memory::start(&memory).with_size(memory.len()).with_block_size(tag.block_size());
    encoding.plan(&Item::new(id), blank).unwrap().apply(&mut memory);
    tag.with_data(0, &memory)
}

#[tokio::test(start_paused = true)]
async fn a_barcode_costs_one_exchange_beyond_the_list() {
    let chips = [Iso15693Tag::slix, Iso15693Tag::slix2, Iso15693Tag::tag_it_plus];
    for (protocol, model) in Protocol::all().flat_map(|it| [(it, Model::Part3), (it, Model::Part2)])
    {
        let book = |(serial, chip): (u32, &fn(u32) -> Iso15693Tag)| {
            with_item(chip(serial), &format!("30000000{serial}"), &Encoding::default().model(model))
        };
        let books: Vec<_> = (10..20).zip(chips.iter().cycle()).map(book).collect();
        let listing = open(protocol, &books.iter().cloned().collect()).await;
        listing.inventory().await.unwrap();

        let reader = open(protocol, &books.into_iter().collect()).await;
        let mut ids: Vec<_> =
            reader.items().await.unwrap().sets.into_iter().map(|it| it.id).collect();
        ids.sort();
        assert_eq!(ids, (10..20).map(|serial| format!("30000000{serial}")).collect::<Vec<_>>());
        let beyond = reader.counters().exchanges - listing.counters().exchanges;
        assert_eq!(beyond, 10, "{protocol} {model:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_is_not_what_its_uid_says_is_still_read_right() {
    let slix = Iso15693Tag::slix(1).uid();
    for protocol in Protocol::all() {
        for (blocks, size) in [(8, 4), (16, 8)] {
            let tag = Iso15693Tag::new(slix, blocks, BlockSize::new(size).unwrap());
            let tag = with_item(tag, "3001234567", &Encoding::default());
            let reader = open(protocol, &Field::from_iter([tag.clone()])).await;
            let item = reader.tag(slix).read_item().await;
            assert_eq!(item.unwrap().id, "3001234567", "{protocol}, {blocks} of {size}");
            let read = reader.tag(slix).read(0..2).await.unwrap();
            assert_eq!(read.as_bytes(), &tag.memory()[..2 * tag.block_size().get()], "{protocol}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_feig_is_opened_and_reads_80_blocks_in_three_exchanges() {
    let tag = Iso15693Tag::slix2(1).with_data(0, b"book");
    let reader = open(Protocol::Feig, &Field::from_iter([tag.clone()])).await;
    let read = reader.tag(tag.uid()).read(..).await.unwrap();
    assert_eq!((read.count(), read.as_bytes()), (80, tag.memory()));
    sleep(Duration::from_secs(1)).await;
    assert_eq!(reader.counters().exchanges, 3);
}

/// A card whose 32 keys all differ and are all secret, and those keys.
fn with_own_keys(uid: &[u8]) -> (Card, Vec<Secret<6>>) {
    let (mut card, mut keys) = (Card::classic_1k(uid), Vec::new());
    for sector in 0..16 {
        let (a, b) = ([0xA, 1, 2, 3, 4, sector], [0xB, 1, 2, 3, 4, sector]);
        let trailer = [&a[..], &[0x78, 0x77, 0x88, 0x69], &b].concat();
        card = card.with_data(usize::from(sector) * 4 + 3, &trailer);
        keys.extend([a, b].map(Secret::new));
    }
    (card, keys)
}

#[tokio::test(start_paused = true)]
async fn an_sl500_tries_keys_without_cycling_its_field_also_beside_other_cards() {
    for uid in [&[1, 2, 3, 4][..], &[4, 2, 3, 4, 5, 6, 7]] {
        for others in [0, 2] {
            let (field, (card, keys)) = (Field::new(), with_own_keys(uid));
            for other in 0..others {
                field.insert_card(Card::classic_1k(&[0x71 + other, 9, 9, 9]));
            }
            let (memory, uid) = (card.memory().to_vec(), field.insert_card(card));
            let (reader, start) = (open(Protocol::Sl500, &field).await, Instant::now());
            let dump = reader.dump(uid, Backup::default().keys(keys)).await.unwrap();
            assert_eq!(dump.memory(), memory);
            let (cycles, time) = (field.times_switched_off(), start.elapsed());
            assert!(
                cycles < 20 && time < Duration::from_secs(4),
                "{uid} {others}: {cycles} in {time:?}"
            );
            assert!(!field.get_card(uid).unwrap().is_active());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_card_that_leaves_while_keys_are_tried_gives_no_dump() {
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        let (field, (card, keys)) = (Field::new(), with_own_keys(&[1, 2, 3, 4]));
        let (uid, reader) = (field.insert_card(card), open(protocol, &field).await);
        let backup = Backup::default().keys(keys).on_progress(move |step| {
            if step.done == 60 {
                field.remove_card(uid);
            }
        });
        assert_eq!(reader.dump(uid, backup).await.unwrap_err().kind(), ErrorKind::NoTag);
    }
}
