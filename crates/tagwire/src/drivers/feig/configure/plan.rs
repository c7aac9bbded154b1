//! Read, modify, write: what a set of changes does to each page, and doing it all or not at all.

use std::collections::BTreeSet;

use tagwire_proto::feig::{Page, WriteConfig};
use tagwire_proto::hex::Hex;

use super::pages::{INTERFACE, operation};
use crate::drivers::feig::driver::has_status;
use crate::drivers::feig::settings::{CFG_ACCESS, Changes, Difference, Field, READER_ID, Settings};
use crate::drivers::feig::{Feig, Password, Status, Storage};
use crate::types::{Error, ErrorKind, Outcome, Result};

/// A page in RAM and, if it is to be written there, in the EEPROM.
#[derive(Clone, Copy, PartialEq)]
struct Copies {
    ram: Page,
    eeprom: Option<Page>,
}

struct Step {
    page: u8,
    old: Copies,
    new: Copies,
}

/// The writes that give a reader some settings. Pages that have them already are left alone, which
/// spares the EEPROM.
pub(in crate::drivers::feig) struct Plan<'a> {
    changes: &'a Changes,
    steps: Vec<Step>,
    password: Option<(WriteConfig, Password)>,
    pub(in crate::drivers::feig) differences: Vec<Difference>,
}

impl<'a> Plan<'a> {
    pub(in crate::drivers::feig) async fn new(
        reader: &mut Feig,
        changes: &'a Changes,
        storage: Storage,
    ) -> Result<Self> {
        let mut plan = Self { changes, steps: Vec::new(), password: None, differences: Vec::new() };
        let pages: BTreeSet<_> = changes.fields().map(Field::page).collect();
        for &page in &pages {
            match page {
                0 => plan.add_password(reader, storage).await?,
                _ => plan.add(reader, page, storage).await?,
            }
        }
        // The mode comes last, so that the reader never sends records with half its settings.
        plan.steps.sort_by_key(|step| step.page == INTERFACE);
        Ok(plan)
    }

    async fn add(&mut self, reader: &mut Feig, page: u8, storage: Storage) -> Result<()> {
        let apply = |content| self.changes.apply(page, content);
        let ram = reader.read_page(page, Storage::Ram).await?;
        let eeprom = match storage {
            Storage::Eeprom => Some(reader.read_page(page, storage).await?),
            Storage::Ram => None,
        };
        let old = Copies { ram, eeprom: eeprom.filter(|&it| apply(it) != it) };
        let new = Copies { ram: apply(ram), eeprom: old.eeprom.map(apply) };
        if page == INTERFACE {
            let mut written = new.eeprom.into_iter().chain([new.ram]);
            written.try_for_each(|content| reader.keep_framing(Some(ram), content))?;
        }
        if new != old {
            self.steps.push(Step { page, old, new });
        }
        for content in old.eeprom.into_iter().chain([ram]) {
            self.note(page, &Settings::from_iter([(page, content)]));
        }
        Ok(())
    }

    async fn add_password(&mut self, reader: &mut Feig, storage: Storage) -> Result<()> {
        let is_whole =
            |it: &Password| *it == Password::default() || self.changes.get(CFG_ACCESS).is_some();
        let password = self.changes.get(READER_ID).filter(is_whole).ok_or_else(|| {
            Error::invalid("CFG0 cannot be read, so give reader-id and cfg-access together")
                .at(reader.station.id())
        })?;
        // Only for any undocumented bytes that the reader does tell.
        let old = match reader.read_page(0, storage).await {
            Err(error) if has_status(&error, Status::ReadProtected) => Page::default(),
            other => other?,
        };
        let write = WriteConfig { page: 0, storage, content: self.changes.apply(0, old) };
        self.password = Some((write, password));
        self.note(0, &Settings::default());
        Ok(())
    }

    fn note(&mut self, page: u8, old: &Settings) {
        for difference in self.changes.differences(old) {
            let field = difference.field;
            if field.page() == page && self.differences.iter().all(|it| it.field != field) {
                self.differences.push(difference);
            }
        }
    }

