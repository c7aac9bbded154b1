//! `ports`: the serial ports that the system knows, and the FEIG readers on USB.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tokio_serial::{SerialPortInfo, SerialPortType, UsbPortInfo};

use crate::output::{Output, note};

const LINUX_LIST: &str = "/sys/class/tty";

pub(super) fn run(out: Output) -> Result<()> {
    // `serialport` panics without it, as in some containers.
    ensure!(
        !cfg!(target_os = "linux") || Path::new(LINUX_LIST).read_dir().is_ok(),
        "cannot list the serial ports without {LINUX_LIST}"
    );
    let mut ports = tokio_serial::available_ports().context("cannot list the serial ports")?;
    ports.sort_by(|a, b| a.port_name.cmp(&b.port_name));
    if ports.is_empty() {
        note("no serial port was found");
    }
    let mut readers = usb_readers();
    readers.sort_by(|a, b| a.serial_number.cmp(&b.serial_number));
    let mut lines = ports.into_iter().map(describe).chain(readers.iter().map(describe_reader));
    lines.try_for_each(|(json, text)| out.result(&json, text))
}

/// The devices with an MR102's IDs. None is opened.
#[cfg(feature = "usb")]
fn usb_readers() -> Vec<UsbPortInfo> {
    use nusb::MaybeFuture;

    // Many machines have no USB at all.
    let devices =
        nusb::list_devices().wait().inspect_err(|cause| tracing::debug!(%cause, "no USB"));
    (devices.into_iter().flatten())
        .filter(|it| (it.vendor_id(), it.product_id()) == (0x0AB1, 0x0002))
        .map(|it| UsbPortInfo {
            vid: it.vendor_id(),
            pid: it.product_id(),
            serial_number: it.serial_number().map(Into::into),
            manufacturer: it.manufacturer_string().map(Into::into),
            product: it.product_string().map(Into::into),
        })
        .collect()
}

#[cfg(not(feature = "usb"))]
fn usb_readers() -> Vec<UsbPortInfo> {
    Vec::new()
}

/// It has a kind of its own, as its `port` is a URL and no serial port.
fn describe_reader(usb: &UsbPortInfo) -> (Value, String) {
    let serial = usb.serial_number.as_deref().unwrap_or_default();
    describe_usb(
        &format!("feig+usb://{}", utf8_percent_encode(serial, NON_ALPHANUMERIC)),
        "reader",
        usb,
    )
}

fn describe_usb(port: &str, kind: &str, usb: &UsbPortInfo) -> (Value, String) {
    let id = format!("{:04X}:{:04X}", usb.vid, usb.pid);
    let words = [&usb.manufacturer, &usb.product, &usb.serial_number].into_iter().flatten();
    // The device chooses these words.
    let text = words
        .fold(format!("{port}  {kind} {id}"), |text, it| format!("{text} {}", it.escape_debug()));
    let json = json!({
        "port": port, "kind": kind, "usb_id": id,
        "manufacturer": usb.manufacturer, "product": usb.product, "serial": usb.serial_number,
    });
    (json, text)
}

fn describe(SerialPortInfo { port_name: port, port_type }: SerialPortInfo) -> (Value, String) {
    let kind = match port_type {
        SerialPortType::UsbPort(usb) => return describe_usb(&port, "usb", &usb),
        SerialPortType::PciPort => "pci",
        SerialPortType::BluetoothPort => "bluetooth",
        SerialPortType::Unknown => "other",
    };
    (json!({"port": port, "kind": kind}), format!("{port}  {kind}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usb_adapters_own_words_are_escaped() {
        let usb = UsbPortInfo {
            vid: 0x0403,
            pid: 0x6001,
            manufacturer: Some("FTDI".into()),
            product: Some("\x1b[2J".into()),
            serial_number: None,
        };
        let port_type = SerialPortType::UsbPort(usb);
        let (json, text) = describe(SerialPortInfo { port_name: "COM3".into(), port_type });
        assert_eq!(text, r"COM3  usb 0403:6001 FTDI \u{1b}[2J");
        let wanted = json!({
            "port": "COM3", "kind": "usb", "usb_id": "0403:6001",
            "manufacturer": "FTDI", "product": "\x1b[2J", "serial": null,
        });
        assert_eq!(json, wanted);
    }

    #[test]
    fn a_reader_on_usb_is_listed_by_its_url() {
        let serial_number = Some("1A ?#".into());
        let usb =
            UsbPortInfo { vid: 0x0AB1, pid: 2, manufacturer: None, product: None, serial_number };
        let (json, text) = describe_reader(&usb);
        assert_eq!(text, "feig+usb://1A%20%3F%23  reader 0AB1:0002 1A ?#");
        assert_eq!(
            (&json["port"], &json["kind"]),
            (&"feig+usb://1A%20%3F%23".into(), &"reader".into())
        );
    }
}
