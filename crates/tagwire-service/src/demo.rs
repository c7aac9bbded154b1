//! Simulated readers, and books that move between them.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tagwire::content::Problem;
use tagwire::library::{self, Item};
use tagwire::ndef::{self, Record, TagType};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Server};
use tempfile::TempDir;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

const LOOPBACK: &str = "127.0.0.1:0";
/// How long a tag is on its way, and then how long until the next one leaves.
const STEP: Duration = Duration::from_millis(1200);
/// A page must show this as it stands here.
const MARKUP: &str = "<b>Not bold</b> <img src=x onerror=alert(1)>";
/// The serial number of the blank tag that stays on the desk.
const BLANK: u32 = 7;

/// Four simulated readers on loopback, which run until this is dropped.
///
/// Tags wander from `desk` to `returns` to `shelf` and back, and pass `gate` on each way. The blank tag
/// `E004015000000007` stays on `desk`, to be written.
///
/// ```
/// use tagwire_service::{Config, Demo, Service};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
///
/// let demo = Demo::start().await?;
/// let service = Service::start(Config::load(demo.site_file())?.http("127.0.0.1:0".parse()?)).await?;
/// assert_eq!(service.site().health().len(), 4);
/// # Ok(service.stop().await?) }
/// ```
#[derive(Debug)]
pub struct Demo {
    readers: [(&'static str, Server); 4],
    folder: TempDir,
    _wandering: AbortOnDropHandle<()>,
}

impl Demo {
    /// Starts the readers, and writes their site file into a temporary folder.
    ///
    /// # Errors
    /// If it cannot listen on loopback, or cannot write that file.
    pub async fn start() -> io::Result<Self> {
        let (fields, gate) = ([Field::new(), Field::new(), Field::new()], Field::new());
        let [desk, returns, shelf] = &fields;
        let readers = [
            ("desk", Mr102::new(desk).serve_tcp(LOOPBACK).await?),
            ("returns", Sl500::new(returns).serve_tcp(LOOPBACK).await?),
            ("shelf", Dl990::new(shelf).serve_tcp(LOOPBACK).await?),
            // An item needs the 9 blocks that gate readers send, and an MR102 may allow only 4.
            ("gate", Mr102::builder(&gate).gate().max_blocks(9).build().serve_tcp(LOOPBACK).await?),
        ];
        for (tag, field) in tags().map_err(io::Error::other)?.into_iter().zip(fields.iter().cycle())
        {
            field.insert(tag);
        }
        let wandering = AbortOnDropHandle::new(tokio::spawn(wander(fields, gate)));
        let demo = Self { readers, folder: TempDir::new()?, _wandering: wandering };
        std::fs::write(demo.site_file(), demo.site_text())?;
        Ok(demo)
    }

    /// The site file that describes the readers. A service that is started from it keeps its journal in the same
    /// temporary folder.
    pub fn site_file(&self) -> PathBuf {
        self.folder.path().join("site.toml")
    }

    /// The URLs of the readers with these names. Each gives its reader that name.
    pub fn urls(&self, names: &[&str]) -> Vec<String> {
        let wanted = self.readers.iter().filter(|(name, _)| names.contains(name));
        wanted.map(|(name, server)| format!("{}?name={name}", server.url())).collect()
    }

    fn site_text(&self) -> String {
        let section = |(name, server): &(&str, Server)| {
            let keys = match *name {
                "desk" => "mode = \"desk\"\neas = true\nowner = \"XX-DEMO\"",
                "gate" => "mode = \"notify\"\nread = \"0-8\"",
                _ => "read = \"0-\"",
            };
            format!("\n[[reader]]\nname = \"{name}\"\nurl = \"{}\"\n{keys}\n", server.url())
        };
        ["version = 1\n".to_owned()].into_iter().chain(self.readers.iter().map(section)).collect()
    }
}

/// Carries the tag that has been longest at each reader through the gate to the next reader.
async fn wander(fields: [Field; 3], gate: Field) {
    let blank = Iso15693Tag::slix(BLANK).uid();
    for (from, to) in fields.iter().cycle().zip(fields.iter().cycle().skip(1)) {
        sleep(STEP).await;
        if let Some(tag) =
            from.uids().into_iter().find(|it| *it != blank).and_then(|uid| from.remove(uid))
        {
            let uid = gate.insert(tag.clone());
            sleep(STEP).await;
            gate.remove(uid);
            to.insert(tag);
        }
    }
}

fn tags() -> Result<[Iso15693Tag; 8], Problem> {
    let book = |id| Item::new(id).with_owner("XX-DEMO");
    Ok([
        with_item(1, &book("3000184467"))?,
        with_record(2, Record::text("Reading room, seat 12", "en")?)?,
        with_item(3, &book("3000520913").with_part(1, 2))?,
        with_record(4, Record::text(MARKUP, "en")?)?,
        with_item(5, &book("3000520913").with_part(2, 2))?,
        with_record(6, Record::uri("https://example.com/opening-hours"))?,
        Iso15693Tag::slix(BLANK),
        with_item(8, &book("3000771208"))?,
    ])
}

fn with_item(serial: u32, item: &Item) -> Result<Iso15693Tag, Problem> {
    let mut memory = [0; 112];
    library::Encoding::default().plan(item, &memory)?.apply(&mut memory);
    let in_stock = Iso15693Tag::slix(serial)
        .with_afi(library::AfiPair::default().on)
        .with_eas(tagwire::Eas::On);
    Ok(in_stock.with_data(0, &memory))
}

fn with_record(serial: u32, record: Record) -> Result<Iso15693Tag, Problem> {
    let mut memory = [0; 112];
    ndef::Encoding::default().plan(&record.into(), TagType::Type5, &memory)?.apply(&mut memory);
    Ok(Iso15693Tag::slix(serial).with_data(0, &memory))
}
