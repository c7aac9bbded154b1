//! Electronic article surveillance.

use futures::FutureExt;

use super::Tag;
use crate::types::{Eas, Result};

impl Tag {
    /// Finds out whether the EAS bit of an NXP ICODE tag is set. The tag must be given by its UID.
    ///
    /// A tag says "off" by staying silent. So that is the result only if it is silent four times running, and
    /// answers another request after each.
    ///
    /// # Errors
    /// [`NoTag`](crate::ErrorKind::NoTag) if it cannot be shown to be there.
    /// [`Unsupported`](crate::ErrorKind::Unsupported) for another maker's chip, to which nothing is sent, and
    /// on a reader without [custom commands](crate::Feature::CustomCommands).
    pub async fn eas(&self) -> Result<Eas> {
        self.call("read EAS", |tag| tag.eas().boxed()).await
    }

    /// Sets or clears the EAS bit, and checks the result.
    ///
    /// ```
    /// use tagwire::Eas;
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
    /// # let reader = tagwire::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
    ///
    /// let tag = reader.tag(reader.inventory().await?.only()?.uid);
    /// tag.set_eas(Eas::On).await?;
    /// assert_eq!(tag.eas().await?, Eas::On);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Tag`](crate::ErrorKind::Tag) if the bit is locked or needs a password. Otherwise as for [`Self::eas`].
    ///
    /// # Cancel safety
    /// The bit may have changed. It is safe to call this again.
    pub async fn set_eas(&self, eas: Eas) -> Result<()> {
        self.call("set EAS", move |tag| tag.set_eas(eas).boxed()).await
    }
}
