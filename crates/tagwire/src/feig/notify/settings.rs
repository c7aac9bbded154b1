//! The reader's settings for notification mode: which they are, and changing them safely.

use std::net::SocketAddrV4;
use std::time::Duration;

use tagwire_proto::feig::{GetVersion, Page, ReadConfig, SoftwareReset, Storage, WriteConfig};
use tagwire_proto::hex::Hex;

use super::{Ack, Subscription};
use crate::feig::driver::Turn;
use crate::{Error, ErrorKind, Outcome, Result};

const INTERFACE: u8 = 1;
const READ_MODE: u8 = 11;
const CHANNEL: u8 = 49;

/// READER-MODE, in the interface page.
const MODE: usize = 13;
const HOST_MODE: u8 = 0x00;
/// Well over the 5 s after which a reader sends again, so that a slow consumer's acknowledgement still
/// finds the connection open.
const HOLD_SECONDS: u8 = 30;

/// How long a reader may take to answer again after a reset. The manual does not say.
const RESTART_POLLS: u32 = 10;
const RESTART_PAUSE: Duration = Duration::from_millis(500);

/// Some bits of one page. All others are left as the reader has them.
#[derive(Clone, Copy)]
struct Patch {
    page: u8,
    mask: Page,
    bits: Page,
}

impl Patch {
    fn of(page: u8) -> Self {
        Self { page, mask: Page::default(), bits: Page::default() }
    }

    fn bits(mut self, byte: usize, mask: u8, bits: u8) -> Self {
        if let Some((old_mask, old_bits)) = self.mask.iter_mut().zip(&mut self.bits).nth(byte) {
            *old_mask |= mask;
            *old_bits |= bits & mask;
        }
        self
    }

    fn bytes(self, first: usize, bytes: &[u8]) -> Self {
        (first..).zip(bytes).fold(self, |patch, (byte, &value)| patch.bits(byte, 0xFF, value))
    }

    fn apply(&self, mut page: Page) -> Page {
        for (byte, (mask, bits)) in page.iter_mut().zip(self.mask.iter().zip(self.bits)) {
            *byte = *byte & !mask | bits;
        }
        page
    }
}

/// What a reader is to be set to.
#[derive(Clone)]
pub(super) struct Wanted(Vec<Patch>);

/// A page that is not as wanted.
pub(super) struct Change {
    patch: Patch,
    old: Page,
}

impl Wanted {
    pub(super) fn host_mode() -> Self {
        Self(vec![Patch::of(INTERFACE).bytes(MODE, &[HOST_MODE])])
    }

    pub(super) fn notifying(options: &Subscription, destination: SocketAddrV4) -> Result<Self> {
        let seconds = u16::try_from(options.keepalive.as_secs())
            .ok()
            .filter(|&seconds| seconds > 0 && options.keepalive.subsec_nanos() == 0)
            .ok_or_else(|| {
                Error::invalid("the keepalive interval must be whole seconds, from 1 to 65535")
            })?;
        let ack = if options.listener.ack == Ack::On { 0x80 } else { 0 };
        // 3.17. The low bits of the first byte are the trigger, and zero is "at once".
        let channel = Patch::of(CHANNEL)
            .bits(0, 0x83, ack)
            .bits(4, 0x01, 0x01)
            .bytes(5, &seconds.to_be_bytes())
            .bytes(7, &destination.ip().octets())
            .bytes(11, &destination.port().to_be_bytes())
            .bytes(13, &[HOLD_SECONDS]);

        // 3.9: UID (01), blocks (02) and timer (20). The timer tells a new reading from a repeat.
        let read_mode = match &options.blocks {
            None => Patch::of(READ_MODE).bits(0, 0x23, 0x21),
            Some(blocks) => match (u8::try_from(blocks.start), u8::try_from(blocks.len())) {
                (Ok(first), Ok(count @ 1..)) => Patch::of(READ_MODE)
                    .bits(0, 0x23, 0x23)
                    .bytes(4, &[0, first])
                    .bytes(8, &[0, count]),
                _ => {
                    return Err(Error::invalid(
                        "a subscription reads 1 to 255 blocks, starting below 256",
                    ));
                }
            },
        };
        // The mode comes last, so that the reader never notifies with half its settings.
        Ok(Self(vec![read_mode, channel, Patch::of(INTERFACE).bytes(MODE, &[options.mode_byte])]))
    }

    /// Reads the pages, and returns those that differ.
    pub(super) async fn compare(&self, turn: &Turn<'_>, storage: Storage) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        for &patch in &self.0 {
            let old = turn.send(ReadConfig { page: patch.page, storage }).await;
            let old = old.map_err(|error| error.during(operation(patch.page)))?;
            if patch.apply(old) != old {
                changes.push(Change { patch, old });
            }
        }
        Ok(changes)
    }

    /// Sets the reader up. Writes only what differs, and so spares the EEPROM.
    pub(super) async fn establish(&self, turn: &Turn<'_>, storage: Storage) -> Result<()> {
        if storage == Storage::Eeprom {
            let changes = self.compare(turn, storage).await?;
            write(turn, &changes, storage).await?;
            // Other programs reset the reader after they store a mode, so it may be needed.
            if changes.iter().any(|change| change.patch.page == INTERFACE) {
                restart(turn).await?;
            }
        }
        write(turn, &self.compare(turn, Storage::Ram).await?, Storage::Ram).await
    }
}

/// Writes the pages and reads them back. If the reader does not take one, all are put back as they were.
pub(super) async fn write(turn: &Turn<'_>, changes: &[Change], storage: Storage) -> Result<()> {
    for (done, change) in changes.iter().enumerate() {
        let Err(error) = change.write(turn, storage).await else { continue };
        if !error.kind().is_link() {
            for Change { patch, old } in changes.iter().take(done + 1).rev() {
                let undone =
                    turn.send(WriteConfig { page: patch.page, storage, content: *old }).await;
                undone.unwrap_or_else(
                    |error| tracing::warn!(%error, "cannot put CFG{} back", patch.page),
                );
            }
        }
        return Err(error.during(operation(change.patch.page)));
    }
    Ok(())
}

impl Change {
    async fn write(&self, turn: &Turn<'_>, storage: Storage) -> Result<()> {
        let (page, content) = (self.patch.page, self.patch.apply(self.old));
        turn.send(WriteConfig { page, storage, content }).await?;
        let kept = turn.send(ReadConfig { page, storage }).await?;
        if self.patch.apply(kept) == kept {
            return Ok(());
        }
        let (content, kept) = (Hex(&content), Hex(&kept));
        let message =
            format!("wrote {content}, but the reader has {kept}; check that it is a LAN model");
        Err(Error::new(ErrorKind::Mismatch, Outcome::Answered, message))
    }
}

async fn restart(turn: &Turn<'_>) -> Result<()> {
    turn.send(SoftwareReset).await?;
    let mut polls = 0;
    loop {
        tokio::time::sleep(RESTART_PAUSE).await;
        polls += 1;
        match turn.send(GetVersion).await {
            Err(error) if error.kind().is_link() && polls < RESTART_POLLS => {}
            result => return result.map(drop),
        }
    }
}

fn operation(page: u8) -> &'static str {
    match page {
        READ_MODE => "set what a notification holds (CFG11; an MR102 reads up to 4 blocks)",
        CHANNEL => "set where notifications go (CFG49)",
        _ => "set the reader's mode (CFG1)",
    }
}
