//! The reader's own settings, where they change what a command to tags does.

use std::time::Duration;

use tagwire_proto::feig::Inventory;

use super::driver::has_status;
use super::settings::{AFI, AFI_ENABLE, Settings, WR_OPTION, WriteOption};
use super::{Feig, Status, Storage};
use crate::ops::inventory::includes;
use crate::types::{Afi, Error, ErrorKind, Outcome, Result, WriteStyle};

pub(super) const TAG_PARAMETERS: u8 = 4;
/// How long that page is taken to be unchanged by others, so that a watch need not read it at every poll.
const UNCHANGED_FOR: Duration = Duration::from_secs(30);

impl Feig {
    pub(super) fn forget_tag_parameters(&mut self) {
        (self.tag_parameters, self.forced_style) = (None, None);
    }

    /// Empty if the page is closed, or is another model's.
    async fn tag_parameters(&mut self) -> Result<Settings> {
        if !self.has_mr102_settings() {
            return Ok(Settings::default());
        }
        if let Some((_, page)) = self.tag_parameters.filter(|it| it.0.elapsed() < UNCHANGED_FOR) {
            return Ok(Settings::from_iter([(TAG_PARAMETERS, page)]));
        }
        match self.read_pages(&[TAG_PARAMETERS], Storage::Ram).await {
            Err(error) if error.status().is_some() => Ok(Settings::default()),
            other => other,
        }
    }

    /// Fails if the reader's own filter hides tags of this family.
    pub(super) async fn check_afi_filter(&mut self, family: Afi) -> Result<()> {
        let settings = self.tag_parameters().await?;
        match (settings.get(AFI_ENABLE), settings.get(AFI)) {
            (Ok(true), Ok(filter)) if !includes(filter, family) => {
                let message = format!(
                    "the reader is set to list only the AFI {filter}, so it cannot list {family}; set \
                     afi-enable=false"
                );
                let error = Error::new(ErrorKind::Reader, Outcome::Answered, message);
                Err(error.during("inventory").at(self.station.id()))
            }
            _ => Ok(()),
        }
    }

    /// Reads WR-OPTION, and returns whether it could.
    pub(super) async fn learn_forced_style(&mut self) -> Result<bool> {
        self.tag_parameters = None;
        let option = self.tag_parameters().await?.get(WR_OPTION);
        self.forced_style = match option {
            Ok(WriteOption::Clear) => Some(WriteStyle::Plain),
            Ok(WriteOption::Set) => Some(WriteStyle::OptionFlag),
            _ => None,
        };
        Ok(option.is_ok())
    }

    /// Fails if the reader still reads tags by itself. It would obey an RF reset all the same, and miss tags.
    pub(super) async fn check_host_mode(&mut self) -> Result<()> {
        self.know_interface().await?;
        if self.reads_by_itself {
            match self.send(Inventory::New).await {
                Err(error) if error.status().is_none() => return Err(error),
                Err(error) if has_status(&error, Status::Unavailable) => return Err(error),
                _ => self.reads_by_itself = false,
            }
        }
        Ok(())
    }
}
