//! `ports`: the serial ports that the system knows.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio_serial::{SerialPortInfo, SerialPortType};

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
    ports.into_iter().map(describe).try_for_each(|(json, text)| out.result(&json, text))
}

fn describe(SerialPortInfo { port_name: port, port_type }: SerialPortInfo) -> (Value, String) {
    let kind = match port_type {
        SerialPortType::UsbPort(usb) => {
            let id = format!("{:04X}:{:04X}", usb.vid, usb.pid);
            let words = [&usb.manufacturer, &usb.product, &usb.serial_number].into_iter().flatten();
            // The device chooses these words.
            let text = words.fold(format!("{port}  usb {id}"), |text, it| {
                format!("{text} {}", it.escape_debug())
            });
            let json = json!({
                "port": port, "kind": "usb", "usb_id": id,
                "manufacturer": usb.manufacturer, "product": usb.product, "serial": usb.serial_number,
            });
            return (json, text);
        }
        SerialPortType::PciPort => "pci",
        SerialPortType::BluetoothPort => "bluetooth",
        SerialPortType::Unknown => "other",
    };
    (json!({"port": port, "kind": kind}), format!("{port}  {kind}"))
}

#[cfg(test)]
mod tests {
    use tokio_serial::UsbPortInfo;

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
}
