//! Every frame of `frames.tsv`, which credits each to its source. Only the rows marked `captured`
//! came from hardware; `payload` rows are a reply's data alone, and `bad` rows are damaged.

use tagwire_proto::CallError;
use tagwire_proto::feig::*;
use tagwire_proto::tag::Rf;
use tagwire_proto::tag::{Afi, BlockSize, Blocks, Dsfid, MemorySize, TagError, Target, Uid};
use tagwire_proto::{Cause, Command, Decoded, ReplyError, hex};
use tokio_util::codec::Decoder;

use crate::{bytes, decode, encode_reply, encode_request, frames, reply};

struct Row {
    name: &'static str,
    from: &'static str,
    hex: &'static str,
    evidence: &'static str,
}

fn rows(from: &str, wanted: fn(&str) -> bool) -> Vec<Row> {
    let row = |line: &'static str| {
        let fields: Vec<_> = line.split('\t').collect();
        Row { name: fields[0], from: fields[1], hex: fields[2], evidence: fields[3] }
    };
    let all = include_str!("frames.tsv").lines().skip(1).map(row);
    all.filter(|row| row.from == from && wanted(row.evidence)).collect()
}

fn whole(evidence: &str) -> bool {
    !matches!(evidence, "bad" | "payload")
}

fn tag(uid: &str) -> Target {
    Target::Uid(uid.parse().unwrap())
}

fn built(command: &impl Command<Feig>) -> Request {
    command.request().unwrap()
}

fn standard(request: Request) -> Request {
    Request { framing: Framing::Standard, ..request }
}

fn write(uid: &str, first: u16, size: u8, data: &str) -> WriteBlocks {
    let blocks = Blocks::new(BlockSize::new(size).unwrap(), bytes(data)).unwrap();
    WriteBlocks { target: tag(uid), first, blocks }
}

fn read(target: Target, count: u8) -> ReadBlocks {
    ReadBlocks { target, span: Span { first: 0, count }, with_security: false }
}

