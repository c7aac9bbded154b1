//! The buses that this process has open, so that URLs which name one port share it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::{Bus, Shared};
use crate::link::Transport;
use crate::sync::lock;
use crate::{Endpoint, Error, Result};

/// Locked while its port is being opened, which holds up no other.
type Entry = Arc<tokio::sync::Mutex<Weak<Shared>>>;

static PORTS: Mutex<BTreeMap<String, Entry>> = Mutex::new(BTreeMap::new());

impl Bus {
    /// The bus at an endpoint's port, whatever its address.
    pub(crate) async fn join(endpoint: Endpoint) -> Result<Self> {
        let Some(port) = port(&endpoint.transport) else { return Self::start(endpoint).await };
        let entry = entry(port);
        let mut entry = entry.lock().await;
        match entry.upgrade().filter(|bus| !bus.wire.is_closed()) {
            Some(bus) if bus.wire.suits(&endpoint) => Ok(Self(bus)),
            Some(bus) => Err(Error::invalid(format!(
                "the port is open as {} with other settings; URLs that share it may differ only in \
                 address and name",
                bus.wire.location()
            ))),
            None => Self::start(endpoint).await.inspect(|bus| *entry = Arc::downgrade(&bus.0)),
        }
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

fn entry(port: String) -> Entry {
    let mut ports = lock(&PORTS);
    ports.retain(|_, entry| is_in_use(entry));
    ports.entry(port).or_default().clone()
}

fn is_in_use(entry: &Entry) -> bool {
    Arc::strong_count(entry) > 1 || entry.try_lock().is_ok_and(|bus| bus.strong_count() > 0)
}
