//! The frames of gates, and of other models than the MR102.

use crate::cursor::Cursor;
use crate::feig::{
    GetCounters, GetInputs, PeopleCounters, ReadBuffer, ReadLongPage, Reply, Request, SetCounters,
    SetRelay, WriteLongPage, code, counters, long_pages,
};
use crate::hex::Hex;
use crate::{Command, Explanation};

impl Explanation {
    /// Adds nothing unless it understands the whole request.
    pub(super) fn gate_request(&mut self, request: &Request) -> Option<&mut Self> {
        let data = &request.data;
        Some(match (request.command, &**data) {
            (code::NOTIFICATION, &[high, low]) => {
                let read = ReadBuffer(u16::from_be_bytes([high, low]));
                self.named(&read).field("records", read.0)
            }
            (code::READ_BUFFER_NEWER, &[0, high, low]) => {
                self.field("records", u16::from_be_bytes([high, low]))
            }
            (code::READER_INFO | code::DIAGNOSTICS, [0xFF]) => self.field("mode", "all records"),
            (code::SET_OUTPUT, _) => {
                let set = Cursor::whole(data, SetRelay::read).ok()?;
                self.named(&set)
                    .field("relay", set.relay)
                    .field("state", format_args!("{:?}", set.state))
                    .optional("time", set.time.map(humantime::format_duration))
            }
            (code::READ_LONG_PAGE, _) => {
                let read = Cursor::whole(data, ReadLongPage::read).ok()?;
                self.page(read.page, read.storage)
            }
            (code::WRITE_LONG_PAGE, _) => {
                let write = Cursor::whole(data, WriteLongPage::read).ok()?;
                self.page(write.page, write.storage).field("content", Hex(&write.content))
            }
            (code::PIGGYBACK, _) => {
                let counters;
                (self.name, counters) = counters::read_request(data)?;
                self.optional("counters", counters.map(in_words))
            }
            _ => return None,
        })
    }

    pub(super) fn gate_reply(&mut self, reply: &Reply) -> Option<&mut Self> {
        Some(match reply.command {
            code::GET_INPUTS => self.field("inputs", GetInputs.parse(reply).ok()?),
            code::READ_LONG_PAGE => {
                let (page, content) = reply.success(long_pages::read_page).ok()?;
                self.field("page", page).field("content", Hex(&content))
            }
            code::PIGGYBACK => {
                let (get, set) = (GetCounters(reply.framing), SetCounters(reply.framing, [0; 4]));
                match get.parse(reply) {
                    Ok(counters) => self.named(&get).field("counters", in_words(counters)),
                    Err(_) => set.parse(reply).ok().map(|()| self.named(&set))?,
                }
            }
            _ => return None,
        })
    }
}

fn in_words(counters: PeopleCounters) -> String {
    counters.map(|it| it.to_string()).join(" ")
}
