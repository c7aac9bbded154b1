//! Time on the air, by arithmetic on ISO 15693's high data rate. The simulator has the same constants in code of its
//! own. None of them was measured.

use std::time::Duration;

const BYTE: Duration = Duration::from_micros(302);
const CRC: u32 = 2;
/// Flags, command and UID.
pub(super) const ADDRESSED: u32 = 10;
/// A tag's answer to an inventory: flags, DSFID and UID.
const FOUND: u32 = 10;

fn request(bytes: u32) -> Duration {
    Duration::from_micros(100) + BYTE * (bytes + CRC)
}

/// The pauses before and after an answer, and the answer if one comes.
fn listening(answer: Option<u32>) -> Duration {
    let answer = answer.map(|bytes| Duration::from_micros(300) + BYTE * (bytes + CRC));
    Duration::from_micros(600) + answer.unwrap_or_default()
}

pub(super) fn exchange(bytes: u32, answer: Option<u32>) -> Duration {
    request(bytes) + listening(answer)
}

/// An inventory of one slot, in which so many tags answer to a mask of `bits`.
pub(super) fn one_slot(bits: u32, tags: usize) -> Duration {
    exchange(3 + bits.div_ceil(8), (tags > 0).then_some(FOUND))
}

pub(super) fn stay_quiet() -> Duration {
    exchange(ADDRESSED, None)
}

/// A reader's own anticollision among `uids`, which agree in their lowest `bits`, until it has found `most`. It
/// listens in 16 slots, and asks again with a longer mask for each slot in which tags have collided.
pub(super) fn search(uids: &[u64], bits: u32, most: usize) -> (Vec<u64>, Duration) {
    let (mut found, mut time) = (Vec::new(), request(3 + bits.div_ceil(8)));
    let mut collided = Vec::new();
    for slot in 0..16 {
        let answers: Vec<_> =
            uids.iter().copied().filter(|uid| uid >> bits & 0xF == slot).collect();
        time += listening((!answers.is_empty()).then_some(FOUND));
        match answers[..] {
            [] => {}
            [uid] => found.push(uid),
            _ => collided.push(answers),
        }
        if found.len() == most {
            return (found, time);
        }
    }
    for uids in collided {
        if found.len() < most {
            let (more, longer) = search(&uids, bits + 4, most - found.len());
            found.extend(more);
            time += longer;
        }
    }
    (found, time)
}
