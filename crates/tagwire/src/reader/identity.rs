//! What any reader says about itself.

use tagwire_proto::hex;

use crate::{Reader, Result, Typed};

/// What a reader says about itself, as text. Its typed reader has more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// Its model, or the number of its type. A DL990 does not tell.
    pub model: Option<String>,
    /// Its firmware.
    pub firmware: String,
    /// Its serial number in hex. Only a DL990 has one to give, and not every related reader does.
    pub serial: Option<String>,
}

impl Reader {
    /// Asks the reader what it is. That touches no tag, so it also serves to check that it is there.
    ///
    /// # Errors
    /// Those [of the link](crate::ErrorKind::is_link).
    pub async fn identify(&self) -> Result<Identity> {
        let (model, firmware, serial) = match self.greeted().await? {
            Typed::Feig(reader) => {
                let version = reader.info().await?.version;
                let model = version
                    .model()
                    .map_or_else(|| format!("type {}", version.reader_type), str::to_owned);
                (Some(model), version.to_string(), None)
            }
            Typed::Rr9036(reader) => {
                let info = reader.info().await?;
                (Some(format!("type {:02X}", info.reader_type)), info.firmware(), None)
            }
            Typed::Sl500(reader) => {
                let name = reader.model().await?;
                (name.split('-').next().map(str::to_owned), name, None)
            }
            Typed::Dl990(reader) => {
                let firmware = reader.version().await?;
                match reader.serial_number().await {
                    Err(error) if error.kind().is_link() => return Err(error),
                    serial => (None, firmware, serial.ok().map(|it| hex::encode(&it.serial))),
                }
            }
        };
        Ok(Identity { model, firmware, serial })
    }
}
