//! What a gate has beyond an MR102. It reads the requests' bytes itself, so as to share nothing with the SDK.

use std::collections::HashMap;
use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::Decoded;
use tagwire_proto::feig::{Reply, Request, RequestDecoder, Status};
use tokio::time::Instant;
use tokio_util::codec::Decoder;

use super::device::{Answer, encode};
use super::{Mr102, OutputState};

/// The long pages that it has. Any other is left out in silence, like a protected one.
const PAGES: std::ops::RangeInclusive<u16> = 1..=63;

#[derive(Debug, Default)]
pub(super) struct Gate {
    counters: [u32; 4],
    pub(super) inputs: u8,
    /// The relays that the host has set, and until when.
    relays: HashMap<u8, (OutputState, Option<Instant>)>,
    /// By MODE and number. They begin as zeros, and have no effect.
    pages: HashMap<(u8, u16), [u8; 30]>,
}

impl Gate {
    /// The answer, if the request is one that only a gate knows.
    pub(super) fn run(&mut self, request: &Request) -> Option<Answer> {
        Some(match (request.command, &*request.data) {
            (0x74, []) => vec![self.inputs].into(),
            (0x72, &[1, 1, relay @ 0x81..=0x83, state, high, low]) => {
                self.set_relay(relay & 0x7F, state, u16::from_be_bytes([high, low])).into()
            }
            (0x8A, &[2, 1, mode @ (0 | 1), high, low, 1]) => {
                let page = u16::from_be_bytes([high, low]);
                let content = self.pages.get(&(mode, page)).copied().unwrap_or_default();
                let whole = [&[1, 30, high, low][..], &content].concat();
                if PAGES.contains(&page) { whole } else { vec![0, 30] }.into()
            }
            (0x8B, &[2, 1, mode @ (0 | 1), 1, 30, high, low, ref content @ ..]) => {
                let Ok(content) = content.try_into() else {
                    return Some(Status::WrongLength.into());
                };
                let page = Some(u16::from_be_bytes([high, low])).filter(|it| PAGES.contains(it));
                self.pages
                    .extend(page.iter().flat_map(|&it| [0, mode].map(|at| ((at, it), content))));
                Status::Ok.into()
            }
            (0x9F, [0x00, 0x0D, 0x02, inner @ ..]) => {
                self.ask_counter(inner).map_or(Status::ParameterOutOfRange.into(), Answer::from)
            }
            (0x72, [1, ..]) | (0x74 | 0x8A | 0x8B | 0x9F, _) => Status::ParameterOutOfRange.into(),
            _ => return None,
        })
    }

    fn set_relay(&mut self, relay: u8, state: u8, tenths: u16) -> Status {
        let state = match state & 0x0F {
            0x03 | 0x07 => OutputState::FlashingFast,
            0x0B | 0x0F => OutputState::FlashingSlowly,
            other if other & 3 == 1 => OutputState::On,
            other if other & 3 == 2 => OutputState::Off,
            _ => return Status::Ok,
        };
        let time = Duration::from_millis(100) * tenths.into();
        self.relays.insert(relay, (state, (tenths != u16::MAX).then(|| Instant::now() + time)));
        Status::Ok
    }

    fn ask_counter(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let decoded = RequestDecoder::new().decode_eof(&mut BytesMut::from(frame));
        let Ok(Some(Decoded::Frame(Request { framing, address: 1, command, data }))) = decoded
        else {
            return None;
        };
        let data = match (command, &*data) {
            (0x77, [0]) => self.counters.map(u32::to_be_bytes).concat(),
            (0x78, [0, counters @ ..]) => {
                let counters = counters.chunks(4).map(|it| it.try_into().map(u32::from_be_bytes));
                self.counters = counters.collect::<Result<Vec<_>, _>>().ok()?.try_into().ok()?;
                Vec::new()
            }
            _ => return None,
        };
        let reply = Reply { framing, address: 1, command, status: Status::Ok, data: data.into() };
        encode(&reply).map(Vec::from)
    }
}

/// These matter only to a [gate](super::Builder::gate).
impl Mr102 {
    /// Lets people pass: in and out through the first aisle, then in and out through the second.
    pub fn count_people(&self, people: [u32; 4]) {
        let counters = &mut self.shared.device().gate.counters;
        counters.iter_mut().zip(people).for_each(|(sum, more)| *sum = sum.wrapping_add(more));
    }

    /// Sets its inputs, with input 1 in the lowest bit.
    pub fn set_inputs(&self, inputs: u8) {
        self.shared.device().gate.inputs = inputs;
    }

    /// The state in which the host holds one of its three relays now, if it does.
    pub fn relay(&self, number: u8) -> Option<OutputState> {
        let (state, end) = *self.shared.device().gate.relays.get(&number)?;
        end.is_none_or(|end| Instant::now() < end).then_some(state)
    }
}
