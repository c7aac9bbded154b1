//! Reader URLs.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;
use tagwire_proto::dl990::Delimiters;
use tagwire_proto::feig::Framing;
use url::{Host, Url};

use super::Endpoint;
use crate::link::{Echo, Parity, Timing, Transport};
use crate::types::Protocol;

const OPTIONS: &str =
    "address, baud, parity, timeout, echo, timing, name, framing (feig), delimiters (dl990)";

pub(super) fn parse(text: &str) -> Result<Endpoint, String> {
    let url = Url::parse(text).map_err(|cause| {
        format!(
            "{text:?} is not a reader URL ({cause}); they look like feig+tcp://HOST[:PORT], \
             feig:///dev/ttyUSB0 or feig://COM3"
        )
    })?;
    let over_tcp = url.scheme().strip_suffix("+tcp");
    let name = over_tcp.unwrap_or(url.scheme());
    let protocol: Protocol = name.parse().map_err(|_| {
        let known =
            Protocol::all().map(|it| format!("{it}, {it}+tcp")).collect::<Vec<_>>().join(", ");
        format!("unknown scheme {:?}; the known ones are {known}", url.scheme())
    })?;
    if !url.username().is_empty() || url.password().is_some() || url.fragment().is_some() {
        return Err("a reader URL has no user, password or fragment".to_owned());
    }

    let mut endpoint =
        if over_tcp.is_some() { tcp(protocol, &url) } else { serial(protocol, &url) }?;
    let mut given = HashSet::new();
    for (key, value) in url.query_pairs() {
        endpoint = option(endpoint, &key, &value)?;
        if let Some(key) = given.replace(key) {
            return Err(format!("the option {key} is given twice"));
        }
    }
    Ok(endpoint)
}

fn tcp(protocol: Protocol, url: &Url) -> Result<Endpoint, String> {
    let (Some(host), Some(port), "" | "/") =
        (url.host(), url.port().or(protocol.factory().tcp_port), url.path())
    else {
        return Err(format!("a reader on the network is {protocol}+tcp://HOST:PORT"));
    };
    let location = format!("{protocol}+tcp://{host}:{port}");
    let host = match host {
        // Without its brackets.
        Host::Ipv6(address) => address.to_string(),
        other => other.to_string(),
    };
    Ok(Endpoint::new(protocol, location, Transport::Tcp { host, port }))
}

fn serial(protocol: Protocol, url: &Url) -> Result<Endpoint, String> {
    let name = match (url.host_str(), url.path()) {
        (Some(host), _) if url.port().is_some() || host.contains(['.', ':']) => {
            return Err(format!(
                "{protocol}:// is for serial ports; did you mean {protocol}+tcp://{}?",
                url.authority()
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
    Ok(Endpoint::new(
        protocol,
        format!("{protocol}://{name}"),
        Transport::Serial { path: path.into() },
    ))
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

/// The choice of that name, or the list of names.
fn choose<T: Copy, const N: usize>(value: &str, choices: [(&str, T); N]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
    found.map(|&(_, choice)| choice).ok_or_else(|| choices.map(|(name, _)| name).join(" or "))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::types::ErrorKind;

    fn target(url: &str) -> String {
        match url.parse::<Endpoint>().unwrap().transport {
            Transport::Serial { path } => path,
            Transport::Tcp { host, port } => format!("{host} {port}"),
            _ => unreachable!(),
        }
    }

    #[test]
    fn names_ports_and_hosts() {
        assert_eq!(target("feig:///dev/ttyUSB0"), "/dev/ttyUSB0");
        assert_eq!(
            target("feig:///dev/serial/by-id/usb-FT232R%20UART"),
            "/dev/serial/by-id/usb-FT232R UART"
        );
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
            ("feig://COM3?parity=mark", "none or even or odd"),
        ] {
            let error = url.parse::<Endpoint>().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            assert!(error.to_string().contains(advice), "{url}: {error}");
        }
    }
}
