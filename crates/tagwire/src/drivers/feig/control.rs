//! Commands by which a reader tells of itself, signals, and passes frames through.

use tagwire_proto::feig::{
    ANY_READER, GetDeviceInfo, GetDiagnostics, GetNoiseLevel, GetTimer, GetVersion, SetOutputs,
    SetTimer, StartFlashLoader,
};

use super::{
    DeviceInfo, Diagnostics, NoiseLevel, Reader, Signal, TimeOfDay, Transparent, TransparentReply,
    Version,
};
use crate::types::{Error, Permanently, Result};

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Asks for the reader's model and firmware.
    pub async fn version(&self) -> Result<Version> {
        self.send(GetVersion).await
    }

    /// Asks for the reader's serial number and licences.
    pub async fn device_info(&self) -> Result<DeviceInfo> {
        self.send(GetDeviceInfo).await
    }

    /// Measures the noise at the antenna.
    pub async fn noise_level(&self) -> Result<NoiseLevel> {
        self.send(GetNoiseLevel).await
    }

    /// Asks what the reader finds wrong with itself. A call that fails with status `84` has asked
    /// already: see [`Error::diagnostics`].
    pub async fn diagnostics(&self) -> Result<Diagnostics> {
        self.send(GetDiagnostics).await
    }

    /// Switches the LED's colours and the antenna's DC output.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tagwire::feig::{Output, OutputState, Signal};
    /// # async fn alarm(reader: tagwire::feig::Reader) -> tagwire::Result<()> {
    ///
    /// let red = Signal::new(Output::RedLed, OutputState::FlashingFast);
    /// reader.set_outputs([red.lasting(Duration::from_secs(2))]).await?;
    /// # Ok(()) }
    /// ```
    pub async fn set_outputs(&self, signals: impl IntoIterator<Item = Signal>) -> Result<()> {
        self.send(SetOutputs(signals.into_iter().collect())).await
    }

    /// Reads the timer that the reader puts in its records. It is no real-time clock.
    pub async fn timer(&self) -> Result<TimeOfDay> {
        self.send(GetTimer).await
    }

    /// Sets that timer, until the reader restarts.
    pub async fn set_timer(&self, time: TimeOfDay) -> Result<()> {
        self.send(SetTimer(time)).await
    }

    /// Sends a raw ISO 15693 frame, once. It does whatever the frame says, locks included.
    ///
    /// ```
    /// use tagwire::feig::{Listen, Transparent};
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1).with_data(0, b"book")]));
    /// # let reader = tagwire::feig::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
    ///
    /// let read_block_0 = Transparent::new(Listen::Read, vec![0x02, 0x20, 0x00], 5);
    /// assert_eq!(reader.transparent(read_block_0).await?.answers, [&b"\0book"[..]]);
    /// # Ok(()) }
    /// ```
    pub async fn transparent(&self, command: Transparent) -> Result<TransparentReply> {
        self.send(command).await
    }

    /// Hands the reader over to its firmware loader, for FEIG's update tool. No command brings it back,
    /// and an update resets all settings.
    ///
    /// The reader must have been opened with its own bus address, such as `?address=0`.
    pub async fn start_flash_loader(&self, _: Permanently) -> Result<()> {
        if self.0.address() == u16::from(ANY_READER) {
            let reason = "this needs the reader's own bus address; open it with ?address=N";
            return Err(Error::invalid(reason).during("start flash loader").at(self.id()));
        }
        self.send(StartFlashLoader).await
    }
}
