//! The subcommands that put one question to a reader of any kind.

pub(super) mod blocks;
mod choice;
pub(super) mod eas;
pub(super) mod icode;
pub(super) mod info;
pub(super) mod inventory;
pub(super) mod locks;
pub(super) mod mifare;
pub(super) mod registers;
mod tag_password;

use anyhow::Result;
use tagwire::Reader;

pub(super) use choice::{choose, only, only_tag_or_card};
pub(super) use info::identify;
pub(crate) use tag_password::TagPassword;

use crate::args::ReaderUrl;
use crate::interrupt::interrupt;
use crate::output::Quiet;

/// Runs `work` and then frees the port, on Ctrl-C too.
pub(super) async fn with_reader(
    url: &ReaderUrl,
    work: impl AsyncFnOnce(&Reader) -> Result<()>,
) -> Result<()> {
    let mut interrupted = std::pin::pin!(interrupt());
    let reader = tokio::select! {
        reader = Reader::open(&url.url) => reader?,
        () = &mut interrupted => return Err(Quiet::Interrupted.into()),
    };
    let result = tokio::select! {
        result = work(&reader) => result,
        () = interrupted => Err(Quiet::Interrupted.into()),
    };
    reader.close().await;
    result
}
