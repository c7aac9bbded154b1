//! Reader URLs.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;
use tagwire_proto::dl990::Delimiters;
use tagwire_proto::feig::Framing;

use super::Endpoint;
use super::syntax::{Host, Url};
use crate::link::{Echo, Latency, Level, Name, Names, Parity, Rs485, Timing, Transport};
use crate::types::Protocol;

const OPTIONS: &str = "address, baud, parity, timeout, echo, timing, name, framing (feig), delimiters (dl990), \
     and for serial ports dtr, rts, rs485, latency";

pub(super) fn parse(text: &str) -> Result<Endpoint, String> {
    // Windows writes `\\.\COM13`, and a URL's host may have no backslash.
    let url = Url::parse(&text.replacen(r"://\\.\", "://", 1)).map_err(|cause| {
        format!(
            "{text:?} is not a reader URL ({cause}); they look like feig+tcp://HOST[:PORT], \
             feig:///dev/ttyUSB0 or feig://COM3"
        )
    })?;
    let (name, way) = url.scheme.split_at(url.scheme.find('+').unwrap_or(url.scheme.len()));
    let mut endpoint = match (name.parse(), way) {
        (Ok(_), _) if url.has_user_or_fragment => {
            Err("a reader URL has no user, password or fragment".to_owned())
        }
        (Ok(protocol), "") => serial(protocol, &url),
        (Ok(protocol), "+tcp") => tcp(protocol, &url),
        (Ok(Protocol::Feig), "+usb") => usb(&url),
        (Ok(protocol), "+usb") => Err(format!(
            "on USB, this reader is a serial port: {protocol}:///dev/ttyUSB0 or {protocol}://COM3"
        )),
        _ => {
            let known: Vec<_> = Protocol::all().map(|it| format!("{it}, {it}+tcp")).collect();
            let (scheme, known) = (&url.scheme, known.join(", "));
            Err(format!("unknown scheme {scheme:?}; the known ones are {known}, feig+usb"))
        }
    }?;
    let mut given = HashSet::new();
    for (key, value) in &url.options {
        endpoint = option(endpoint, key, value)?;
        if !given.insert(key) {
            return Err(format!("the option {key} is given twice"));
        }
    }
    Ok(endpoint)
}

fn tcp(protocol: Protocol, url: &Url) -> Result<Endpoint, String> {
    let (Some(host), Some(port), "" | "/") =
        (&url.host, url.port.or(protocol.factory().tcp_port), url.path.as_str())
    else {
        return Err(format!("a reader on the network is {protocol}+tcp://HOST:PORT"));
    };
    let location = format!("{protocol}+tcp://{host}:{port}");
    let host = match host {
        // Without its brackets.
        Host::Ipv6(address) => address.to_string(),
        Host::Name(name) => name.clone(),
    };
    Ok(Endpoint::new(protocol, location, Transport::Tcp { host, port }))
}

fn serial(protocol: Protocol, url: &Url) -> Result<Endpoint, String> {
    let host = url.host.as_ref().map(Host::to_string);
    let name = match (host.as_deref(), url.path.as_str()) {
        (Some(host), _) if url.port.is_some() || host.contains(['.', ':']) => {
            let port = url.port.map(|port| format!(":{port}")).unwrap_or_default();
            return Err(format!(
                "{protocol}:// is for serial ports; did you mean {protocol}+tcp://{host}{port}?"
            ));
        }
        (Some(port), "" | "/") => port,
        (Some(host), path) => {
            return Err(format!("a port's path needs a third slash: {protocol}:///{host}{path}"));
        }
        (None, path) if path.len() > 1 && path.starts_with('/') => path,
        (None, _) => {
            return Err(format!("name a port: {protocol}:///dev/ttyUSB0 or {protocol}://COM3"));
        }
    };
    let path =
        percent_decode_str(name).decode_utf8().map_err(|_| "the port's name is not UTF-8")?;
    let transport = Transport::Device(Names::new(Name::path(&path)));
    Ok(Endpoint::new(protocol, format!("{protocol}://{name}"), transport))
}

#[cfg(feature = "usb")]
fn usb(url: &Url) -> Result<Endpoint, String> {
    let serial = match (&url.host, url.port, url.path.as_str()) {
        (None, None, "" | "/") => "",
        (Some(Host::Name(serial)), None, "" | "/") => serial,
        _ => {
            return Err(
                "a reader on USB is feig+usb://SERIAL, or feig+usb:// for the only one".into()
            );
        }
    };
    let decoded =
        percent_decode_str(serial).decode_utf8().map_err(|_| "the serial number is not UTF-8")?;
    let transport = Transport::Device(Names::new(Name::Usb(decoded.to_ascii_uppercase())));
    Ok(Endpoint::new(Protocol::Feig, format!("feig+usb://{serial}"), transport))
}

