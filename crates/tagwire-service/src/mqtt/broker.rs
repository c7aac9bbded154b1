//! Where events are published: the broker's address, the login, whom to trust, and the topics.

use std::fmt;
use std::io;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tagwire::ReaderId;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};
use url::{Host, Url};

const FORM: &str = "give mqtt://[USER@]HOST[:PORT]/TOPIC, or mqtts:// for TLS";
/// The last level of the topic for events that have no reader. No reader's level can begin with `$`.
const SERVICE_LEVEL: &str = "$service";
/// Far below the 65,535 bytes that MQTT allows any text.
const LONGEST_TEXT: usize = 10_000;

pub(super) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// A broker, and the topic below which each reader has its own. It displays as a URL without the login.
#[derive(Clone, PartialEq, Eq)]
pub struct Broker {
    host: String,
    port: u16,
    topic: String,
    pub(super) login: Option<(String, String)>,
    security: Security,
}

#[derive(Clone, PartialEq, Eq)]
enum Security {
    Plain,
    /// TLS, with the certificate authorities of the system.
    SystemRoots,
    /// TLS, with only these.
    Roots(Vec<CertificateDer<'static>>),
}

impl Broker {
    /// A broker with no login and no TLS. The topic is made of `levels`, each of which may be any text.
    pub fn new(host: impl Into<String>, port: u16, levels: &[&str]) -> Self {
        let topic = levels.iter().map(|it| level(it)).collect::<Vec<_>>().join("/");
        Self { host: host.into(), port, topic, login: None, security: Security::Plain }
    }

    /// The error never quotes the URL, which may contain a password.
    pub(crate) fn from_url(text: &str) -> Result<Self, String> {
        let url = Url::parse(text).map_err(|cause| format!("{cause}; {FORM}"))?;
        let (security, port) = match url.scheme() {
            _ if text.len() > LONGEST_TEXT => return Err("the URL is too long".into()),
            "mqtt" => (Security::Plain, 1883),
            "mqtts" => (Security::SystemRoots, 8883),
            _ => return Err(FORM.into()),
        };
        let host = match url.host().ok_or(FORM)? {
            Host::Ipv6(address) => address.to_string(),
            other => other.to_string(),
        };
        let decode = |it| percent_decode_str(it).decode_utf8_lossy().into_owned();
        let topic = decode(url.path().trim_matches('/'));
        let is_reserved = |it: char| it.is_control() || "+#".contains(it);
        if url.query().or(url.fragment()).is_some()
            || topic.contains(is_reserved)
            || topic.starts_with('$')
        {
            return Err("a topic cannot have +, # or ?, or begin with $".into());
        }
        let topic = if topic.is_empty() { "tagwire".into() } else { topic };
        let login = (decode(url.username()), decode(url.password().unwrap_or_default()));
        let login =
            Some(login).filter(|(user, password)| !(user.is_empty() && password.is_empty()));
        Ok(Self { host, port: url.port().unwrap_or(port), topic, login, security })
    }

    pub(crate) fn set_password(&mut self, password: String) -> Result<(), &'static str> {
        match &mut self.login {
            _ if password.len() > LONGEST_TEXT => Err("the password is too long"),
            Some((_, empty)) if empty.is_empty() => {
                *empty = password;
                Ok(())
            }
            Some(_) => Err("the URL has a password too; give only one"),
            None => Err("give the user's name in the URL, as in mqtts://USER@HOST/TOPIC"),
        }
    }

    /// Trusts the certificate authorities in this PEM text, and not those of the system.
    pub(crate) fn trust_only(&mut self, pem: &[u8]) -> Result<(), &'static str> {
        if self.security == Security::Plain {
            return Err("this is for TLS; begin the URL with mqtts://");
        }
        let roots: Vec<_> = CertificateDer::pem_slice_iter(pem).map_while(Result::ok).collect();
        if RootCertStore::empty().add_parsable_certificates(roots.clone()).0 == 0 {
            return Err("the file has no certificate in PEM form");
        }
        self.security = Security::Roots(roots);
        Ok(())
    }

    pub(super) fn topic_of(&self, reader: Option<&ReaderId>) -> String {
        let last = reader.map_or_else(|| SERVICE_LEVEL.to_owned(), |it| level(it.as_str()));
        format!("{}/{last}", self.topic)
    }

    /// Made of the topic, which no other publisher at the broker should have.
    pub(super) fn client_id(&self) -> String {
        self.topic.replace('/', "-")
    }

    /// Leaves out the scheme and the login, so that changing those does not publish the journal again.
    pub(super) fn position_name(&self) -> String {
        format!("mqtt {}/{}", self.host.to_lowercase(), self.topic)
    }

    pub(super) async fn open(&self) -> io::Result<Box<dyn Io>> {
        let socket = TcpStream::connect((&*self.host, self.port)).await?;
        socket.set_nodelay(true)?;
        let certificates = match &self.security {
            Security::Plain => return Ok(Box::new(socket)),
            Security::SystemRoots => {
                tokio::task::spawn_blocking(rustls_native_certs::load_native_certs).await?.certs
            }
            Security::Roots(roots) => roots.clone(),
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but it needs only a C compiler"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        Ok(Box::new(TlsConnector::from(Arc::new(config)).connect(name, socket).await?))
    }
}

/// A name as one level of a topic, where `/`, `+`, `#` and control characters must not be. Different names
/// stay different.
fn level(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(name, ESCAPED).to_string()
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, topic, security, .. } = self;
        let scheme = if *security == Security::Plain { "mqtt" } else { "mqtts" };
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}/{topic}")
        } else {
            write!(f, "{scheme}://{host}:{port}/{topic}")
        }
    }
}

impl fmt::Debug for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Broker({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_is_one_level_without_wildcards() {
        for (name, wanted) in [
            ("gate-1.east_wing", "gate-1.east_wing"),
            ("feig+tcp://gate", "feig%2Btcp%3A%2F%2Fgate"),
            ("$SYS/#", "%24SYS%2F%23"),
            ("%2F", "%252F"),
            ("Tür \0\n", "T%C3%BCr%20%00%0A"),
        ] {
            assert_eq!(level(name), wanted);
        }
    }

    #[test]
    fn a_url_gives_the_address_the_topic_and_a_login_that_is_never_shown() {
        for (url, shown, login) in [
            (
                "mqtt://broker.example/tagwire/east/",
                "mqtt://broker.example:1883/tagwire/east",
                None,
            ),
            (
                "mqtts://east:p%40ss@broker.example",
                "mqtts://broker.example:8883/tagwire",
                Some(("east", "p@ss")),
            ),
            ("mqtt://east@[::1]:1884/T%C3%BCr", "mqtt://[::1]:1884/Tür", Some(("east", ""))),
        ] {
            let broker = Broker::from_url(url).unwrap();
            assert_eq!(format!("{broker:?}"), format!("Broker({shown})"));
            assert_eq!(broker.login.as_ref().map(|it| (&*it.0, &*it.1)), login);
        }
        for url in [
            "broker.example",
            "http://u:secret@h/t",
            "mqtt://u:secret@h/a/#",
            "mqtt://h/+",
            "mqtt:///t",
        ] {
            assert!(!Broker::from_url(url).unwrap_err().contains("secret"), "{url}");
        }
    }
}
