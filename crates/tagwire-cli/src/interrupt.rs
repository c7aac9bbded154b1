//! Ending in an orderly way on Ctrl-C, and when the system asks: SIGTERM and SIGHUP, or on Windows Ctrl-Break, the
//! closing of the console, and shutdown.

use std::time::Duration;

use anyhow::Result;
use futures::stream::{self, BoxStream, SelectAll};
use futures::{FutureExt, StreamExt};
use tokio::time::Instant;

use crate::output::{INTERRUPTED, Quiet};

/// Signals from the system that come this close together are one request. `timeout` signals both the command and
/// its group, and a terminal that closes may signal both by itself and through its shell.
const ONE_REQUEST: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sender {
    Keyboard,
    System,
}

/// What SIGHUP does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hangup {
    Ends,
    #[cfg(feature = "serve")]
    Reloads,
}

pub(crate) async fn until_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        result = work => result,
        () = interrupt() => Err(Quiet::Interrupted.into()),
    }
}

/// Starts catching the signals, and returns a future that ends with the first. A second one ends the process, in
/// case it is stuck behind a full pipe.
pub(crate) fn interrupt() -> impl Future<Output = ()> {
    first_of(signals(Hangup::Ends))
}

/// Like [`interrupt`], for a service: SIGHUP does not end it, and comes in the stream. Windows has no such signal.
#[cfg(feature = "serve")]
pub(crate) fn interrupt_and_hangups() -> (impl Future<Output = ()>, BoxStream<'static, ()>) {
    #[cfg(unix)]
    let hangups = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())
        .map(|mut listener| stream::poll_fn(move |cx| listener.poll_recv(cx)).boxed())
        .ok();
    #[cfg(not(unix))]
    let hangups = None;
    (first_of(signals(Hangup::Reloads)), hangups.unwrap_or_else(|| stream::pending().boxed()))
}

fn first_of(mut signals: SelectAll<BoxStream<'static, Sender>>) -> impl Future<Output = ()> {
    let watcher = tokio::spawn(async move {
        if signals.next().await.is_none() {
            std::future::pending::<()>().await;
        }
        let first = Instant::now();
        tokio::spawn(async move {
            while let Some(sender) = signals.next().await {
                if sender == Sender::Keyboard || first.elapsed() > ONE_REQUEST {
                    std::process::exit(INTERRUPTED.into());
                }
            }
        });
    });
    watcher.map(drop)
}

/// One of Tokio's listeners as a stream. A signal that cannot be caught keeps its usual effect.
macro_rules! caught {
    ($listener:expr, $sender:ident) => {
        $listener.ok().map(|mut listener| {
            stream::poll_fn(move |cx| listener.poll_recv(cx)).map(|()| Sender::$sender).boxed()
        })
    };
}

#[cfg(unix)]
fn signals(hangup: Hangup) -> SelectAll<BoxStream<'static, Sender>> {
    use tokio::signal::unix::{SignalKind, signal};

    let signals = [
        caught!(signal(SignalKind::interrupt()), Keyboard),
        caught!(signal(SignalKind::terminate()), System),
        if hangup != Hangup::Ends || ignores_hangup() {
            None
        } else {
            caught!(signal(SignalKind::hangup()), System)
        },
    ];
    signals.into_iter().flatten().collect()
}

/// Windows ends the process a few seconds after the last two, whatever it does.
#[cfg(windows)]
fn signals(_: Hangup) -> SelectAll<BoxStream<'static, Sender>> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

    let signals = [
        caught!(ctrl_c(), Keyboard),
        caught!(ctrl_break(), Keyboard),
        caught!(ctrl_close(), System),
        caught!(ctrl_shutdown(), System),
    ];
    signals.into_iter().flatten().collect()
}

/// Whether the command was started by `nohup` or the like, and so is meant to outlive its terminal.
#[cfg(unix)]
fn ignores_hangup() -> bool {
    // Linux shows the ignored signals as a mask, whose lowest bit is SIGHUP.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    if let Some(digit) = mask.and_then(|mask| mask.chars().last()?.to_digit(16)) {
        return digit & 1 != 0;
    }
    // Elsewhere only unsafe code can ask. But a child ignores what its parent does, and then survives this.
    let child = std::process::Command::new("/bin/sh").args(["-c", "kill -HUP $$"]).output();
    child.is_ok_and(|child| child.status.success())
}
