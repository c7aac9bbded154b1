//! The commands for ISO 14443 cards.

use tagwire_proto::dl990::{Access, AfterFinding, BlockAccess, Call, Crc, SectorAccess, Status};
use tagwire_proto::tag::Wake;

use super::Quirk;
use super::device::{Answer, DONE, Device};
use crate::Card;
use crate::card::{CardError, ValueOperation};

fn code(error: CardError) -> Status {
    match error {
        CardError::Silence => Status::NoTag,
        CardError::WrongKey => Status::AuthenticationFailed,
        CardError::Refused => Status::BadAnswer,
    }
}

impl Device {
    pub(super) fn cards(&self, call: Call) -> Answer {
        let field = &self.field;
        let done = |result: Result<(), CardError>| result.map(|()| DONE.into());
        let result = match call {
            Call::RequestA(it) => field.request_a(it.wake).map(Vec::from),
            Call::AnticollisionA(_) => field.anticollision_a().map(|found| self.found(&found)),
            Call::SelectA(it) => field.select_a(it.uid).map(|_| it.uid.as_bytes().into()),
            Call::HaltA(_) => done(field.halt_a()),
            Call::FindCard(it) => field.activate_a(it.wake).and_then(|found| {
                if it.then == AfterFinding::Halt {
                    field.halt_a()?;
                }
                Ok(self.found(&found))
            }),
            Call::MifareRead(it) => {
                self.in_blocks(&it.blocks, |card, block, _| card.read_16(block).map(Vec::from))
            }
            Call::MifareWrite(it) => {
                let (blocks, []) = it.data.as_chunks() else { return Err(Status::BadParameter) };
                if blocks.len() != usize::from(it.blocks.1.count) {
                    return Err(Status::BadParameter);
                }
                self.in_blocks(&it.blocks, |card, block, index| {
                    card.write_16(block, *blocks.get(index).ok_or(CardError::Refused)?)
                        .map(|()| Vec::new())
                })
            }
            Call::MifareInitValue(it) => {
                let result = self.in_sector(&it.sector, |block| {
                    field.with_card_a(|card| card.write_value(block, it.value))?;
                    field.with_card_a(|card| card.write_value(block + 1, it.value))?;
                    Ok(Vec::new())
                });
                return result.map_err(|error| {
                    if error == CardError::Refused { Status::ValueFailed } else { code(error) }
                });
            }
            Call::MifareDecrement(it) => {
                self.change_value(&it.sector, ValueOperation::Decrement(it.amount))
            }
            Call::MifareIncrement(it) => {
                self.change_value(&it.sector, ValueOperation::Increment(it.amount))
            }
            Call::TransferA(it) => self.transceive_a(&it.frame.0, it.crc),
            Call::RequestB(_) => {
                field.request_b(Wake::Idle, false).map(|(atqb, _)| [vec![12], atqb].concat())
            }
            Call::AnticollisionB(_) => field
                .request_b(Wake::Idle, false)
                .map(|(atqb, several)| [vec![several.into()], atqb].concat()),
            Call::AttribB(it) => done(field.attrib_b(&it.pupi.0)),
            Call::ResetB(_) => {
                // The manual does not say what becomes of a card that is active already.
                let active = field.with_card_b(|card| Ok(card.uid().as_bytes().into()));
                active.or_else(|_| {
                    let atqb = field.reset_b(Wake::Idle, false)?;
                    Ok(atqb.into_iter().skip(1).take(4).collect())
                })
            }
            Call::TransferB(it) => field.with_card_b(|card| card.apdu(&it.frame.0)),
            _ => return Err(Status::UnknownCommand),
        };
        result.map_err(code)
    }

    fn uid(&self, card: &Card) -> Vec<u8> {
        if self.has(Quirk::LongUids) { card.uid().as_bytes().into() } else { card.first_level() }
    }

    fn found(&self, (card, several): &(Card, bool)) -> Vec<u8> {
        let several = *several && !self.has(Quirk::NeverSeveralCards);
        [vec![several.into()], self.uid(card)].concat()
    }

