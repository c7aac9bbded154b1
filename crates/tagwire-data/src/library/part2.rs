//! ISO 28560-2: a list of elements, with no checksum.

use super::element::{FILLER, Fault, oid};
use super::{Element, Item, Label, Model, Usage, bits};
use crate::memory::put;
use crate::{Memory, Problem};

const END: u8 = 0;
/// Of a compacted identifier. A length of 32 would be a printable character, and let plain text pass.
const LONGEST_ID: u8 = 31;

/// The elements of one tag.
#[derive(Default)]
struct List {
    elements: Vec<Element>,
    /// The offset after the last.
    end: usize,
}

impl List {
    /// The elements, and why they broke off. `None` unless an identifier comes first.
    fn read(memory: Memory<'_>) -> Option<(Self, Option<Problem>)> {
        let (&[precursor @ ..0x80, len, ..] | &[precursor @ 0x80..=0xFF, _, len, ..]) =
            memory.bytes
        else {
            return None;
        };
        (precursor & 0x0F == oid::ID && len <= LONGEST_ID).then(|| {
            let mut list = Self::default();
            let problem = list.extend(memory).err();
            (list, problem)
        })
    }

    fn id(&self) -> Option<String> {
        self.elements.first()?.text().filter(|id| !id.is_empty() && !id.contains(char::is_control))
    }

    fn extend(&mut self, memory: Memory<'_>) -> Result<(), Problem> {
        loop {
            let (offset, rest) = (self.end, memory.bytes.get(self.end..).unwrap_or_default());
            let parsed = match (rest, self.elements.last_mut()) {
                ([END, ..], _) => return Ok(()),
                ([], _) if memory.is_whole() => return Ok(()),
                // The last element's padding may reach to the end of the memory.
                ([], _) => return Err(Problem::Truncated { needed: memory.clamp(offset + 1) }),
                ([FILLER, ..], Some(last)) => {
                    last.stored.push(FILLER);
                    self.end += 1;
                    continue;
                }
                _ => Element::parse(rest),
            };
            match parsed {
                Ok(element) if self.get(element.oid()).is_some() => {
                    return Err(malformed(offset, "an element comes twice"));
                }
                Ok(element) => {
                    self.end += element.stored.len();
                    self.elements.push(element);
                }
                Err(Fault::Short(len))
                    if memory.is_whole() || memory.clamp(offset + len) < offset + len =>
                {
                    return Err(malformed(offset, "an element runs past the end"));
                }
                Err(Fault::Short(len)) => return Err(Problem::Truncated { needed: offset + len }),
                Err(Fault::Broken(reason)) => return Err(malformed(offset, reason)),
            }
        }
    }

    fn get(&self, oid: u8) -> Option<&Element> {
        self.elements.iter().find(|element| element.oid() == oid)
    }

    /// What the content index lists.
    fn index(&self) -> Option<Vec<u8>> {
        let listed = (oid::OWNER..=u8::MAX).zip(bits::of(self.get(oid::INDEX)?.data()));
        Some(listed.filter(|&(_, bit)| bit == 1).map(|(oid, _)| oid).collect())
    }

    /// Whether a content index follows the identifier and agrees with the rest, which chance hardly does.
    fn is_confirmed(&self) -> bool {
        let ([_, second, rest @ ..], Some(index)) = (&self.elements[..], self.index()) else {
            return false;
        };
        second.oid() == oid::INDEX
            && second.stored.first().is_some_and(|precursor| precursor & 0x70 == 0)
            && index.last().is_some_and(|&last| last <= 31 || self.get(last).is_some())
            && rest.iter().all(|element| index.contains(&element.oid()))
    }

    /// What is asked of a list without that: an identifier that is packed exactly, elements that the
    /// standard assigns, and zeros to the end of the block.
    fn is_plausible(&self, bytes: &[u8]) -> bool {
        let is_text = |it: &Element| it.text().is_none_or(|text| !text.contains(char::is_control));
        self.elements.first().is_some_and(Element::is_exact)
            && self.elements.iter().all(|it| it.oid() <= 26 && is_text(it))
            && bytes
                .iter()
                .take((self.end + 1).next_multiple_of(4))
                .skip(self.end)
                .all(|&it| it == 0)
    }

