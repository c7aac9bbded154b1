//! Telling whether two URLs name one port.
//!
//! A name can lead to another device after a replug: `/dev/serial/by-id/A` may be `ttyUSB0` today and `ttyUSB1`
//! tomorrow. So what a name leads to is never stored. It is looked up when two names are compared, and each time that
//! the port is opened.

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::types::lock;

/// What a URL calls a device that is plugged into this machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Name {
    /// A serial port.
    Path(String),
    /// A reader on USB, by its serial number. The only one, if that is empty.
    #[cfg(feature = "usb")]
    Usb(String),
}

impl Name {
    pub(crate) fn path(path: &str) -> Self {
        Self::Path(if cfg!(windows) { com_port(path) } else { path.to_owned() })
    }

    /// The device that it leads to now, if that is there. Blocks.
    fn device(&self) -> Option<String> {
        match self {
            // There, `canonicalize` would open the port.
            Self::Path(path) if cfg!(windows) => Some(path.clone()),
            Self::Path(path) => Some(std::fs::canonicalize(path).ok()?.display().to_string()),
            #[cfg(feature = "usb")]
            Self::Usb(serial) => super::usb::find(serial).ok().map(|it| format!("{:?}", it.id())),
        }
    }

    /// Whether it follows `device` through a replug, as a symbolic link or a serial number does.
    fn is_persistent(&self, device: &str) -> bool {
        match self {
            Self::Path(path) => Path::new(path) != Path::new(device),
            #[cfg(feature = "usb")]
            Self::Usb(serial) => !serial.is_empty(),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => f.write_str(path),
            #[cfg(feature = "usb")]
            Self::Usb(serial) => write!(f, "feig+usb://{serial}"),
        }
    }
}

/// One spelling for `COM13`, `com13` and `\\.\COM13`. The serial crate puts `\\.\` in front itself.
fn com_port(name: &str) -> String {
    let name = name.replace('/', r"\").to_ascii_uppercase();
    let bare = [r"\\.\", r"\\?\"].iter().find_map(|prefix| name.strip_prefix(prefix));
    bare.unwrap_or(&name).trim_start_matches('\\').to_owned()
}

/// The names that a link opens its device by. Clones share them.
///
/// At first that is the name in the URL that opened the link. Once a URL with a persistent name shares the link, it is
/// the persistent names alone, so that none of them is ever given another reader's replies.
#[derive(Clone, Debug)]
pub(crate) struct Names(Arc<Mutex<(Name, Vec<Name>)>>);

impl Names {
    pub(crate) fn new(name: Name) -> Self {
        Self(Arc::new(Mutex::new((name, Vec::new()))))
    }

    pub(crate) fn first(&self) -> Name {
        lock(&self.0).0.clone()
    }

    /// The name to open. Blocks.
    pub(super) fn current(&self) -> io::Result<Name> {
        let (first, others) = lock(&self.0).clone();
        match others.iter().find(|other| other.device() != first.device()) {
            Some(other) => Err(io::Error::other(format!(
                "{first} and {other} were one device and share a link, but no longer are; plug it in as \
                 before, or close their readers and open them again"
            ))),
            None => Ok(first),
        }
    }

    /// Whether opening `name` would reach the same device as opening these. Blocks.
    pub(crate) fn lead_to(&self, name: &Name) -> bool {
        name.device().is_some_and(|it| self.current().is_ok_and(|own| own.device() == Some(it)))
    }

    /// Notes another name of the device. Blocks.
    pub(crate) fn add(&self, name: Name) {
        let Some(device) = name.device().filter(|it| name.is_persistent(it)) else { return };
        let (first, others) = &mut *lock(&self.0);
        if !first.is_persistent(&device) {
            *first = name;
        } else if *first != name && !others.contains(&name) {
            others.push(name);
        }
    }

    /// Forgets all names, for a new link.
    pub(crate) fn reset(&self, name: Name) {
        *lock(&self.0) = (name, Vec::new());
    }

    pub(crate) fn contain(&self, name: &Name) -> bool {
        let (first, others) = &*lock(&self.0);
        first == name || others.contains(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_com_port_has_one_spelling() {
        for name in ["COM13", "com13", r"\\.\COM13", r"\\?\com13", "//./COM13", "/COM13"] {
            assert_eq!(com_port(name), "COM13");
        }
    }
}
