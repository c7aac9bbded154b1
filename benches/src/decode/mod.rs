//! Each protocol's decoder of replies, beside its checksum alone.
//!
//! **Speed.** A buffer of 16 KiB holds long frames with random data: 512 bytes on the FEIG, which is the
//! most that an MR102 sends, and the longest that the length byte allows on the others. The decoder takes
//! them out one by one, and each is dropped. Filling the buffer is not timed. The checksum alone runs over
//! the same frames, and is told where each begins and ends.
//!
//! That is the `crc` crate with its largest table, also for the XOR of the SL500 and the DL990, which is the
//! CRC of x⁸ + 1. The two sides take turns in many short rounds, and each side's best round counts.
//!
//! **Allocations** are counted while the same frames are decoded from a buffer that is used again.
//!
//! **Garbage** is the slowest of several streams: random bytes, runs of one byte, and headers that
//! announce the longest frame, packed as closely as they fit. It is given in one buffer, where searching
//! again from the start would cost most. The figure is the processor time for 1 MB over that for 100 kB,
//! in the median round. Linear is 10, and the target leaves a tenth for noise.

mod garbage;
mod streams;

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bytes::BytesMut;
use tagwire_proto::{Decoded, Resync};

use crate::figure::{Figure, Target};
use streams::Stream;

const ROUNDS: usize = 20_000;

pub(crate) fn run() -> Result<Vec<Figure>> {
    let mut figures = measure(&streams::feig()?)?;
    figures.extend(measure(&streams::rr9036()?)?);
    figures.extend(measure(&streams::sl500()?)?);
    figures.extend(measure(&streams::dl990()?)?);
    Ok(figures)
}

fn measure<D: Resync + Default>(stream: &Stream<D>) -> Result<Vec<Figure>> {
    Ok(vec![speed(stream)?, allocations(stream)?, garbage::growth(stream)?])
}

/// Puts the stream into the buffer, and returns the time that it takes to decode.
fn decode<D: Resync + Default>(stream: &Stream<D>, buffer: &mut BytesMut) -> Result<Duration> {
    buffer.extend_from_slice(&stream.bytes);
    let (mut decoder, mut frames, start) = (D::default(), 0, Instant::now());
    while let Some(Decoded::Frame(frame)) = &decoder.decode(buffer)? {
        black_box(frame);
        frames += 1;
    }
    let time = start.elapsed();
    ensure!(frames == stream.lengths.len() && buffer.is_empty(), "{} lost a frame", stream.name);
    Ok(time)
}

fn speed<D: Resync + Default>(stream: &Stream<D>) -> Result<Figure> {
    let (frames, mut buffer) = (stream.frames(), BytesMut::new());
    let (mut ours, mut alone) = (Duration::MAX, Duration::MAX);
    for _ in 0..ROUNDS {
        ours = ours.min(decode(stream, &mut buffer)?);
        let start = Instant::now();
        let holds = (stream.checksum)(black_box(&frames));
        alone = alone.min(start.elapsed());
        ensure!(holds, "that is not the checksum of the {}", stream.name);
    }
    let (bytes, count) = (u32::try_from(stream.bytes.len())?, u32::try_from(frames.len())?);
    let rate = |time: Duration| {
        let nanos = time.as_secs_f64() * 1e9;
        format!("{:.1} GB/s, {:.0} ns a frame", f64::from(bytes) / nanos, nanos / f64::from(count))
    };
    Ok(Figure {
        work: format!("decode long frames, {}", stream.name),
        ours: rate(ours),
        beside: format!("`crc`: {}", rate(alone)),
        value: 100.0 * alone.div_duration_f64(ours),
        unit: "%",
        target: Target::AtLeast(50.0),
    })
}

fn allocations<D: Resync + Default>(stream: &Stream<D>) -> Result<Figure> {
    let mut buffer = BytesMut::new();
    let mut outcome = decode(stream, &mut buffer).map(drop);
    let counted = allocation_counter::measure(|| {
        if outcome.is_ok() {
            outcome = (0..100).try_for_each(|_| decode(stream, &mut buffer).map(drop));
        }
    });
    outcome?;
    let (count, frames) = (u32::try_from(counted.count_total)?, 100 * stream.lengths.len());
    Ok(Figure {
        work: format!("allocations a frame, {}", stream.name),
        ours: format!("{count} in {frames} frames"),
        beside: "–".into(),
        value: f64::from(count) / f64::from(u32::try_from(frames)?),
        unit: "",
        target: Target::AtMost(0.0),
    })
}
