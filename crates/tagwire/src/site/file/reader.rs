//! One `[[reader]]` of a site file.

use std::net::IpAddr;
use std::ops::Bound::{self, Included, Unbounded};
use std::path::Path;
use std::time::Duration;

use tagwire_proto::hex;
use toml_edit::Value;

use super::access::Access;
use super::table::{Place, Table};
use crate::api::{Reader, Watch};
use crate::drivers::feig::{Ack, BufferPolling, CommandConnection, Storage, Subscription};
use crate::endpoint::Endpoint;
use crate::site::Site;
use crate::types::{Afi, ReaderId, Result};

pub(super) const ADDRESS: &str =
    "give an IP address and a port in quotes, such as \"0.0.0.0:10005\"";

#[derive(Clone, Debug)]
pub(super) struct Section {
    pub(super) name: ReaderId,
    pub(super) url: String,
    pub(super) mode: Mode,
    pub(super) access: Access,
    pub(super) place: Place,
    /// Tells whether a section has changed from one file to the next.
    pub(super) digest: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Mode {
    Poll(Watch),
    #[cfg(feature = "data")]
    Desk(crate::data::library::DeskOptions),
    Notify(Subscription),
    Buffer(BufferPolling),
}

impl Section {
    pub(super) fn read(mut table: Table<'_>, folder: &Path) -> Result<Self> {
        let name = table.take("name", |value| {
            let name =
                value.as_str().filter(|it| !it.trim().is_empty() && !it.contains(char::is_control));
            name.map(ReaderId::from).ok_or("give a name in quotes, without control characters")
        })?;
        let endpoint = table.take("url", |value| {
            let url = value.as_str().ok_or("give the reader's URL in quotes")?.trim();
            url.parse::<Endpoint>()
                .map(|it| (url.to_owned(), it))
                .map_err(|error| error.to_string())
        })?;
        let advice = "give \"poll\", \"desk\", \"notify\" or \"buffer\"";
        let word = table.parsed::<String>("mode", advice)?.unwrap_or_else(|| "poll".into());
        let mode = match &*word {
            "poll" => Mode::Poll(watch(&mut table)?),
            #[cfg(feature = "data")]
            "desk" => Mode::Desk(super::desk::read(&mut table)?),
            #[cfg(not(feature = "data"))]
            "desk" => {
                return Err(table.place_of("mode").error("mode: a desk needs the feature data"));
            }
            "notify" => Mode::Notify(subscription(&mut table)?),
            "buffer" => Mode::Buffer(buffer(&mut table)?),
            _ => return Err(table.place_of("mode").error(format!("mode: {advice}"))),
        };
        let access = Access::read(&mut table, folder, endpoint.as_ref().map(|it| it.1.protocol()))?;
        let (place, digest) = (table.place(), table.digest());
        table.finish(&format!("for a reader with mode = {word:?}"))?;
        let (url, endpoint) = endpoint.ok_or_else(|| place.error("this reader has no url"))?;
        let name = name.unwrap_or_else(|| endpoint.id());
        Ok(Self { name, url, mode, access, place, digest })
    }

    /// An `Endpoint` cannot be cloned, so each use gets a new one.
    pub(super) fn endpoint(&self) -> Result<Endpoint> {
        Ok(self.access.apply(self.url.parse::<Endpoint>()?.name(self.name.clone())))
    }

    pub(super) async fn attach(&self) -> Result<Reader> {
        Reader::attach(self.endpoint()?).await.map_err(|error| self.place.of(&error))
    }

    pub(super) fn add(&self, site: &Site, reader: Reader) -> Result<()> {
        let name = self.name.clone();
        let added = match self.mode.clone() {
            Mode::Poll(watch) => site.watch(name, reader, watch),
            #[cfg(feature = "data")]
            Mode::Desk(options) => site.add_desk(name, reader, options),
            Mode::Notify(subscription) => site.subscribe(name, reader, subscription),
            Mode::Buffer(options) => site.read_buffer(name, reader, options),
        };
        added.map_err(|error| self.place.of(&error))
    }

