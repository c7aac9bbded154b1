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
    // The bytes of an empty request and an empty reply, the bits of a byte, and the silence before a request.
    let (cost, frames, bits, silence) = match protocol {
        Protocol::Feig => (feig(work), 7 + 8, 11, Duration::from_millis(5)),
        Protocol::Rr9036 => (rr9036(work), 6 + 5, 10, Duration::ZERO),
        Protocol::Sl500 => (sl500(work), 9 + 10, 10, Duration::ZERO),
        _ => (dl990(work), 6 + 6, 10, Duration::ZERO),
    };
    let bytes = cost.exchanges * frames + cost.data;
    Duration::from_secs(bits) * bytes / baud + silence * cost.exchanges + cost.pause
}

/// `blocks` at `most` an exchange, with `fixed` bytes of data for each exchange and `each` for each block.
fn chunked(blocks: u32, most: u32, fixed: u32, each: u32) -> Cost {
    let exchanges = blocks.div_ceil(most);
    cost(exchanges, exchanges * fixed + blocks * each)
}

fn feig(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 100, 12 + 2, 5),
        Work::Write(blocks) => chunked(blocks, 65, 13, 4),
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
        Work::List(tags @ ..4) => cost(1, tags * 9),
        // The field off and on, with its pauses. The tags of each full call of four are made quiet.
        Work::List(tags) => {
            let (calls, quiet) = (tags / 4 + 1, tags / 4 * 4);
            Cost {
                pause: Duration::from_millis(20 + 50),
                ..cost(2 + calls + quiet, 2 + tags * 9 + quiet * 8)
            }
        }
    }
}

fn dl990(work: Work) -> Cost {
    match work {
        Work::Read(blocks) => chunked(blocks, 19, 11 + 1, 4),
        Work::Write(blocks) => chunked(blocks, 1, 11 + 1, 4),
        // The tags of each full call of three are made quiet, and woken one by one. A reply has a count, and
        // lacks its last byte.
        Work::List(tags) => {
            let (calls, quiet) = (tags / 3 + 1, tags / 3 * 3);
            cost(calls + 2 * quiet, calls * 3 + tags * 10 + 2 * quiet * (9 + 1))
        }
    }
}
