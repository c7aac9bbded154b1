//! Every frame of `family.tsv`: gates and other models than the MR102. Each row credits its source.

use std::time::Duration;

use tagwire_proto::feig::*;
use tagwire_proto::{Command, Explanation};

use crate::{bytes, decode, encode_reply, encode_request, frames, reply};

fn rows(from: &str) -> impl Iterator<Item = (&'static str, Vec<u8>)> {
    let rows = include_str!("family.tsv").lines().map(|it| it.split('\t').collect::<Vec<_>>());
    rows.filter(move |row| row[1] == from).map(|row| (row[0], bytes(row[2])))
}

fn words(explanation: &Explanation) -> String {
    let fields = explanation.fields.iter().skip(3).map(|(name, value)| format!(" {name}={value}"));
    explanation.name.to_owned() + &fields.collect::<String>()
}

fn page(start: &str) -> LongPage {
    bytes(&format!("{start:0<60}")).try_into().unwrap()
}

/// The request that we build for a row, if we send that command, and what `decode` says of it.
fn expected(name: &str) -> (Option<Request>, &'static str) {
    fn built(command: &impl Command<Feig>) -> Option<Request> {
        command.request().ok()
    }
    let storage = Storage::Eeprom;
    let write =
        |number, start| built(&WriteLongPage { page: number, storage, content: page(start) });
    match name {
        "get-counters" => (built(&GetCounters(Framing::Advanced)), "get people counters"),
        "get-counters-standard" => {
            let request = built(&GetCounters(Framing::Standard));
            (request.map(|it| Request { address: 0, ..it }), "get people counters")
        }
        "reset-counters" => {
            (built(&SetCounters(Framing::Advanced, [0; 4])), "set people counters counters=0 0 0 0")
        }
        "read-cfg9" => (built(&ReadLongPage { page: 9, storage }), "page=9 storage=EEPROM"),
        "alarm-on-1" => (write(9, "0303"), "page=9 storage=EEPROM content=030300"),
        "alarm-on-2" => (write(9, "0F0F"), "content=0F0F00"),
        "alarm-off-1" => (write(9, "03"), "content=030000"),
        "alarm-off-2" => (write(9, "0F"), "content=0F0000"),
        "low-power" => {
            (write(3, "0008848000000000000000000081"), "page=3 storage=EEPROM content=000884")
        }
        "alarm-off-older" => (built(&WriteConfig { page: 9, storage, content: [0; 14] }), "page=9"),
        "get-inputs" => (built(&GetInputs), "get inputs"),
        // It sets the bits for a rate of flashing as well, which we leave clear.
        "relay-on" => (None, "set relay relay=1 state=On time=2s"),
        "newer-buffer-255" => (None, "read buffer (newer generation) records=255"),
        "newer-buffer-all" => (None, "read buffer (newer generation) records=65535"),
        "all-info" | "all-info-standard" => (None, "get reader info mode=all records"),
        "get-date" => (None, "get system date"),
        "all-diagnostics" => (None, "diagnostics mode=all records"),
        "short-uid" => (None, "problem="),
        _ => panic!("{name} has no test"),
    }
}

#[test]
fn every_request_is_built_byte_for_byte_or_at_least_explained() {
    for (name, wire) in rows("host") {
        let [request] = &frames(decode(RequestDecoder::new(), [&wire[..]]))[..] else {
            panic!("{name}")
        };
        let (built, said) = expected(name);
        assert_eq!(encode_request(built.as_ref().unwrap_or(request)), wire, "{name}");
        assert!(words(&request.explain()).contains(said), "{name}: {}", words(&request.explain()));
    }
    assert_eq!(rows("host").count(), 19);
}

