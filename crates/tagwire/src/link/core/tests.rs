//! Each row is what the line brings and when, and what the core must do. Times are milliseconds.
//!
//! The frames are an RR9036's, whose replies do not name their command. That is the hardest case.

use std::io;
use std::time::Duration;

use tagwire_proto::iso15693::{ReadBlocks, Span};
use tagwire_proto::rr9036::{
    GetReaderInfo, Inventory, InventoryByAfi, OpenRf, Reply, ReplyDecoder, ReplyEncoder, Request,
    RequestEncoder, Rr9036,
};
use tagwire_proto::{Command, hex};

use super::*;
use crate::link::{Echo, Pacing, Parity, Timing, encoded};
use crate::types::{Afi, BlockSize, Result, Target};

#[derive(Clone, Copy, PartialEq)]
struct Test;

impl Wire for Test {
    type Frames = Rr9036;
    type Request = Request;
    type Reply = Reply;
    type Decoder = ReplyDecoder;

    const PACING: Pacing = Pacing {
        starting_delay: Duration::from_millis(5),
        inter_byte: Duration::from_millis(15),
        resync_pause: Duration::from_millis(15),
    };

    const ANY_READER: Address = 0xFF;

    fn sender(reply: &Reply) -> Address {
        reply.address.into()
    }

    fn encode(self, _: Address, request: &Request) -> io::Result<Bytes> {
        encoded(RequestEncoder, request)
    }

    fn answers(_: &Query<Self>, _: &Reply) -> bool {
        true
    }

    fn probe(self, address: Address) -> Result<Query<Self>> {
        Query::new(self, address, GetReaderInfo {})
    }

    fn mimics_probe(_: &Request) -> bool {
        false
    }
}

const INFO: &str = "035000004500081E";
const TAG_1: &str = "00010000000000 04E0";
const TAG_2: &str = "00020000000000 04E0";

fn reply(data: &str) -> Bytes {
    let data = hex::parse(data).unwrap_or_default().into();
    encoded(ReplyEncoder, &Reply { address: 0, status: 0.into(), data }).unwrap()
}

fn query(command: impl Command<Rr9036>) -> Query<Test> {
    Query::new(Test, 0xFF, command).unwrap()
}

fn read(first: u8) -> Query<Test> {
    query(ReadBlocks {
        target: Target::Selected,
        span: Span { first, count: 1 },
        size: BlockSize::FOUR,
    })
}

/// The reply to a read.
fn block(byte: u8) -> Bytes {
    reply(&hex::encode(&[0, byte, byte, byte, byte]))
}

/// Does what the link's actor does, with a script in place of a connection. Replies may take 100 ms.
struct Rig {
    core: Core<Test>,
    start: Instant,
    now: Instant,
    input: VecDeque<(u64, Bytes)>,
    sharing: Sharing,
    /// When the caller gives up.
    gone_at: u64,
}

impl Rig {
    fn new(timing: Timing, echo: Echo, input: impl IntoIterator<Item = (u64, Bytes)>) -> Self {
        let (now, timeout) = (Instant::now(), Some(Duration::from_millis(100)));
        let (port, delivery) = Default::default();
        let settings =
            Settings { baud: 19_200, parity: Parity::None, echo, timing, timeout, port, delivery };
        let (core, input) =
            (Core::new(Test, settings, Path::Direct, now), input.into_iter().collect());
        Self { core, start: now, now, input, sharing: Sharing::Alone, gone_at: u64::MAX }
    }

    /// With a reader whose first probe is answered at 10.
    fn greeted(timing: Timing, input: impl IntoIterator<Item = (u64, Bytes)>) -> Self {
        let mut rig = Self::new(timing, Echo::Absent, [(10, reply(INFO))].into_iter().chain(input));
        assert!(rig.run(query(GetReaderInfo {})).ends_with(&format!("10 ok {INFO}")));
        rig
    }

    fn time(&self) -> u64 {
        (self.now - self.start).as_millis().try_into().unwrap()
    }

    /// What was sent and when, and how the command ended.
    fn run(&mut self, query: Query<Test>) -> String {
        let mut log = Vec::new();
        let mut refusal = self.core.begin(query, self.sharing, self.now).err();
        let end = loop {
            let refused = refusal.take().map(|failed| Action::Finish(Err(failed)));
            match refused.unwrap_or_else(|| self.core.poll(self.time() < self.gone_at, self.now)) {
                Action::Send(request) => {
                    let name = request.command.replace("get reader info", "probe");
                    log.push(format!("{} {}", self.time(), name.replace(" blocks", "")));
                }
                Action::Read(until) => self.read(until),
                Action::Finish(Ok(reply)) => break format!("ok {}", hex::encode(&reply.data)),
                Action::Finish(Err(Failed { fault, outcome })) => {
                    break format!("{} {outcome:?}", format!("{fault:?}").replace("(100ms)", ""));
                }
            }
        };
        log.push(format!("{} {}", self.time(), end.trim_end()));
        log.join(", ")
    }