    fn item(&self, id: String) -> Result<Item, Problem> {
        let unreadable = |oid, reason| {
            let before = self.elements.iter().take_while(|it| it.oid() != oid);
            malformed(before.map(|it| it.stored.len()).sum(), reason)
        };
        let owner = self.get(oid::OWNER).map(|it| {
            it.text().ok_or_else(|| unreadable(oid::OWNER, "the owner cannot be unpacked"))
        });
        let set = self.get(oid::SET).map(|it| {
            set_of(it).ok_or_else(|| unreadable(oid::SET, "the set information is not two numbers"))
        });
        let (parts, part) = set.transpose()?.unwrap_or((1, 1));
        let usage = self.get(oid::USAGE).and_then(|it| Usage(it.data().first()? >> 4).told());
        Ok(Item { id, owner: owner.transpose()?.filter(|it| !it.is_empty()), part, parts, usage })
    }

    /// Puts `new` in the place of the element `oid`, and in the same space if it fits, as later elements
    /// may be locked.
    fn set(&mut self, oid: u8, new: Option<Element>) {
        match (self.elements.iter_mut().find(|it| it.oid() == oid), new) {
            (Some(old), Some(new)) => *old = new.padded_to(old.stored.len()),
            (None, Some(new)) if oid == oid::INDEX => self.elements.insert(1, new),
            (None, Some(new)) => self.elements.push(new),
            (_, None) => self.elements.retain(|it| it.oid() != oid),
        }
    }

    fn indexed_oids(&self) -> Vec<u8> {
        self.elements.iter().map(Element::oid).filter(|&it| it > oid::INDEX).collect()
    }
}

fn malformed(offset: usize, reason: &'static str) -> Problem {
    Problem::Malformed { format: "ISO 28560-2", offset, reason }
}

/// The total and the part, which have half of the digits each.
fn set_of(element: &Element) -> Option<(u8, u8)> {
    let digits = element.text().filter(|text| text.bytes().all(|it| it.is_ascii_digit()))?;
    let (parts, part) = digits.split_at_checked(digits.len() / 2)?;
    (parts.len() == part.len()).then_some((parts.parse().ok()?, part.parse().ok()?))
}

/// A list that has a content index to vouch for it.
pub(super) fn confirmed(memory: Memory<'_>) -> Option<Result<Label, Problem>> {
    let (list, rest) = List::read(memory).filter(|(list, _)| list.is_confirmed())?;
    let (id, is_cut) = (list.id()?, matches!(rest, Some(Problem::Truncated { .. })));
    let index = list.index().unwrap_or_default();
    let lacks = |oid| index.contains(&oid) && list.get(oid).is_none();
    Some(match rest {
        Some(problem) if !is_cut || lacks(oid::OWNER) || lacks(oid::SET) => Err(problem),
        // An index alone, and then the end of the bytes, is too little to go by.
        Some(problem) if list.elements.len() == 2 => Err(problem),
        None if lacks(oid::OWNER) || lacks(oid::SET) => {
            Err(malformed(list.end, "an element that the content index lists is missing"))
        }
        rest => list.item(id).map(|item| label(item, list, rest)),
    })
}

/// A list that has only its good form to go by, so all of it has to be there.
pub(super) fn plausible(memory: Memory<'_>) -> Option<Result<Label, Problem>> {
    match List::read(memory)? {
        (_, Some(cut @ Problem::Truncated { .. })) => Some(Err(cut)),
        (list, None) if list.is_plausible(memory.bytes) => {
            Some(Ok(label(list.item(list.id()?).ok()?, list, None)))
        }
        _ => None,
    }
}

