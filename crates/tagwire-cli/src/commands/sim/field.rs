//! What is in front of each reader: tags, cards and air.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use tagwire::BlockSize;
use tagwire::dump::{Dump, Kind};
use tagwire_sim::feig::ICode1Tag;
use tagwire_sim::{Card, Eas, Field, Iso15693Tag, Loss, OptionFlag, PasswordKind, Position};

use super::only_for;
use crate::args::Protocol;
use crate::output::Usage;

const LOSSES: [(&str, Loss); 4] = [
    ("request", Loss::Request),
    ("answer", Loss::Answer),
    ("access", Loss::Access),
    ("power", Loss::Power),
];

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Tags, cards and air")]
pub(super) struct Options {
    /// The number of tags in each reader's field; 1 by default, and none with --load
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=2000))]
    tags: Option<u32>,
    /// Put the tag or card of this dump file in each field; may be repeated
    #[arg(long, value_name = "FILE")]
    load: Vec<PathBuf>,
    /// The files' content. Each is read once, as it may be a pipe.
    #[arg(skip)]
    dumps: Vec<Dump>,
    /// The tags' chips, in turn: nxp, ti, mixed for both, or a real chip that --help lists
    #[arg(long, value_name = "NAME", value_delimiter = ',', default_value = "nxp", value_parser = chip, long_help = chip_help())]
    chip: Vec<Chip>,
    /// The number of blocks of an nxp or ti tag; 28 by default
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=2048))]
    blocks: Option<u16>,
    /// The bytes in its blocks; 4 by default
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=32))]
    block_size: Option<u8>,
    /// FEIG: the number of I-Code 1 tags in each field
    #[arg(long, value_name = "N", default_value_t = 0)]
    icode1: u8,
    /// SL500 and DL990: the number of cards in each field, with the factory's keys
    #[arg(long, value_name = "N", default_value_t = 0)]
    cards: u8,
    /// Their kinds, in turn
    #[arg(
        long,
        value_enum,
        value_name = "KIND",
        value_delimiter = ',',
        default_value = "classic-1k",
        requires = "cards"
    )]
    card: Vec<CardKind>,
    /// Make them draw a new UID whenever they get power, as phones do
    #[arg(long, requires = "cards")]
    random_uids: bool,
    /// Find tags in 16 slots, and take the time that the air takes; --seed, --lose and --edge imply it
    #[arg(long)]
    air: bool,
    /// The seed of all that is left to chance; 0 by default
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The chance that a request, an answer, an access (a read or write) or power is lost, such as answer=0.1
    #[arg(long, value_name = "WHAT=CHANCE", value_delimiter = ',', value_parser = loss)]
    lose: Vec<(Loss, f64)>,
    /// Put the first N tags, and the first N cards, at the field's edge, where much is lost
    #[arg(long, value_name = "N")]
    edge: Option<usize>,
}

#[derive(Clone, Copy)]
enum Chip {
    /// Written without the option flag.
    Nxp,
    /// Written with it.
    Ti,
    Mixed,
    /// Its place in the simulator's list.
    Real(usize),
}

#[derive(Clone, Copy, ValueEnum)]
enum CardKind {
    #[value(name = "classic-1k")]
    Classic1k,
    /// With a UID of 7 bytes
    #[value(name = "classic-1k-long")]
    Classic1kLong,
    #[value(name = "classic-4k")]
    Classic4k,
    Ultralight,
    UltralightC,
    Ntag213,
    Ntag215,
    Ntag216,
    /// A type A processor card, which answers every APDU with 9000
    ProcessorA,
    /// The same with a UID of 7 bytes
    ProcessorALong,
    /// The same of type B
    ProcessorB,
    Shc1102,
    At88rf020,
    Sr176,
    Srix4k,
}

/// Those of the real chips, such as `tag-it-hf-i-standard`.
fn chip_names() -> impl Iterator<Item = String> {
    Iso15693Tag::every_chip(0).into_iter().map(|(name, _)| name.to_lowercase().replace(' ', "-"))
}

fn chip_help() -> String {
    format!(
        "The tags' chips, in turn: nxp, which is written without the option flag; ti, which needs it; mixed \
         for both; or a real chip, with its own size and commands:\n{}",
        chip_names().collect::<Vec<_>>().join(", ")
    )
}

fn chip(text: &str) -> Result<Chip, String> {
    match text {
        "nxp" => Ok(Chip::Nxp),
        "ti" => Ok(Chip::Ti),
        "mixed" => Ok(Chip::Mixed),
        _ => chip_names().position(|name| name == text).map(Chip::Real).ok_or_else(|| {
            format!("give nxp, ti, mixed, {}", chip_names().collect::<Vec<_>>().join(", "))
        }),
    }
}

fn loss(text: &str) -> Result<(Loss, f64), String> {
    let parsed = text.split_once('=').and_then(|(name, chance)| {
        let (_, loss) = LOSSES.into_iter().find(|it| it.0 == name)?;
        Some((loss, chance.parse().ok().filter(|it| (0.0..=1.0).contains(it))?))
    });
    let advice =
        "give request, answer, access or power with a chance from 0 to 1, such as answer=0.1";
    parsed.ok_or_else(|| advice.to_owned())
}

