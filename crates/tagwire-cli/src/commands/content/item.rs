//! `item` and `items`: library tags.

use anyhow::{Result, anyhow, bail, ensure};
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;
use tagwire::content::{Content, Problem};
use tagwire::library::{self, BlockOrder, Encoding, NibbleOrder, Set, ThreeM, Usage};
use tagwire::{Tag, Uid};

use super::item_advice::{LOST_BY_OVERWRITING, after_interruption, after_refusal};
use super::{advised, has_begun, print};
use crate::args::ReaderUrl;
use crate::commands::host::{only, with_reader};
use crate::output::{self, Advised, Output, note};
use crate::parse;

#[derive(Args)]
pub(crate) struct Item {
    #[command(flatten)]
    reader: ReaderUrl,
    /// The tag; by default the only one in the field
    #[arg(long, value_parser = parse::uid, global = true)]
    uid: Option<Uid>,
    /// Take an item that fails its CRC, or has none, as it stands
    #[arg(long, global = true)]
    lenient: bool,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Show the item; this is the default
    Read,
    /// Write an item, and verify it. What is not given stays as the tag has it
    Write(Write),
}

#[derive(Args)]
struct Write {
    /// The item's identifier: its barcode
    id: Option<String>,
    /// The owner's ISIL, such as DK-718500; empty for none
    #[arg(long, value_name = "ISIL")]
    owner: Option<String>,
    /// Which part of its set this is
    #[arg(long, value_name = "N")]
    part: Option<u8>,
    /// The number of parts in the set
    #[arg(long, value_name = "N")]
    parts: Option<u8>,
    /// acquisition, circulating, not-circulating, discarded, patron-card, equipment, or 0 to 15
    #[arg(long)]
    usage: Option<Usage>,
    /// By default the tag's if that is of ISO 28560, and iso28560-3 on a blank one
    #[arg(long)]
    model: Option<Model>,
    /// ISO 28560-2: a further element, such as 6=QA268 for the shelf; no text removes it
    #[arg(long, value_name = "OID=TEXT", value_parser = element)]
    element: Vec<(u8, String)>,
    /// ISO 28560-3: the half of the first byte that has the usage
    #[arg(long, value_name = "HALF")]
    usage_nibble: Option<Nibble>,
    /// ISO 28560-3: the order of the bytes in each block
    #[arg(long, value_name = "ORDER")]
    block_order: Option<Order>,
    #[command(flatten)]
    three_m: ThreeMFields,
    /// Destroy other content, and fields that the model does not take over
    #[arg(long)]
    overwrite: bool,
    /// Refuse a tag that is not blank, unless it already holds this item
    #[arg(long, conflicts_with = "overwrite")]
    only_if_blank: bool,
}

#[derive(Args, Default, PartialEq)]
struct ThreeMFields {
    /// 3M: the kind of item, in the library's own numbering
    #[arg(long = "type", value_name = "N")]
    item_type: Option<u8>,
    /// 3M: the branch, from 0 to 4095
    #[arg(long, value_name = "N")]
    branch: Option<u16>,
    /// 3M: the library, from 0 to 1048575
    #[arg(long, value_name = "N")]
    library: Option<u32>,
    /// 3M: a number for the library's own use
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    custom: Option<i32>,
}

impl ThreeMFields {
    /// The tag's fields with those that were given in their place, if any were.
    fn over(&self, old: Option<ThreeM>) -> Option<ThreeM> {
        let mut fields = old.unwrap_or_default();
        fields.item_type = self.item_type.unwrap_or(fields.item_type);
        fields.branch = self.branch.unwrap_or(fields.branch);
        fields.library = self.library.unwrap_or(fields.library);
        fields.custom = self.custom.unwrap_or(fields.custom);
        (*self != Self::default()).then_some(fields)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Model {
    #[value(name = "iso28560-3", alias = "danish")]
    Part3,
    #[value(name = "iso28560-2")]
    Part2,
    #[value(name = "3m")]
    ThreeM,
}

#[derive(Clone, Copy, ValueEnum)]
enum Nibble {
    High,
    Low,
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    Straight,
    Reversed,
}

fn element(text: &str) -> Result<(u8, String), &'static str> {
    let parsed =
        text.split_once('=').and_then(|(oid, text)| Some((oid.parse().ok()?, text.into())));
    parsed.ok_or("give an element's number and its text, such as 17=Ulysses")
}

impl Write {
    fn encoding(&self, old: Option<ThreeM>) -> Encoding {
        let elements = self.element.iter();
        let it = elements.fold(Encoding::default(), |it, (oid, text)| it.element(*oid, text));
        let it = self.three_m.over(old).into_iter().fold(it, Encoding::three_m);
        let it = match self.model {
            Some(Model::Part3) => it.model(library::Model::Part3),
            Some(Model::Part2) => it.model(library::Model::Part2),
            Some(Model::ThreeM) => it.model(library::Model::ThreeM),
            None => it,
        };
        let it = match self.usage_nibble {
            Some(Nibble::High) => it.nibble_order(NibbleOrder::UsageHigh),
            Some(Nibble::Low) => it.nibble_order(NibbleOrder::UsageLow),
            None => it,
        };
        let it = match self.block_order {
            Some(Order::Straight) => it.block_order(BlockOrder::Straight),
            Some(Order::Reversed) => it.block_order(BlockOrder::Reversed),
            None => it,
        };
        if self.overwrite { it.overwrite() } else { it }
    }