    fn read(&mut self, until: Instant) {
        let (until, start) = (until.max(self.now), self.start);
        let next = self.input.front().map(|it| start + Duration::from_millis(it.0));
        self.now = next.map_or(until, |at| at.clamp(self.now, until));
        match next.filter(|&at| at <= until).and_then(|_| self.input.pop_front()) {
            Some((_, bytes)) => self.core.handle_bytes(&bytes, self.now),
            None => self.core.handle_silence(self.now),
        }
    }
}

#[test]
fn gaps_in_a_frame() {
    use Timing::{Network, Serial, Strict};

    let (head, tail, whole) = (block(1).slice(..4), block(1).slice(4..), block(2));
    for (timing, second, wanted) in [
        (Strict, (34, &tail), "15 read, 34 ok 0001010101"),
        (Strict, (36, &tail), "15 read, 115 Damaged(Truncated) Unknown"),
        // An adapter's next batch, and one that is too late for that.
        (Serial, (74, &tail), "15 read, 74 ok 0001010101"),
        (Serial, (76, &tail), "15 read, 115 Damaged(Truncated) Unknown"),
        // A whole frame that starts after the gap.
        (Serial, (36, &whole), "15 read, 36 ok 0002020202"),
        (Network, (109, &tail), "10 read, 109 ok 0001010101"),
    ] {
        let mut rig = Rig::greeted(timing, [(20, head.clone()), (second.0, second.1.clone())]);
        assert_eq!(rig.run(read(0)), wanted, "{timing:?} at {}", second.0);
    }
}

#[test]
fn gaps_where_the_system_keeps_bytes_back() {
    use crate::link::settings::Delivery::{AtPause, InTransfers, Prompt};

    let (head, tail, whole) = (block(1).slice(..4), block(1).slice(4..), block(2));
    for (delivery, timing, second, wanted) in [
        (Prompt, Timing::Serial, (110, &tail), "115 Damaged(Truncated) Unknown"),
        (AtPause, Timing::Serial, (110, &tail), "110 ok 0001010101"),
        (AtPause, Timing::Strict, (110, &tail), "110 ok 0001010101"),
        (InTransfers, Timing::Serial, (110, &tail), "110 ok 0001010101"),
        // The unfinished frame does not hold up a whole one.
        (AtPause, Timing::Strict, (36, &whole), "36 ok 0002020202"),
    ] {
        let input = [(10, reply(INFO)), (20, head.clone()), (second.0, second.1.clone())];
        let mut rig = Rig::new(timing, Echo::Absent, input);
        rig.core =
            Core::new(Test, Settings { delivery, ..rig.core.settings() }, Path::Direct, rig.now);
        rig.run(query(GetReaderInfo {}));
        assert_eq!(rig.run(read(0)), format!("15 read, {wanted}"), "{delivery:?}, {timing:?}");
    }
}

#[test]
fn the_silence_before_a_request() {
    let noise = |at| (at, Bytes::from_static(&[0]));
    for (input, gone_at, wanted) in [
        (vec![(20, block(1))], u64::MAX, "15 read, 20 ok 0001010101"),
        // A frame that nobody asked for is no reply, and is followed by the longer pause.
        (vec![(12, block(9)), (30, block(1))], u64::MAX, "27 read, 30 ok 0001010101"),
        ((3..50).map(|it| noise(it * 4)).collect(), u64::MAX, "Busy NotSent"),
        (vec![], 12, "15 Closed NotSent"),
        // What is on the wire is finished.
        (vec![(20, block(1))], 16, "15 read, 20 ok 0001010101"),
    ] {
        let mut rig = Rig { gone_at, ..Rig::greeted(Timing::Serial, input) };
        let log = rig.run(read(0));
        assert!(log == wanted || log.ends_with(wanted) && !log.contains("read"), "{log}");
    }
}

