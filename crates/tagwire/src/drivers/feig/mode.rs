//! Putting a reader in notification mode or scan mode, and checking that it is still there.

use tokio_util::sync::CancellationToken;

use super::configure::{INTERFACE, Plan};
use super::settings::Changes;
use super::{Feig, Reader, Storage};
use crate::ops::Needs;
use crate::types::{Error, ErrorKind, Outcome, Result};

impl Reader {
    /// Whether the reader has these settings in its RAM.
    pub(super) async fn has_settings(&self, wanted: &Changes) -> Result<bool> {
        let wanted = wanted.clone();
        let checked = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                Ok(Plan::new(reader, &wanted, Storage::Ram).await?.differences.is_empty())
            })
        });
        checked.await
    }

    /// Gives the reader a mode and its settings, for a stream that is not `stopped` by the time it is its turn.
    pub(super) async fn establish(
        &self,
        wanted: &Changes,
        storage: Storage,
        stopped: &CancellationToken,
    ) -> Result<()> {
        let (wanted, stopped) = (wanted.clone(), stopped.clone());
        let established = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                if stopped.is_cancelled() {
                    return Err(Error::new(
                        ErrorKind::Closed,
                        Outcome::NotSent,
                        "the stream has been ended",
                    ));
                }
                reader.require_notification_pages()?;
                reader.establish(&wanted, storage).await?;
                reader.switch_field_on().await
            })
        });
        established.await
    }
}

impl Feig {
    pub(super) async fn establish(&mut self, wanted: &Changes, storage: Storage) -> Result<()> {
        let plan = Plan::new(self, wanted, storage).await?;
        plan.carry_out(self).await?;
        // Other programs reset the reader after they store a mode, so it may be needed.
        if plan.stores(INTERFACE) { self.software_reset().await } else { Ok(()) }
    }
}
