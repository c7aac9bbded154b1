//! Opening, setting and closing a serial port.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio_serial::{ClearBuffer, SerialPort, SerialPortBuilderExt, SerialStream};

use super::advise;
#[cfg(target_os = "linux")]
use super::ioctl;
use crate::link::settings::{Level, Parity, Settings};

/// How far a port's rate may be from the one asked for, in percent. Some drivers report what their divider gives.
const RATE_TOLERANCE: u64 = 3;
/// How long Windows may take to let go of a port.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

/// Blocks, as opening a port does.
pub(super) fn open(path: &str, settings: &Settings) -> io::Result<SerialStream> {
    // macOS fails to open a pty with any rate but 0, which there means to leave the rate alone.
    let baud = if cfg!(target_vendor = "apple") { 0 } else { settings.baud };
    let opened = tokio_serial::new(path, baud).parity(parity(settings)).open_native_async();
    let mut port = opened.map_err(|cause| explain(cause, path, settings))?;
    prepare(&port, settings)?;
    tune(&mut port, settings)?;
    // On Windows this would abort the read that Tokio has already begun. A newly opened port has no input there.
    if !cfg!(windows) {
        port.clear(ClearBuffer::Input)?;
    }
    Ok(port)
}

#[cfg(target_os = "linux")]
fn prepare(port: &SerialStream, settings: &Settings) -> io::Result<()> {
    ioctl::clear_stick_parity(port)?;
    if settings.port.latency == crate::link::Latency::Low
        && let Err(cause) = ioctl::set_low_latency(port)
    {
        tracing::trace!(%cause, "the port has no low-latency setting");
    }
    let Some(mode) = settings.port.rs485 else { return Ok(()) };
    ioctl::set_rs485(port, mode, settings.echo).map_err(|cause| {
        let advice =
            "leave out rs485= for an adapter that switches direction by itself, as USB adapters do";
        io::Error::other(format!("the port does not have this RS485 mode: {cause}; {advice}"))
    })
}

#[cfg(not(target_os = "linux"))]
fn prepare(_: &SerialStream, settings: &Settings) -> io::Result<()> {
    match settings.port.rs485 {
        None | Some(crate::link::Rs485::Off) => Ok(()),
        Some(_) => Err(io::Error::other(
            "only Linux has an RS485 mode; use an adapter that switches direction by itself",
        )),
    }
}

/// Sets rate, parity, DTR and RTS. The error's kind is `Unsupported` if the port cannot do the rate or the parity.
pub(super) fn tune(port: &mut SerialStream, settings: &Settings) -> io::Result<()> {
    let rate_set = port.set_baud_rate(settings.baud);
    let parity_set = port.set_parity(parity(settings));
    // A port without modem lines is a pty or the like. It has no wire, so whatever it makes of these is right.
    if port.read_clear_to_send().is_ok() {
        let baud = settings.baud;
        match rate_set.and_then(|()| port.baud_rate()) {
            Ok(actual) if is_near(actual, baud) => {}
            Ok(actual) => return Err(cannot(format!("{baud} baud"), format!("it chose {actual}"))),
            Err(cause) => return Err(cannot(format!("{baud} baud"), cause)),
        }
        let wanted = parity_name(parity(settings));
        match parity_set.and_then(|()| port.parity()) {
            Ok(actual) if actual == parity(settings) => {}
            Ok(actual) => return Err(cannot(wanted, format!("it chose {}", parity_name(actual)))),
            Err(cause) => return Err(cannot(wanted, cause)),
        }
    }
    set_line("dtr", settings.port.dtr, |on| port.write_data_terminal_ready(on))?;
    set_line("rts", settings.port.rts, |on| port.write_request_to_send(on))
}

fn set_line(
    name: &str,
    level: Option<Level>,
    set: impl FnOnce(bool) -> tokio_serial::Result<()>,
) -> io::Result<()> {
    match level {
        Some(level) => set(level == Level::On).map_err(|cause| {
            io::Error::other(format!("the port cannot set this line: {cause}; leave out {name}="))
        }),
        // Unix switches both on when a port is opened, and some adapters draw their power from them. On Windows the
        // serial crate switches both off with every change of settings.
        None if cfg!(windows) => set(true).or(Ok(())),
        None => Ok(()),
    }
}

fn is_near(actual: u32, wanted: u32) -> bool {
    u64::from(actual.abs_diff(wanted)) * 100 <= u64::from(wanted) * RATE_TOLERANCE
}

fn cannot(setting: impl Display, reason: impl Display) -> io::Error {
    let advice = "set the reader to what the port can do, or use another port";
    io::Error::new(
        ErrorKind::Unsupported,
        format!("the port cannot do {setting} ({reason}); {advice}"),
    )
}

fn parity_name(parity: tokio_serial::Parity) -> String {
    format!("parity {parity}").to_lowercase()
}

fn parity(settings: &Settings) -> tokio_serial::Parity {
    match settings.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    }
}

fn explain(cause: tokio_serial::Error, path: &str, settings: &Settings) -> io::Error {
    use tokio_serial::ErrorKind::{Io, NoDevice};

    const MISSING: &str = "check the port's name, and that the adapter is plugged in";
    let advice = match cause.kind {
        Io(ErrorKind::NotFound) => MISSING,
        // The serial crate has one kind there for a port that is missing and one that is in use.
        NoDevice if cfg!(windows) && try_com_port(path) == Err(ErrorKind::NotFound) => MISSING,
        Io(ErrorKind::PermissionDenied) if cfg!(unix) => {
            "give this user access to the port (on Linux, usually the group dialout)"
        }
        NoDevice | Io(ErrorKind::PermissionDenied) => {
            "check that no other program has the port open, and that it is still there"
        }
        // Windows refuses a setting while the port is being opened, and does not say which.
        _ if cfg!(windows) && try_com_port(path).is_ok() => {
            return cannot(
                format!("{} baud with {}", settings.baud, parity_name(parity(settings))),
                cause,
            );
        }
        _ => {
            &format!("check that this is a serial port, and that it can do {} baud", settings.baud)
        }
    };
    advise(&cause.into(), advice)
}

/// Opens a port on Windows and closes it again, to hear the system's own error. Blocks.
fn try_com_port(name: &str) -> Result<(), ErrorKind> {
    std::fs::File::open(format!(r"\\.\{name}")).map(drop).map_err(|error| error.kind())
}

/// Returns when a port that has been dropped can be opened again.
///
/// On Windows its handle stays open until the driver has cancelled the pending read and Tokio has heard of that.
/// Nothing reports when that is, so this tries the port. If another program takes it first, this gives up.
pub(super) async fn released(path: &str) {
    let wait = async {
        loop {
            tokio::time::sleep(Duration::from_millis(2)).await;
            let path = path.to_owned();
            let tried = tokio::task::spawn_blocking(move || try_com_port(&path)).await;
            if !matches!(tried, Ok(Err(ErrorKind::PermissionDenied))) {
                break;
            }
        }
    };
    if cfg!(windows) && tokio::time::timeout(RELEASE_TIMEOUT, wait).await.is_err() {
        tracing::debug!("the port is still in use");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_may_be_rounded_but_not_replaced() {
        assert!(
            is_near(115_384, 115_200) && is_near(14_397, 14_400) && is_near(u32::MAX, u32::MAX)
        );
        assert!(!is_near(115_200, 230_400) && !is_near(16_000, 14_400) && !is_near(0, 9600));
    }
}
