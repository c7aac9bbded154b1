//! Section.

use crate::figure::Figure;

pub(crate) fn run() -> anyhow::Result<Vec<Figure>> {
    anyhow::bail!("not built")
}

pub(crate) fn child(_args: &[String]) -> anyhow::Result<()> {
    anyhow::bail!("not built")
}
