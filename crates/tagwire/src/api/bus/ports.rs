//! The lines that this process has open, so that URLs which name one port share it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use crate::api::registry::start_line;
use crate::endpoint::Endpoint;
use crate::link::{Start, Transport};
use crate::ops::Line;
use crate::types::{Error, Result, lock};

static PORTS: Mutex<BTreeMap<String, Weak<Line>>> = Mutex::new(BTreeMap::new());

/// The line at an endpoint's port, whatever its address.
pub(in crate::api) async fn join(endpoint: Endpoint) -> Result<Arc<Line>> {
    let start = endpoint.start;
    let line = find_or_start(endpoint)?;
    if start == Start::Now {
        line.port().opening().await?;
    }
    Ok(line)
}

/// The port is opened in the link's task, so no lock is held meanwhile.
fn find_or_start(endpoint: Endpoint) -> Result<Arc<Line>> {
    let Some(name) = port(&endpoint.transport) else { return start_line(endpoint) };
    let mut ports = lock(&PORTS);
    ports.retain(|_, line| is_in_use(line));
    match ports.get(&name).and_then(Weak::upgrade).filter(|line| !line.port().is_closed()) {
        Some(line) if line.suits(&endpoint) => {
            line.port().runtime.share();
            Ok(line)
        }
        Some(line) => Err(Error::invalid(format!(
            "the port is open as {} with other settings; URLs that share it may differ only in \
             address and name",
            line.port().location
        ))),
        None => start_line(endpoint).inspect(|line| _ = ports.insert(name, Arc::downgrade(line))),
    }
}

/// A name that is the same for all spellings of a port. A stream has none.
fn port(transport: &Transport) -> Option<String> {
    match transport {
        Transport::Serial { path } => Some(match std::fs::canonicalize(path) {
            // A port that was attached while it was missing keeps the name that it had then.
            Ok(device) if !lock(&PORTS).get(path).is_some_and(is_in_use) => {
                device.display().to_string()
            }
            _ => path.clone(),
        }),
        Transport::Tcp { host, port } => Some(format!("{}:{port}", host.to_lowercase())),
        _ => None,
    }
}

fn is_in_use(line: &Weak<Line>) -> bool {
    line.strong_count() > 0
}
