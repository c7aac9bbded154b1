//! Scan mode's records, in every layout.

use bytes::BytesMut;
use proptest::prelude::*;
use tagwire_proto::feig::{Record, ScanDecoder, ScanLayout};
use tagwire_proto::{Decoded, hex};
use tokio_util::codec::Decoder;

use crate::bytes;
use crate::settings::changes;

fn layout(text: &str) -> ScanLayout {
    ScanLayout::new(&changes(text)).unwrap()
}

fn words(record: &Record) -> String {
    let fields = [
        record.address.map(|it| format!("@{it}")),
        record.uid.map(|it| it.to_string()),
        record.data.as_ref().map(ToString::to_string),
        record.timer.map(|it| it.to_string()),
    ];
    fields.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// What is found in bursts of bytes that each come in pieces of this size. Damage is a `?`.
fn scan(layout: &ScanLayout, bursts: &[&[u8]], piece: usize) -> Vec<String> {
    let (mut decoder, mut buffer, mut items) =
        (ScanDecoder::new(layout.clone()), BytesMut::new(), Vec::new());
    for burst in bursts {
        for piece in burst.chunks(piece) {
            buffer.extend_from_slice(piece);
            items.extend(std::iter::from_fn(|| decoder.decode(&mut buffer).unwrap()));
            assert!(buffer.len() < 300, "no more than a record is kept");
        }
        items.extend(std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()));
        assert!(buffer.is_empty() && !decoder.is_skipping(), "a pause leaves nothing behind");
    }
    let text = |item| if let Decoded::Frame(record) = item { words(&record) } else { "?".into() };
    items.into_iter().map(text).collect()
}

#[test]
fn the_manuals_examples() {
    let (one, two) = ("E00401500A203FA3", "E00700000147677E");
    let factory = scan(&layout(""), &[b"E00401500A203FA3\r\nE00700000147677E\r\n"], 1);
    assert_eq!(factory, [one, two]);

    // 1.3, example 4: one prefix for two tags. Each block arrives reversed, as in Annex I.
    let both = layout("com-prefix=true tr-data-db=true");
    let cycle = b"03,E00401500A203FA3,04030201\r\nE00700000147677E,14131211\r\n";
    assert_eq!(scan(&both, &[cycle], 5), [format!("@3 {one} 01020304"), format!("{two} 11121314")]);

    // 3.11: a header, the timer, and a separator before the end.
    let all = layout(
        "db-format=binary com-prefix=true tr-data-db=true byte-order-db=lsb-first d-start=1 d-lgt=3 \
         tr-data-timer=true sep-char=semicolon header-usr=41424344 header-len=4 end-char=user \
         end-usr=030D0A end-len=3",
    );
    let record = bytes("03 3B 41424344 E00401500A203FA3 3B 234567 3B 141D27EA 3B 030D0A");
    assert_eq!(scan(&all, &[&record], 1), [format!("@3 {one} 234567 20:29:10.218")]);
}

#[test]
fn a_layout_that_cannot_be_read_is_refused_with_the_reason() {
    for (text, reason) in [
        ("tr-data-snr=false tr-data-timer=true", "nothing of the tag"),
        ("end-char=none", "nothing shows where one ends"),
        ("end-char=user end-usr=414100", "look like data"),
        ("db-format=binary com-prefix=true sep-char=none", "address cannot be told"),
        (
            "com-prefix=true tr-data-snr=false tr-data-db=true byte-order-db=lsb-first d-lgt=1 end-char=comma",
            "address cannot be told",
        ),
        ("tr-data-db=true d-lgt=6", "byte-order-db=lsb-first"),
        ("tr-data-db=true d-lgt=0", "set d-lgt"),
        ("header-len=raw:5", "out of range"),
        ("sep-char=raw:03", "undocumented value"),
    ] {
        let error = ScanLayout::new(&changes(text)).unwrap_err().to_string();
        assert!(error.contains(reason), "{text}: {error}");
    }
}

#[test]
fn damage_is_reported_once_and_never_read_as_another_tag() {
    let good = "E00401500A203FA3";
    for piece in [1, 3, 100] {
        for bad in ["E0040150A203FA3", "E00401500A2033FA3", "E004\u{7F}1500A203FA3", "3FA3", ""] {
            let line = format!("{bad}\r\n{good}\r\n");
            assert_eq!(scan(&layout(""), &[line.as_bytes()], piece), ["?", good], "{bad}");
            let line = format!("#{bad}#{good}");
            let headed = scan(
                &layout("end-char=none header-usr=23000000 header-len=1"),
                &[line.as_bytes()],
                piece,
            );
            assert_eq!(headed, ["?", good], "{bad}");
        }
        // In binary the end also occurs in this UID, so nothing is believed before the next pause.
        let record = bytes("E00401500D0A3FA3 0D0A");
        let burst = [&record[1..], &record, &record].concat();
        assert_eq!(
            scan(&layout("db-format=binary"), &[&burst, &record], piece),
            ["?", "E00401500D0A3FA3"]
        );
    }
    assert_eq!(scan(&layout(""), &[b"E004", b"E00401500A203FA3\r\n"], 9), ["?", good]);
}

