//! Comparing two receivers that take turns.

use anyhow::Result;

use super::rig::{Rig, Round};
use crate::figure::{Figure, Target};

/// Pairs of rounds that ran one after the other.
pub(crate) struct Rounds(Vec<(Round, Round)>);

pub(crate) struct Comparison {
    pub(crate) first: f64,
    pub(crate) second: f64,
    pub(crate) ratio: f64,
}

impl Rounds {
    pub(crate) fn alternate(
        first: &mut Rig,
        second: &mut Rig,
        records: u32,
        rounds: usize,
    ) -> Result<Self> {
        let pairs = (0..rounds).map(|_| Ok((first.round(records)?, second.round(records)?)));
        pairs.collect::<Result<_>>().map(Self)
    }

    pub(crate) fn compare(&self, value: fn(&Round) -> f64) -> Comparison {
        let over_pairs =
            |of: fn(f64, f64) -> f64| median(self.0.iter().map(|(a, b)| of(value(a), value(b))));
        Comparison {
            first: over_pairs(|a, _| a),
            second: over_pairs(|_, b| b),
            ratio: over_pairs(|a, b| a / b),
        }
    }

    /// What a record costs with `many` readers, beside its cost with `few`, which are a tenth as many.
    pub(crate) fn growth(&self, many: &str, few: &str) -> Figure {
        let cpu = self.compare(|it| it.cpu_micros);
        Figure {
            work: format!("CPU a record, {many}"),
            ours: format!("{:.1} µs", cpu.first),
            beside: format!("{few}: {:.1} µs", cpu.second),
            value: cpu.ratio,
            unit: "x",
            target: Target::AtMost(1.5),
        }
    }
}

pub(crate) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut all: Vec<_> = values.collect();
    all.sort_by(f64::total_cmp);
    all.get(all.len() / 2).copied().unwrap_or(f64::NAN)
}
