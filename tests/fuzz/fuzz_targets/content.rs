//! A tag's memory: what is read from it, and what becomes of it when an item or a message is written.
#![no_main]

use tagwire_data::library::{self, BlockOrder, Item, Model};
use tagwire_data::ndef::{self, Message, Record, TagType};
use tagwire_data::{Content, Memory, Plan, Problem};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [choice, cut, ref memory @ ..] = *data else { return };
    let mut memory = memory[..memory.len() / 4 * 4].to_vec();
    if choice & 1 != 0 {
        mend_crc(&mut memory);
    }
    let whole = Content::detect(&memory);
    let start = &memory[..memory.len().min(cut.into())];
    if let Content::Damaged(Problem::Truncated { needed, .. }) =
        Content::detect(Memory::start(start))
    {
        assert!(needed > start.len());
    }
    if let Ok(message) = Message::from_bytes(&memory) {
        assert_eq!(Message::from_bytes(&message.to_bytes().unwrap()), Ok(message));
    }
    let shown = match &whole {
        Content::Library(label) => {
            label.elements.iter().map(ToString::to_string).chain([label.item.to_string()]).collect()
        }
        Content::Ndef(message) => message.records().iter().map(ToString::to_string).collect(),
        _ => String::new(),
    };
    assert!(!shown.contains(char::is_control));
    if choice & 2 == 0 {
        write_item(choice, cut, &memory, &whole);
    } else {
        write_message(choice, cut, &memory, &whole);
    }
});

/// Lets changed bytes past ISO 28560-3's CRC.
fn mend_crc(memory: &mut [u8]) {
    if let Content::Damaged(Problem::BadCrc { computed, .. }) = Content::detect(&*memory) {
        memory[19..21].copy_from_slice(&computed.to_le_bytes());
    }
}

/// The content after each block.
fn stages(plan: &Plan, memory: &[u8]) -> Vec<Content> {
    let mut memory = memory.to_vec();
    let after = |(block, data): (usize, &[u8])| {
        memory[block * 4..][..4].copy_from_slice(data);
        Content::detect(&memory)
    };
    plan.steps().map(after).collect()
}

fn write_item(choice: u8, number: u8, memory: &[u8], before: &Content) {
    let old = before.clone().into_label().ok();
    let mut item = old.as_ref().map_or(Item::new("4711"), |old| old.item.clone());
    if choice & 4 != 0 {
        item = item.with_part(1, 2).with_owner("DK-718500");
        item.id = u64::from(number).pow(5).to_string();
    }
    let keep = library::Encoding::default();
    let encoding = match choice >> 3 & 3 {
        0 => keep.clone(),
        1 => keep.clone().block_order(BlockOrder::Reversed),
        2 if choice & 0x20 != 0 => {
            (item.owner, item.usage) = (None, None);
            keep.clone().overwrite().model(Model::ThreeM)
        }
        2 => keep.clone().overwrite().model(Model::Part2),
        _ => keep.clone().overwrite().model(Model::Part3),
    };
    let Ok(plan) = encoding.plan(&item, memory) else { return };
    let stages = stages(&plan, memory);
    for label in stages.iter().filter_map(|it| it.clone().into_label().ok()) {
        assert!(label.item == item || old.as_ref().is_some_and(|old| old.item == label.item));
    }
    let new = stages.last().unwrap_or(before).clone().into_label().unwrap();
    assert_eq!(new.item, item);
    if let Some(old) = old.filter(|_| choice >> 3 & 3 < 2) {
        assert_eq!(new.extensions, old.extensions);
        assert!(
            old.elements
                .iter()
                .all(|it| it.oid() <= 5 || new.elements.iter().any(|new| new.data() == it.data()))
        );
    }
}

fn write_message(choice: u8, len: u8, memory: &[u8], before: &Content) {
    let message = Message::from(Record::mime("a/b", vec![choice; usize::from(len) * 5 / 4]));
    // Without a UID a Type 2 tag is not always told from other content.
    let is_type2 = memory.starts_with(&[0x04, 0x58, 0x69, 0xBD, 0xD2, 0x9C, 0x39, 0x80, 0xF7]);
    let tag_type = if is_type2 { TagType::Type2 } else { TagType::Type5 };
    let encoding = ndef::Encoding::default();
    let encoding = if choice & 4 == 0 { encoding } else { encoding.wipe() };
    let encoding = if choice & 8 == 0 { encoding } else { encoding.overwrite() };
    let Ok(plan) = encoding.plan(&message, tag_type, memory) else { return };
    let (stages, new) = (stages(&plan, memory), Content::Ndef(message));
    assert_eq!(stages.last().unwrap_or(before), &new);
    if matches!(before, Content::Ndef(_)) && (is_type2 || matches!(memory, [0xE1, 0x40..0x80, ..]))
    {
        let allowed = [before, &Content::Ndef(Message::default()), &new];
        assert!(stages.iter().all(|it| allowed.contains(&it)));
    }
}
