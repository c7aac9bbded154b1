//! The commands for ISO 14443 cards. Each has one status for all its failures.

use tagwire_proto::sl500::{Call, Mode, Status};
use tagwire_proto::tag::Wake;

use super::Quirk;
use super::device::{Answer, Device};
use crate::card::{CardError, StChip, ValueOperation};
use crate::{Card, Field};

fn data(result: Result<impl Into<Vec<u8>>, CardError>, failure: Status) -> Answer {
    result.map(Into::into).map_err(|_| failure)
}

fn done(result: Result<(), CardError>, failure: Status) -> Answer {
    data(result.map(|()| []), failure)
}

/// The reader follows an increment or a decrement with its transfer.
fn change_value(card: &mut Card, block: u8, operation: ValueOperation) -> Result<(), CardError> {
    card.operate(block, operation)?;
    card.transfer(block)
}

fn reset_processor(field: &Field, wake: Wake, uid_len: usize) -> Answer {
    let uid = field.activate_a(wake).map_err(|_| Status::NoTag)?.0.uid();
    if uid.as_bytes().len() != uid_len {
        return Err(Status::ResetFailed);
    }
    let ats = field.with_card_a(Card::reset_processor).map_err(|_| Status::ResetFailed)?;
    Ok([uid.as_bytes(), &ats].concat())
}

impl Device {
    pub(super) fn type_a(&self, call: Call) -> Answer {
        use Status::{AuthenticationFailed, Failed, NoTag, ReadFailed, WriteFailed};

        let field = self.field_in(Mode::TypeA);
        let write = |command: &dyn Fn(&mut Card) -> Result<(), CardError>| {
            done(field.with_card_a(command), WriteFailed)
        };
        let present = |command: &dyn Fn(&mut Card) -> Result<(), CardError>| {
            done(field.with_card_a(command), AuthenticationFailed)
        };
        match call {
            Call::RequestA(it) => data(field.request_a(it.wake), NoTag),
            Call::Anticollision(_) => {
                let (card, _) = field.anticollision_a().map_err(|_| Failed)?;
                Ok(if self.has(Quirk::LongUids) {
                    card.uid().as_bytes().into()
                } else {
                    card.first_level()
                })
            }
            Call::SelectA(it) => data(field.select_a(it.uid).map(|sak| [sak]), Failed),
            Call::SelectUltralight(_) => {
                let uid = field.anticollision_a().ok().map(|(card, _)| card.uid());
                let uid = uid.filter(|uid| uid.as_bytes().len() == 7).ok_or(Failed)?;
                data(field.select_a(uid).map(|_| uid.as_bytes()), Failed)
            }
            Call::Halt(_) => done(field.halt_a(), Status::NoCard),
            Call::Authenticate(it) => {
                present(&|card| card.authenticate(it.with.block, &it.with.key))
            }
            Call::ReadBlock(it) => {
                data(field.with_card_a(|card| card.read_16(it.block)), ReadFailed)
            }
            Call::WriteBlock(it) => write(&|card| card.write_16(it.block, it.data)),
            Call::InitValue(it) => write(&|card| card.write_value(it.block, it.value)),
            Call::ReadValue(it) => data(
                field.with_card_a(|card| card.read_value(it.block).map(i32::to_le_bytes)),
                ReadFailed,
            ),
            Call::Decrement(it) => {
                write(&|card| change_value(card, it.block, ValueOperation::Decrement(it.amount)))
            }
            Call::Increment(it) => {
                write(&|card| change_value(card, it.block, ValueOperation::Increment(it.amount)))
            }
            Call::Restore(it) => done(
                field.with_card_a(|card| card.operate(it.block, ValueOperation::Restore).map(drop)),
                ReadFailed,
            ),
            Call::Transfer(it) => write(&|card| card.transfer(it.block)),
            Call::WritePage(it) => write(&|card| card.write_page(it.page, it.data)),
            Call::UltralightChallenge(_) => {
                data(field.with_card_a(Card::challenge), AuthenticationFailed)
            }
            Call::UltralightAnswer(it) => present(&|card| card.check_answer(it.answer)),
            Call::UltralightChangeKey(it) => write(&|card| card.change_key(it.key.expose())),
            Call::ResetProX(it) => reset_processor(&field, it.wake, 4),
            Call::ResetDesfire(it) => reset_processor(&field, it.wake, 7),
            Call::Apdu(it) => data(field.with_card_a(|card| card.apdu(&it.apdu)), Failed),
            Call::Shc1102Authenticate(it) => {
                present(&|card| card.shc1102_check(*it.password.expose()))
            }
            Call::Shc1102Read(it) => {
                data(field.with_card_a(|card| card.shc1102_read(it.block)), ReadFailed)
            }
            Call::Shc1102Write(it) => write(&|card| card.shc1102_write(it.block, it.data)),
            _ => Err(Status::Unsupported),
        }
    }