    /// Takes whichever card is there, opens the sector of `block`, and puts its UID before the result.
    fn one_step(
        &self,
        access: &Access,
        block: u8,
        command: impl FnOnce() -> Result<Vec<u8>, CardError>,
    ) -> Result<Vec<u8>, CardError> {
        let (card, _) = self.field.activate_a(access.wake)?;
        // A card meets a wrong key with silence, so a reader cannot tell that from a loss.
        let opened = self.field.with_card_a(|card| card.authenticate(block, &access.key));
        opened.map_err(|_| CardError::WrongKey)?;
        Ok([self.uid(&card), command()?].concat())
    }

    fn in_blocks(
        &self,
        BlockAccess(access, span): &BlockAccess,
        command: impl Fn(&mut Card, u8, usize) -> Result<Vec<u8>, CardError>,
    ) -> Result<Vec<u8>, CardError> {
        self.one_step(access, span.first, || {
            let blocks = (span.first..=u8::MAX).take(span.count.into()).enumerate();
            Ok(blocks
                .map(|(index, block)| self.field.with_card_a(|card| command(card, block, index)))
                .collect::<Result<Vec<_>, _>>()?
                .concat())
        })
    }

    /// `command` gets the block of the sector's value. Its copy is in the next.
    fn in_sector(
        &self,
        SectorAccess(access, sector): &SectorAccess,
        command: impl FnOnce(u8) -> Result<Vec<u8>, CardError>,
    ) -> Result<Vec<u8>, CardError> {
        let block = sector.blocks().start() + 1;
        self.one_step(access, block, || command(block))
    }

    fn change_value(
        &self,
        sector: &SectorAccess,
        operation: ValueOperation,
    ) -> Result<Vec<u8>, CardError> {
        self.in_sector(sector, |block| {
            let value = self.field.with_card_a(|card| card.operate(block, operation))?;
            self.field.with_card_a(|card| card.transfer(block))?;
            self.field.with_card_a(|card| card.transfer(block + 1))?;
            Ok(value.to_le_bytes().into())
        })
    }

    /// The frames of ISO 14443-3 and -4 that need no cipher.
    fn transceive_a(&self, frame: &[u8], crc: Crc) -> Result<Vec<u8>, CardError> {
        const ACK: u8 = 0x0A;
        let field = &self.field;
        match (crc, frame) {
            (Crc::Omit, [0x26]) => field.request_a(Wake::Idle).map(Vec::from),
            (Crc::Omit, [0x52]) => field.request_a(Wake::All).map(Vec::from),
            (Crc::Append, [0x50, 0x00]) => field.halt_a().and(Err(CardError::Silence)),
            (Crc::Append, [0x30, page]) => {
                field.with_card_a(|card| card.read_16(*page)).map(Vec::from)
            }
            (Crc::Append, &[0xA2, page, a, b, c, d]) => {
                field.with_card_a(|card| card.write_page(page, [a, b, c, d])).map(|()| vec![ACK])
            }
            (Crc::Append, [0xE0, _]) => field.with_card_a(Card::reset_processor),
            (Crc::Omit, [0x95, 0x20]) => {
                field.second_level_a().map(|part| [&part[..], &[check(&part)]].concat())
            }
            (Crc::Append, &[level @ (0x93 | 0x95), 0x70, a, b, c, d, sum])
                if sum == check(&[a, b, c, d]) =>
            {
                let part = &[a, b, c, d][..];
                let sak = match level {
                    0x93 => field.select_a(part.try_into().map_err(|_| CardError::Silence)?),
                    _ => field.select_second_level_a(part),
                };
                sak.map(|sak| vec![sak])
            }
            (Crc::Append, block) => field.block_a(block),
            (Crc::Omit, _) => field.block_a(&[]),
        }
    }
}

/// The byte that follows each part of a UID.
fn check(part: &[u8]) -> u8 {
    part.iter().fold(0, |sum, byte| sum ^ byte)
}
