//! Keeping what is measured on one core, and its load on another.

use anyhow::{Result, anyhow, bail, ensure};
use core_affinity::CoreId;

/// Gives `measure` a core for itself and another for its load. It runs on a thread of its own, which it may pin.
pub(crate) fn with_two<T: Send + 'static>(measure: fn(CoreId, CoreId) -> Result<T>) -> Result<T> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let [own, .., other] = cores[..] else { bail!("this needs two cores") };
    let thread = std::thread::spawn(move || measure(own, other));
    thread.join().map_err(|_| anyhow!("the measurement has panicked"))?
}

pub(crate) fn stay_on(core: CoreId) -> Result<()> {
    ensure!(core_affinity::set_for_current(core), "cannot stay on one core");
    Ok(())
}
