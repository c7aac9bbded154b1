//! Writing an item over what a tag holds.

use super::element::oid;
use super::tearing::{is_partly_written, untearable};
use super::{BlockOrder, Item, Label, Model, NibbleOrder, ThreeM, Usage, part2, part3, three_m};
use crate::memory::put;
use crate::{Content, Memory, Plan, Problem};

/// How an item is written. By default an ISO 28560 tag keeps its model, its orders and all that is not part
/// of the [`Item`], a blank one gets ISO 28560-3, and any other is refused. 3M's layout is written only if it
/// is asked for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Encoding {
    model: Option<Model>,
    nibble_order: Option<NibbleOrder>,
    block_order: Option<BlockOrder>,
    elements: Vec<(u8, String)>,
    three_m: Option<ThreeM>,
    overwrite: bool,
    only_if_blank: bool,
}

impl Encoding {
    /// Writes this model, whichever the tag has.
    pub fn model(self, model: Model) -> Self {
        Self { model: Some(model), ..self }
    }

    /// Where ISO 28560-3 gets the type of usage. Otherwise it is high, unless the tag shows that it is low.
    pub fn nibble_order(self, order: NibbleOrder) -> Self {
        Self { nibble_order: Some(order), ..self }
    }

    /// The order of the bytes in each block, for ISO 28560-3.
    pub fn block_order(self, order: BlockOrder) -> Self {
        Self { block_order: Some(order), ..self }
    }

    /// Also sets a further element of ISO 28560-2, such as 6 for the shelf or 17 for the title. Empty text
    /// removes it. The codes 19 and 20 are given as two hex digits.
    pub fn element(mut self, oid: u8, text: impl Into<String>) -> Self {
        self.elements.push((oid, text.into()));
        self
    }

    /// Writes 3M's layout with these fields. With [`Model::ThreeM`] alone, they stay as the tag has them.
    pub fn three_m(self, fields: ThreeM) -> Self {
        Self { three_m: Some(fields), ..self.model(Model::ThreeM) }
    }

    /// Allows the write to destroy other content, and fields that the new model does not take over.
    pub fn overwrite(self) -> Self {
        Self { overwrite: true, ..self }
    }

    /// Refuses any tag that is not blank, unless it already holds this item: the same identifier, owner and part. A
    /// tagging station uses this, so that it never replaces another book's barcode. It overrules [`Self::overwrite`].
    ///
    /// ```
    /// use tagwire_data::Problem;
    /// use tagwire_data::library::{Encoding, Item};
    ///
    /// let (encoding, mut tag) = (Encoding::default().only_if_blank(), [0; 112]);
    /// encoding.plan(&Item::new("1001"), &tag)?.apply(&mut tag);
    /// assert!(encoding.plan(&Item::new("1001"), &tag).is_ok());
    /// assert!(matches!(encoding.plan(&Item::new("1002"), &tag), Err(Problem::Occupied { .. })));
    /// # Ok::<(), Problem>(())
    /// ```
    pub fn only_if_blank(self) -> Self {
        Self { only_if_blank: true, ..self }
    }

