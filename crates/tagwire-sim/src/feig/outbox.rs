//! The reader's buffer of records: what goes into it, and when it is due to be sent (chapter 7).

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use bytes::BufMut;
use tagwire_proto::feig::Status;
use tagwire_proto::tag::{BlockSize, Uid};
use tokio::time::Instant;

use super::config::Config;
use super::device::Answer;

const RESEND_AFTER: Duration = Duration::from_secs(5);
/// How often a tag is read when the valid time is zero, and tried again after a loss. A guess.
pub(super) const SCAN_TIME: Duration = Duration::from_millis(20);

// The bits of TR-DATA.
pub(super) const UID: u8 = 0x01;
pub(super) const BLOCKS: u8 = 0x02;
pub(super) const TAG_ORDER: u8 = 0x08;
const ANTENNA: u8 = 0x10;
pub(super) const TIMER: u8 = 0x20;
const EXTENDED: u8 = 0x80;
/// A gate's TR-DATA2: the inputs, and the signal strength at each antenna.
const GATE_FIELDS: u8 = 0x11;
/// Made up.
const RSSI: u8 = 60;

/// A tag of either kind, as a reader that reads by itself finds it.
pub(super) struct Passing {
    pub(super) tag_type: u8,
    pub(super) uid: Uid,
    pub(super) block_size: BlockSize,
    pub(super) memory: Vec<u8>,
}

impl Passing {
    /// Some blocks, each reversed unless `order` is [`TAG_ORDER`].
    pub(super) fn blocks(&self, blocks: Range<usize>, order: u8) -> Option<Vec<u8>> {
        let size = self.block_size.get();
        let mut data = self.memory.get(blocks.start * size..blocks.end * size)?.to_vec();
        if order != TAG_ORDER {
            data.chunks_mut(size).for_each(<[u8]>::reverse);
        }
        Some(data)
    }
}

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
    /// When the timer was set, and to what.
    timer: (Instant, Duration),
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
            timer: (Instant::now(), Duration::ZERO),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.records.len()
    }

    pub(super) fn set_timer(&mut self, time: Duration) {
        self.timer = (Instant::now(), time);
    }

    /// Hour, minute and milliseconds.
    pub(super) fn timer(&self) -> [u8; 4] {
        let millis = (self.timer.0.elapsed() + self.timer.1).as_millis();
        let [low, high, ..] = (millis % 60_000).to_le_bytes();
        let byte = |number: u128| number.to_le_bytes()[0];
        [byte(millis / 3_600_000 % 24), byte(millis / 60_000 % 60), high, low]
    }

    /// Offers each tag that is due to `report`, which says whether it could be read. Returns when the
    /// next one will be due.
    pub(super) fn offer(
        &mut self,
        tags: &[Passing],
        config: &Config,
        mut report: impl FnMut(&mut Self, &Passing) -> bool,
    ) -> Option<Instant> {
        let now = Instant::now();
        self.valid_until.retain(|_, until| *until > now);
        for tag in tags {
            if !self.valid_until.contains_key(&tag.uid) && report(self, tag) {
                self.valid_until.insert(tag.uid, now + config.valid_time().max(SCAN_TIME));
            }
        }
        self.valid_until.values().min().copied()
    }

    /// Makes a tag's record for a notification, unless it lacks the blocks that are wanted. Only a gate
    /// has `inputs`.
    pub(super) fn keep(&mut self, tag: &Passing, config: &Config, inputs: Option<u8>) -> bool {
        record(tag, config, self.timer(), inputs).map(|record| self.add(record)).is_some()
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
        self.oldest(room, u16::MAX)
    }

    /// Likewise, but no more than `most`.
    pub(super) fn oldest(&mut self, room: usize, most: u16) -> Option<Answer> {
        let layout = self.records.front()?.layout;
        let header = if layout & EXTENDED == 0 { &[layout][..] } else { &[layout, GATE_FIELDS] };
        let mut body = Vec::new();
        let mut count = 0_u16;
        for record in self.records.iter().take_while(|record| record.layout == layout) {
            let is_full = header.len() + 2 + body.len() + record.bytes.len() > room;
            if count == most || (count > 0 && is_full) {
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
        Some(Answer(status, [header, &count.to_be_bytes(), &body].concat()))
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

fn record(tag: &Passing, config: &Config, timer: [u8; 4], inputs: Option<u8>) -> Option<Record> {
    let mut layout = config.layout() & (UID | BLOCKS | TAG_ORDER | ANTENNA | TIMER);
    let mut fields = Vec::new();
    if layout & UID != 0 {
        fields.extend([tag.tag_type, 0, u8::try_from(tag.uid.as_bytes().len()).ok()?]);
        fields.extend(tag.uid.as_bytes());
    }
    if layout & BLOCKS != 0 {
        fields.put_u16(config.blocks().len().try_into().ok()?);
        fields.push(tag.block_size.into());
        fields.extend(tag.blocks(config.blocks(), layout & TAG_ORDER)?);
    }
    if layout & TIMER != 0 {
        fields.extend(timer);
    }
    if layout & ANTENNA != 0 {
        fields.push(1);
    }
    if let Some(inputs) = inputs {
        layout |= EXTENDED;
        fields.extend([inputs, 0, 1, 1, RSSI, 0, 0, 0, 0]);
    }
    let len = u16::try_from(fields.len() + 2).ok()?;
    Some(Record { layout, bytes: [&len.to_be_bytes()[..], &fields].concat() })
}