#[cfg(not(feature = "usb"))]
fn usb(_: &Url) -> Result<Endpoint, String> {
    Err("this program was built without tagwire's feature usb".to_owned())
}

fn option(endpoint: Endpoint, key: &str, value: &str) -> Result<Endpoint, String> {
    let wants = |what: &str| format!("the option {key} takes {what}, not {value:?}");
    Ok(match key {
        "address" => {
            let number = match value.strip_prefix("0x") {
                Some(digits) => u16::from_str_radix(digits, 16),
                None => value.parse(),
            };
            endpoint.address(number.map_err(|_| wants("a bus address such as 3"))?)
        }
        "baud" => endpoint.baud(value.parse().map_err(|_| wants("a rate such as 38400"))?),
        "timeout" => endpoint
            .timeout(humantime::parse_duration(value).map_err(|_| wants("a time such as 500ms"))?),
        "parity" => {
            let choices = [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
            endpoint.parity(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "echo" => {
            let choices = [("true", Echo::Present), ("false", Echo::Absent)];
            endpoint.echo(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "timing" => {
            let choices = [
                ("network", Timing::Network),
                ("serial", Timing::Serial),
                ("strict", Timing::Strict),
            ];
            endpoint.timing(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "dtr" | "rts" => {
            let choices = [("on", Level::On), ("off", Level::Off)];
            let level = choose(value, choices).map_err(|names| wants(&names))?;
            if key == "dtr" { endpoint.dtr(level) } else { endpoint.rts(level) }
        }
        "rs485" => {
            let choices = [("on", Rs485::On), ("inverted", Rs485::Inverted), ("off", Rs485::Off)];
            endpoint.rs485(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "latency" => {
            let choices = [("low", Latency::Low), ("system", Latency::System)];
            endpoint.latency(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "delimiters" if endpoint.protocol == Protocol::Dl990 => {
            let choices = [("0203", Delimiters::StxEtx), ("aabb", Delimiters::AaBb)];
            endpoint.delimiters(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "framing" if endpoint.protocol == Protocol::Feig => {
            let choices = [("advanced", Framing::Advanced), ("standard", Framing::Standard)];
            endpoint.framing(choose(value, choices).map_err(|names| wants(&names))?)
        }
        "name" if value.is_empty() => return Err(wants("a name")),
        "name" => endpoint.name(value),
        _ => return Err(format!("unknown option {key:?}; the known ones are {OPTIONS}")),
    })
}

/// The choice of that name, or the list of names. `true` also means `on`, and `false` means `off`.
fn choose<T: Copy, const N: usize>(value: &str, choices: [(&str, T); N]) -> Result<T, String> {
    let value = value.to_ascii_lowercase();
    let is_named =
        |name: &str| name == value || matches!((name, &*value), ("on", "true") | ("off", "false"));
    let found = choices.iter().find(|(name, _)| is_named(name));
    found.map(|&(_, choice)| choice).ok_or_else(|| choices.map(|(name, _)| name).join(" or "))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::types::ErrorKind;

    fn target(url: &str) -> String {
        match url.parse::<Endpoint>().unwrap().transport {
            Transport::Device(names) => names.first().to_string(),
            Transport::Tcp { host, port } => format!("{host} {port}"),
            _ => unreachable!(),
        }
    }

    #[test]
    fn names_ports_and_hosts() {
        if cfg!(unix) {
            assert_eq!(target("feig:///dev/ttyUSB0"), "/dev/ttyUSB0");
            assert_eq!(
                target("feig:///dev/serial/by-id/usb-FT232R%20UART"),
                "/dev/serial/by-id/usb-FT232R UART"
            );
        }
        assert_eq!(target(r"feig://\\.\COM13"), "COM13");
        assert_eq!(target("feig://COM3"), "COM3");
        assert_eq!(target("feig+tcp://gate-1.example"), "gate-1.example 10001");
        assert_eq!(target(" FEIG+TCP://127.0.0.1:4001/ "), "127.0.0.1 4001");
        assert_eq!(target("feig+tcp://[::1]:7"), "::1 7");
    }

    #[test]
    fn defaults_are_the_factorys_and_options_change_them() {
        let plain: Endpoint = "feig://COM3".parse().unwrap();
        let it = plain.settings;
        assert_eq!((it.baud, it.parity, it.timing), (38_400, Parity::Even, Timing::Serial));
        assert_eq!((plain.address, plain.id().as_str()), (0xFF, "feig://COM3"));

        let url = "feig://COM3?address=0x10&baud=9600&parity=odd&timeout=500ms&echo=true&timing=strict&framing=standard";
        let set: Endpoint = url.parse().unwrap();
        let it = set.settings;
        assert_eq!((it.baud, it.parity, it.timing), (9600, Parity::Odd, Timing::Strict));
        assert_eq!((it.echo, it.timeout), (Echo::Present, Some(Duration::from_millis(500))));
        assert_eq!((set.framing, set.id().as_str()), (Framing::Standard, "feig://COM3?address=16"));
        assert_eq!("feig://COM3?name=desk".parse::<Endpoint>().unwrap().id().as_str(), "desk");
    }

    #[test]
    fn a_serial_port_has_options_of_its_own() {
        let port =
            |options| format!("feig://COM3?{options}").parse::<Endpoint>().unwrap().settings.port;
        let plain = port("");
        assert_eq!(
            (plain.dtr, plain.rts, plain.rs485, plain.latency),
            (None, None, None, Latency::Low)
        );
        let set = port("dtr=off&rts=true&latency=system");
        assert_eq!(
            (set.dtr, set.rts, set.latency),
            (Some(Level::Off), Some(Level::On), Latency::System)
        );
        assert_eq!(port("rs485=on").rs485, Some(Rs485::On));
        assert_eq!(port("rs485=Inverted").rs485, Some(Rs485::Inverted));
        assert_eq!(port("rs485=false&rts=off").rs485, Some(Rs485::Off));
    }

    #[cfg(feature = "usb")]
    #[test]
    fn names_readers_on_usb() {
        assert_eq!(target("feig+usb://"), "feig+usb://");
        assert_eq!(target("feig+usb://1a%202b/?address=3"), "feig+usb://1A 2B");
        let endpoint: Endpoint = "feig+usb://1A2B3C4D".parse().unwrap();
        assert_eq!((endpoint.id().as_str(), endpoint.host()), ("feig+usb://1A2B3C4D", None));
        for (url, advice) in [
            ("feig+usb:///dev/ttyUSB0", "feig+usb://SERIAL"),
            ("feig+usb://0ab1:0002", "feig+usb://SERIAL"),
            ("feig+usb://?dtr=on", "only for serial ports"),
        ] {
            assert!(url.parse::<Endpoint>().unwrap_err().to_string().contains(advice), "{url}");
        }
    }

    #[test]
    fn mistakes_get_advice() {
        for (url, advice) in [
            ("/dev/ttyUSB0", "feig:///dev/ttyUSB0"),
            ("http://localhost", "feig, feig+tcp"),
            ("feig://dev/ttyUSB0", "feig:///dev/ttyUSB0"),
            ("feig://127.0.0.1:10001", "feig+tcp://127.0.0.1:10001"),
            ("feig://", "name a port"),
            ("feig+tcp://", "HOST:PORT"),
            ("feig+tcp://localhost/path", "HOST:PORT"),
            ("feig+tcp://localhost:99999", "not a reader URL"),
            ("feig+tcp://me:secret@localhost", "no user"),
            ("feig://COM3?adress=3", OPTIONS),
            ("feig://COM3?address=256", "0 to 255"),
            ("feig://COM3?address=1&address=2", "twice"),
            ("rr9036+tcp://localhost", "HOST:PORT"),
            ("sl500://COM3?framing=standard", OPTIONS),
            ("dl990://COM3?delimiters=ab", "0203 or aabb"),
            ("feig://COM3?baud=0", "must not be 0"),
            ("feig://COM3?timeout=500", "such as 500ms"),
            ("feig://COM3?timeout=99999999999years", "1ms to 1h"),
            ("sl500+usb://", "sl500:///dev/ttyUSB0"),
            ("feig+udp://localhost", "dl990+tcp, feig+usb"),
            ("feig://COM3?dtr=high", "on or off"),
            ("feig://COM3?rs485=on&rts=on", "leave out rts"),
            ("feig+tcp://localhost?rs485=on", "only for serial ports"),
            ("feig://COM3?parity=mark", "none or even or odd"),
        ] {
            let error = url.parse::<Endpoint>().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            assert!(error.to_string().contains(advice), "{url}: {error}");
        }
    }
}
