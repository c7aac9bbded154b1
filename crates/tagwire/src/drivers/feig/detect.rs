//! Finding the baud rate and parity of a reader on a serial port.

use tagwire_proto::feig::DetectBaudRate;

use super::wire::Wire;
use super::{Feig, Reader};
use crate::endpoint::IntoEndpoint;
use crate::link::{Call, Parity, SharedAddress, Station};
use crate::ops::Vendor;
use crate::types::{Error, ErrorKind, Outcome, Result};

/// What a reader can be set to (3.2), the likeliest first.
const RATES: [u32; 6] = [38_400, 115_200, 9600, 19_200, 57_600, 4800];
const PARITIES: [Parity; 3] = [Parity::Even, Parity::None, Parity::Odd];

/// The line settings at which a reader answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct LineSettings {
    /// The rate in bits a second.
    pub baud: u32,
    /// The parity.
    pub parity: Parity,
}

impl Reader {
    /// Finds the baud rate and parity of the reader on a serial port, and frees the port again.
    ///
    /// It tries the endpoint's own settings, and then all 18 that a reader can have, at about half a
    /// second each.
    ///
    /// # Errors
    /// [`Timeout`](ErrorKind::Timeout) if there is no answer at any of them, and
    /// [`Unsupported`](ErrorKind::Unsupported) if the endpoint is no serial port.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn detect_baud_rate(endpoint: impl IntoEndpoint) -> Result<LineSettings> {
        let endpoint = endpoint.into_endpoint()?;
        let (id, address) = (endpoint.id(), SharedAddress::new(endpoint.checked_address()?, None));
        let link = Feig::link(endpoint).map_err(|error| error.at(&id))?;
        link.port.opening().await.map_err(|error| error.at(&id))?;
        // It needs no actor, as nobody else has this port.
        let mut station = Station::new(link, address, Call::new(id));
        let found = search(&mut station).await;
        station.link.port.close().await;
        station.check("detect baud rate", found)
    }
}

async fn search(station: &mut Station<Wire>) -> Result<LineSettings> {
    station
        .may_retune()
        .map_err(|it| Error::new(it.kind(), it.outcome(), "this is no serial port"))?;
    let own = station.link.port.settings();
    let own = LineSettings { baud: own.baud, parity: own.parity };
    let all =
        PARITIES.into_iter().flat_map(|parity| RATES.map(|baud| LineSettings { baud, parity }));
    for line in [own].into_iter().chain(all.filter(|&it| it != own)) {
        station.link.port.retune(line.baud, line.parity);
        match station.send(DetectBaudRate).await {
            Err(error) if matches!(error.kind(), ErrorKind::Timeout | ErrorKind::BadReply) => {}
            // The port does not have this rate or parity.
            Err(error)
                if error
                    .io_error()
                    .is_some_and(|it| it.kind() == std::io::ErrorKind::Unsupported) => {}
            // A refusal with a valid checksum proves the settings as well as a success does.
            Err(error) if error.status().is_none() => return Err(error),
            _ => return Ok(line),
        }
    }
    let message = "no answer at any rate or parity; check the reader's power, cable and address";
    Err(Error::new(ErrorKind::Timeout, Outcome::NotSent, message))
}
