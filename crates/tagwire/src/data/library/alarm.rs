//! Security by the AFI, which is what most gates look at, and by the EAS bit beside it.

use crate::api::Tag;
use crate::types::{Afi, Alarm, Eas, Error, ErrorKind, Outcome, Result};

/// The two AFI values of a library. By default `07` sets off the gate, and `C2` does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AfiPair {
    /// In stock.
    pub on: Afi,
    /// On loan.
    pub off: Afi,
}

impl Default for AfiPair {
    fn default() -> Self {
        Self { on: Afi(0x07), off: Afi(0xC2) }
    }
}

impl AfiPair {
    /// What this AFI means. `None` if it is neither of the two.
    pub fn alarm(self, afi: Afi) -> Option<Alarm> {
        [(self.on, Alarm::On), (self.off, Alarm::Off)]
            .into_iter()
            .find(|it| it.0 == afi)
            .map(|it| it.1)
    }

    pub(super) fn check(self) -> Result<()> {
        if self.on == self.off {
            return Err(Error::invalid(format!("the AFI {} cannot mean both on and off", self.on)));
        }
        Ok(())
    }
}

impl Tag {
    /// Reads the AFI, and says what it means. `None` if it is neither of the pair.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] if the tag does not tell its AFI. Otherwise as for [`Self::system_info`].
    pub async fn alarm(&self, pair: AfiPair) -> Result<Option<Alarm>> {
        self.named("read alarm", self.afi().await.map(|afi| pair.alarm(afi)))
    }

    /// Writes one AFI of the pair, and reads it back.
    ///
    /// # Errors
    /// [`ErrorKind::Mismatch`] if the tag has another afterwards, and [`ErrorKind::InvalidInput`] if the two
    /// are the same. Otherwise as for [`Self::write_afi`] and [`Self::alarm`].
    ///
    /// # Cancel safety
    /// The AFI may have changed. It is safe to call this again.
    pub async fn set_alarm(&self, alarm: Alarm, pair: AfiPair) -> Result<()> {
        let set = async {
            pair.check()?;
            let (tag, _) = self.addressed().await.map_err(Error::before_sending)?;
            let afi = if alarm == Alarm::On { pair.on } else { pair.off };
            tag.write_afi(afi).await?;
            match tag.afi().await {
                Ok(read) if read == afi => Ok(()),
                Ok(read) => {
                    let message = format!("the AFI was written as {afi}, but reads {read}");
                    Err(Error::new(ErrorKind::Mismatch, Outcome::Answered, message))
                }
                Err(error) => Err(error.with_note("the AFI was written, but not read back")),
            }
        };
        self.named("set alarm", set.await)
    }

    /// Switches the [EAS bit](Self::set_eas) and then [the AFI](Self::set_alarm), for gates that look at either.
    ///
    /// # Errors
    /// Those of both. A tag or a reader without EAS is left unchanged.
    ///
    /// # Cancel safety
    /// One may have changed without the other. It is safe to call this again.
    pub async fn set_alarm_and_eas(&self, alarm: Alarm, pair: AfiPair) -> Result<()> {
        let set = async {
            pair.check()?;
            let (tag, _) = self.addressed().await.map_err(Error::before_sending)?;
            let eas = if alarm == Alarm::On { Eas::On } else { Eas::Off };
            tag.set_eas(eas).await?;
            let half = |error: Error| error.after_sending().with_note(format!("the EAS is {eas}"));
            tag.set_alarm(alarm, pair).await.map_err(half)
        };
        self.named("set alarm and EAS", set.await)
    }

    async fn afi(&self) -> Result<Afi> {
        self.system_info()
            .await?
            .afi
            .ok_or_else(|| Error::unsupported("the tag does not tell its AFI"))
    }
}
