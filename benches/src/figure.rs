//! One measurement beside its limit.

use std::fmt;

/// What a figure's ratio has to be.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// The figure is only shown.
    None,
}

/// A row of the report.
#[derive(Clone, Debug)]
pub(crate) struct Figure {
    /// What was done, such as "read 256 blocks, FEIG, 38400 baud".
    pub(crate) work: String,
    /// What tagwire measured, with its unit.
    pub(crate) ours: String,
    /// What it is set beside, with its unit.
    pub(crate) beside: String,
    /// The number that the target is about.
    pub(crate) value: f64,
    /// Its unit, such as "%", "x" or " KiB".
    pub(crate) unit: &'static str,
    pub(crate) target: Target,
}

impl Figure {
    pub(crate) fn is_met(&self) -> bool {
        match self.target {
            Target::AtLeast(least) => self.value >= least,
            Target::AtMost(most) => self.value <= most,
            Target::None => true,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { work, ours, beside, value, unit, target } = self;
        let (sign, bound) = match target {
            Target::AtLeast(least) => ('≥', least),
            Target::AtMost(most) => ('≤', most),
            Target::None => {
                return write!(f, "| {work} | {ours} | {beside} | {value:.2}{unit} | – |");
            }
        };
        let missed = if self.is_met() { "" } else { ", **missed**" };
        write!(
            f,
            "| {work} | {ours} | {beside} | {value:.2}{unit} | {sign} {bound}{unit}{missed} |"
        )
    }
}
