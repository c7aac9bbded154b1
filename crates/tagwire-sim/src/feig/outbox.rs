//! The reader's buffer of records: what goes into it, and when it is due to be sent (chapter 7).

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use bytes::BufMut;
use tagwire_proto::feig::Status;
use tagwire_proto::tag::Uid;
use tokio::time::Instant;

use super::config::Config;
use super::device::Answer;
use super::iso::ISO_15693;
use crate::{Field, Iso15693Tag};

const RESEND_AFTER: Duration = Duration::from_secs(5);
/// How often a tag is read when the valid time is zero. A guess.
const SCAN_TIME: Duration = Duration::from_millis(20);

// The bits of TR-DATA.
const UID: u8 = 0x01;
const BLOCKS: u8 = 0x02;
const TAG_ORDER: u8 = 0x08;
const ANTENNA: u8 = 0x10;
const TIMER: u8 = 0x20;

#[derive(Debug)]
struct Record {
    layout: u8,
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct Outbox {
    capacity: usize,
    records: VecDeque<Record>,
    /// How many at the front have been sent, and would be cleared by an acknowledgement.
    sent: usize,
    /// Records that were pushed out, and how many of them the host has been told of.
    lost: u64,
    lost_told: u64,
    resend_at: Option<Instant>,
    /// When each tag may be reported again.
    valid_until: HashMap<Uid, Instant>,
    started: Instant,
}

impl Outbox {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            records: VecDeque::new(),
            sent: 0,
            lost: 0,
            lost_told: 0,
            resend_at: None,
            valid_until: HashMap::new(),
            started: Instant::now(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.records.len()
    }

    /// Makes a record of each tag that is due. Returns when the next one will be.
    pub(super) fn scan(&mut self, field: &Field, config: &Config) -> Option<Instant> {
        let now = Instant::now();
        self.valid_until.retain(|_, until| *until > now);
        for tag in field.tags().iter().filter(|tag| tag.belongs_to(config.afi())) {
            if !self.valid_until.contains_key(&tag.uid())
                && let Some(record) = record(tag, config, now - self.started)
            {
                self.valid_until.insert(tag.uid(), now + config.valid_time().max(SCAN_TIME));
                self.add(record);
            }
        }
        self.valid_until.values().min().copied()
    }

    fn add(&mut self, record: Record) {
        if self.records.len() == self.capacity {
            self.records.pop_front();
            self.sent = self.sent.saturating_sub(1);
            self.lost += 1;
        }
        self.records.push_back(record);
    }

    /// When to send: never if it is empty, and at once unless an acknowledgement is awaited.
    pub(super) fn due(&self) -> Option<Instant> {
        (!self.records.is_empty()).then(|| self.resend_at.unwrap_or(self.started))
    }

    /// A notification of the oldest records, as many as fit `room`, and at least one.
    pub(super) fn notification(&mut self, room: usize) -> Option<Answer> {
        let layout = self.records.front()?.layout;
        let mut body = Vec::new();
        let mut count = 0_u16;
        for record in self.records.iter().take_while(|record| record.layout == layout) {
            if count > 0 && 3 + body.len() + record.bytes.len() > room {
                break;
            }
            body.extend_from_slice(&record.bytes);
            count += 1;
        }
        self.sent = count.into();
        self.lost_told = self.lost;
        self.resend_at = Some(Instant::now() + RESEND_AFTER);
        let status = match self.status() {
            Status::Ok if self.sent < self.records.len() => Status::MoreData,
            status => status,
        };
        Some(Answer(status, [&[layout][..], &count.to_be_bytes(), &body].concat()))
    }

    fn status(&self) -> Status {
        if self.lost > 0 { Status::BufferOverflow } else { Status::Ok }
    }

    pub(super) fn info(&self) -> Answer {
        let figures =
            [self.capacity, 0, self.records.len()].map(|it| u16::try_from(it).unwrap_or(u16::MAX));
        Answer(self.status(), figures.map(u16::to_be_bytes).concat())
    }

    pub(super) fn acknowledge(&mut self) {
        self.records.drain(..std::mem::take(&mut self.sent));
        self.lost -= std::mem::take(&mut self.lost_told);
        self.resend_at = None;
    }

    pub(super) fn initialize(&mut self) {
        (self.sent, self.lost_told) = (self.records.len(), self.lost);
        self.acknowledge();
    }

    pub(super) fn force(&mut self) {
        self.resend_at = None;
    }
}

/// The record of a tag, unless it lacks the blocks that are wanted.
fn record(tag: &Iso15693Tag, config: &Config, uptime: Duration) -> Option<Record> {
    let layout = config.layout() & (UID | BLOCKS | TAG_ORDER | ANTENNA | TIMER);
    let mut fields = Vec::new();
    if layout & UID != 0 {
        let uid = tag.uid();
        fields.extend([ISO_15693, 0, u8::try_from(uid.as_bytes().len()).ok()?]);
        fields.extend(uid.as_bytes());
    }
    if layout & BLOCKS != 0 {
        fields.put_u16(config.blocks().len().try_into().ok()?);
        fields.push(tag.block_size().into());
        for block in config.blocks() {
            let data = tag.read(block).ok()?;
            if layout & TAG_ORDER == 0 {
                fields.extend(data.iter().rev())
            } else {
                fields.extend(data)
            }
        }
    }
    if layout & TIMER != 0 {
        let minutes = uptime.as_secs() / 60;
        fields.extend([u8::try_from(minutes / 60 % 24).ok()?, u8::try_from(minutes % 60).ok()?]);
        fields.put_u16((uptime.as_millis() % 60_000).try_into().ok()?);
    }
    if layout & ANTENNA != 0 {
        fields.push(1);
    }
    let len = u16::try_from(fields.len() + 2).ok()?;
    Some(Record { layout, bytes: [&len.to_be_bytes()[..], &fields].concat() })
}
