//! Keeping a reader's antenna between calls, for as long as a card is selected.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::ready;

use super::actor::Actor;
use super::handle::Handle;
use super::mailbox::Needs;

/// While it lives, procedures that need the antenna wait. Its own need only [`Needs::Reader`].
pub(crate) struct Session(Option<Arc<Actor>>);

impl Handle {
    /// Waits for the antenna, and keeps it.
    ///
    /// The actor only says when it is this caller's turn. The antenna is taken here, when the caller is
    /// polled, so a future that is parked keeps nobody waiting.
    pub(crate) async fn session(&self) -> Session {
        loop {
            let turn = self.call(Needs::Antenna, |_| ready(Ok(())).boxed()).await;
            if self.lease.actor.begin_session() {
                return Session(Some(self.lease.actor.clone()));
            }
            // The reader has been closed, as the session's own commands will say.
            if turn.is_err() {
                return Session(None);
            }
        }
    }

    /// How many procedures and sessions have had the antenna. If that is unchanged, so is a card's state.
    pub(crate) fn antenna_uses(&self) -> impl Fn() -> u64 + Send + use<> {
        let actor = self.lease.actor.clone();
        move || actor.antenna_uses()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.0.iter().for_each(|actor| actor.end_session());
    }
}
