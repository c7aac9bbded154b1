//! How the time to skip garbage grows with its length.

use std::time::Duration;

use anyhow::{Context, Result};
use bytes::BytesMut;
use cpu_time::ThreadTime;
use tagwire_proto::Resync;

use super::streams::Stream;
use crate::figure::{Figure, Target};

const SHORT: usize = 100_000;
const LONG: usize = 10 * SHORT;
const ROUNDS: usize = 7;

pub(super) fn growth<D: Resync + Default>(stream: &Stream<D>) -> Result<Figure> {
    let mut random = vec![0; LONG];
    fastrand::Rng::with_seed(1).fill(&mut random);
    let runs: [&[u8]; 4] = [&[0x00], &[0x02], &[0xAA], &[0xFF]];
    let patterns = runs.iter().chain(stream.false_starts).copied().chain([&random[..]]);
    let timed = patterns.map(|pattern| Ok((skip::<D>(pattern, LONG)?, pattern)));
    let (_, worst) = timed.collect::<Result<Vec<_>>>()?.into_iter().max().context("no garbage")?;

    let round = |_| {
        // Ten short ones, around the long one, so that both sides are disturbed alike.
        let five = || (0..5).map(|_| skip::<D>(worst, SHORT)).sum::<Result<Duration>>();
        let (before, long, after) = (five()?, skip::<D>(worst, LONG)?, five()?);
        Ok((long, (before + after) / 10))
    };
    let mut rounds: Vec<_> = (0..ROUNDS).map(round).collect::<Result<_>>()?;
    rounds.sort_by(|a, b| a.0.div_duration_f64(a.1).total_cmp(&b.0.div_duration_f64(b.1)));
    let &(long, short) = rounds.get(ROUNDS / 2).context("no rounds")?;
    Ok(Figure {
        work: format!("skip the worst garbage, {}", stream.name),
        ours: format!("1 MB: {long:.1?}"),
        beside: format!("100 kB: {short:.1?}"),
        value: long.div_duration_f64(short),
        unit: "x",
        target: Target::AtMost(11.0),
    })
}

fn skip<D: Resync + Default>(pattern: &[u8], len: usize) -> Result<Duration> {
    let mut buffer: BytesMut = pattern.iter().cycle().take(len).collect();
    let (mut decoder, start) = (D::default(), ThreadTime::try_now()?);
    while decoder.decode(&mut buffer)?.is_some() {}
    while decoder.decode_eof(&mut buffer)?.is_some() {}
    Ok(start.try_elapsed()?)
}