impl CardKind {
    fn card(self, address: u16, serial: u8) -> Card {
        let [high, low] = address.to_be_bytes();
        let (short, long) = ([0xCA, high, low, serial], [0x04, 0xCA, serial, 0, high, low, serial]);
        let st_uid = u64::from_be_bytes([0xD0, 0x02, 0, 0, 0xCA, high, low, serial]);
        let success = |_: &[u8]| vec![0x90, 0x00];
        match self {
            Self::Classic1k => Card::classic_1k(&short),
            Self::Classic1kLong => Card::classic_1k(&long),
            Self::Classic4k => Card::classic_4k(&short),
            Self::Ultralight => Card::ultralight(long),
            Self::UltralightC => Card::ultralight_c(long),
            Self::Ntag213 => Card::ntag213(long),
            Self::Ntag215 => Card::ntag215(long),
            Self::Ntag216 => Card::ntag216(long),
            Self::ProcessorA => Card::processor_a(&short, success),
            Self::ProcessorALong => Card::processor_a(&long, success),
            Self::ProcessorB => Card::processor_b(short, success),
            Self::Shc1102 => Card::shc1102(short),
            Self::At88rf020 => Card::at88rf020(short),
            Self::Sr176 => Card::sr176(st_uid),
            Self::Srix4k => Card::srix4k(st_uid),
        }
    }
}

impl Options {
    pub(super) fn load_files(&mut self) -> Result<()> {
        self.dumps = self.load.iter().map(Dump::load).collect::<Result<_, _>>()?;
        Ok(())
    }

    pub(super) fn check(&self, protocol: Protocol) -> Result<()> {
        let reads_cards = matches!(protocol, Protocol::Sl500 | Protocol::Dl990);
        let has_cards = self.cards > 0 || self.dumps.iter().any(is_card);
        ensure!(!has_cards || reads_cards, Usage("only an SL500 or a DL990 reads cards".into()));
        only_for(
            "a FEIG reader",
            matches!(protocol, Protocol::Feig),
            &[("icode1", self.icode1 > 0)],
        )?;
        only_for(
            "the chips nxp, ti and mixed",
            self.chip.iter().any(|chip| !matches!(chip, Chip::Real(_))),
            &[("blocks", self.blocks.is_some()), ("block-size", self.block_size.is_some())],
        )
    }

    /// UIDs end in the reader's address, where one is given, and a number that counts from 1.
    pub(super) fn build(&self, address: Option<u16>) -> Result<Field> {
        let (field, address) = (self.empty_field(address.unwrap_or(0)), address.unwrap_or(0));
        let count = self.tags.unwrap_or(self.load.is_empty().into());
        let (mut tags, mut cards, mut loaded) = (Vec::new(), Vec::new(), Vec::new());
        for serial in 1..=count {
            tags.push(field.insert(self.numbered_tag(Some(address), serial)?));
        }
        for (serial, kind) in (1..=self.cards).zip(self.card.iter().cycle()) {
            let card = kind.card(address, serial);
            cards.push(field.insert_card(if self.random_uids {
                card.with_random_uid()
            } else {
                card
            }));
        }
        for (path, dump) in self.load.iter().zip(&self.dumps) {
            let uid = field.insert_dump(dump).with_context(|| path.display().to_string())?;
            ensure!(
                !loaded.contains(&uid),
                "{}: an earlier file has the UID {uid} too",
                path.display()
            );
            loaded.push(uid);
            if is_card(dump) { cards.push(uid) } else { tags.push(uid) }
        }
        for uid in
            [tags, cards].into_iter().flat_map(|it| it.into_iter().take(self.edge.unwrap_or(0)))
        {
            field.set_position(uid, Position::EDGE);
        }
        Ok(field)
    }

    /// The tag with this number, counting from 1, of the reader at this address.
    pub(super) fn numbered_tag(&self, address: Option<u16>, number: u32) -> Result<Iso15693Tag> {
        let chip = self.chip.get((number as usize - 1) % self.chip.len().max(1));
        self.tag(*chip.unwrap_or(&Chip::Nxp), u32::from(address.unwrap_or(0)) << 16 | number)
    }

    pub(super) fn icode1_tags(&self, address: Option<u16>) -> impl Iterator<Item = ICode1Tag> {
        let start = u64::from(address.unwrap_or(0)) << 16;
        (1..=self.icode1).map(move |serial| ICode1Tag::new(start | u64::from(serial)))
    }

    /// Each reader on a line has a seed of its own.
    fn empty_field(&self, address: u16) -> Field {
        if !self.air && self.seed.is_none() && self.lose.is_empty() && self.edge.is_none() {
            return Field::new();
        }
        let field = Field::new().with_air(self.seed.unwrap_or(0) ^ u64::from(address) << 48);
        for &(loss, chance) in &self.lose {
            field.inject(loss, chance);
        }
        field
    }

    fn tag(&self, chip: Chip, serial: u32) -> Result<Iso15693Tag> {
        let (prefix, flag) = match chip {
            Chip::Real(index) => {
                let chip = Iso15693Tag::every_chip(serial).into_iter().nth(index);
                return chip.map(|(_, tag)| tag).context("there is no such chip");
            }
            Chip::Mixed if serial.is_multiple_of(2) => return self.tag(Chip::Ti, serial),
            Chip::Nxp | Chip::Mixed => (0xE004_0150_u64, OptionFlag::Clear),
            Chip::Ti => (0xE007_0000, OptionFlag::Set),
        };
        let (blocks, size) =
            (self.blocks.unwrap_or(28), BlockSize::new(self.block_size.unwrap_or(4))?);
        let tag = Iso15693Tag::new(prefix << 32 | u64::from(serial), blocks, size);
        let tag = if matches!(chip, Chip::Ti) {
            tag
        } else {
            tag.with_eas(Eas::Off).with_password(PasswordKind::Eas, [0; 4])
        };
        Ok(tag.with_option_flag(flag))
    }
}

fn is_card(dump: &Dump) -> bool {
    matches!(dump.kind(), Kind::Classic | Kind::Ultralight)
}
