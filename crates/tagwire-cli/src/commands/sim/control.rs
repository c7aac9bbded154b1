//! `sim --control`: moving tags and switching power by lines on standard input.

use std::collections::HashMap;
use std::io::{BufRead, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tagwire::Uid;
use tagwire::dump::Dump;
use tagwire::library::{AfiPair, Encoding, Item};
use tagwire_sim::{Card, Field, Iso15693Tag};
use tokio::sync::mpsc;

use super::Sim;
use crate::output::{despite_closed_pipe, line};
use crate::parse;

const COMMANDS: &str =
    "give insert, insert UID, insert FILE, book BARCODE, remove UID, power off or power on";
const LONGEST_LINE: u64 = 4096;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Power {
    Off,
    On,
}

/// One simulated reader, as far as the commands need it.
pub(super) struct Station {
    address: Option<u16>,
    field: Field,
    power: Power,
    switch: Box<dyn Fn(Power) + Send + Sync>,
}

impl Station {
    pub(super) fn new(
        address: Option<u16>,
        field: Field,
        switch: impl Fn(Power) + Send + Sync + 'static,
    ) -> Self {
        Self { address, field, power: Power::On, switch: Box::new(switch) }
    }

    fn has(&self, uid: Uid) -> bool {
        self.field.get(uid).is_some() || self.field.get_card(uid).is_some()
    }
}

enum Removed {
    Tag(Iso15693Tag),
    Card(Card),
}

struct Control<'a> {
    args: &'a Sim,
    stations: Vec<Station>,
    /// With all that was written to them, for when they are inserted again at any reader.
    removed: HashMap<Uid, Removed>,
    last_serial: u32,
}

/// Answers each line with one line, and returns at the end of the input.
pub(super) async fn run(args: &Sim, stations: Vec<Station>) -> Result<()> {
    let mut control = Control { args, stations, removed: HashMap::new(), last_serial: 0 };
    let mut lines = input_lines();
    while let Some(text) = lines.recv().await {
        let answer = control.obey(text.trim()).unwrap_or_else(|error| format!("error: {error:#}"));
        despite_closed_pipe(line(answer.replace(char::is_control, " ")))?;
    }
    Ok(())
}

/// On a thread of its own, as a read of Tokio's standard input would keep the process from ending.
fn input_lines() -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel(1);
    std::thread::spawn(move || {
        let mut input = std::io::stdin().lock();
        loop {
            let mut bytes = Vec::new();
            let len = (&mut input)
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut bytes)
                .ok()
                .filter(|it| *it > 0)?;
            if len as u64 == LONGEST_LINE && !bytes.ends_with(b"\n") {
                input.skip_until(b'\n').ok()?;
                bytes.clear();
            }
            if sender.blocking_send(String::from_utf8_lossy(&bytes).into_owned()).is_err() {
                return Some(());
            }
        }
    });
    lines
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim()))
}

impl Control<'_> {
    fn obey(&mut self, text: &str) -> Result<String> {
        let (named, text) = match text.strip_prefix('@').map(first_word) {
            Some((address, rest)) => (Some(self.index_of(address)?), rest),
            None => (None, text),
        };
        let meant = named.map_or(0..self.stations.len(), |index| index..index + 1);
        let first = self.stations.get(meant.start).context("there is no reader")?;
        let (field, address) = (first.field.clone(), first.address);
        let uid = match first_word(text) {
            ("insert", "") => field.insert(self.new_tag(address)?),
            ("insert", what) => self.insert(&field, what)?,
            ("book", barcode) if !barcode.is_empty() => {
                field.insert(book(self.new_tag(address)?, barcode)?)
            }
            ("remove", uid) if !uid.is_empty() => {
                let uid = parse::uid(uid).map_err(|cause| anyhow!("{cause}"))?;
                let take = |Station { field, .. }: &Station| {
                    field
                        .remove(uid)
                        .map(Removed::Tag)
                        .or_else(|| field.remove_card(uid).map(Removed::Card))
                };
                let taken = self.stations.get(meant).into_iter().flatten().find_map(take);
                self.removed
                    .insert(uid, taken.with_context(|| format!("{uid} is not in the field"))?);
                return Ok("ok".into());
            }
            ("power", state @ ("on" | "off")) => {
                let power = if state == "on" { Power::On } else { Power::Off };
                for station in self
                    .stations
                    .get_mut(meant)
                    .into_iter()
                    .flatten()
                    .filter(|it| it.power != power)
                {
                    station.power = power;
                    (station.switch)(power);
                }
                return Ok("ok".into());
            }
            _ => bail!(COMMANDS),
        };
        Ok(uid.to_string())
    }

    fn index_of(&self, address: &str) -> Result<usize> {
        let index = address
            .parse()
            .ok()
            .and_then(|it| self.stations.iter().position(|at| at.address == Some(it)));
        index.with_context(|| format!("--address has no reader {address}"))
    }

    /// A tag like those of `--tags`, whose UID no other has.
    fn new_tag(&mut self, address: Option<u16>) -> Result<Iso15693Tag> {
        loop {
            self.last_serial += 1;
            let tag = self.args.field.numbered_tag(address, self.last_serial)?;
            if !self.removed.contains_key(&tag.uid())
                && !self.stations.iter().any(|it| it.has(tag.uid()))
            {
                return Ok(tag);
            }
        }
    }

    fn insert(&mut self, field: &Field, what: &str) -> Result<Uid> {
        let uid = parse::uid(what).ok();
        match (uid, uid.and_then(|it| self.removed.remove(&it))) {
            (_, Some(Removed::Tag(tag))) => Ok(field.insert(tag)),
            (_, Some(Removed::Card(card))) => Ok(field.insert_card(card)),
            (Some(uid), None) if !Path::new(what).exists() => {
                bail!("{uid} has not been removed; `insert` alone makes a new tag")
            }
            _ => {
                // A pipe or a device could block for ever.
                ensure!(Path::new(what).is_file(), "{what} is neither a UID nor a file");
                Ok(field.insert_dump(&Dump::load(what)?)?)
            }
        }
    }
}

/// The tag as that of a book in stock, whose alarm is on.
fn book(tag: Iso15693Tag, barcode: &str) -> Result<Iso15693Tag> {
    let mut memory = tag.memory().to_vec();
    Encoding::default().plan(&Item::new(barcode), &*memory)?.apply(&mut memory);
    let tag = tag.with_data(0, &memory).with_afi(AfiPair::default().on);
    Ok(if tag.eas().is_some() { tag.with_eas(tagwire::Eas::On) } else { tag })
}
