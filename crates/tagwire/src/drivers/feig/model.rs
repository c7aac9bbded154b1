//! What depends on the model. `docs/reference/feig-models.md` has the evidence.

use std::time::Duration;

use futures::FutureExt;
use futures::future::ready;
use tagwire_proto::feig::{GetReaderInfo, ReaderInfo};

use super::{Feig, Reader};
use crate::ops::Needs;
use crate::types::{Error, Result};

const MR102: u8 = 77;
const LRU3000: u8 = 94;

impl Reader {
    /// Treats the reader's configuration as an MR102's from now on, whatever its model.
    ///
    /// Without this, [named settings](Self::configure) and scan mode are refused on other models, where the
    /// same bytes can mean something else. Compare your reader's manual with the MR102's first.
    ///
    /// # Errors
    /// If the reader has been closed.
    pub async fn assume_mr102(&self) -> Result<()> {
        let assumed = self.0.call(Needs::Reader, |reader| {
            reader.is_assumed_mr102 = true;
            ready(Ok(())).boxed()
        });
        assumed.await
    }
}

impl Feig {
    /// Asks again, if the reader could not tell its model on opening.
    pub(super) async fn learn_model(&mut self) -> Result<()> {
        if self.info == ReaderInfo::UNKNOWN {
            self.info = self.station.send(GetReaderInfo).await?;
        }
        Ok(())
    }

    pub(super) fn model_name(&self) -> String {
        let version = self.info.version;
        version.model().map_or_else(|| format!("type {}", version.reader_type), str::to_owned)
    }

    pub(super) fn has_mr102_settings(&self) -> bool {
        self.is_assumed_mr102 || self.info.version.reader_type == MR102
    }

    /// FEIG's "classic-pro" readers, for ISO 14443.
    fn is_cpr(&self) -> bool {
        matches!(self.info.version.reader_type, 80..=89 | 111 | 114)
    }

    /// How many times an MR102's step of 5 ms one step of TR-RESPONSE-TIME is.
    pub(super) fn scale_response_time(&self, time: Duration) -> Duration {
        if self.is_cpr() { time * 20 } else { time }
    }

    /// The final manual, which has the extended `2C`, is for firmware 2.10 and later.
    pub(super) fn may_have_extended_status(&self) -> bool {
        let version = self.info.version;
        version.reader_type == MR102 && (version.major, version.minor) >= (2, 10)
    }

    /// Fails unless the settings' names fit this reader's pages.
    pub(super) async fn require_mr102_settings(&mut self) -> Result<()> {
        self.learn_model().await?;
        if self.has_mr102_settings() { Ok(()) } else { Err(self.other_layout()) }
    }

    /// Fails on the models that are known to have other pages for notification mode, or none.
    pub(super) fn require_notification_pages(&self) -> Result<()> {
        let differs = self.is_cpr() || self.info.version.reader_type == LRU3000;
        if differs && !self.is_assumed_mr102 { Err(self.other_layout()) } else { Ok(()) }
    }

    fn other_layout(&self) -> Error {
        let message = format!(
            "the settings are known only for the MR102, and on this reader ({}) the same bytes may mean \
             something else; to use them anyway, call assume_mr102 or give --assume-mr102",
            self.model_name()
        );
        Error::unsupported(message).at(self.station.id())
    }
}
