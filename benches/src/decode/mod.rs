//! Section.

use crate::figure::Figure;

pub(crate) fn run() -> anyhow::Result<Vec<Figure>> {
    anyhow::bail!("not built")
}
