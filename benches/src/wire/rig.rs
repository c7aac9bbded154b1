//! Simulated lines: in memory, or on ptys of a second process.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use tagwire::{BlockSize, Endpoint, Protocol, Timing};
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::runtime::{Builder, Runtime};

/// A kind of reader, with its factory rate and its highest.
#[derive(Clone, Copy)]
pub(crate) struct Model {
    pub(crate) name: &'static str,
    pub(crate) protocol: Protocol,
    pub(crate) factory: u32,
    pub(crate) top: u32,
}

pub(crate) const MODELS: [Model; 4] = [
    Model { name: "FEIG", protocol: Protocol::Feig, factory: 38_400, top: 115_200 },
    Model { name: "RR9036", protocol: Protocol::Rr9036, factory: 19_200, top: 19_200 },
    Model { name: "SL500", protocol: Protocol::Sl500, factory: 19_200, top: 115_200 },
    Model { name: "DL990", protocol: Protocol::Dl990, factory: 9600, top: 115_200 },
];

pub(crate) fn paused() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_time().start_paused(true).build()?)
}

/// One thread, in real time.
pub(crate) fn real() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

/// A tag of 256 blocks. Its first half has data, without the byte that the SL500 escapes, and the rest is blank.
pub(crate) fn tag(serial: u32) -> Iso15693Tag {
    let data: Vec<u8> = (0..101).cycle().take(512).collect();
    Iso15693Tag::new(0xE0FE_0000_0000_0000 | u64::from(serial), 256, BlockSize::FOUR)
        .with_data(0, &data)
}

pub(crate) fn fields(readers: u32, tags: u32) -> Vec<Field> {
    (0..readers).map(|_| (0..tags).map(tag).collect()).collect()
}

/// One reader for each field, from address 1 on.
pub(crate) fn line(protocol: Protocol, fields: &[Field]) -> Result<Line> {
    Ok(Line::of(protocol, (1..).zip(fields))?)
}

pub(crate) fn in_memory(protocol: Protocol, baud: u32, fields: &[Field]) -> Result<Endpoint> {
    let stream = line(protocol, fields)?.paced(baud).connect();
    Ok(Endpoint::stream(protocol, stream).timing(Timing::Serial).baud(baud))
}

/// Lines at their factory rate, in a process that ends when this is dropped.
pub(crate) struct Ptys {
    child: Child,
    pub(crate) urls: Vec<String>,
}

impl Ptys {
    pub(crate) fn start(model: Model, lines: u32, readers: u32, tags: u32) -> Result<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["wire-child", model.name])
            .args([lines, readers, tags].map(|it| it.to_string()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let output = BufReader::new(child.stdout.take().context("no pipe")?);
        let urls: Vec<_> = output.lines().take(lines.try_into()?).collect::<Result<_, _>>()?;
        anyhow::ensure!(urls.len() == usize::try_from(lines)?, "the simulator did not start");
        Ok(Self { child, urls })
    }
}

impl Drop for Ptys {
    fn drop(&mut self) {
        // Waiting closes its input first, which ends it.
        let _ = self.child.wait();
    }
}

/// The second process.
pub(crate) fn child(args: &[String]) -> Result<()> {
    let [name, lines, readers, tags] = args else { bail!("expected a model and three numbers") };
    let model = MODELS.into_iter().find(|it| it.name == name).context("no such model")?;
    real()?.block_on(async {
        let mut servers = Vec::new();
        for _ in 0..lines.parse::<u32>()? {
            let line = line(model.protocol, &fields(readers.parse()?, tags.parse()?))?;
            let server = serve(&line.paced(model.factory))?;
            println!("{}", server.url());
            servers.push(server);
        }
        tokio::task::spawn_blocking(|| std::io::stdin().read_to_end(&mut Vec::new())).await??;
        Ok(())
    })
}

#[cfg(unix)]
fn serve(line: &Line) -> Result<tagwire_sim::Server> {
    Ok(line.serve_pty()?)
}

#[cfg(not(unix))]
fn serve(_: &Line) -> Result<tagwire_sim::Server> {
    bail!("this section needs ptys")
}
