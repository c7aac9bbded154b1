//! The parts of a URL, by the WHATWG URL Standard's rules for schemes that it does not know.
//!
//! The `url` crate does the same, but brings 28 more crates for international domain names, which such schemes do not
//! have. A test holds the two to the same results.

use std::fmt;
use std::net::Ipv6Addr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const NOT_IN_A_HOST: &str = "\0 #/:<>?@[\\]^|";
const ENCODED_IN_A_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'^').add(b'`').add(b'{').add(b'}');

#[derive(Debug, Default)]
pub(super) struct Url {
    /// In lower case.
    pub(super) scheme: String,
    pub(super) host: Option<Host>,
    pub(super) port: Option<u16>,
    /// Percent-encoded, with `.` and `..` resolved.
    pub(super) path: String,
    /// Decoded.
    pub(super) options: Vec<(String, String)>,
    pub(super) has_user_or_fragment: bool,
}

#[derive(Debug)]
pub(super) enum Host {
    /// Percent-encoded. It may be an IPv4 address.
    Name(String),
    Ipv6(Ipv6Addr),
}

impl Url {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim_matches(|it| it <= ' ').replace(['\t', '\n', '\r'], "");
        let (scheme, rest) =
            text.split_once(':').filter(|it| is_scheme(it.0)).ok_or("it has no scheme")?;
        let (rest, fragment) = split_off(rest, '#');
        let (rest, query) = split_off(rest, '?');
        let options = form_urlencoded::parse(query.unwrap_or_default().as_bytes());
        let mut url = Self {
            scheme: scheme.to_ascii_lowercase(),
            options: options.into_owned().collect(),
            has_user_or_fragment: fragment.is_some(),
            ..Self::default()
        };
        let mut path = rest;
        if let Some(rest) = rest.strip_prefix("//") {
            let authority;
            (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            url.set_authority(authority)?;
        }
        url.path = match path.strip_prefix('/') {
            Some(segments) => resolved(segments),
            None => path.to_owned(),
        };
        Ok(url)
    }

    fn set_authority(&mut self, authority: &str) -> Result<(), &'static str> {
        if authority.is_empty() {
            return Ok(());
        }
        let (user, place) = authority.rsplit_once('@').unwrap_or(("", authority));
        self.has_user_or_fragment |= !matches!(user, "" | ":");
        let (host, port) = match place.rsplit_once(':') {
            Some((host, port)) if !port.contains(']') => (host, port),
            _ => (place, ""),
        };
        self.host = Some(Host::parse(host)?);
        if !port.is_empty() {
            let number = port.parse().ok().filter(|_| !port.starts_with('+'));
            self.port = Some(number.ok_or("invalid port number")?);
        }
        Ok(())
    }
}

impl Host {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if let Some(inside) = text.strip_prefix('[') {
            let address = inside.strip_suffix(']').and_then(|it| it.parse().ok());
            address.map(Self::Ipv6).ok_or("invalid IPv6 address")
        } else if text.is_empty() {
            Err("empty host")
        } else if text.contains(|it| NOT_IN_A_HOST.contains(it)) {
            Err("invalid character in the host")
        } else {
            Ok(Self::Name(utf8_percent_encode(text, CONTROLS).to_string()))
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Ipv6(address) => match address.segments() {
                // Rust would write the last two as an IPv4 address.
                [0, 0, 0, 0, 0, 0xFFFF, high, low] => write!(f, "[::ffff:{high:x}:{low:x}]"),
                _ => write!(f, "[{address}]"),
            },
        }
    }
}

fn is_scheme(text: &str) -> bool {
    text.starts_with(|it: char| it.is_ascii_alphabetic())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || "+-.".contains(it))
}

fn split_off(text: &str, mark: char) -> (&str, Option<&str>) {
    text.split_once(mark).map_or((text, None), |(before, after)| (before, Some(after)))
}

/// The path whose first slash `segments` follows.
fn resolved(segments: &str) -> String {
    let (mut path, mut ends_in_dots) = (String::new(), false);
    for segment in segments.split('/') {
        let plain = segment.to_ascii_lowercase().replace("%2e", ".");
        ends_in_dots = plain == "." || plain == "..";
        if plain == ".." {
            path.truncate(path.rfind('/').unwrap_or(0));
        } else if plain != "." {
            path.push('/');
            path.extend(utf8_percent_encode(segment, ENCODED_IN_A_PATH));
        }
    }
    path.extend(ends_in_dots.then_some('/'));
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    const STARTS: [&str; 8] =
        ["feig://", "FEIG+tcp://", "feig+tcp://[", "feig:///", " dl990:", "sl500:/", "", "9a:"];
    #[rustfmt::skip]
    const PIECES: [&str; 48] = [
        "/", "/", "/", ":", ":", "::", ".", "..", "%2e", "%2E", "%20", "%FF", "%", "@", "[", "]", "]", "]:7", "?", "#",
        "&", "=", "+", " ", "\t", "\n", "\0", "\x7f", "\\", "^", "|", "\"", "<", "`", "{", "'", "é", "COM3", "dev", "0",
        "1", "00080", "65535", "65536", "ffff:", "::ffff:", "127.0.0.1", "baud=9600",
    ];

    fn compare(text: &str) -> bool {
        let (ours, theirs) = match (Url::parse(text), ::url::Url::parse(text)) {
            (Ok(ours), Ok(theirs)) => (ours, theirs),
            (Err(_), Err(_)) => return false,
            // An empty user and no host. It names nothing, so it was refused a step later.
            (Err("empty host"), Ok(theirs)) if !theirs.has_host() && text.contains('@') => {
                return false;
            }
            (ours, theirs) => panic!("{text:?}: {ours:?}, {theirs:?}"),
        };
        let has_user = !theirs.username().is_empty() || theirs.password().is_some();
        let options: Vec<_> = theirs.query_pairs().into_owned().collect();
        assert_eq!(
            (&*ours.scheme, ours.host.map(|it| it.to_string()).as_deref(), ours.port, ours.options),
            (theirs.scheme(), theirs.host_str(), theirs.port(), options),
            "{text:?}"
        );
        assert_eq!(ours.has_user_or_fragment, has_user || theirs.fragment().is_some(), "{text:?}");
        // A path without a slash in front names no port, so its spelling is of no account.
        if theirs.cannot_be_a_base() {
            assert!(!ours.path.starts_with('/'), "{text:?}");
        } else {
            assert_eq!(ours.path, theirs.path(), "{text:?}");
        }
        true
    }

    #[test]
    fn urls_are_read_as_the_url_crate_reads_them() {
        for text in [
            "feig+tcp://[::FFFF:127.0.0.1]:7",
            "feig+tcp://[1:0:0:2:0:0:0:3]",
            "feig+tcp://[1:0:2:3:4:5:6:7]",
            "feig:///dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0",
            "feig:///dev/serial/../tty USB0?name=Gr%C3%BCn+1",
        ] {
            assert!(compare(text), "{text}");
        }
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = || {
            let start = random.choice(STARTS).unwrap().to_owned();
            (0..random.u8(..8)).fold(start, |text, _| text + random.choice(PIECES).unwrap())
        };
        let valid = (0..50_000).filter(|_| compare(&text())).count();
        assert!((10_000..40_000).contains(&valid), "{valid}");
    }
}
