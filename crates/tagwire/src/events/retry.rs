//! Trying again to start a reader's stream.

use std::time::Duration;

use tokio::time::sleep;

use super::Reporter;
use crate::types::{Backoff, Error, ErrorKind, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// The longest pause between attempts at a reader that does not answer.
const LONGEST_IF_SILENT: Duration = Duration::from_secs(5);
/// The longest pause between attempts at a reader that refuses, as it will hardly change its mind.
const LONGEST_IF_REFUSED: Duration = Duration::from_secs(600);

/// Waits until the next attempt is due.
pub(crate) async fn pause_after(error: &Error, backoff: &mut Backoff) {
    let longest = if error.kind().is_link() { LONGEST_IF_SILENT } else { LONGEST_IF_REFUSED };
    sleep(backoff.next_within(FIRST_PAUSE, longest)).await;
}

/// Repeats `attempt` until it works. Meanwhile the reader is offline. `None` means that the reader has been closed.
pub(crate) async fn until_started<T, F: Future<Output = Result<T>>>(
    reporter: &Reporter,
    mut attempt: impl FnMut() -> F,
) -> Option<T> {
    let mut backoff = Backoff::default();
    loop {
        match attempt().await {
            Ok(started) => {
                reporter.succeeded();
                return Some(started);
            }
            Err(error) if error.kind() == ErrorKind::Closed => return None,
            Err(error) => {
                reporter.cannot_start(&error);
                pause_after(&error, &mut backoff).await;
                reporter.room().await;
            }
        }
    }
}