    /// The item on the tag, if there is one, with what was given in the place of its own.
    fn item(&self, old: Option<library::Item>) -> Result<library::Item> {
        let Some(mut item) = old.or_else(|| self.id.as_ref().map(library::Item::new)) else {
            bail!(output::Usage("the tag has no item yet, so give its identifier".into()));
        };
        item.id = self.id.clone().unwrap_or(item.id);
        item.owner = self.owner.clone().or(item.owner).filter(|owner| !owner.is_empty());
        item.usage = self.usage.or(item.usage);
        (item.part, item.parts) =
            (self.part.unwrap_or(item.part), self.parts.unwrap_or(item.parts));
        Ok(item)
    }

    async fn run(&self, tag: &Tag, lenient: bool) -> Result<()> {
        let (old, bad_crc) = match tag.read_content().await? {
            Content::Library(label) => (Some(label), None),
            Content::Damaged(Problem::Unfinished { label, .. }) => {
                (Some(*label).filter(|_| self.id.is_some()), None)
            }
            Content::Damaged(Problem::BadCrc { unverified, .. }) if lenient => {
                (Some(*unverified), None)
            }
            Content::Damaged(problem @ Problem::BadCrc { .. }) if !self.overwrite => {
                (None, Some(problem))
            }
            _ => (None, None),
        };
        let refuse_bad_crc = |problem: &Problem| {
            anyhow!(
                "{problem}; add --lenient to keep its fields, or --overwrite to start afresh, in which case {LOST_BY_OVERWRITING}"
            )
        };
        if let (Some(problem), None) = (&bad_crc, &self.id) {
            return Err(refuse_bad_crc(problem));
        }
        let item = self.item(old.as_ref().map(|old| old.item.clone()))?;
        let encoding = self.encoding(old.as_ref().and_then(|old| old.three_m));
        // A new CRC would vouch for whatever is wrong in the fields that are kept. So a tag with a bad CRC is written
        // only if it is a blank one that has a part of this very item.
        let encoding = if self.only_if_blank || bad_crc.is_some() {
            encoding.only_if_blank()
        } else {
            encoding
        };
        let Err(error) = tag.write_item(&item, encoding).await else { return Ok(()) };
        let advice = match (error.problem(), &bad_crc) {
            (Some(Problem::Occupied { .. }), _) if self.only_if_blank => return Err(error.into()),
            (Some(Problem::Occupied { .. }), Some(problem)) => return Err(refuse_bad_crc(problem)),
            (Some(problem), _) => after_refusal(problem, old.as_ref()),
            (None, _) => has_begun(&error).then(|| after_interruption(&item, old.as_ref())),
        };
        Err(match advice {
            Some(advice) => Advised(error, advice).into(),
            None => advised(error),
        })
    }
}

pub(super) async fn run(args: &Item, out: Output) -> Result<()> {
    with_reader(&args.reader, async |reader| {
        let uid = match args.uid {
            Some(uid) => uid,
            None => only(&reader.inventory().await?)?,
        };
        let tag = reader.tag(uid);
        if let Some(Action::Write(write)) = &args.action {
            write.run(&tag, args.lenient).await?;
        }
        let label = match tag.read_content().await?.into_label() {
            Err(ref problem @ Problem::BadCrc { ref unverified, .. }) if args.lenient => {
                let mut label = (**unverified).clone();
                label.rest = Some(problem.clone());
                label
            }
            Err(problem @ Problem::BadCrc { .. }) => {
                bail!("{uid}: {problem}; --lenient shows the item all the same")
            }
            Err(problem) => bail!("{uid}: {problem}"),
            Ok(label) => label,
        };
        print(uid, &Content::Library(label), out)
    })
    .await
}

pub(super) async fn list(url: &ReaderUrl, out: Output) -> Result<()> {
    with_reader(url, async |reader| {
        let items = reader.items().await?;
        items.sets.iter().try_for_each(|set| print_set(set, out))?;
        for (uid, error) in &items.others {
            let problem = error.problem().map_or_else(|| error.to_string(), ToString::to_string);
            out.result(&json!({"uid": uid, "problem": problem}), format_args!("{uid}: {problem}"))?;
        }
        ensure!(
            items.is_whole_field,
            "the list is incomplete, so more tags may be in the field; `inventory` says why"
        );
        if items.sets.is_empty() && items.others.is_empty() {
            note("no tag is in the field");
        }
        Ok(())
    })
    .await
}

fn print_set(set: &Set<Uid>, out: Output) -> Result<()> {
    let Set { id, owner, parts, members, .. } = set;
    let (complete, missing) = (set.is_complete(), set.missing());
    let state = match missing.iter().map(u8::to_string).collect::<Vec<_>>().join(", ") {
        _ if complete => "complete".to_owned(),
        list if list.is_empty() => "of an unknown number of parts".to_owned(),
        list => format!("lacks part {list} of {parts}"),
    };
    let of =
        owner.as_ref().map(|owner| format!(" of {}", owner.escape_debug())).unwrap_or_default();
    let uids: Vec<_> = members.iter().map(|(uid, _)| uid.to_string()).collect();
    let mut line = format!("{}{of}: {state} ({})", id.escape_debug(), uids.join(", "));
    if let Some(problem) = set.problem() {
        line = format!("{line}; {problem}");
    }
    out.result(&json!(set), line)
}
