//! A reply that comes again after the next request has gone out.

use std::time::Duration;

use tagwire::mifare::{Key, Sector};
use tagwire::{BlockSize, Endpoint, Outcome, Protocol, Reader, Timing, Typed, Uid, Wake};
use tagwire_sim::{Cable, Fault, Field, Iso15693Tag};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use crate::{caller, endpoint, line};

/// A reader behind a gateway that sends every reply again, between the next request and its reply.
async fn stuttering(protocol: Protocol, field: &Field, timing: Timing) -> Reader {
    let (near, mut host) = tokio::io::duplex(4096);
    let mut reader = line(protocol, std::slice::from_ref(field)).connect();
    tokio::spawn(async move {
        let (mut chunk, mut last) = ([0; 1024], Vec::new());
        while let Ok(len @ 1..) = host.read(&mut chunk).await {
            reader.write_all(&chunk[..len]).await.unwrap();
            host.write_all(&last).await.unwrap();
            sleep(Duration::from_millis(30)).await;
            let len = reader.read(&mut chunk).await.unwrap();
            last = chunk[..len].to_vec();
            host.write_all(&last).await.unwrap();
        }
    });
    Reader::open(Endpoint::stream(protocol, near).address(1).timing(timing)).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn it_is_not_taken_for_the_next_read() {
    for (protocol, timing) in
        Protocol::all().flat_map(|it| [(it, Timing::Network), (it, Timing::Serial)])
    {
        let field = caller::field(1, 1);
        let uid = field.uids()[0];
        let tag =
            stuttering(protocol, &field, timing).await.tag(uid).with_block_size(BlockSize::FOUR);
        for block in [0, 1, 2, 2, 3] {
            let wanted = field.get(uid).unwrap().memory()[block * 4..][..4].to_vec();
            assert_eq!(tag.read(block..=block).await.unwrap().as_bytes(), wanted, "{protocol}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn it_is_not_taken_for_the_next_increment_which_is_not_sent_again() {
    // On a network every reply is checked, as the probe's has come twice. The check's probe takes the copy away.
    for (timing, second) in [(Timing::Serial, Err(Outcome::Unknown)), (Timing::Network, Ok(2))] {
        let field = caller::field(1, 1);
        let uid = Uid::try_from(&caller::CARD[..]).unwrap();
        let reader = stuttering(Protocol::Dl990, &field, timing).await;
        let Ok(Typed::Dl990(reader)) = reader.typed().await else { panic!() };
        let (card, sector) = (reader.classic(Wake::All, Key::FACTORY), Sector::new(1).unwrap());
        card.set_value(sector, 0).await.unwrap();
        assert_eq!(card.increment(sector, 1).await.unwrap().value, 1);
        assert_eq!(
            card.increment(sector, 1).await.map(|it| it.value).map_err(|it| it.outcome()),
            second
        );
        assert_eq!(field.get_card(uid).unwrap().memory()[5 * 16..][..4], 2_i32.to_le_bytes());
    }
}

#[tokio::test(start_paused = true)]
async fn a_blank_tag_and_a_long_write_need_no_check() {
    // Reads of 100, 28, 15 and 19 blocks at most; one write a block, but for the FEIG.
    for (protocol, reads) in Protocol::all().zip([3, 10, 18, 14]) {
        let uid = Uid::from(0xE0FF_0000_0000_0001);
        let field = Field::from_iter([Iso15693Tag::new(uid, 256, BlockSize::FOUR)]);
        let stream = line(protocol, &[field]).connect();
        let reader = Reader::open(Endpoint::stream(protocol, stream).address(1)).await.unwrap();
        let (tag, before) = (reader.tag(uid), reader.counters().exchanges);
        assert_eq!(tag.read(..).await.unwrap().as_bytes(), [0; 1024]);
        tag.write(0, &[7; 256]).await.unwrap();
        let writes = if protocol == Protocol::Feig { 2 } else { 64 };
        // System information, the FEIG's response time, and the SL500's mode and antenna.
        let besides = match protocol {
            Protocol::Feig => 2,
            Protocol::Sl500 => 3,
            _ => 1,
        };
        assert_eq!(reader.counters().exchanges - before, reads + writes + besides, "{protocol}");
    }
}

/// Had the copy been taken for a poll's reply, the unasked frame would be the true one, which may tell of a tag that is
/// now quiet.
#[tokio::test(start_paused = true)]
async fn an_rr9036_wakes_its_tags_after_a_reply_that_came_unasked() {
    let field = Field::new();
    let cable = Cable::new(line(Protocol::Rr9036, std::slice::from_ref(&field)), 1);
    let reader = Reader::open(endpoint(Protocol::Rr9036, &cable).address(1)).await.unwrap();
    reader.inventory().await.unwrap();
    cable.inject_once(Fault::Duplicate);
    assert!(reader.inventory().await.unwrap().is_empty());
    sleep(Duration::from_secs(1)).await;

    let uid = field.insert(Iso15693Tag::slix(1));
    let other = line(Protocol::Rr9036, &[field]).connect();
    let other = Reader::open(Endpoint::stream(Protocol::Rr9036, other)).await.unwrap();
    other.tag(uid).stay_quiet().await.unwrap();
    assert_eq!(reader.inventory().await.unwrap().only().unwrap().uid, uid);
}
