//! What holds for any item and any message, written over any other.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tagwire_data::library::{BlockOrder, Encoding, Item, Model, NibbleOrder, Usage};
use tagwire_data::ndef::{self, Message, Record, TagType, Value};
use tagwire_data::{Content, Memory, Plan, Problem};
use tagwire_proto::tag::BlockSize;

use crate::{applied, hex, label, sized, states, written};

/// Text that suits each of the compaction schemes.
fn text(most: usize) -> impl Strategy<Value = String> {
    let alphabets = ["[0-9]", "[A-_]", "[ -_]", "[ -~]", "[ -~À-ÿ]", "[0-9а-я]"];
    select(alphabets.to_vec()).prop_flat_map(move |it| {
        proptest::string::string_regex(&format!("{it}{{1,{most}}}")).unwrap()
    })
}

fn item() -> impl Strategy<Value = Item> {
    let id = text(16).prop_filter("fits", |id| id.len() <= 16);
    let owner = proptest::option::of("[A-Z]{1,2}-[A-Za-z0-9:/-]{1,11}");
    let set = prop_oneof![Just((1, 1)), (0..4_u8, 0..4_u8), any::<(u8, u8)>()];
    // The reserved usage 14 can make the first bytes those of NDEF, which is refused.
    (id, owner, set, 0..14_u8).prop_map(|(id, owner, (a, b), usage)| {
        let mut item = Item::new(id).with_part(a.min(b), a.max(b));
        (item.owner, item.usage) = (owner, (usage != 6).then_some(Usage(usage)));
        item
    })
}

fn encoding() -> impl Strategy<Value = Encoding> {
    let part3 = Encoding::default().model(Model::Part3);
    let part2 = Encoding::default().model(Model::Part2);
    select(vec![
        part3.clone(),
        part3.clone().nibble_order(NibbleOrder::UsageLow),
        part3.block_order(BlockOrder::Reversed),
        part2.clone(),
        part2,
    ])
}

fn message() -> impl Strategy<Value = Message> {
    let payload = prop_oneof![vec(any::<u8>(), 0..20), vec(any::<u8>(), 240..270)];
    let record =
        (0..6_u8, "[a-z/]{0,6}", "[a-z]{0,2}", payload).prop_map(|(tnf, kind, id, payload)| {
            let mut record = Record::new(tnf, kind, payload);
            record.id = id.into();
            record
        });
    vec(record, 0..3).prop_map(Message::from_iter)
}

fn block_size() -> impl Strategy<Value = BlockSize> {
    select(vec![BlockSize::ONE, BlockSize::FOUR, BlockSize::FOUR, BlockSize::EIGHT])
}

/// Plans as the SDK does, with no more of the memory than is asked for.
fn lazily(tag: &[u8], size: BlockSize, plan: impl Fn(Memory<'_>) -> Result<Plan, Problem>) -> Plan {
    let mut known = 16;
    loop {
        match plan(Memory::start(&tag[..known]).with_size(tag.len()).with_block_size(size)) {
            Err(Problem::Truncated { needed, .. }) if needed > known => {
                known = needed.next_multiple_of(size.get());
            }
            plan => return plan.unwrap(),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(28560),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn an_item_reads_back_and_never_as_a_mixture_with_the_old_one(
        (old, first) in (item(), encoding()),
        (new, second) in (item(), encoding()),
        size in block_size(),
    ) {
        let tag = written(&first, &old, &[0; 112]);
        prop_assert_eq!(&label(&tag).item, &old);
        let plan = lazily(&tag, size, |memory| second.plan(&new, memory));
        for state in states(&plan, &tag) {
            if let Content::Library(found) = Content::detect(&state) {
                prop_assert!(found.item == old || found.item == new, "{}", found.item);
            }
        }
        let tag = applied(&plan, &tag);
        prop_assert_eq!(&label(&tag).item, &new);
        prop_assert_eq!(second.plan(&new, &tag).unwrap().steps().len(), 0);
    }

    #[test]
    fn any_text_in_any_element_reads_back(item in item(), oid in 21..=127_u8, text in text(200)) {
        let encoding = Encoding::default().model(Model::Part2).element(oid, &text);
        let mut found = label(&written(&encoding, &item, &[0; 512]));
        let last = found.elements.pop().unwrap();
        prop_assert_eq!((found.item, last.oid(), last.text()), (item, oid, Some(text)));
    }

    #[test]
    fn typed_records_read_back(start in "(https?://(www\\.)?|urn:(epc:)?|tel:)?", text in text(40)) {
        let uri = start + &text;
        let (link, note) = (Record::uri(&uri), Record::text(&text, "de-CH").unwrap());
        prop_assert_eq!(link.value(), Value::Uri(uri));
        prop_assert_eq!(note.value(), Value::Text { text, language: "de-CH" });
    }

    #[test]
    fn a_tag_that_is_pulled_away_after_any_block_has_the_old_message_an_empty_one_or_the_new(
        (old, new) in (message(), message()),
        (tag_type, size) in prop_oneof![
            Just((TagType::Type2, BlockSize::FOUR)),
            (Just(TagType::Type5), block_size()),
        ],
        // A TLV before the message moves its header across the blocks.
        shift in 0..8_u8,
        wipe: bool,
    ) {
        let head = if tag_type == TagType::Type2 { "045869BD D29C3980 F7480000 E1106D00" } else { "E1406E00" };
        let tag = sized([hex(head), vec![0xFD, shift], vec![9; shift.into()], hex("FE")].concat(), 888);
        let encoding = if wipe { ndef::Encoding::default().wipe() } else { ndef::Encoding::default() };
        let (mut tag, mut before) = (tag, Message::default());
        for message in [old, new] {
            let plan = lazily(&tag, size, |memory| encoding.plan(&message, tag_type, memory));
            for state in states(&plan, &tag) {
                let found = Content::detect(&state).into_message().unwrap();
                prop_assert!([&before, &Message::default(), &message].contains(&&found));
                prop_assert!(encoding.plan(&message, tag_type, &state).is_ok(), "it can be tried again");
            }
            tag = applied(&plan, &tag);
            prop_assert_eq!(&Content::detect(&tag).into_message().unwrap(), &message);
            prop_assert_eq!(encoding.plan(&message, tag_type, &tag).unwrap().steps().len(), 0);
            before = message;
        }
    }
}
