//! `detect`: the protocol and line settings of the reader on one port.
//!
//! Only the command with which a reader identifies itself is sent. What another kind makes of it:
//!
//! - An RR9036 or a FEIG finds a wrong CRC or an unfinished frame, which it drops in the pause that
//!   follows.
//! - An SL500 finds no `AA BB` in the others' probes.
//! - A DL990 takes the FEIG's `02 00 08` for the start of a frame to any station, and an RDM880 the
//!   SL500's `AA BB 05`. Neither frame has the right checksum and end, however it is continued with these
//!   probes. But their manual gives no timeout for an unfinished frame, so they are asked first.

use std::io;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use serde_json::json;
use tagwire::{Endpoint, ErrorKind, Parity, Protocol, Reader};

use super::host::identify;
use crate::interrupt::until_interrupted;
use crate::output::{Output, Usage, note, parity_name};
use crate::parse;

/// Longer than any reader waits for the rest of a frame.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(20);

#[derive(Args)]
pub(crate) struct Detect {
    /// The serial port, such as /dev/ttyUSB0 or COM3; no other is touched
    port: String,
    /// Ask only the reader at this address, as a line with several needs
    #[arg(long, value_name = "N")]
    address: Option<u16>,
    /// The wait for each reply
    #[arg(long, value_name = "TIME", value_parser = parse::seconds, default_value = "200ms")]
    timeout: Duration,
}

/// One kind of reader, and what it can be set to: first what its factory sets.
struct Family {
    protocol: Protocol,
    dialect: &'static str,
    rates: &'static [u32],
    parities: &'static [Parity],
}

const DL990: Family = Family {
    protocol: Protocol::Dl990,
    dialect: "",
    rates: &[9600, 115_200, 19_200, 38_400, 57_600],
    parities: &[Parity::None],
};

const SL500: Family = Family {
    protocol: Protocol::Sl500,
    rates: &[19_200, 115_200, 9600, 38_400, 57_600, 4800, 14_400, 28_800],
    ..DL990
};

/// A clone that answers only to this device ID.
const SL500_CLONE: Family =
    Family { dialect: "&address=65535", rates: &[19_200, 115_200], ..SL500 };

const FAMILIES: [Family; 5] = [
    DL990,
    Family { dialect: "&delimiters=aabb", ..DL990 },
    SL500,
    Family { protocol: Protocol::Rr9036, rates: &[19_200], ..DL990 },
    Family {
        protocol: Protocol::Feig,
        dialect: "",
        rates: &[38_400, 115_200, 9600, 19_200, 57_600, 4800],
        parities: &[Parity::Even, Parity::None, Parity::Odd],
    },
];

struct Guess {
    url: String,
    baud: u32,
    parity: Parity,
    /// Its place among the settings of its family.
    rank: usize,
}

pub(super) async fn run(args: &Detect, out: Output) -> Result<()> {
    ensure!(args.timeout >= SHORTEST_TIMEOUT, Usage("the timeout must be at least 20ms".into()));
    until_interrupted(search(guesses(&in_url(&args.port)?, args.address), args, out)).await
}

/// A port's name, as a URL has it.
fn in_url(port: &str) -> Result<String> {
    ensure!(
        !port.is_empty() && !port.contains("://"),
        Usage("name a serial port, such as /dev/ttyUSB0 or COM3, and not a URL".into())
    );
    if cfg!(windows) {
        return Ok(port.trim_start_matches(r"\\.\").to_owned());
    }
    let path = std::path::absolute(port)?.to_string_lossy().into_owned();
    Ok(['%', '?', '#', ' ']
        .into_iter()
        .fold(path, |path, it| path.replace(it, &format!("%{:02X}", u32::from(it)))))
}

/// Every setting of every family, the likeliest first.
fn guesses(port: &str, address: Option<u16>) -> Vec<Guess> {
    let clone = address.is_none().then_some(&SL500_CLONE);
    let address = address.map(|it| format!("&address={it}")).unwrap_or_default();
    let mut guesses = Vec::new();
    for Family { protocol, dialect, rates, parities } in FAMILIES.iter().chain(clone) {
        let lines = parities.iter().flat_map(|&it| rates.iter().map(move |&baud| (baud, it)));
        guesses.extend(lines.enumerate().map(|(rank, (baud, parity))| {
            let line = format!("baud={baud}&parity={}", parity_name(parity));
            Guess {
                url: format!("{protocol}://{port}?{line}{dialect}{address}"),
                baud,
                parity,
                rank,
            }
        }));
    }
    // Not every protocol has every address.
    guesses.retain(|guess| address.is_empty() || guess.url.parse::<Endpoint>().is_ok());
    guesses.sort_by_key(|guess| guess.rank);
    guesses
}

async fn search(guesses: Vec<Guess>, args: &Detect, out: Output) -> Result<()> {
    let open = async |url: &str| Reader::open(url.parse::<Endpoint>()?.timeout(args.timeout)).await;
    let (mut echo, mut heard, mut is_slow) = ("", false, false);
    let (mut was_tried, mut beyond_the_port) = (false, None);
    for guess in guesses {
        if guess.rank > 0 && !std::mem::replace(&mut is_slow, true) {
            note("no reader answers at its factory's settings; trying the others");
        }
        let mut opened = open(&format!("{}{echo}", guess.url)).await;
        if opened.as_ref().is_err_and(|error| error.kind() == ErrorKind::Echo) {
            echo = if echo.is_empty() { "&echo=true" } else { "" };
            opened = open(&format!("{}{echo}", guess.url)).await;
        }
        match opened {
            Ok(reader) => return report(reader, &guess, echo, out).await,
            // The port does not have this rate or parity, but may have the next.
            Err(error)
                if error.io_error().is_some_and(|it| it.kind() == io::ErrorKind::Unsupported) =>
            {
                beyond_the_port.get_or_insert(error);
            }
            Err(error) => match error.kind() {
                ErrorKind::Timeout => was_tried = true,
                ErrorKind::BadReply | ErrorKind::Echo => (was_tried, heard) = (true, true),
                _ => return Err(error.into()),
            },
        }
    }
    match beyond_the_port {
        Some(error) if !was_tried => return Err(error.into()),
        Some(error) => note(format_args!("some settings were not tried: {error}")),
        None => {}
    }
    let advice = if heard {
        "bytes came, but no valid reply; if several readers share the line, give --address"
    } else {
        "check the reader's power and cable"
    };
    bail!("no reader answers on {} in any protocol, at any rate: {advice}", args.port)
}

async fn report(reader: Reader, guess: &Guess, echo: &str, out: Output) -> Result<()> {
    let (protocol, facts) = (reader.protocol().to_string(), identify(&reader).await);
    reader.close().await;
    let url = format!("{}{echo}", guess.url);
    let json = json!({
        "url": url, "protocol": protocol, "baud": guess.baud, "parity": parity_name(guess.parity),
        "firmware": facts?.get("firmware"),
    });
    out.result(&json, url)
}
