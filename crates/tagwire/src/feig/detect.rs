//! Finding the baud rate and parity of a reader on a serial port.

use tagwire_proto::feig::DetectBaudRate;

use super::Reader;
use super::driver::Driver;
use crate::link::Turn;
use crate::{Error, ErrorKind, IntoEndpoint, Outcome, Parity, Protocol, Result};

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
    pub async fn detect_baud_rate(endpoint: impl IntoEndpoint) -> Result<LineSettings> {
        let endpoint = endpoint.into_endpoint()?;
        let station = endpoint.open::<Driver>(Protocol::Feig).await?;
        let found = search(&station.turn().await).await;
        station.link.close().await;
        found.map_err(|error| error.during("detect baud rate").at(&station.id))
    }
}

async fn search(turn: &Turn<'_, Driver>) -> Result<LineSettings> {
    turn.may_retune()
        .map_err(|it| Error::new(it.kind(), it.outcome(), "this is no serial port"))?;
    let own = turn.station.link.settings();
    let own = LineSettings { baud: own.baud, parity: own.parity };
    let all =
        PARITIES.into_iter().flat_map(|parity| RATES.map(|baud| LineSettings { baud, parity }));
    for line in [own].into_iter().chain(all.filter(|&it| it != own)) {
        turn.retune(line.baud, line.parity);
        match turn.send(DetectBaudRate).await {
            Err(error) if matches!(error.kind(), ErrorKind::Timeout | ErrorKind::BadReply) => {}
            // A refusal with a valid checksum proves the settings as well as a success does.
            Err(error) if error.status().is_none() => return Err(error),
            _ => return Ok(line),
        }
    }
    let message = "no answer at any rate or parity; check the reader's power, cable and address";
    Err(Error::new(ErrorKind::Timeout, Outcome::NotSent, message))
}
