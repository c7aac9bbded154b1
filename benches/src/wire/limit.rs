//! The wire limit: the fewest bytes that a protocol allows, times the bit time, plus the silences that it demands.
//!
//! This is arithmetic on the manuals' frame layouts, and uses none of the SDK's code. Commands name their tag by its
//! UID: a selected tag would save 8 bytes a request, but a second tag that has missed its deselection would obey too.

use std::time::Duration;

use tagwire::Protocol;

/// What is done with a reader whose tags have blocks of 4 bytes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Work {
    Read(u32),
    Write(u32),
    /// Of so many tags, which an earlier list may have left quiet.
    List(u32),
}

#[derive(Clone, Copy, Default)]
struct Cost {
    exchanges: u32,
    /// In both directions, without the frames around them.
    data: u32,
    pause: Duration,
}

fn cost(exchanges: u32, data: u32) -> Cost {
    Cost { exchanges, data, pause: Duration::ZERO }
}

pub(super) fn of(protocol: Protocol, baud: u32, work: Work) -> Duration {
    let cost = match protocol {
        Protocol::Feig => feig(work),
        Protocol::Rr9036 => rr9036(work),
        Protocol::Sl500 => sl500(work),
        _ => dl990(work),
    };
    exchanges(protocol, baud, cost.exchanges, cost.data) + cost.pause
}

/// The time of so many exchanges, which have `data` bytes in all besides their frames.
pub(crate) fn exchanges(protocol: Protocol, baud: u32, count: u32, data: u32) -> Duration {
    // The bytes of an empty request and an empty reply, the bits of a byte, and the silence before a request.
    let (frames, bits, silence) = match protocol {
        Protocol::Feig => (7 + 8, 11, Duration::from_millis(5)),
        Protocol::Rr9036 => (6 + 5, 10, Duration::ZERO),
        Protocol::Sl500 => (9 + 10, 10, Duration::ZERO),
        _ => (6 + 6, 10, Duration::ZERO),
    };
    Duration::from_secs(bits) * (count * frames + data) / baud + silence * count
}

/// `blocks` at `most` an exchange, with `fixed` bytes of data for each exchange and `each` for each block.
fn chunked(blocks: u32, most: u32, fixed: u32, each: u32) -> Cost {
    let exchanges = blocks.div_ceil(most);
    cost(exchanges, exchanges * fixed + blocks * each)
}

fn feig(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 100, 12 + 2, 5),
        // As many as fit the factory's TR-RESPONSE-TIME, if each takes the longest that the standard allows.
        Work::Write(blocks) => chunked(blocks, 52, 13, 4),
        // An RF reset, and pages of 50.
        Work::List(tags) => {
            let pages = chunked(tags, 50, 2 + 1, 10);
            cost(1 + pages.exchanges, pages.data)
        }
    }
}

fn rr9036(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 28, 10, 5),
        Work::Write(blocks) => chunked(blocks, 1, 9, 4),
        // Reset to Ready, one call a tag, and one that finds none.
        Work::List(tags) => cost(1 + tags + 1, tags * 9),
    }
}

fn sl500(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 15, 11, 4),
        Work::Write(blocks) => chunked(blocks, 1, 10, 4),
        // Each tag is made quiet, until a request finds none. Before that, the last tag's answer in one slot shows that
        // no other is awake. Up to four are woken one by one, and more by the field, with its pauses.
        Work::List(tags) => {
            let listing = cost(tags.div_ceil(4) + tags + 2, tags * (9 + 8) + 9);
            let (exchanges, data, pause) =
                if tags <= 4 { (tags, tags * 9, 0) } else { (3, 3, 20 + 50) };
            Cost {
                pause: Duration::from_millis(pause),
                ..cost(listing.exchanges + exchanges, listing.data + data)
            }
        }
    }
}

fn dl990(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 19, 11 + 1, 4),
        Work::Write(blocks) => chunked(blocks, 1, 11 + 1, 4),
        Work::List(tags) => by_mask(&(0..tags).collect::<Vec<_>>(), 0, &mut Vec::new()),
    }
}

/// Listing the tags with these serial numbers, which agree in their lowest `bits`. A reply has three tags at most,
/// with a count and without its last byte. Only an answer in one slot shows that a tag is alone, so a tag that
/// was not known before is asked a second time.
fn by_mask(tags: &[u32], bits: u32, known: &mut Vec<u32>) -> Cost {
    let mut all = Cost::default();
    if tags.iter().filter(|tag| known.contains(tag)).count() < 2 {
        let reply = tags.iter().take(3);
        all = cost(1, 3 + bits.div_ceil(8) + reply.clone().map(|_| 10).sum::<u32>());
        if tags.len() == 1 && !tags.iter().any(|tag| known.contains(tag)) {
            all = cost(2, all.data + 4 + bits.div_ceil(8) + 10);
        }
        known.extend(reply);
    }
    for bit in (0..2).filter(|_| tags.len() > 1) {
        let half: Vec<_> = tags.iter().copied().filter(|tag| tag >> bits & 1 == bit).collect();
        let part = by_mask(&half, bits + 1, known);
        all = cost(all.exchanges + part.exchanges, all.data + part.data);
    }
    all
}
