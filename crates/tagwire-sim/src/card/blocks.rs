//! A type A processor card's side of ISO 14443-4.

use std::collections::VecDeque;

use super::{Card, Chip, State};

/// What fits a frame of 64 bytes, beside the block's first byte and its CRC.
const CAPACITY: usize = 61;
const CHAINING: u8 = 0x10;
const WAIT: [u8; 2] = [0xF2, 0x01];

/// How far an APDU and its response have come.
#[derive(Clone, Debug)]
pub(super) struct Transfer {
    number: u8,
    command: Vec<u8>,
    response: VecDeque<u8>,
    waits_left: u32,
    /// The block that it sent last, and sends again if asked.
    last: Option<Vec<u8>>,
}

impl Default for Transfer {
    fn default() -> Self {
        Self {
            number: 1,
            command: Vec::new(),
            response: VecDeque::new(),
            waits_left: 0,
            last: None,
        }
    }
}

impl Transfer {
    fn next_block(&mut self) -> Vec<u8> {
        if self.waits_left > 0 {
            self.waits_left -= 1;
            return WAIT.into();
        }
        let len = self.response.len().min(CAPACITY);
        let chaining = if len < self.response.len() { CHAINING } else { 0 };
        [0x02 | chaining | self.number].into_iter().chain(self.response.drain(..len)).collect()
    }
}

impl Card {
    /// Whether it has given its ATS.
    pub(super) fn takes_blocks(&self) -> bool {
        matches!(self.chip, Chip::ProcessorA(_)) && self.session.open
    }

    /// It ignores a block that it does not expect, or that is too long.
    pub(super) fn answer_block(&mut self, block: &[u8]) -> Option<Vec<u8>> {
        let Chip::ProcessorA(application) = &self.chip else { return None };
        let transfer = &mut self.session.blocks;
        let answer = match block {
            [first @ (0x02 | 0x03 | 0x12 | 0x13), data @ ..] if data.len() <= CAPACITY => {
                transfer.number ^= 1;
                transfer.command.extend(data);
                if first & CHAINING == 0 {
                    transfer.response =
                        application.0(&std::mem::take(&mut transfer.command)).into();
                    transfer.waits_left = self.waits;
                    transfer.next_block()
                } else {
                    vec![0xA2 | transfer.number]
                }
            }
            [first @ (0xA2 | 0xA3 | 0xB2 | 0xB3)] if first & 1 == transfer.number => {
                return transfer.last.clone();
            }
            [0xB2 | 0xB3] => return Some(vec![0xA2 | transfer.number]),
            [0xA2 | 0xA3] if !transfer.response.is_empty() => {
                transfer.number ^= 1;
                transfer.next_block()
            }
            _ if block == WAIT && transfer.last.as_deref() == Some(block) => transfer.next_block(),
            [0xC2] => {
                self.enter(State::Halted);
                return Some(block.into());
            }
            _ => return None,
        };
        transfer.last = Some(answer.clone());
        Some(answer)
    }
}
