//! Reading, changing and resetting a reader's settings.

mod pages;
mod plan;

use futures::FutureExt;
use futures::future::BoxFuture;
use tagwire_proto::feig::{Login, ResetConfig};

use super::driver::has_status;
use super::settings::{self, Changes, Difference, Field, Setting, Settings};
use super::{Feig, Password, Reader, Status, Storage};
use crate::ops::{Needs, Streams};
use crate::types::{Error, Result};

pub(super) use pages::INTERFACE;
pub(super) use plan::Plan;

/// What a change of settings alters, and when that takes effect.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Applied {
    /// The settings that get another value.
    pub differences: Vec<Difference>,
    /// When the last of them takes effect.
    pub effect: Effect,
}

/// When a change takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Effect {
    /// At once.
    Now,
    /// After [`Reader::system_reset`] or a power cycle, for the settings that
    /// [need a reset](Field::needs_reset).
    AfterReset,
    /// Never, for those settings: the reader takes them from its EEPROM, and only RAM was written.
    NeedsEeprom,
}

impl Applied {
    fn new(differences: Vec<Difference>, storage: Storage) -> Self {
        let effect = match storage {
            _ if !differences.iter().any(|it| it.field.needs_reset()) => Effect::Now,
            Storage::Eeprom => Effect::AfterReset,
            Storage::Ram => Effect::NeedsEeprom,
        };
        Self { differences, effect }
    }
}

#[expect(clippy::missing_errors_doc, reason = "the common ones stand on the type")]
impl Reader {
    /// Opens the protected pages of the configuration.
    ///
    /// The handle keeps the password, and logs in again by itself after the reader has restarted. A
    /// wrong one fails with status `14`, and closes those pages.
    pub async fn login(&self, password: Password) -> Result<()> {
        self.0.call(Needs::Reader, |reader| reader.login(password).boxed()).await
    }

    /// Closes the protected pages again, and forgets the password.
    ///
    /// A login is the reader's, not this handle's: until now they were open to any host.
    pub async fn logout(&self) -> Result<()> {
        self.0.call(Needs::Reader, |reader| reader.logout().boxed()).await
    }

    /// Reads all settings but the password's page, which cannot be read.
    ///
    /// Pages that this model does not have are left out. One that needs a [login](Self::login) fails
    /// the call with status `13`.
    pub async fn settings(&self, storage: Storage) -> Result<Settings> {
        self.settings_of(settings::ALL.iter().copied(), storage).await
    }

    /// Like [`Self::settings`], but reads only the pages that hold these settings. No other page needs a login.
    pub async fn settings_of(
        &self,
        fields: impl IntoIterator<Item = Field>,
        storage: Storage,
    ) -> Result<Settings> {
        let wanted: Vec<_> = fields.into_iter().map(Field::page).collect();
        let pages: Vec<_> =
            Settings::PAGES.iter().copied().filter(|page| wanted.contains(page)).collect();
        self.by_name(move |it| Box::pin(async move { it.read_pages(&pages, storage).await })).await
    }

    /// Reads one setting.
    pub async fn setting<T>(&self, setting: Setting<T>, storage: Storage) -> Result<T> {
        let number = setting.field().page();
        if number == 0 {
            return Err(Error::invalid(format!("{setting:?} cannot be read")).at(self.id()));
        }
        let page = self.by_name(move |it| it.read_page(number, storage).boxed()).await?;
        let value = Settings::from_iter([(number, page)]).get(setting);
        value.map_err(|reason| pages::undocumented(&reason).at(self.id()))
    }

    /// Says what [`Self::configure`] would alter, and writes nothing.
    pub async fn preview(&self, changes: &Changes, storage: Storage) -> Result<Applied> {
        let changes = changes.clone();
        let differences = self.by_name(move |reader| {
            Box::pin(async move { Ok(Plan::new(reader, &changes, storage).await?.differences) })
        });
        Ok(Applied::new(differences.await?, storage))
    }

