//! The lines that this process has open, so that URLs which name one port share it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use crate::api::registry::start_line;
use crate::endpoint::Endpoint;
use crate::link::{Fault, Name, Names, Start, Transport};
use crate::ops::Line;
use crate::types::{Error, Result, lock};

/// The line at one port. The port is opened in the link's task, so this is not locked meanwhile.
type Entry = Arc<Mutex<Weak<Line>>>;

/// By host and port.
static SOCKETS: Mutex<Sockets> = Mutex::new(Sockets { entries: BTreeMap::new(), prune_at: 0 });
/// Locked only on threads that may block, as comparing names asks the system.
static DEVICES: Mutex<Vec<(Names, Entry)>> = Mutex::new(Vec::new());

struct Sockets {
    entries: BTreeMap<String, Entry>,
    /// Unused entries are removed only when the map has doubled, so that opening many lines takes linear time.
    prune_at: usize,
}

/// The line at an endpoint's port, whatever its address.
pub(in crate::api) async fn join(mut endpoint: Endpoint) -> Result<Arc<Line>> {
    let start = endpoint.start;
    let (entry, device) = match &mut endpoint.transport {
        Transport::Device(names) => {
            let (name, wanted) = (names.first(), names.first());
            let entry;
            (*names, entry) = blocking(move || device_entry(wanted)).await?;
            (entry, Some((names.clone(), name)))
        }
        Transport::Tcp { host, port } => (socket_entry(host, *port), None),
        Transport::Stream(_) | Transport::EndedStream(_) | Transport::Connector(_) => {
            (Entry::default(), None)
        }
    };
    let (line, is_opening) = find_or_start(&entry, endpoint, device.as_ref())?;
    if let Some((names, name)) = device.filter(|(names, name)| !names.contain(name)) {
        blocking(move || names.add(name)).await?;
    }
    if start == Start::Now && is_opening {
        line.port().opening().await?;
    }
    Ok(line)
}

/// Also says whether the line's first attempt to open the port is this caller's concern. For a new line it is, even if
/// another thread has finished that attempt already.
fn find_or_start(
    entry: &Entry,
    endpoint: Endpoint,
    device: Option<&(Names, Name)>,
) -> Result<(Arc<Line>, bool)> {
    let mut entry = lock(entry);
    match entry.upgrade().filter(|line| !line.port().is_closed()) {
        Some(line) if line.suits(&endpoint) => {
            line.port().runtime.share();
            let is_opening = line.port().is_opening();
            Ok((line, is_opening))
        }
        Some(line) => Err(Error::invalid(format!(
            "the port is open as {} with other settings; URLs that share it may differ only in \
             address and name",
            line.port().location
        ))),
        None => {
            if let Some((names, name)) = device {
                names.reset(name.clone());
            }
            let line = start_line(endpoint)?;
            *entry = Arc::downgrade(&line);
            Ok((line, true))
        }
    }
}

fn device_entry(name: Name) -> (Names, Entry) {
    let mut devices = lock(&DEVICES);
    devices.retain(|(_, entry)| is_in_use(entry));
    let find =
        |fits: fn(&Names, &Name) -> bool| devices.iter().find(|it| fits(&it.0, &name)).cloned();
    find(Names::contain).or_else(|| find(Names::lead_to)).unwrap_or_else(|| {
        let new = (Names::new(name), Entry::default());
        devices.push(new.clone());
        new
    })
}

fn socket_entry(host: &str, port: u16) -> Entry {
    let Sockets { entries, prune_at } = &mut *lock(&SOCKETS);
    if entries.len() >= *prune_at {
        entries.retain(|_, entry| is_in_use(entry));
        *prune_at = entries.len() * 2;
    }
    entries.entry(format!("{}:{port}", host.to_lowercase())).or_default().clone()
}

/// Whether it has a line, or is about to be given one.
fn is_in_use(entry: &Entry) -> bool {
    Arc::strong_count(entry) > 1 || lock(entry).strong_count() > 0
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let ended = |_| Fault::RuntimeEnded.unsent().into_error().during("open");
    tokio::task::spawn_blocking(work).await.map_err(ended)
}
