//! A timer for the silence before a request, which is finer than Tokio's.
//!
//! Tokio rounds up to the millisecond twice, in its timer wheel and for the poller. That makes a FEIG's 5 ms over 6,
//! and a poll for one tag a tenth slower.

pub(super) use system::PreciseTimer;

#[cfg(target_os = "linux")]
mod system {
    use std::io;
    use std::os::fd::{AsFd, AsRawFd, RawFd};
    use std::time::Duration;

    use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
    use tokio::io::Interest;
    use tokio::io::unix::AsyncFd;

    pub(in crate::link) struct PreciseTimer(AsyncFd<Timer>);

    struct Timer(TimerFd);

    impl AsRawFd for Timer {
        fn as_raw_fd(&self) -> RawFd {
            self.0.as_fd().as_raw_fd()
        }
    }

    impl PreciseTimer {
        pub(in crate::link) fn new() -> Option<Self> {
            let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
            let timer = Timer(TimerFd::new(ClockId::CLOCK_MONOTONIC, flags).ok()?);
            // Its successor is unsafe. What that asks for holds: the timer owns its descriptor, and keeps it.
            #[allow(deprecated)]
            AsyncFd::with_interest(timer, Interest::READABLE).ok().map(Self)
        }

        /// It may also end early, for a wait before it that was dropped.
        pub(in crate::link) async fn wait(&self, time: Duration) -> io::Result<()> {
            self.0.get_ref().0.set(Expiration::OneShot(time.into()), TimerSetTimeFlags::empty())?;
            self.0.readable().await.map(|mut ready| ready.clear_ready())
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(in crate::link) struct PreciseTimer;

    impl PreciseTimer {
        pub(in crate::link) fn new() -> Option<Self> {
            None
        }

        pub(in crate::link) async fn wait(&self, _: std::time::Duration) -> std::io::Result<()> {
            std::future::pending().await
        }
    }
}