    pub(super) fn apdu_b(&self, apdu: &[u8]) -> Answer {
        data(self.field_in(Mode::TypeB).with_card_b(|card| card.apdu(apdu)), Status::Failed)
    }

    pub(super) fn type_b(&self, call: Call) -> Answer {
        use StChip::{Sr176, Srix4k};
        use Status::{AuthenticationFailed, Failed, NoTag, ReadFailed, WriteFailed};

        let (field, atmel) = (self.field_in(Mode::TypeB), self.field_in(Mode::At88rf020));
        let write = |field: &Field, command: &dyn Fn(&mut Card) -> Result<(), CardError>| {
            done(field.with_card_b(command), WriteFailed)
        };
        match call {
            Call::RequestB(it) => data(
                field.reset_b(it.wake.0, false).or_else(|_| atmel.reset_b(it.wake.0, true)),
                NoTag,
            ),
            Call::At020Check(it) => done(
                atmel.with_card_b(|card| card.at88rf020_check(*it.password.expose())),
                AuthenticationFailed,
            ),
            Call::At020Read(it) => {
                data(atmel.with_card_b(|card| card.at88rf020_read(it.page)), ReadFailed)
            }
            Call::At020Write(it) => write(&atmel, &|card| card.at88rf020_write(it.page, it.data)),
            Call::At020Lock(it) => write(&atmel, &|card| card.at88rf020_lock(it.pages)),
            Call::At020Count(it) => write(&atmel, &|card| card.at88rf020_count(it.signature)),
            Call::At020Deselect(_) => done(atmel.halt_b(), Failed),
            Call::StSelect(_) => data(field.select_st().map(|id| [id]), NoTag),
            Call::StComplete(_) => done(field.halt_b(), Failed),
            Call::Sr176Read(it) => {
                data(field.with_card_b(|card| card.st(Sr176)?.sr176_read(it.block)), ReadFailed)
            }
            Call::Sr176Write(it) => {
                write(&field, &|card| card.st(Sr176)?.sr176_write(it.block, it.data))
            }
            Call::Sr176Protect(it) => {
                write(&field, &|card| card.st(Sr176)?.sr176_protect(it.register))
            }
            Call::Srix4kRead(it) => {
                data(field.with_card_b(|card| card.st(Srix4k)?.srix4k_read(it.block)), ReadFailed)
            }
            Call::Srix4kWrite(it) => {
                write(&field, &|card| card.st(Srix4k)?.srix4k_write(it.block, it.data))
            }
            Call::Srix4kProtect(it) => {
                write(&field, &|card| card.st(Srix4k)?.srix4k_protect(it.register))
            }
            Call::Srix4kGetUid(_) => {
                let uid =
                    field.with_card_b(|card| Ok(card.st(Srix4k)?.uid())).map_err(|_| ReadFailed)?;
                Ok(uid.as_bytes().iter().rev().copied().collect())
            }
            _ => Err(Status::Unsupported),
        }
    }
}
