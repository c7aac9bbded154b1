//! Putting captured frames into words.

mod gate;

use super::iso::{read_blocks, read_security};
use super::settings::{self, Settings};
use super::{
    Call, Feig, Framing, GetBufferInfo, GetDeviceInfo, GetExtendedSystemInfo, GetNoiseLevel,
    GetReaderInfo, GetSystemInfo, GetTimer, GetVersion, Inventory, Push, Record, Reply, Request,
    Span, Status, Storage, Version, code,
};
use crate::hex::Hex;
use crate::iso15693::raw_command_name;
use crate::tag::{BlockSecurity, Blocks, Target};
use crate::{CallError, Command, Explanation};

impl Request {
    /// Says what the request asks for. Block data is shown in the tag's byte order.
    pub fn explain(&self) -> Explanation {
        let mut out = header(self.framing, self.address, self.command);
        if let Ok(Call::Transparent(it)) = Call::try_from(self) {
            out.optional("tag_command", raw_command_name(&it.on_air()));
        }
        match Call::try_from(self) {
            _ if self.is_secret() => out.field("payload", "(secret)"),
            Ok(call) => out.call(&call),
            Err(_) if out.gate_request(self).is_some() => &mut out,
            Err(CallError::Unknown) => out.payload(&self.data),
            Err(problem) => out.field("problem", problem).payload(&self.data),
        };
        out
    }
}

impl Reply {
    /// Says what the reply holds. Block data is shown in the tag's byte order.
    ///
    /// A `B0` reply does not name the subcommand that it answers, so that is inferred from its shape.
    pub fn explain(&self) -> Explanation {
        let mut out = header(self.framing, self.address, self.command);
        out.field("status", format_args!("{:02X}", u8::from(self.status)));
        out.field("meaning", self.status.text());
        if out.reply(self).is_none() {
            out.payload(&self.data);
        }
        out
    }
}

fn header(framing: Framing, address: u8, command: u8) -> Explanation {
    let mut out = Explanation::new(code::name(command).unwrap_or("unknown command"));
    out.field("framing", if framing == Framing::Advanced { "advanced" } else { "standard" })
        .field("address", address)
        .field("command", format_args!("{command:02X}"));
    out
}

impl Explanation {
    fn call(&mut self, call: &Call) -> &mut Self {
        match call {
            Call::GetDeviceInfo => self.named(&GetDeviceInfo),
            Call::SetRf(it) => self.field("rf", format!("{:?}", it.0).to_lowercase()),
            Call::ReadConfig(it) => self.page(it.page, it.storage),
            Call::WriteConfig(it) => {
                self.page(it.page, it.storage).field("content", Hex(&it.content));
                let page = Settings::from_iter([(it.page, it.content)]);
                let values = settings::ALL.iter().filter_map(|&it| Some((it, page.text(it)?)));
                values.fold(self, |out, (it, text)| out.field("setting", format!("{it}={text}")))
            }
            Call::ResetConfig(it) => {
                self.page(it.page.map_or("all".to_owned(), |page| page.to_string()), it.storage)
            }
            Call::SetTimer(it) => self.field("timer", it.0),
            Call::SetOutputs(it) => it.0.iter().fold(self, |out, signal| {
                out.field("output", format_args!("{:?}", signal.output))
                    .field("state", format_args!("{:?}", signal.state))
                    .optional("time", signal.time.map(humantime::format_duration))
            }),
            Call::Transparent(it) => self
                .field("listen", format_args!("{:?}", it.listen()))
                .field("on_air", Hex(&it.on_air()))
                .field("answer_size", it.answer_size()),
            Call::Inventory(it) => self.named(it).field("more", *it == Inventory::More),
            Call::StayQuiet(it) => self.named(it).target(it.0.into()),
            Call::Select(it) => self.named(it).target(it.0.into()),
            Call::ResetToReady(it) => self.named(it).target(it.0),
            Call::WriteAfi(it) => self.named(it).target(it.0).field("afi", it.1),
            Call::LockAfi(it) => self.named(it).target(it.0),
            Call::WriteDsfid(it) => self.named(it).target(it.0).field("dsfid", it.1),
            Call::LockDsfid(it) => self.named(it).target(it.0),
            Call::GetSystemInfo(it) => self.named(it).target(it.0),
            Call::GetExtendedSystemInfo(it) => self.named(it).target(it.0),
            Call::LockBlocks(it) => self.named(it).target(it.target).span(it.span),
            Call::GetSecurityStatus(it) => self.named(it).target(it.target).span(it.span),
            Call::ReadBlocks(it) => self.named(it).target(it.target).span(it.span),
            Call::WriteBlocks(it) => {
                self.named(it).target(it.target).field("first", it.first).blocks(&it.blocks)
            }
            _ => self,
        }
    }

