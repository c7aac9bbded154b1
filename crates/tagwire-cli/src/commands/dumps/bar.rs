//! A progress bar on standard error.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tagwire::dump::{Phase, Step};

/// The bar is gone when the function is dropped. It shows only on a terminal, and not between logged frames.
pub(super) fn bar() -> impl Fn(Step) + Send + Sync + 'static {
    let is_logging = tracing::enabled!(tracing::Level::DEBUG);
    let bar = if is_logging { ProgressBar::hidden() } else { ProgressBar::new(0) };
    let style = ProgressStyle::with_template("{msg:8} {wide_bar} {pos}/{len} blocks");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    move |step| {
        bar.update(|state| {
            state.set_len(step.total as u64);
            state.set_pos(step.done as u64);
        });
        bar.set_message(if step.phase == Phase::Writing { "writing" } else { "reading" });
    }
}
