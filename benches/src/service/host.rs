//! The process that runs a service or a bare site, and the one that loads it.

use std::io::{BufRead, BufReader, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use core_affinity::CoreId;
use futures::StreamExt;
use tagwire::Site;
use tagwire_service::{Config, Service};
use tempfile::TempDir;

use crate::cores::stay_on;
use crate::site::add_gates;

/// A temporary folder on the disk that has the benchmark's program.
pub(super) struct Folder(TempDir);

impl Folder {
    pub(super) fn new() -> Result<Self> {
        Ok(Self(TempDir::new_in(std::env::current_exe()?.parent().context("no folder")?)?))
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

/// A child of the benchmark, which is killed when this is dropped.
struct Process(Child);

impl Process {
    fn start(args: &[&str]) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        Ok(Self(command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?))
    }

    /// The two numbers of its next line.
    fn answer(&mut self) -> Result<(u64, u64)> {
        let line = BufReader::new(self.0.stdout.as_mut().context("no pipe")?).lines().next();
        let line = line.context("a child of the benchmark has failed")??;
        let (first, second) = line.split_once(' ').context("a child's answer")?;
        Ok((first.parse()?, second.parse()?))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub(super) struct Host {
    process: Process,
    gates: u32,
    pub(super) gate_port: u16,
    pub(super) http: u16,
}

impl Host {
    pub(super) fn service(core: CoreId, gates: u32, folder: &Folder) -> Result<Self> {
        Self::start(core, gates, &folder.path("events.db").to_string_lossy())
    }

    /// A site whose events are taken and thrown away.
    pub(super) fn bare_site(core: CoreId, gates: u32) -> Result<Self> {
        Self::start(core, gates, "")
    }

    fn start(core: CoreId, gates: u32, journal: &str) -> Result<Self> {
        let mut process =
            Process::start(&["service-child", &core.id.to_string(), &gates.to_string(), journal])?;
        let (gate_port, http) = process.answer()?;
        Ok(Self { process, gates, gate_port: gate_port.try_into()?, http: http.try_into()? })
    }

    pub(super) fn peak_megabytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let peak =
            status.lines().find_map(|it| it.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        Ok(peak.context("the system does not tell a process's peak memory")?.parse::<f64>()?
            * 1024.0
            / 1e6)
    }
}

/// Takes a core, a number of gates, and a journal's path or nothing. It prints its ports when the gates are online.
pub(crate) fn child(args: &[String]) -> Result<()> {
    let [core, gates, journal] = args else {
        bail!("give a core, a number of gates and a journal")
    };
    stay_on(CoreId { id: core.parse()? })?;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let _service = runtime.block_on(async {
        let (site, events) = Site::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let service = if journal.is_empty() {
            tokio::spawn(events.count());
            None
        } else {
            let config = Config::for_site(site.clone(), events).journal(journal);
            Some(Service::start(config.http((Ipv4Addr::LOCALHOST, 0).into())).await?)
        };
        add_gates(&site, gates.parse()?).await?;
        let ports = [site.local_addr(), service.as_ref().and_then(Service::local_addr)];
        let [gates, http] = ports.map(|it| it.map_or(0, |it| it.port()));
        println!("{gates} {http}");
        anyhow::Ok((service, site))
    })?;
    // Until the benchmark ends.
    Ok(std::io::stdin().read_line(&mut String::new()).map(drop)?)
}

/// The gates' records, from the load generator of the notifications.
pub(super) struct Load {
    process: Process,
    gates: u32,
}

impl Load {
    pub(super) fn start(host: &Host, core: CoreId) -> Result<Self> {
        let [port, gates, core] =
            [host.gate_port.to_string(), host.gates.to_string(), core.id.to_string()];
        let mut load = Self {
            process: Process::start(&["notify-child", &port, &gates, &core])?,
            gates: host.gates,
        };
        load.round(2).map(|_| load)
    }

    /// Has each gate send so many records, each when the last is acknowledged. Returns the records a second.
    pub(super) fn round(&mut self, records: u32) -> Result<f64> {
        writeln!(self.process.0.stdin.as_mut().context("no pipe")?, "{records}")?;
        let time = std::time::Duration::from_nanos(self.process.answer()?.0);
        Ok(f64::from(records * self.gates) / time.as_secs_f64())
    }
}
