//! Reading and writing single pages, and keeping the handle in step with what they say.

use tagwire_proto::Command;
use tagwire_proto::feig::{self as proto, Login, Page, ReadConfig, WriteConfig};
use tokio::time::Instant;

use crate::drivers::feig::driver::has_status;
use crate::drivers::feig::interface::{Interface, settings as interface};
use crate::drivers::feig::settings::{COM_ADR, PROTOCOL_MODE, ProtocolMode, Settings};
use crate::drivers::feig::tag_settings::TAG_PARAMETERS;
use crate::drivers::feig::{Feig, Framing, Password, Status, Storage};
use crate::types::{Error, ErrorKind, InvalidInput, Outcome, Result};

pub(in crate::drivers::feig) const INTERFACE: u8 = 1;

pub(super) fn undocumented(reason: &InvalidInput) -> Error {
    Error::new(ErrorKind::Unsupported, Outcome::Answered, reason)
}

/// What errors call the work on a page.
pub(super) fn operation(page: u8) -> &'static str {
    match page {
        0 => "the password (CFG0)",
        1 => "the interface and mode (CFG1)",
        2 => "the LED (CFG2)",
        3 => "the RF interface (CFG3)",
        4 => "the tag parameters (CFG4)",
        5 => "anticollision (CFG5)",
        6 => "the options of custom commands (CFG6)",
        11 => {
            "what a record holds (CFG11; an MR102 reads up to 4 blocks, or 64 bytes with later firmware)"
        }
        12 => "the filter for repeats (CFG12)",
        13 => "scan mode's format (CFG13)",
        16 => "the persistence reset (CFG16)",
        40 => "the IP address (CFG40; LAN models only)",
        41 => "the network (CFG41; LAN models only)",
        49 => "where notifications go (CFG49; LAN models only)",
        63 => "the customer's bytes (CFG63)",
        _ => "configuration",
    }
}

impl Feig {
    pub(in crate::drivers::feig) async fn read_page(
        &mut self,
        page: u8,
        storage: Storage,
    ) -> Result<Page> {
        let content = self.send_as_known(ReadConfig { page, storage }).await;
        if (page, storage) == (INTERFACE, Storage::Ram) {
            match &content {
                Ok(content) => self.note_interface(*content),
                Err(error) if error.status().is_some() && !self.interface.is_settled() => {
                    self.interface = Interface::Unreadable;
                }
                Err(_) => {}
            }
        }
        let content = content.map_err(|error| error.during(operation(page)))?;
        if (page, storage) == (TAG_PARAMETERS, Storage::Ram) {
            self.tag_parameters = Some((Instant::now(), content));
        }
        Ok(content)
    }

    /// Reads those of the pages that this model has.
    pub(in crate::drivers::feig) async fn read_pages(
        &mut self,
        pages: &[u8],
        storage: Storage,
    ) -> Result<Settings> {
        let mut read = Vec::new();
        for &page in pages {
            match self.read_page(page, storage).await {
                Ok(content) => read.push((page, content)),
                Err(error) if has_status(&error, Status::ReadProtected) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(read.into_iter().collect())
    }

    pub(in crate::drivers::feig) async fn write_page(&mut self, write: WriteConfig) -> Result<()> {
        self.forget_tag_parameters();
        if write.page != INTERFACE {
            return self.send(write).await;
        }
        self.readdress(interface(write.content).get(COM_ADR)?, write).await?;
        self.note_interface(write.content);
        Ok(())
    }

    /// Writes CFG0, which the reader takes only straight after a login (3.1).
    pub(super) async fn write_password(&mut self, write: WriteConfig, new: Password) -> Result<()> {
        if !self.log_in_again().await? {
            // If the reader has a password after all, the write will say so.
            match self.station.send(Login(Password::default())).await {
                Err(error) if error.kind().is_link() => return Err(error),
                _ => {}
            }
        }
        let written = self.station.send(write).await;
        let may_hold = written.as_ref().err().is_none_or(|it| it.outcome() == Outcome::Unknown);
        if may_hold && write.storage == Storage::Eeprom {
            self.passwords.truncate(1);
            self.passwords.push(new);
        }
        written
    }

    /// Sends a command that sets the bus address. Whether a reader moves at once or at its next reset
    /// is not known, so this looks.
    pub(super) async fn readdress<C: Command<proto::Feig>>(
        &mut self,
        new: u8,
        command: C,
    ) -> Result<()> {
        let old = self.station.address();
        self.station.change_address(new.into(), command).await?;
        if self.station.address() != old && self.station.ping().await.is_err() {
            self.station.move_to(old)?;
        }
        Ok(())
    }

    /// Refuses to make the reader deaf to the frames of this very handle.
    pub(super) fn keep_framing(&self, old: Option<Page>, new: Page) -> Result<()> {
        let takes_both = |page| interface(page).get(PROTOCOL_MODE) == Ok(ProtocolMode::Both);
        if self.framing() == Framing::Standard && old.is_some_and(takes_both) && !takes_both(new) {
            let reason =
                "this would switch standard frames off; open the reader without framing=standard";
            return Err(Error::invalid(reason).at(self.station.id()));
        }
        Ok(())
    }
}