const MARKS: [(&str, &[u8]); 8] = [
    ("none", b""),
    ("crlf", b"\r\n"),
    ("lf", b"\n"),
    ("cr", b"\r"),
    ("tab", b"\t"),
    ("semicolon", b";"),
    ("comma", b","),
    ("space", b" "),
];
/// Each field's setting, its bytes as they are sent, and its meaning.
type Fields = [(&'static str, &'static str, &'static str); 3];

const PLAIN: Fields = [
    ("tr-data-snr", "E004015081623FA3", "E004015081623FA3"),
    ("tr-data-db", "44332211", "11223344"),
    ("tr-data-timer", "141D27EA", "20:29:10.218"),
];
/// Full of bytes that look like marks.
const TRICKY: Fields = [
    ("tr-data-snr", "E0040D0A2C3B0920", "E0040D0A2C3B0920"),
    ("tr-data-db", "3C0A0D2C", "2C0D0A3C"),
    ("tr-data-timer", "0D0A2C20", "13:10:11.296"),
];

/// Writes three records in one layout as 3.11 describes, and reads them. Returns whether it is accepted.
fn round_trip(
    marks_settings: &str,
    [separator, header, end]: [&[u8]; 3],
    choice: usize,
    values: Fields,
) -> bool {
    let (ascii, prefix) = (choice & 8 != 0, choice & 16 != 0);
    let write = |text: &str| if ascii { text.as_bytes().to_vec() } else { bytes(text) };
    let chosen: Vec<_> = (0..3).filter(|i| choice >> i & 1 != 0).map(|i| values[i]).collect();
    let flags = values.map(|it| format!("{}={}", it.0, chosen.contains(&it))).join(" ");
    let format = if ascii { "ascii" } else { "binary" };
    let settings = format!("{marks_settings} {flags} db-format={format} com-prefix={prefix}");
    let Ok(layout) = ScanLayout::new(&changes(&settings)) else {
        let hides_address = prefix && !ascii && (separator.is_empty() || end.is_empty());
        assert!((header.is_empty() && end.is_empty()) || hides_address, "refused: {settings}");
        return false;
    };
    let fields: Vec<_> = chosen.iter().map(|it| write(it.1)).collect();
    let bare = [header, &fields.join(separator), end].concat();
    let meaning = chosen.iter().map(|it| it.2).collect::<Vec<_>>().join(" ");
    let (first, first_meaning) = if prefix {
        ([&write("0D"), separator, &bare].concat(), format!("@13 {meaning}"))
    } else {
        (bare.clone(), meaning.clone())
    };
    let wire = [&first[..], &bare, &first].concat();
    let wanted = [first_meaning.as_str(), &meaning, &first_meaning];
    let found = scan(&layout, &[&wire], 7);
    if prefix && !ascii && values == TRICKY && found != wanted {
        // These very bytes can be read in two ways. That must be a loss, and no other record.
        let (last, read) = found.split_last().unwrap();
        assert!(last == "?" && *read == wanted[..read.len()], "{settings}: {found:?}");
        return round_trip(marks_settings, [separator, header, end], choice, PLAIN);
    }
    assert_eq!(found, wanted, "{settings}: {}", hex::encode(&wire));
    true
}

#[test]
fn every_layout_round_trips_or_is_refused_for_a_reason() {
    let marks = MARKS.map(|(name, bytes)| (name, bytes, 0));
    let separators = MARKS.into_iter().chain([("user", &b"|"[..])]);
    let ends = marks.into_iter().chain((1..=3).map(|len| ("user", &b"\x03]>"[..len], len)));
    let mut accepted = 0;
    for (separator_name, separator) in separators {
        for (end_name, end, end_len) in ends.clone() {
            for header_len in 0..=4 {
                let settings = format!(
                    "sep-char={separator_name} sep-user=7C end-char={end_name} end-usr=035D3E \
                     end-len={end_len} header-usr=023C5B23 header-len={header_len}"
                );
                let marks = [separator, &b"\x02<[#"[..header_len], end];
                // Any fields with the UID or data among them, in both formats, with and without prefix.
                let choices = (0..32).filter(|choice| choice % 4 != 0);
                accepted +=
                    choices.filter(|&choice| round_trip(&settings, marks, choice, TRICKY)).count();
            }
        }
    }
    assert!(accepted > 11_000, "{accepted} of 11880");
}

proptest! {
    #![proptest_config(crate::common::seeded())]

    #[test]
    fn after_any_noise_and_a_pause_the_next_record_is_read(
        noise in proptest::collection::vec(prop_oneof![Just(b'\r'), Just(b'\n'), Just(b'E'), any::<u8>()], 0..900),
        piece in 1..50_usize,
    ) {
        let uid = "E00401500A203FA3";
        for (text, record) in [("", uid.into()), ("db-format=binary", bytes(uid))] {
            let found = scan(&layout(text), &[&noise, &[&record[..], b"\r\n"].concat()], piece);
            prop_assert_eq!(found.last().unwrap(), uid);
        }
    }
}
