//! Ending in an orderly way on Ctrl-C.

use anyhow::Result;
use futures::FutureExt;

use crate::output::{INTERRUPTED, Quiet};

pub(crate) async fn until_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        result = work => result,
        () = interrupt() => Err(Quiet::Interrupted.into()),
    }
}

/// Starts catching Ctrl-C, and returns a future that ends with it. A second one ends the process, in
/// case it is stuck behind a full pipe.
pub(crate) fn interrupt() -> impl Future<Output = ()> {
    let mut first = Box::pin(tokio::signal::ctrl_c());
    // The first poll installs the handler.
    let early = (&mut first).now_or_never();
    let watcher = tokio::spawn(async move {
        let caught = match early {
            Some(result) => result,
            None => first.await,
        };
        if caught.is_err() {
            // Then the signal keeps its usual effect.
            std::future::pending::<()>().await;
        }
        tokio::spawn(tokio::signal::ctrl_c().map(|_| std::process::exit(INTERRUPTED.into())));
    });
    watcher.map(drop)
}
