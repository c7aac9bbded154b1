//! What is known of CFG1, which says how long the reader may take over a tag, and whether it reads tags by itself.
//!
//! A job that only reads tags needs neither, as a rule. So the page is read before the first command that lists or
//! changes tags, or after a read has failed in a way that the page may explain.

use std::time::Duration;

use tagwire_proto::Command;
use tagwire_proto::feig::{self as proto, Page, code};
use tokio::time::{Instant, sleep};

use super::configure::INTERFACE;
use super::driver::has_status;
use super::settings::{READER_MODE, ReaderMode, Settings, TR_RESPONSE_TIME};
use super::{Feig, Status, Storage};
use crate::types::{Error, ErrorKind, Outcome, Result};

/// So long after opening a network connection, the reader's mode is looked up if no call has shown it. The connection
/// alone may stop the notifications of a reader that has only one.
pub(super) const MODE_CHECK_AFTER: Duration = Duration::from_millis(100);

/// A reader that is silent after a read may still be at work, if it is set to take longer than the factory's time.
/// It is asked again at these intervals, for so long at most.
const WHILE_BUSY: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(5));

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interface {
    Unknown,
    /// The page has not been read, but a command to a tag has worked.
    InHostMode,
    /// The page is to be read before the next command to tags, whatever that is.
    Needed,
    /// The page is closed, or the reader has not answered for it.
    Unreadable,
    Read(Page),
}

impl Interface {
    /// Whether the reader has been asked for the page.
    pub(super) fn is_settled(self) -> bool {
        matches!(self, Self::Unreadable | Self::Read(_))
    }
}

pub(super) fn settings(page: Page) -> Settings {
    Settings::from_iter([(INTERFACE, page)])
}

impl Feig {
    /// TR-RESPONSE-TIME, if it is known. What a reader makes of zero is not.
    pub(super) fn response_time(&self) -> Option<Duration> {
        let Interface::Read(page) = self.interface else { return None };
        let time = settings(page).get(TR_RESPONSE_TIME).ok().filter(|it| !it.is_zero());
        time.map(|time| self.scale_response_time(time))
    }

    pub(super) fn note_interface(&mut self, page: Page) {
        self.interface = Interface::Read(page);
        self.reads_by_itself = settings(page).get(READER_MODE) != Ok(ReaderMode::Host);
    }

    /// Reads the page, unless that has been tried before.
    pub(super) async fn know_interface(&mut self) -> Result<()> {
        if self.interface.is_settled() { Ok(()) } else { self.learn_interface().await }
    }

    /// A reader whose page is closed is still of use, with the factory's time assumed. So this fails only if the
    /// reader cannot be reached, or the call has ended.
    pub(super) async fn learn_interface(&mut self) -> Result<()> {
        match self.read_page(INTERFACE, Storage::Ram).await {
            Ok(page) => self.disconnect_when_idle(&settings(page)),
            Err(error) if is_unreachable(&error) => {
                self.interface = Interface::Needed;
                return Err(error);
            }
            Err(error) => {
                tracing::debug!(%error, "assume the factory's TR-RESPONSE-TIME");
                self.interface = Interface::Unreadable;
            }
        }
        Ok(())
    }

    /// See [`MODE_CHECK_AFTER`].
    pub(super) async fn check_mode(&mut self) {
        match self.interface {
            Interface::Unknown | Interface::Needed => drop(self.learn_interface().await),
            Interface::Read(page) => self.disconnect_when_idle(&settings(page)),
            Interface::InHostMode | Interface::Unreadable => {}
        }
    }

    /// Sends a command to tags while the page has not been read.
    pub(super) async fn send_first_to_tags<C: Command<proto::Feig>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        if self.interface == Interface::Needed || !only_reads(&command) {
            self.learn_interface().await.map_err(Error::before_sending)?;
            return self.send_as_known(command).await;
        }
        let (time, result) =
            (self.reader_time(&command), self.send_as_known(command.clone()).await);
        match result {
            Ok(_) => self.interface = Interface::InHostMode,
            Err(ref error) if may_be_for_settings(error) => {
                self.interface = Interface::Needed;
                let is_silent = error.kind() == ErrorKind::Timeout;
                if !is_silent || self.wait_until_responsive().await {
                    drop(self.learn_interface().await);
                }
                if is_silent && self.reader_time(&command) > time {
                    return self.send_as_known(command).await.map_err(Error::repeated);
                }
            }
            Err(_) => {}
        }
        result
    }

    /// Waits for a silent reader, and returns whether it answers again.
    async fn wait_until_responsive(&mut self) -> bool {
        let ((pause, longest), start) = (WHILE_BUSY, Instant::now());
        loop {
            match self.station.ping().await {
                Err(error) if error.kind() == ErrorKind::Timeout && start.elapsed() < longest => {
                    sleep(pause).await;
                }
                answer => return answer.is_ok(),
            }
        }
    }
}

fn is_unreachable(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Closed | ErrorKind::Disconnected)
        || error.kind().is_link() && error.outcome() == Outcome::NotSent
}

/// Whether it asks for a tag's blocks, system information or security status.
fn only_reads(command: &impl Command<proto::Feig>) -> bool {
    command
        .request()
        .is_ok_and(|it| it.command == code::ISO && matches!(*it.data, [0x23 | 0x2B | 0x2C, ..]))
}

/// Whether a longer or a shorter TR-RESPONSE-TIME than the factory's, or another mode, may be the cause.
fn may_be_for_settings(error: &Error) -> bool {
    (error.kind(), error.outcome()) == (ErrorKind::Timeout, Outcome::Unknown)
        || has_status(error, Status::RfError)
        || has_status(error, Status::Unavailable)
}
