//! `--tag-password`: opening an ICODE tag's protected blocks.

use anyhow::Result;
use clap::Args;
use tagwire::{ErrorKind, PasswordKind, Secret, Tag};

use crate::commands::keys::secret;
use crate::output::Usage;

const OPTION: &str = "tag-password";

#[derive(Args)]
pub(crate) struct TagPassword {
    /// The password of an ICODE tag's protected blocks, as 8 hex digits. Without it, TAGWIRE_TAG_PASSWORD is tried if
    /// the tag refuses
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    // A string, as clap would quote a value that it cannot parse.
    #[arg(long, value_name = "HEX")]
    tag_password: Option<String>,
}

impl TagPassword {
    /// The password of the option.
    pub(crate) fn given(&self) -> Result<Option<Secret<4>>, Usage> {
        self.tag_password.as_deref().map_or(Ok(None), |text| secret(Some(text), OPTION))
    }

    /// The password of the option, or else that of the variable. The variable also serves `icode`, so its password may
    /// be for something else. A wrong one would silence the tag, so it is used only after a refusal.
    pub(crate) fn after_refusal(&self) -> Result<Option<Secret<4>>, Usage> {
        secret(self.tag_password.as_deref(), OPTION)
    }

    /// Runs `work` with the password as the first of `kinds`. Each time the tag refuses, the password is also presented
    /// as the next kind. Returns the handle with which it has worked.
    pub(super) async fn open<T>(
        &self,
        mut tag: Tag,
        kinds: &[PasswordKind],
        work: impl AsyncFn(&Tag) -> tagwire::Result<T>,
    ) -> Result<(Tag, T)> {
        let mut kinds = kinds.iter().copied();
        if let Some((password, kind)) = self.given()?.and_then(|it| Some((it, kinds.next()?))) {
            tag = tag.with_password(kind, password);
        }
        let mut result = work(&tag).await;
        for kind in kinds {
            let (Err(refusal), Some(password)) = (&result, self.after_refusal().unwrap_or(None))
            else {
                break;
            };
            if !matches!(refusal.kind(), ErrorKind::Tag | ErrorKind::NoTag) {
                break;
            }
            tag = tag.with_password(kind, password);
            match work(&tag).await {
                // The chip has no such password, so the first refusal says more.
                Err(error) if error.kind() == ErrorKind::Unsupported => break,
                again => result = again,
            }
        }
        Ok((tag, result?))
    }
}