    pub(super) async fn add_to(&self, site: &Site) -> Result<()> {
        self.add(site, self.attach().await?)
    }
}

/// Applies an option, if it is given.
pub(super) fn set<O, T>(options: O, value: Option<T>, apply: impl FnOnce(O, T) -> O) -> O {
    match value {
        Some(value) => apply(options, value),
        None => options,
    }
}

fn watch(table: &mut Table<'_>) -> Result<Watch> {
    let polls = |value: &Value| {
        let polls = value.as_integer().and_then(|it| u32::try_from(it).ok()).filter(|it| *it > 0);
        polls.ok_or("give a number of polls, 1 at least, without quotes")
    };
    let (read, afi) = (table.take("read", blocks)?, table.take("afi", byte)?.map(Afi));
    let mut watch = set(set(Watch::default(), read, Watch::read), afi, Watch::afi);
    watch = set(watch, table.take("interval", time)?, Watch::interval);
    watch = set(watch, table.take("debounce", polls)?, Watch::debounce);
    watch = set(watch, table.take("debounce-time", time)?, Watch::debounce_time);
    match (table.flag("cards")?, table.flag("tags")?) {
        (Some(true), Some(true)) => Ok(watch.and_cards()),
        (Some(true), _) if read.is_some() || afi.is_some() => Err(table
            .place_of("cards")
            .error("cards: this does not go with read or afi, unless tags = true")),
        (Some(true), _) => Ok(watch.cards()),
        (_, Some(false)) => Err(table.place_of("tags").error("tags: false needs cards = true")),
        _ => Ok(watch),
    }
}

fn buffer(table: &mut Table<'_>) -> Result<BufferPolling> {
    let records = |value: &Value| {
        let records = value.as_integer().and_then(|it| u8::try_from(it).ok()).filter(|it| *it > 0);
        records.ok_or("give a number of records from 1 to 255, without quotes")
    };
    let block = |value: &Value| {
        let block = value.as_integer().and_then(|it| usize::try_from(it).ok());
        block.ok_or("give a block's number, without quotes")
    };
    let mut options = BufferPolling::default();
    options = set(options, table.take("batch", records)?, BufferPolling::batch);
    options = set(options, table.take("first", block)?, BufferPolling::first_block);
    Ok(set(options, table.take("interval", time)?, BufferPolling::interval))
}

fn subscription(table: &mut Table<'_>) -> Result<Subscription> {
    let bounded = |value: &Value| match blocks(value)? {
        blocks @ (Included(first @ ..256), Included(last)) if last - first < 255 => Ok(blocks),
        _ => Err("a reader notifies 1 to 255 blocks, starting below 256, such as \"0-3\""),
    };
    let interval = |value: &Value| match time(value)? {
        time if time.subsec_nanos() == 0 && (1..=65_535).contains(&time.as_secs()) => Ok(time),
        _ => Err("give whole seconds, from 1 to 65535"),
    };
    let mut it = set(Subscription::default(), table.take("read", bounded)?, Subscription::read);
    it = set(it, table.take("afi", byte)?.map(Afi), Subscription::afi);
    it = set(it, table.take("keepalive", interval)?, Subscription::keepalive);
    it = set(it, table.parsed("listen", ADDRESS)?, Subscription::listen);
    it = set(
        it,
        table.parsed("advertise", "give an IPv4 address and a port in quotes")?,
        Subscription::advertise,
    );
    it = set(it, table.take("allow", addresses)?, Subscription::allow);
    it = set(it, table.take("mode-byte", byte)?, Subscription::mode_byte);
    if table.flag("ack")? == Some(false) {
        it = it.ack(Ack::Off);
    }
    if table.flag("eeprom")? == Some(true) {
        it = it.storage(Storage::Eeprom);
    }
    if table.flag("keep-connection")? == Some(true) {
        it = it.command_connection(CommandConnection::Keep);
    }
    Ok(if table.flag("resume")? == Some(true) { it.resume() } else { it })
}

/// Only text: a bare `4` could mean block 4, or four blocks.
fn blocks(value: &Value) -> Result<(Bound<usize>, Bound<usize>), &'static str> {
    let text = value.as_str().unwrap_or_default();
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    match [first, last].map(|it| it.trim().parse::<u16>().ok().map(usize::from)) {
        [Some(first), Some(last)] if first <= last => Ok((Included(first), Included(last))),
        [Some(first), None] if last.trim().is_empty() => Ok((Included(first), Unbounded)),
        _ => Err(
            "give the first and the last block in quotes, such as \"0-7\", or \"4-\" for all from 4 on",
        ),
    }
}

/// Only text: a bare `10` could be hex or decimal.
pub(super) fn byte(value: &Value) -> Result<u8, &'static str> {
    match value.as_str().and_then(|it| hex::parse(it).ok()).as_deref() {
        Some(&[byte]) => Ok(byte),
        _ => Err("give two hex digits in quotes, such as \"C2\""),
    }
}

pub(super) fn time(value: &Value) -> Result<Duration, &'static str> {
    let seconds = |it: f64| Duration::try_from_secs_f64(it).ok();
    let time = match value {
        Value::Integer(whole) => u64::try_from(*whole.value()).ok().map(Duration::from_secs),
        Value::Float(number) => seconds(*number.value()),
        _ => value.as_str().and_then(|it| {
            it.parse().ok().and_then(seconds).or_else(|| humantime::parse_duration(it).ok())
        }),
    };
    time.ok_or("give a number of seconds, or a time in quotes such as \"250ms\"")
}

fn addresses(value: &Value) -> Result<Vec<IpAddr>, &'static str> {
    let values: Vec<_> = value.as_array().map_or_else(|| vec![value], |all| all.iter().collect());
    let addresses: Option<Vec<_>> =
        values.iter().map(|it| it.as_str()?.trim().parse().ok()).collect();
    addresses.filter(|it| !it.is_empty()).ok_or("give an IP address in quotes, or a list of them")
}