/// The request of each row, built from its meaning, and the call that a reader takes it for.
fn request(name: &str) -> (Request, Result<Call, CallError>) {
    let plain = |request, call| (request, Ok(call));
    let written = |it: WriteBlocks| (built(&it), Ok(Call::WriteBlocks(it)));
    let system_info = |to| (built(&GetSystemInfo(to)), Ok(Call::GetSystemInfo(GetSystemInfo(to))));
    let foreign = |command, data| (Request::new(command, bytes(data)), Err(CallError::Unknown));
    let in_standard = |(request, call)| (standard(request), call);
    let to_zero = |(request, call)| (Request { address: 0, ..request }, call);
    match name {
        "clear-buffer" => plain(built(&ClearBuffer), Call::ClearBuffer),
        "initialize-buffer" => plain(built(&InitializeBuffer), Call::InitializeBuffer),
        "buffer-info" => plain(built(&GetBufferInfo), Call::GetBufferInfo),
        "reader-info" => plain(built(&GetReaderInfo), Call::GetReaderInfo),
        "device-info" => to_zero(plain(built(&GetDeviceInfo), Call::GetDeviceInfo)),
        "detect-baud" => plain(built(&DetectBaudRate), Call::DetectBaudRate),
        "version" => plain(built(&GetVersion), Call::GetVersion),
        "version-standard" => in_standard(request("version")),
        "inventory" => plain(built(&Inventory::New), Call::Inventory(Inventory::New)),
        "inventory-address-0" => to_zero(request("inventory")),
        "inventory-standard" => in_standard(request("inventory")),
        "system-info-1" => system_info(tag("E004010809B9CB12")),
        "system-info-2" => system_info(tag("E00401501F453D8F")),
        "system-info-any" => system_info(Target::Any),
        "read-15" => {
            let it = read(tag("E00259EAB2434320"), 15);
            plain(built(&it), Call::ReadBlocks(it))
        }
        "write-1" => written(write("E004010809B9CB12", 1, 4, "38373635")),
        "write-3" => written(write("E004010809B9CB12", 2, 4, "303031333600000000000036")),
        "write-undefined-mode" => {
            // That client sets a mode bit which writes do not have. All else is ours.
            let (ours, call) = written(write("E0040100413A6D4B", 1, 4, "66666666"));
            let mut data = ours.data.to_vec();
            data[1] |= 0x08;
            (Request::new(ours.command, data), call)
        }
        "write-3-from-0" => written(write("E00401001159139F", 0, 4, "001122333031303033363534")),
        "write-11" => {
            let data = "31323334 33221100 00000000 00000000 00000060 9E303030 30303030 30303030 \
                        30300430 30000432 00360000";
            written(write("E0040100413A6D4B", 0, 4, data))
        }
        "write-8" => {
            let data = "01020304 05006070 8090A00B 0C0D0E0F 10111213 14151600 00000000 00000000";
            written(write("E002510002564AA4", 0, 4, data))
        }
        "annex-write-4" => in_standard(written(write("E00700000147677E", 0, 4, ANNEX_4))),
        "annex-write-8" => in_standard(written(write("6005000002112504", 3, 8, ANNEX_8))),
        "read-config" => {
            let it = ReadConfig { page: 9, storage: Storage::Eeprom };
            plain(built(&it), Call::ReadConfig(it))
        }
        "write-config" => {
            let it = WriteConfig { page: 9, storage: Storage::Eeprom, content: PAGE_9 };
            plain(built(&it), Call::WriteConfig(it))
        }
        "software-reset" => plain(built(&SoftwareReset), Call::SoftwareReset),
        "system-reset" => plain(built(&SystemReset), Call::SystemReset),
        "rf-reset" => plain(built(&RfReset), Call::RfReset),
        "rf-on" => plain(built(&SetRf(Rf::On)), Call::SetRf(SetRf(Rf::On))),
        "rf-off" => plain(built(&SetRf(Rf::Off)), Call::SetRf(SetRf(Rf::Off))),
        "read-buffer" => foreign(0x22, "00FF"),
        "other-output-on" => foreign(0x72, "01 01 81 01 0019"),
        "other-output-flash" => foreign(0x72, "01 01 81 0B 0014"),
        "custom-command" => foreign(0xB1, "02 B3 00 01 00000000"),
        _ => panic!("no expectation for the row {name}"),
    }
}

const ANNEX_4: &str = "010203041112131421222324";
const ANNEX_8: &str = "010203040506070811121314151617182122232425262728";
const PAGE_9: Page = [0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0];

#[test]
fn requests_are_produced_byte_for_byte_and_understood() {
    let rows = rows("host", whole);
    assert_eq!(rows.len(), 34);
    for row in rows {
        let (request, call) = request(row.name);
        assert_eq!(hex::encode(&encode_request(&request)), row.hex, "{}", row.name);
        let decoded = decode(RequestDecoder::new(), bytes(row.hex).chunks(1));
        assert_eq!(decoded, [Decoded::Frame(request.clone())], "{}", row.name);
        assert_eq!(Call::try_from(&request), call, "{}", row.name);
    }
}

fn only_record(reply: &Reply) -> Record {
    let Some(Push::Records(notification)) = Push::parse(reply) else { panic!("{reply:?}") };
    assert_eq!((notification.status, notification.unreadable), (Status::Ok, 0));
    let [record] = notification.records.try_into().unwrap();
    assert!(record.tail.is_empty());
    record
}

fn uhf(reply: &Reply, timer: &str) {
    let record = only_record(reply);
    assert_eq!(record.tag_type.map(u8::from), Some(0x84));
    assert_eq!(record.uid.unwrap().to_string(), "3400000874000000000000001328");
    assert_eq!(record.timer.unwrap().to_string(), timer);
    assert_eq!(record.mac, Some([0x00, 0x1C, 0x9B, 0x07, 0x09, 0x57]));
    assert_eq!((record.data, record.antenna, record.date), (None, None, None));
}