/// The identifier of a list that may be cut short behind it.
pub(super) fn visible_id(memory: Memory<'_>) -> Option<String> {
    let (list, rest) = List::read(memory)?;
    // The first three bytes of ISO 28560-3 are a whole identifier element too.
    let is_told_apart = rest.is_none() || super::part3::may_be_cut_short(memory).is_none();
    let is_sound = rest.is_none_or(|it| matches!(it, Problem::Truncated { .. }));
    // Only a list that has ended is followed by zeros.
    let known = if memory.bytes.get(list.end) == Some(&END) { memory.bytes } else { &[] };
    (is_sound && (list.is_confirmed() || is_told_apart && list.is_plausible(known)))
        .then(|| list.id())?
}

/// The bytes with another identifier that takes the same space. `None` unless an identifier's header comes first.
pub(super) fn with_dummy_id(bytes: &[u8]) -> Option<Vec<u8>> {
    let (precursor, len, overhead) = match *bytes {
        [precursor @ ..0x80, len, ..] => (precursor, len, 2),
        [precursor, padding, len, ..] => (precursor, len, 3 + usize::from(padding)),
        _ => return None,
    };
    let dummy = Element::from_text(oid::ID, "0").ok()?.padded_to(overhead + usize::from(len));
    let mut bytes = bytes.to_vec();
    put(&mut bytes, 0, &dummy.stored);
    (precursor & 0x0F == oid::ID && (1..=LONGEST_ID).contains(&len)).then_some(bytes)
}

/// Whether it is an identifier and nothing more.
pub(super) fn is_lone_id(memory: Memory<'_>) -> bool {
    plausible(memory).is_some_and(|label| label.is_ok_and(|it| it.elements.len() == 1))
}

fn label(item: Item, list: List, rest: Option<Problem>) -> Label {
    Label { elements: list.elements, rest, ..Label::new(item, Model::Part2, list.end) }
}

/// The elements for `item` and `others`, without the end mark. What is the same in `old` keeps its bytes.
pub(super) fn encode(
    item: &Item,
    others: &[(u8, String)],
    old: Option<&Label>,
) -> Result<Vec<u8>, Problem> {
    let mut list = List { elements: old.map(|it| it.elements.clone()).unwrap_or_default(), end: 0 };
    let (old, indexed) = (old.map(|label| &label.item), list.indexed_oids());
    if old.is_none_or(|old| old.id != item.id) {
        let id = Element::from_text(oid::ID, &item.id)?;
        if id.data().len() > LONGEST_ID.into() {
            let id = &item.id;
            return Err(Problem::invalid(format!("{id:?} is too long for an item identifier")));
        }
        list.set(oid::ID, Some(id));
    }
    if old.is_none_or(|old| old.owner != item.owner) {
        let owner = item.owner.as_deref().map(|owner| Element::from_text(oid::OWNER, owner));
        list.set(oid::OWNER, owner.transpose()?);
    }
    let Item { part, parts, .. } = *item;
    if old.map_or((1, 1), |old| (old.part, old.parts)) != (part, parts) {
        let width = part.max(parts).to_string().len();
        let digits = format!("{parts:0width$}{part:0width$}");
        list.set(oid::SET, Some(Element::from_text(oid::SET, &digits)?));
    }
    if old.is_none_or(|old| old.usage != item.usage) {
        list.set(oid::USAGE, item.usage.map(|it| Element::from_data(oid::USAGE, vec![it.0 << 4])));
    }
    for (oid, text) in others {
        if !(oid::USAGE + 1..=oid::LAST).contains(oid) {
            return Err(Problem::invalid(format!("further elements are 6 to 127, not {oid}")));
        }
        let new = (!text.is_empty()).then(|| Element::from_text(*oid, text));
        list.set(*oid, new.transpose()?);
    }
    let oids = list.indexed_oids();
    if oids != indexed {
        let index = oids.iter().max().map(|&last| {
            let listed = (oid::OWNER..=last).map(|oid| (u8::from(oids.contains(&oid)), 1));
            Element::from_data(oid::INDEX, bits::pack(listed, 0))
        });
        list.set(oid::INDEX, index);
    }
    Ok(list.elements.into_iter().flat_map(|element| element.stored).collect())
}