#[test]
fn echoes() {
    let probe = query(GetReaderInfo {}).bytes;
    let pieces = [(6, probe.slice(..2)), (7, probe.slice(2..)), (10, reply(INFO))];
    for (echo, input, wanted) in [
        (Echo::Present, &pieces[..], format!("5 probe, 10 ok {INFO}")),
        (Echo::Present, &pieces[2..], "5 probe, 105 NoEcho Unknown".into()),
        (Echo::Absent, &pieces[..], "5 probe, 10 Echo Unknown".into()),
        (Echo::Absent, &pieces[..2], "5 probe, 105 Echo Unknown".into()),
    ] {
        let mut rig = Rig::new(Timing::Serial, echo, input.to_vec());
        assert_eq!(rig.run(query(GetReaderInfo {})), wanted);
    }
}

#[test]
fn resynchronising_after_a_timeout() {
    for (input, wanted) in [
        // The late reply to the first read comes before the probe's. The greeting's reply could have come twice,
        // so it takes two probes.
        (
            vec![(140, block(1)), (150, reply(INFO)), (160, reply(INFO)), (170, block(2))],
            "130 probe, 155 probe, 165 read, 170 ok 0002020202",
        ),
        // A copy of the probe's reply is no answer either.
        (
            vec![(140, reply(INFO)), (150, reply(INFO)), (160, reply(INFO)), (170, block(2))],
            "130 probe, 145 probe, 155 read, 170 ok 0002020202",
        ),
        // A reader that stays silent is sent nothing else.
        (vec![], "130 probe, 230 Silence NotSent"),
    ] {
        let mut rig = Rig::greeted(Timing::Serial, input);
        assert_eq!(rig.run(read(1)), "15 read, 115 Silence Unknown");
        assert_eq!(rig.run(read(2)), wanted);
    }
}

#[test]
fn replies_that_may_be_duplicates() {
    let (next_tag, next_book) = (query(Inventory {}), query(InventoryByAfi { afi: Afi(7) }));
    let (tag_1, tag_2, info) = (reply(TAG_1), reply(TAG_2), reply(INFO));
    for (first, second, input, wanted) in [
        (read(1), read(2), vec![block(1), block(2)], "25 read, 30 ok 0002020202"),
        // The same question may well get the same answer, and so may one that is only "done".
        (read(1), read(1), vec![block(1), block(1)], "25 read, 30 ok 0001010101"),
        (query(OpenRf {}), query(OpenRf {}), vec![reply(""), reply("")], "25 open RF, 30 ok"),
        // A copy, then the true reply, then the probe's: it asks again.
        (
            read(1),
            read(2),
            vec![block(1), block(1), block(2), info.clone(), block(2)],
            "25 read, 35 probe, 55 read, 60 ok 0002020202",
        ),
        // What must not be repeated is accepted, unless a rival comes.
        (
            next_tag.clone(),
            next_book.clone(),
            vec![tag_1.clone(), tag_1.clone(), info.clone()],
            "25 inventory by AFI, 35 probe, 40 ok 0001000000000004E0",
        ),
        (
            next_tag,
            next_book,
            vec![tag_1.clone(), tag_1, tag_2, info],
            "25 inventory by AFI, 35 probe, 50 Ambiguous Unknown",
        ),
    ] {
        let mut rig = Rig::greeted(Timing::Serial, (20..).step_by(10).zip(input));
        assert!(rig.run(first).contains("20 ok"));
        assert_eq!(rig.run(second), wanted);
    }
}

#[test]
fn a_silent_reader_is_spared_only_a_line_that_others_need() {
    for (sharing, third) in [
        (Sharing::Shared, "220 Offline(Silence) NotSent"),
        (Sharing::Alone, "235 probe, 335 Silence NotSent"),
    ] {
        let mut rig = Rig { sharing, ..Rig::new(Timing::Serial, Echo::Absent, []) };
        assert_eq!(rig.run(read(0)), "5 probe, 105 Silence NotSent");
        assert!(!rig.core.is_connection_in_doubt());
        assert_eq!(rig.run(read(0)), "120 probe, 220 Silence NotSent");
        assert!(rig.core.is_connection_in_doubt());
        assert_eq!(rig.run(read(0)), third);
    }
}

#[test]
fn a_new_connection_begins_with_a_probe() {
    let mut rig =
        Rig::greeted(Timing::Network, [(20, block(1)), (30, reply(INFO)), (40, block(2))]);
    assert_eq!(rig.run(read(1)), "10 read, 20 ok 0001010101");
    rig.core.connected(rig.now);
    assert_eq!(rig.run(read(2)), "20 probe, 30 read, 40 ok 0002020202");
}
