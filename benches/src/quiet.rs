//! Measuring again when the host of a virtual machine has taken processor time away.

use anyhow::Result;

/// The share of processor time whose loss does not show in the figures.
const TOLERATED: f64 = 0.02;
const TRIES: u32 = 4;

/// The stolen ticks and all ticks so far. Only Linux tells.
fn ticks() -> Option<(f64, f64)> {
    let stat = std::fs::read_to_string("/proc/stat").ok()?;
    let columns = stat.lines().next()?.split_whitespace().skip(1).take(8);
    let ticks: Vec<f64> = columns.map(str::parse).collect::<Result<_, _>>().ok()?;
    Some((*ticks.last()?, ticks.iter().sum()))
}

/// The first try that was not disturbed, or else the least disturbed one. The result has no say in that.
pub(crate) fn undisturbed<T>(mut measure: impl FnMut() -> Result<T>) -> Result<T> {
    let mut attempt = || {
        let (before, result) = (ticks(), measure()?);
        let stolen =
            before.zip(ticks()).map_or(0.0, |(old, new)| (new.0 - old.0) / (new.1 - old.1));
        anyhow::Ok((stolen, result))
    };
    let mut best = attempt()?;
    for _ in 1..TRIES {
        if best.0 > TOLERATED {
            let next = attempt()?;
            best = if next.0 < best.0 { next } else { best };
        }
    }
    if best.0 > TOLERATED {
        eprintln!("the host took {:.0}% of the processor time from a measurement", best.0 * 100.0);
    }
    Ok(best.1)
}