    fn reply(&mut self, reply: &Reply) -> Option<&mut Self> {
        match Push::parse(reply) {
            Some(Push::Keepalive(flags)) => {
                self.name = "keepalive or diagnostics";
                return Some(self.field("diagnostics", flags));
            }
            Some(Push::Records(notification)) => {
                notification.records.iter().for_each(|record| self.record(record));
                return Some(
                    self.optional("unreadable", Some(notification.unreadable).filter(|&n| n > 0)),
                );
            }
            None => {}
        }
        Some(match reply.command {
            code::ISO => self.iso_reply(reply)?,
            code::VERSION => self.version(GetVersion.parse(reply).ok()?),
            code::READER_INFO => {
                if let Ok(info) = GetReaderInfo.parse(reply) {
                    let out = self.version(info.version).field("rx_buffer", info.rx_buffer);
                    out.field("tx_buffer", info.tx_buffer)
                } else {
                    let id = GetDeviceInfo.parse(reply).ok()?.device_id;
                    self.named(&GetDeviceInfo).field("device_id", format_args!("{id:08X}"))
                }
            }
            code::GET_TIMER => self.field("timer", GetTimer.parse(reply).ok()?),
            code::NOISE_LEVEL => {
                let noise = GetNoiseLevel.parse(reply).ok()?;
                self.field("min_mv", noise.min_mv)
                    .field("average_mv", noise.average_mv)
                    .field("max_mv", noise.max_mv)
            }
            code::BUFFER_INFO => {
                let info = GetBufferInfo.parse(reply).ok()?;
                self.field("capacity", info.capacity).field("records", info.records)
            }
            _ => self.gate_reply(reply)?,
        })
    }

    fn iso_reply(&mut self, reply: &Reply) -> Option<&mut Self> {
        match (reply.status, &*reply.data) {
            (_, []) => return None,
            (Status::WriteFailed, [block]) => return Some(self.field("block", block)),
            (Status::TagRefused, [_, block @ ..]) if block.len() <= 1 => {
                let out = self.optional("tag_error", reply.failure().tag_error);
                return Some(out.optional("block", block.first()));
            }
            _ => {}
        }
        // An inventory of one tag and a read of one 8-byte block are equally long, but a block size
        // of 8 is no kind of tag that an MR102 lists.
        if let Ok(read) = reply.success(read_blocks) {
            self.name = "read blocks";
            self.blocks(&read.blocks);
        } else if let Ok(page) = Inventory::New.parse(reply) {
            self.named(&Inventory::New);
            for tag in page.tags {
                self.field("uid", tag.uid)
                    .field("tag_type", tag.tag_type)
                    .optional("dsfid", tag.dsfid);
            }
        } else if let Some(info) =
            GetExtendedSystemInfo(Target::Any).parse(reply).ok().filter(|info| {
                // Twelve blocks' security status has the same length, but begins with no UID.
                info.uid.as_bytes().first().is_some_and(|&first| first > 1)
            })
        {
            self.named(&GetSystemInfo(Target::Any)).field("uid", info.uid);
            self.optional("dsfid", info.dsfid).optional("afi", info.afi);
            self.optional("blocks", info.memory.map(|memory| memory.blocks));
            self.optional("block_size", info.memory.map(|memory| memory.block_size));
            self.optional("ic_reference", info.ic_reference.map(|ic| format!("{ic:02X}")));
        } else {
            let status = reply.success(read_security).ok()?;
            self.name = "get security status";
            let mark =
                |block: &BlockSecurity| if *block == BlockSecurity::Locked { 'L' } else { '-' };
            self.field("locked", status.iter().map(mark).collect::<String>());
        }
        Some(self)
    }

    fn record(&mut self, record: &Record) {
        self.optional("uid", record.uid).optional("tag_type", record.tag_type);
        if let Some(blocks) = &record.data {
            self.blocks(blocks);
        }
        self.optional("timer", record.timer)
            .optional("date", record.date.as_ref().map(|date| Hex(date)))
            .optional("antenna", record.antenna)
            .optional("inputs", record.inputs)
            .optional("direction", record.direction)
            .optional("mac", record.mac.as_ref().map(|mac| Hex(mac)))
            .optional("tail", (!record.tail.is_empty()).then_some(Hex(&record.tail)));
        for signal in &record.signals {
            self.optional("rssi_antenna", signal.antenna).field("rssi", signal.rssi);
        }
    }

    fn named<C: Command<Feig>>(&mut self, _: &C) -> &mut Self {
        self.name = C::NAME;
        self
    }

    fn payload(&mut self, data: &[u8]) -> &mut Self {
        self.optional("payload", (!data.is_empty()).then_some(Hex(data)))
    }

    fn target(&mut self, target: Target) -> &mut Self {
        match target {
            Target::Uid(uid) => self.field("uid", uid),
            Target::Selected => self.field("target", "the selected tag"),
            Target::Any => self.field("target", "any tag"),
        }
    }

    fn span(&mut self, span: Span) -> &mut Self {
        self.field("first", span.first).field("count", span.count)
    }

    fn blocks(&mut self, blocks: &Blocks) -> &mut Self {
        self.field("count", blocks.count())
            .field("block_size", blocks.block_size())
            .field("data", blocks)
    }

    fn page(&mut self, page: impl std::fmt::Display, storage: Storage) -> &mut Self {
        self.field("page", page).field("storage", format!("{storage:?}").to_uppercase())
    }

    fn version(&mut self, version: Version) -> &mut Self {
        self.field("firmware", version).optional("model", version.model())
    }
}
