//! Pages of the configuration as bytes, for models whose settings have no names here.

use futures::FutureExt;
use tagwire_proto::feig::{ReadLongPage, WriteConfig, WriteLongPage};

use super::{Feig, LongPage, Page, Reader, Storage};
use crate::ops::Needs;
use crate::types::{Error, ErrorKind, Outcome, Result};

/// These work on any model that has the command, and check nothing of what the bytes mean. A wrong page
/// can cut the reader off, or upset a running stream.
#[expect(clippy::missing_errors_doc, reason = "the common ones stand on the type")]
impl Reader {
    /// Reads a page of 14 bytes.
    pub async fn page(&self, number: u8, storage: Storage) -> Result<Page> {
        self.0.call(Needs::Reader, move |it| it.read_page(number, storage).boxed()).await
    }

    /// Writes a page of 14 bytes, and reads it back. CFG0, with the password, cannot be read and is refused.
    pub async fn set_page(&self, number: u8, storage: Storage, content: Page) -> Result<()> {
        let written = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                refuse_password(number.into())?;
                reader.write_page(WriteConfig { page: number, storage, content }).await?;
                compare(&content, reader.read_page(number, storage).await)
            })
        });
        self.0.check("write page", written.await)
    }

    /// Reads one of the pages of 30 bytes that gates and other large readers have.
    pub async fn long_page(&self, number: u16, storage: Storage) -> Result<LongPage> {
        let read = self.0.call(Needs::Reader, move |it| it.read_long_page(number, storage).boxed());
        self.0.check("read long page", read.await)
    }

    /// Writes a page of 30 bytes, and reads it back, since a reader skips a protected page without saying so.
    /// CFG0 is refused. Other programs follow this with a [reset](Self::software_reset).
    pub async fn set_long_page(
        &self,
        number: u16,
        storage: Storage,
        content: LongPage,
    ) -> Result<()> {
        let written = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                refuse_password(number)?;
                reader.send(WriteLongPage { page: number, storage, content }).await?;
                compare(&content, reader.read_long_page(number, storage).await)
            })
        });
        self.0.check("write long page", written.await)
    }
}

impl Feig {
    async fn read_long_page(&mut self, page: u16, storage: Storage) -> Result<LongPage> {
        self.send(ReadLongPage { page, storage }).await?.ok_or_else(|| {
            let message =
                format!("the reader leaves CFG{page} out; it is reserved, or needs a login");
            Error::new(ErrorKind::Reader, Outcome::Answered, message)
        })
    }
}

fn refuse_password(page: u16) -> Result<()> {
    if page == 0 {
        return Err(Error::invalid("CFG0 holds the password, and cannot be written as bytes"));
    }
    Ok(())
}

fn compare<P: PartialEq>(written: &P, read: Result<P>) -> Result<()> {
    if read.map_err(Error::after_sending)? == *written {
        return Ok(());
    }
    let message = "the reader has not kept the page as it was written; it may need a login";
    Err(Error::new(ErrorKind::Mismatch, Outcome::Answered, message))
}
