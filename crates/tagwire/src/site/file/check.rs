//! Finding the mistakes that show only when a file's readers are put together, without opening a port.

use std::collections::HashMap;

use super::SiteFile;
use super::reader::{Mode, Section};
use crate::endpoint::Endpoint;
use crate::link::Transport;
use crate::types::{Protocol, Result};

impl SiteFile {
    /// Checks that the readers go together, and that each can do its mode. It opens nothing.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), whose message has the line and the cause. Two different
    /// names for one serial port are noticed only when the site starts.
    pub fn check(&self) -> Result<()> {
        let mut ports = HashMap::<String, Vec<(&Section, Endpoint)>>::new();
        for section in &self.readers {
            let endpoint = section.endpoint()?;
            check_mode(section, &endpoint)?;
            let neighbours = ports.entry(port_of(section, &endpoint)).or_default();
            for (other, other_endpoint) in &*neighbours {
                if let Some(conflict) = conflict(&endpoint, other_endpoint) {
                    let line = other.place.line;
                    return Err(section
                        .place
                        .error(format!("the reader in line {line} {conflict}")));
                }
            }
            neighbours.push((section, endpoint));
        }
        Ok(())
    }
}

fn check_mode(section: &Section, endpoint: &Endpoint) -> Result<()> {
    match (&section.mode, endpoint.protocol()) {
        (Mode::Notify(_) | Mode::Buffer(_), protocol) if protocol != Protocol::Feig => {
            Err(section.place.error("only a FEIG reader can notify or has a buffer; poll this one"))
        }
        _ => Ok(()),
    }
}

fn port_of(section: &Section, endpoint: &Endpoint) -> String {
    if let Transport::Tcp { host, port } = &endpoint.transport {
        return format!("{}:{port}", host.to_lowercase());
    }
    let path = section.url.split_once("://").map_or("", |(_, rest)| rest);
    path.split('?').next().unwrap_or_default().to_owned()
}

/// Why two readers cannot share their port, if they cannot.
fn conflict(one: &Endpoint, other: &Endpoint) -> Option<&'static str> {
    let line = |it: &Endpoint| (it.protocol(), it.settings, it.framing, it.delimiters);
    if line(one) != line(other) {
        Some(
            "has this port with other settings; URLs that share it may differ only in address and name",
        )
    } else if one.checked_address().ok() == other.checked_address().ok() {
        Some("is the same reader as this one")
    } else {
        None
    }
}