#[test]
fn every_reply_gives_what_its_source_says() {
    let (get, storage) = (GetCounters(Framing::Advanced), Storage::Eeprom);
    for (name, wire) in rows("reader") {
        let [reply] = &frames(decode(ReplyDecoder::new(), [&wire[..]]))[..] else {
            panic!("{name}")
        };
        assert_eq!(encode_reply(reply), wire);
        let said = words(&reply.explain());
        let has_page = |start| {
            assert_eq!(ReadLongPage { page: 9, storage }.parse(reply), Ok(Some(page(start))));
            assert!(ReadLongPage { page: 8, storage }.parse(reply).is_err());
            assert!(said.contains(&format!("page=9 content={start}00")), "{said}");
        };
        match name {
            "counters" => {
                assert_eq!(get.parse(reply), Ok([3347, 5296, 4490, 4576]));
                assert!(said.ends_with("counters=3347 5296 4490 4576"), "{said}");
                let mut damaged = reply.data.to_vec();
                damaged[9] ^= 1;
                assert!(get.parse(&Reply { data: damaged.into(), ..reply.clone() }).is_err());
            }
            "counters-standard" => assert_eq!(get.parse(reply), Ok([443_749, 447_674, 0, 0])),
            "counters-reset" => {
                SetCounters(Framing::Advanced, [0; 4]).parse(reply).unwrap();
                assert!(get.parse(reply).is_err() && said.starts_with("set people counters"));
            }
            "cfg9-off-2" => has_page("0F00"),
            "cfg9-on-1" => has_page("0303"),
            "cfg9-off-1" => has_page("0300"),
            "page-written" => {
                WriteLongPage { page: 9, storage, content: [0; 30] }.parse(reply).unwrap()
            }
            _ => panic!("{name} has no test"),
        }
    }
    assert_eq!(rows("reader").count(), 7);
}

#[test]
fn a_relay_and_the_buffer_are_asked_for_as_the_manuals_say() {
    let on = SetRelay { relay: 1, state: OutputState::On, time: Some(Duration::from_secs(2)) };
    assert_eq!(on.request().unwrap().data, bytes("01 01 81 01 0014"));
    assert!(SetRelay { relay: 0, ..on }.request().is_err());
    assert_eq!(ReadBuffer(32).request().unwrap(), Request::new(0x22, vec![0x00, 0x20]));
    assert_eq!(ReadBuffer(32).parse(&reply(0x22, 0x92, "")).unwrap().records, []);
    assert!(ReadBuffer(32).parse(&reply(0x22, 0x00, "20")).is_err(), "its own echo");
}

#[test]
fn a_gates_further_fields_are_read_if_they_fill_the_record() {
    let record = |second: &str, fields: &str| {
        let body = format!("030008E00401500A203FA3 01 {fields}");
        let data = format!("91 {second} 0001 {:04X} {body}", bytes(&body).len() + 2);
        ReadBuffer(1).parse(&reply(0x22, 0, &data)).unwrap().records.remove(0)
    };
    let all = record("1B", "0003 50 48 000000  0500  001C9B070957  02 013C00000000 024100000000");
    let signals: Vec<_> = all.signals.iter().map(|it| (it.antenna, it.rssi)).collect();
    assert_eq!(signals, [(None, 0x50), (Some(1), 0x3C), (Some(2), 0x41)]);
    assert_eq!((all.inputs, all.direction, all.mac.unwrap()[5]), (Some(Inputs(5)), None, 0x57));
    assert!(all.tail.is_empty());

    let passed = record("23", "0100 02 001C9B070957");
    assert_eq!((passed.direction, passed.mac.unwrap()[5]), (Some(2), 0x57));
    let longer = record("23", "0100 0203 001C9B070957");
    assert_eq!((longer.inputs, longer.mac, longer.tail.len()), (None, None, 10));
}

#[test]
fn other_models_have_their_names() {
    for (types, name) in
        [("00 2D", "ID ISC.LR1002"), ("00 5E", "ID ISC.LRU3000"), ("01 5E", "ID ISC.LRU3500")]
    {
        let version = GetVersion.parse(&reply(0x65, 0, &format!("020600 {types} 0009"))).unwrap();
        assert_eq!(version.model(), Some(name));
    }
}