    /// The writes that put `item` in `memory`. If they stop halfway, the tag reads as the old item, as the
    /// new one or as none, but never as a mixture. A blank tag that has been given a part of this item counts as blank.
    ///
    /// # Errors
    /// [`Problem::Occupied`], [`Problem::TooLarge`], [`Problem::Invalid`] for a value that the model cannot
    /// hold, and [`Problem::Truncated`] if more of the memory has to be known.
    pub fn plan<'a>(&self, item: &Item, memory: impl Into<Memory<'a>>) -> Result<Plan, Problem> {
        let memory = memory.into();
        item.check()?;
        let mut found = Content::detect(memory);
        if matches!(found, Content::Unknown | Content::Damaged(_))
            && self
                .start_on_blank(item, memory)
                .is_ok_and(|start| is_partly_written(memory, &start))
        {
            found = Content::Blank;
        }
        let old = self.replaced(&found, memory)?;
        self.check_blank(item, &found)?;
        let kept = old.map(|old| old.model).filter(|&model| model != Model::ThreeM);
        let model = self.model.or(kept).unwrap_or(Model::Part3);
        let same = old.filter(|old| old.model == model);
        if let (Some(old), None) = (old, same) {
            self.may_destroy(beyond_the_item(old))?;
        }
        self.check_options(model)?;
        let start = self.start(model, item, same, matches!(found, Content::Library(_)), memory)?;
        // No remnant of the old item stays behind, where it might be taken for part of the new one.
        let stale = old.filter(|old| (old.model, model) != (Model::Part3, Model::Part3));
        let stale = stale.map_or(0, |old| memory.clamp(old.len.next_multiple_of(4)));
        let before = memory.blocks_until(start.len().max(stale))?;
        if found == Content::Blank && !is_partly_written(Memory { bytes: before, ..memory }, &start)
        {
            self.may_destroy(Some(Content::Unknown.in_words()))?;
        }
        let mut after = memory.bytes.to_vec();
        put(&mut after, 0, &vec![0; stale]);
        put(&mut after, 0, &start);

        let usage = item.usage.and_then(Usage::told).filter(|_| model != Model::ThreeM);
        let new = match Content::detect(Memory { bytes: &after, ..memory }).into_label() {
            Ok(label) if label.item == (Item { usage, ..item.clone() }) => label,
            Err(cut @ Problem::Truncated { .. }) if !memory.is_whole() => return Err(cut),
            _ => {
                return Err(Problem::invalid(format!(
                    "in {model}, this item would read as another"
                )));
            }
        };
        Ok(untearable(memory, &after, old, &new))
    }

    /// The new start of the memory. `old` is a label of the same model, and `is_sound` unless that is damaged.
    fn start(
        &self,
        model: Model,
        item: &Item,
        old: Option<&Label>,
        is_sound: bool,
        memory: Memory<'_>,
    ) -> Result<Vec<u8>, Problem> {
        match model {
            Model::Part3 => self.part3(item, old, is_sound, memory),
            Model::Part2 => self.part2(item, old, memory),
            Model::ThreeM => {
                let fields = self.three_m.or(old.and_then(|old| old.three_m));
                three_m::encode(item, fields.unwrap_or_default())
            }
        }
    }

    fn start_on_blank(&self, item: &Item, memory: Memory<'_>) -> Result<Vec<u8>, Problem> {
        self.start(self.model.unwrap_or(Model::Part3), item, None, false, memory)
    }

    /// Fails if [`Self::only_if_blank`] rules the write out.
    fn check_blank(&self, item: &Item, found: &Content) -> Result<(), Problem> {
        let identity = |it: &Item| (it.id.clone(), it.owner.clone(), it.part);
        let found = match found {
            Content::Library(label) if identity(&label.item) != identity(item) => {
                "another library item"
            }
            Content::Library(_) | Content::Blank => return Ok(()),
            other => other.in_words(),
        };
        if self.only_if_blank { Err(Problem::Occupied { found }) } else { Ok(()) }
    }

    /// Fails for an option that is another model's.
    fn check_options(&self, model: Model) -> Result<(), Problem> {
        let has_orders =
            self.block_order == Some(BlockOrder::Reversed) || self.nibble_order.is_some();
        if model != Model::Part2 && !self.elements.is_empty() {
            Err(Problem::invalid("only ISO 28560-2 has further elements"))
        } else if model != Model::Part3 && has_orders {
            Err(Problem::invalid("only ISO 28560-3 has a nibble order and reversed blocks"))
        } else if model != Model::ThreeM && self.three_m.is_some() {
            Err(Problem::invalid("only 3M's layout has a type, branch, library and custom value"))
        } else {
            Ok(())
        }
    }

    /// The label that is written over, once all of it is known.
    fn replaced<'a>(
        &self,
        found: &'a Content,
        memory: Memory<'_>,
    ) -> Result<Option<&'a Label>, Problem> {
        let (label, problem) = match found {
            Content::Library(label) => (Some(label), label.rest.as_ref()),
            Content::Damaged(
                Problem::BadCrc { unverified: label, .. } | Problem::Unfinished { label },
            ) => (Some(&**label), label.rest.as_ref()),
            Content::Damaged(problem) => (None, Some(problem)),
            _ => (None, None),
        };
        if let (Some(cut @ Problem::Truncated { .. }), false) = (problem, memory.is_whole()) {
            return Err(cut.clone());
        }
        if label.is_none() && *found != Content::Blank {
            self.may_destroy(Some(found.in_words()))?;
        }
        Ok(label)
    }

    fn may_destroy(&self, found: Option<&'static str>) -> Result<(), Problem> {
        found
            .filter(|_| !self.overwrite || self.only_if_blank)
            .map_or(Ok(()), |found| Err(Problem::Occupied { found }))
    }

    /// The new start of the memory.
    fn part3(
        &self,
        item: &Item,
        old: Option<&Label>,
        is_sound: bool,
        memory: Memory<'_>,
    ) -> Result<Vec<u8>, Problem> {
        let nibbles = self.nibble_order.or(old.and_then(|old| old.nibble_order));
        let order = self.block_order.or(old.map(|old| old.block_order));
        // With the end mark of the extension blocks.
        let len = old.map_or(0, |old| (old.len + 1).next_multiple_of(4)).max(part3::PADDED);
        let len = (memory.clamp(len) / 4 * 4).max(part3::SHORT);
        let mut bytes = vec![0; len];
        if let Some(old) = old.filter(|old| old.len > part3::SHORT) {
            put(&mut bytes, 0, &old.block_order.convert(memory.blocks_until(len)?));
            if order != Some(old.block_order) && old.rest.is_some() {
                // There is no telling how many more blocks would have to be turned round.
                self.may_destroy(Some("a damaged extension block"))?;
                put(&mut bytes, old.len, &[0]);
            }
        }
        let sound = old.filter(|_| is_sound).map(|old| (old, memory.bytes));
        let basic = part3::encode(item, nibbles.unwrap_or(NibbleOrder::UsageHigh), len, sound)?;
        put(&mut bytes, 0, &basic);
        Ok(order.unwrap_or(BlockOrder::Straight).convert(&bytes))
    }

    /// The new start of the memory.
    fn part2(
        &self,
        item: &Item,
        old: Option<&Label>,
        memory: Memory<'_>,
    ) -> Result<Vec<u8>, Problem> {
        let mut bytes = part2::encode(item, &self.elements, old)?;
        // A full tag needs no end mark.
        bytes.resize(memory.clamp((bytes.len() + 1).next_multiple_of(4)).max(bytes.len()), 0);
        Ok(bytes)
    }
}

/// What a change of model would lose, in words.
fn beyond_the_item(label: &Label) -> Option<&'static str> {
    let has_more = |it: &super::Element| match (it.oid(), it.data()) {
        (oid::USAGE, [code]) => code & 0x0F != 0,
        (oid, _) => oid > oid::SET,
    };
    if label.three_m.is_some() {
        Some("an item in 3M's layout")
    } else if !label.extensions.is_empty() || label.rest.is_some() {
        Some("extension blocks")
    } else {
        label.elements.iter().any(has_more).then_some("further ISO 28560-2 elements")
    }
}