fn inventory(reply: &Reply, end: InventoryEnd, tags: &[(u8, Option<u8>, &str)]) {
    let page = Inventory::New.parse(reply).unwrap();
    let found: Vec<_> = page.tags.iter().map(|it| (it.tag_type.into(), it.dsfid, it.uid)).collect();
    let wanted: Vec<_> = tags
        .iter()
        .map(|&(kind, dsfid, uid)| (kind, dsfid.map(Dsfid), uid.parse::<Uid>().unwrap()))
        .collect();
    assert_eq!((found, page.end), (wanted, end));
}

fn blocks(reply: &Reply, size: usize, data: &str) {
    let blocks = read(Target::Any, 3).parse(reply).unwrap().blocks;
    assert_eq!((blocks.block_size().get(), blocks.to_string().as_str()), (size, data));
}

/// Checks a reply against the values that its source states.
fn check(name: &str, reply: &Reply) {
    const CONFIG: ReadConfig = ReadConfig { page: 9, storage: Storage::Eeprom };
    let complete = InventoryEnd::Complete;
    match name {
        "gate-notification" => {
            let record = only_record(reply);
            assert_eq!(record.tag_type, Some(TagType::Iso15693));
            assert_eq!(record.uid.unwrap().to_string(), "E00401500A203FA3");
            let data = record.data.unwrap();
            assert_eq!((data.count(), data.block_size()), (9, BlockSize::FOUR));
            let in_tag_order =
                "21040132303131323334363300000000000000F749444544452D35323600000000000000";
            assert_eq!(data.to_string(), in_tag_order);
            assert_eq!((record.antenna, record.timer, record.mac), (Some(4), None, None));
        }
        "uhf-notification-1" => uhf(reply, "00:19:57.205"),
        "uhf-notification-2" => uhf(reply, "20:29:10.218"),
        "keepalive" => assert_eq!(Push::parse(reply), Some(Push::Keepalive(Diagnostics::empty()))),
        "reader-info-reply" => {
            let ReaderInfo { version, rx_buffer, tx_buffer, .. } =
                GetReaderInfo.parse(reply).unwrap();
            assert_eq!((version.to_string().as_str(), rx_buffer, tx_buffer), ("2.06", 280, 512));
            assert_eq!((version.hardware, version.model()), (0x0B, Some("ID ISC.MR102")));
            assert_eq!(version.tag_types, TagTypes::I_CODE_1 | TagTypes::ISO_15693);
        }
        "version-reply" | "version-reply-standard" => {
            let version = GetVersion.parse(reply).unwrap();
            assert_eq!((version.to_string().as_str(), version.hardware), ("3.03", 0x44));
            assert_eq!((version.reader_type, version.tag_types.bits()), (83, 0x0D30));
        }
        "inventory-83" => {
            let uids = ["E00401503309CE74", "E004010046707A28", "E00401500B219724"];
            inventory(reply, InventoryEnd::Disturbed, &uids.map(|uid| (3, Some(0), uid)));
        }
        "inventory-reply-standard" => {
            inventory(reply, complete, &[(3, Some(0), "E0040150A05F02B7")])
        }
        "inventory-empty" => inventory(reply, complete, &[]),
        "inventory-dsfid" => inventory(reply, complete, &[(3, Some(0xD1), "E00402000001AA76")]),
        "inventory-unknown-type" => inventory(reply, complete, &[(5, None, "0000000053511071")]),
        "rf-warning" => {
            let Err(ReplyError::Failed(failure)) = Inventory::New.parse(reply) else { panic!() };
            assert_eq!((reply.address, failure.status, failure.cause), (0xFF, 0x84, Cause::Radio));
        }
        "write-locked" => {
            let write = write("E002510002564AA4", 0, 4, &"00".repeat(32));
            let Err(ReplyError::Failed(failure)) = write.parse(reply) else { panic!() };
            assert_eq!((failure.status, failure.cause), (0x95, Cause::Tag));
            assert_eq!((failure.tag_error, failure.block), (Some(TagError::Locked), Some(0)));
        }
        "annex-read-4" => blocks(reply, 4, ANNEX_4),
        "annex-read-8" => blocks(reply, 8, ANNEX_8),
        "read-payload" => blocks(reply, 4, "110201323031343033393939"),
        "system-info-payload" => {
            let info = GetSystemInfo(tag("E004010809B9CB12")).parse(reply).unwrap();
            assert_eq!(
                (info.dsfid, info.afi, info.ic_reference),
                (Some(Dsfid(0x3E)), Some(Afi(1)), Some(1))
            );
            assert_eq!(info.memory, Some(MemorySize { blocks: 80, block_size: BlockSize::FOUR }));
        }
        "config-reply" => assert_eq!((reply.command, CONFIG.parse(reply)), (0x80, Ok(PAGE_9))),
        "config-reply-zero" => {
            assert_eq!((reply.command, CONFIG.parse(reply)), (0x80, Ok([0; 14])))
        }
        "write-config-reply" => {
            let write = WriteConfig { page: 9, storage: Storage::Eeprom, content: PAGE_9 };
            assert_eq!((reply.command, write.parse(reply)), (0x81, Ok(())));
        }
        "detect-baud-reply" => {
            assert_eq!((reply.command, DetectBaudRate.parse(reply)), (0x52, Ok(())))
        }
        "software-reset-reply" | "software-reset-reply-standard" => {
            assert_eq!((reply.command, SoftwareReset.parse(reply)), (0x63, Ok(())));
        }
        "system-reset-reply" => {
            assert_eq!((reply.command, SystemReset.parse(reply)), (0x64, Ok(())))
        }
        "unknown-reply" => {
            assert_eq!((reply.command, reply.status, reply.data.len()), (0x8A, Status::Ok, 34));
            assert_eq!(Push::parse(reply), None);
        }
        _ => panic!("no expectation for the row {name}"),
    }
}