    /// The pages that are to change in this storage, as they are now.
    pub(in crate::drivers::feig) fn before(&self, storage: Storage) -> Settings {
        let old =
            |it: &Step| if storage == Storage::Ram { Some(it.old.ram) } else { it.old.eeprom };
        self.steps.iter().filter_map(|step| Some((step.page, old(step)?))).collect()
    }

    /// Whether this page is to be written to the EEPROM.
    pub(in crate::drivers::feig) fn stores(&self, page: u8) -> bool {
        self.steps.iter().any(|step| step.page == page && step.new.eeprom.is_some())
    }

    /// Only for a reader whose RAM has the settings already, so that it never reads tags with half of them.
    pub(in crate::drivers::feig) fn with_mode_first(mut self) -> Self {
        self.steps.sort_by_key(|step| step.page != INTERFACE);
        self
    }

    /// Whether the reader has answered and not taken a page, so that the pages before it can be put back.
    pub(in crate::drivers::feig) fn is_refusal(error: &Error) -> bool {
        !error.kind().is_link() && error.kind() != ErrorKind::Closed
    }

    /// Puts back what [`Self::carry_out`] has written.
    pub(in crate::drivers::feig) async fn undo(&self, reader: &mut Feig) {
        put_back(reader, &self.steps).await;
    }

    /// If the reader does not take a page, all are put back as they were. Once a page has been written, a call
    /// that is dropped does not stop it.
    pub(in crate::drivers::feig) async fn carry_out(&self, reader: &mut Feig) -> Result<()> {
        reader.station.finish_once_sent();
        let mut begun = 0;
        let result = async {
            for step in &self.steps {
                begun += 1;
                let written = self.write(reader, step).await;
                written.map_err(|error| error.during(operation(step.page)))?;
            }
            // Last, as it could not be put back.
            let Some((write, password)) = self.password.clone() else { return Ok(()) };
            reader.write_password(write, password).await.map_err(|error| error.during(operation(0)))
        };
        let result: Result<()> = result.await;
        if result.as_ref().is_err_and(Self::is_refusal) {
            put_back(reader, self.steps.get(..begun).unwrap_or_default()).await;
        }
        result.map_err(|error| error.at(reader.station.id()))
    }

    async fn write(&self, reader: &mut Feig, &Step { page, new, .. }: &Step) -> Result<()> {
        put(reader, page, new).await?;
        let stored = new.eeprom.map(|content| (Storage::Eeprom, content));
        for (storage, content) in stored.into_iter().chain([(Storage::Ram, new.ram)]) {
            let kept = reader.read_page(page, storage).await?;
            if self.changes.apply(page, kept) != kept {
                let (content, kept) = (Hex(&content), Hex(&kept));
                let message = format!(
                    "wrote {content}, but the reader has {kept}; check that this model has the setting"
                );
                return Err(Error::new(ErrorKind::Mismatch, Outcome::Answered, message));
            }
        }
        Ok(())
    }
}

async fn put_back(reader: &mut Feig, steps: &[Step]) {
    for &Step { page, mut old, .. } in steps.iter().rev() {
        // A page that the reader has refused is right already, and each write wears the EEPROM.
        if old.eeprom.is_some() && reader.read_page(page, Storage::Eeprom).await.ok() == old.eeprom
        {
            old.eeprom = None;
        }
        if let Err(error) = put(reader, page, old).await {
            tracing::warn!(%error, "cannot put CFG{page} back");
        }
    }
}

/// A write to the EEPROM replaces the page in RAM too, so what only RAM had is written again.
async fn put(reader: &mut Feig, page: u8, Copies { ram, eeprom }: Copies) -> Result<()> {
    if let Some(content) = eeprom {
        reader.write_page(WriteConfig { page, storage: Storage::Eeprom, content }).await?;
    }
    if eeprom != Some(ram) {
        reader.write_page(WriteConfig { page, storage: Storage::Ram, content: ram }).await?;
    }
    Ok(())
}
