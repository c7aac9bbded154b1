//! Every published image decodes to its values, and encodes back where the format leaves no choice.

use serde_json::{Value, json};
use tagwire_data::library::{BlockOrder, Element, Encoding, Item, Model};
use tagwire_data::ndef::{self, Record, TagType};
use tagwire_data::{Content, Problem};
use tagwire_proto::hex::encode;

use crate::{Row, applied, label, rows, sized, written};

#[test]
fn iso_28560_3_decodes_and_its_basic_block_encodes_back() {
    for Row { format, bytes, expected } in rows(&["iso28560-3", "iso28560-3-reversed"]) {
        let label = match Content::detect(&bytes) {
            Content::Library(label) if expected["crc_ok"] == true => label,
            Content::Damaged(Problem::BadCrc { stored, unverified, .. }) => {
                assert_eq!(
                    json!([format!("{stored:04X}"), false]),
                    json!([expected["crc"], expected["crc_ok"]])
                );
                *unverified
            }
            other => panic!("{other:?}"),
        };
        let item = &label.item;
        assert_eq!(
            json!([
                item.id,
                item.owner,
                item.part,
                item.parts,
                format!("{:X}1", item.usage.unwrap().0)
            ]),
            json!(["item", "isil", "part", "parts", "byte0"].map(|key| &expected[key]))
        );
        let extensions = label.extensions.iter();
        let extensions = extensions
            .map(|it| json!({"id": it.id, "xor_ok": true, "payload": encode(&it.payload)}));
        assert_eq!(&extensions.collect::<Value>(), expected.get("ext").unwrap_or(&json!([])));
        assert_eq!((label.model, &label.rest), (Model::Part3, &None));
        assert_eq!(label.block_order == BlockOrder::Reversed, format.ends_with("reversed"));

        if expected["crc_ok"] == true {
            let encoding = Encoding::default().block_order(label.block_order);
            let (again, len) =
                (written(&encoding, item, &vec![0; bytes.len()]), bytes.len().min(34));
            assert_eq!(encode(&again[..len]), encode(&bytes[..len]));
            assert_eq!(written(&Encoding::default(), item, &bytes), bytes);
        }
    }
}

#[test]
fn iso_28560_2_decodes_and_is_kept_byte_for_byte() {
    let value = |element: &Element| match element.oid() {
        2 => {
            let is_listed = |oid: &usize| element.data()[(oid - 3) / 8] << ((oid - 3) % 8) >= 0x80;
            (3..3 + 8 * element.data().len()).filter(is_listed).collect()
        }
        _ => json!(element.text().unwrap_or_else(|| encode(element.data()))),
    };
    for Row { bytes, expected, .. } in rows(&["iso28560-2"]) {
        let label = label(&bytes);
        let found: Value =
            label.elements.iter().map(|it| (it.oid().to_string(), value(it))).collect();
        assert_eq!((label.model, &found), (Model::Part2, &expected));
        let (item, set) = (&label.item, if expected["4"] == "1203" { (3, 12) } else { (1, 1) });
        assert_eq!(json!([item.id, item.owner]), json!([expected["1"], expected["3"]]));
        assert_eq!((item.part, item.parts), set);
        let tag = sized(bytes, 112);
        assert_eq!(written(&Encoding::default(), item, &tag), tag);
    }
}

/// The element `oid` as it is decoded from `data`, and the data that is written for `text`.
fn both_ways(oid: u8, scheme: u8, data: &[u8], text: &str) -> (String, Vec<u8>) {
    let header = [0x11, 1, 42, scheme << 4 | oid, data.len().try_into().unwrap()];
    let read = label(&sized([&header, data].concat(), 64)).elements[1].text().unwrap();
    let (encoding, item) = (Encoding::default().model(Model::Part2), Item::new("42"));
    let memory = written(&encoding.element(oid, text), &item, &[0; 64]);
    (read, label(&memory).elements.pop().unwrap().data().to_vec())
}

#[test]
fn each_compaction_scheme_decodes_and_encodes_back() {
    for scheme in 1..=5 {
        for Row { bytes, expected, .. } in rows(&[&format!("iso15962-compaction-{scheme}")]) {
            let text = expected["text"].as_str().unwrap();
            assert_eq!(both_ways(6, scheme, &bytes, text), (text.into(), bytes));
        }
    }
    assert_eq!(both_ways(6, 6, b"\xC5r", "År"), ("År".into(), b"\xC5r".into()));
    assert_eq!(both_ways(6, 7, "书".as_bytes(), "书"), ("书".into(), "书".into()));
}

#[test]
fn an_isil_decodes_in_each_of_its_encodings_and_ours_is_one_of_them() {
    let rows = rows(&["iso28560-2-isil"]);
    for Row { bytes, expected, .. } in &rows {
        let isil = expected["isil"].as_str().unwrap();
        let (read, ours) = both_ways(11, 0, bytes, isil);
        assert_eq!(read, isil);
        assert!(rows.iter().any(|row| row.bytes == ours), "{isil}: {}", encode(&ours));
    }
}

#[test]
fn the_3m_layout_decodes() {
    for Row { bytes, expected, .. } in rows(&["3m"]) {
        let label = label(&bytes);
        let (item, more) = (label.item, label.three_m.unwrap());
        let found = json!({
            "part": item.part, "parts": item.parts, "type": more.item_type, "item": item.id,
            "branch": more.branch, "library": more.library, "custom": more.custom,
        });
        assert_eq!((label.model, found), (Model::ThreeM, expected));
    }
}

#[test]
fn ndef_decodes_and_encodes_back() {
    let described = |record: &Record| match record.value() {
        ndef::Value::Uri(uri) => (format!("uri:{uri}"), Record::uri(&uri)),
        ndef::Value::Text { text, language } => {
            (format!("text:{language}:{text}"), Record::text(&text, language).unwrap())
        }
        ndef::Value::Mime { media_type, data } => {
            (format!("mime:{media_type}:{} bytes", data.len()), Record::mime(media_type, data))
        }
        other => panic!("{other:?}"),
    };
    for Row { format, bytes, expected } in rows(&["ndef-type5", "ndef-type2"]) {
        let message = Content::detect(&bytes).into_message().unwrap();
        let (texts, again): (Vec<_>, ndef::Message) = {
            let (texts, records): (_, Vec<_>) = message.records().iter().map(described).unzip();
            (texts, records.into_iter().collect())
        };
        assert_eq!(json!(texts), expected["records"]);

        let tag_type = if format == "ndef-type5" { TagType::Type5 } else { TagType::Type2 };
        let tag = sized(bytes.clone(), 1024);
        let wiped =
            applied(&ndef::Encoding::default().wipe().plan_format(tag_type, &tag).unwrap(), &tag);
        let plan = ndef::Encoding::default().plan(&again, tag_type, &wiped).unwrap();
        assert_eq!(encode(&applied(&plan, &wiped)), encode(&tag));
    }
}