#[test]
fn replies_decode_to_their_values_wherever_they_are_split() {
    let rows = rows("reader", whole);
    assert_eq!(rows.len(), 24);
    for row in rows {
        let wire = bytes(row.hex);
        for cut in 0..wire.len() {
            for decoder in [ReplyDecoder::new(), ReplyDecoder::new().strict()] {
                let items = decode(decoder, [&wire[..cut], &wire[cut..]]);
                let [Decoded::Frame(reply)] = &items[..] else { panic!("{}: {items:?}", row.name) };
                check(row.name, reply);
                assert_eq!(encode_reply(reply), wire, "{}", row.name);
            }
        }
    }
}

#[test]
fn replies_decode_to_their_values_when_joined_with_the_bad_ones_between() {
    let all = rows("reader", |evidence| evidence != "payload");
    let wire: Vec<u8> = all.iter().flat_map(|row| bytes(row.hex)).collect();
    for piece in (1..=70).chain([wire.len()]) {
        let replies = frames(decode(ReplyDecoder::new(), wire.chunks(piece)));
        let good = rows("reader", whole);
        assert_eq!(replies.len(), good.len(), "pieces of {piece}");
        good.iter().zip(&replies).for_each(|(row, reply)| check(row.name, reply));
    }
}

#[test]
fn payloads_decode_to_their_values() {
    let rows = rows("reader", |evidence| evidence == "payload");
    assert_eq!(rows.len(), 2);
    for row in rows {
        check(row.name, &reply(0xB0, 0, row.hex));
    }
}

#[test]
fn bad_frames_are_rejected_whole() {
    let rows = rows("reader", |evidence| evidence == "bad");
    assert_eq!(rows.len(), 3);
    for row in rows {
        let wire = bytes(row.hex);
        let item = ReplyDecoder::new().decode_eof(&mut wire.as_slice().into()).unwrap();
        let Some(Decoded::Corrupt(corrupt)) = item else { panic!("{}: {item:?}", row.name) };
        assert_eq!(corrupt.bytes, wire);
        assert_eq!(frames(decode(ReplyDecoder::new(), wire.chunks(1))), [], "{}", row.name);
    }
}