    /// Changes settings, and says when that takes effect.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tagwire::feig::settings::{Changes, VALID_TIME};
    /// use tagwire::feig::{Effect, Storage};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let sim = tagwire_sim::feig::Mr102::new(&tagwire_sim::Field::new());
    /// # let reader = tagwire::feig::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect_serial()).timing(tagwire::Timing::Serial)).await?;
    ///
    /// let changes = Changes::new().set(VALID_TIME, Duration::from_secs(2))?;
    /// if reader.configure(&changes, Storage::Eeprom).await?.effect == Effect::AfterReset {
    ///     reader.system_reset().await?;
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// Each page is read, changed, written only if it differs, and read back. No other bit changes, in
    /// RAM or in the EEPROM. [`Storage::Eeprom`] puts the new values in both. The handle follows the
    /// reader to a new bus address.
    ///
    /// The password's page cannot be read, so [`READER_ID`](settings::READER_ID) and
    /// [`CFG_ACCESS`](settings::CFG_ACCESS) are given together, unless the password becomes zero.
    ///
    /// # Errors
    /// [`Reader`](crate::ErrorKind::Reader) or [`Mismatch`](crate::ErrorKind::Mismatch) if the reader
    /// does not take a page. All pages are then put back as they were. While a subscription or a scan
    /// runs, the settings that it depends on are refused.
    /// [`Unsupported`](crate::ErrorKind::Unsupported) on another model than the MR102, as for all calls that
    /// name settings: see [`Self::assume_mr102`].
    ///
    /// # Cancel safety
    /// A call that is dropped changes all pages or none. If the link fails, some may be changed and others
    /// not. Calling it again finishes the job.
    pub async fn configure(&self, changes: &Changes, storage: Storage) -> Result<Applied> {
        let (changes, stream) = (changes.clone(), self.0.streams().clone());
        let differences = self.by_name(move |reader| {
            Box::pin(async move {
                let plan = Plan::new(reader, &changes, storage).await?;
                reader.spare_stream(&stream, plan.differences.iter().map(|it| it.field))?;
                plan.carry_out(reader).await.map(|()| plan.differences)
            })
        });
        Ok(Applied::new(differences.await?, storage))
    }

    /// Gives all pages but the password's the factory's content, which includes the bus address 0,
    /// 38400 baud and the factory's IP address.
    pub async fn reset_settings(&self, storage: Storage) -> Result<Applied> {
        self.reset_pages(None, storage).await
    }

    /// Gives one page the factory's content: 12 for CFG12.
    pub async fn reset_page(&self, page: u8, storage: Storage) -> Result<Applied> {
        self.reset_pages(Some(page), storage).await
    }

    async fn reset_pages(&self, page: Option<u8>, storage: Storage) -> Result<Applied> {
        let (reset, stream) = (ResetConfig { page, storage }, self.0.streams().clone());
        let applied = self.by_name(move |reader| {
            Box::pin(async move { reader.reset_pages(reset, &stream).await })
        });
        applied.await
    }

    /// Runs a procedure that goes by the names of settings, if they fit this model.
    async fn by_name<T: Send + 'static>(
        &self,
        procedure: impl for<'a> FnOnce(&'a mut Feig) -> BoxFuture<'a, Result<T>> + Send + 'static,
    ) -> Result<T> {
        let checked = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                reader.require_mr102_settings().await?;
                procedure(reader).await
            })
        });
        checked.await
    }
}

impl Feig {
    async fn login(&mut self, password: Password) -> Result<()> {
        self.station.finish_once_sent();
        self.passwords.clear();
        self.station.send(Login(password.clone())).await?;
        self.passwords.push(password);
        self.learn_interface().await
    }

    async fn logout(&mut self) -> Result<()> {
        self.passwords.clear();
        // The only way is a wrong password (5.14), and one of two is sure to be that.
        for wrong in [[0xFF; 4], [0xFE; 4]] {
            match self.station.send(Login(wrong.into())).await {
                Err(error) if has_status(&error, Status::WrongPassword) => break,
                other => other?,
            }
        }
        Ok(())
    }

    async fn reset_pages(&mut self, reset: ResetConfig, stream: &Streams) -> Result<Applied> {
        let pages = reset.page.as_ref().map_or(Settings::PAGES, std::slice::from_ref);
        self.spare_stream(
            stream,
            settings::ALL.iter().copied().filter(|it| pages.contains(&it.page())),
        )?;
        self.forget_tag_parameters();
        let before = self.read_pages(pages, reset.storage).await?;
        if pages.contains(&INTERFACE) {
            self.keep_framing(before.page(INTERFACE), [0; 14])?;
            self.readdress(0, reset).await?;
            self.learn_interface().await?;
        } else {
            self.send(reset).await?;
        }
        let after = self.read_pages(pages, reset.storage).await?;
        Ok(Applied::new(Changes::from(&after).differences(&before), reset.storage))
    }

    /// A running stream would misread its records, or undo the change.
    fn spare_stream(
        &self,
        stream: &Streams,
        mut fields: impl Iterator<Item = Field>,
    ) -> Result<()> {
        let is_filter =
            |it: &Field| [settings::AFI_ENABLE.field(), settings::AFI.field()].contains(it);
        let is_used = |it: &Field| {
            matches!(it.page(), 11 | 13 | 49)
                || *it == settings::READER_MODE.field()
                || is_filter(it) && self.subscribed.has_afi_filter()
        };
        match fields.find(is_used).filter(|_| stream.has_exclusive()) {
            None => Ok(()),
            Some(field) => Err(Error::invalid(format!(
                "{field} cannot change under a subscription or a scan; close its stream first"
            ))
            .at(self.station.id())),
        }
    }
}
