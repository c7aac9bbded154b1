//! What FEIG's gates have, and the MR102 has not: people counters, inputs and relays.

use std::time::Duration;

use futures::FutureExt;
use tagwire_proto::feig::{GetCounters, GetInputs, SetCounters, SetRelay};

use super::{Inputs, OutputState, PeopleCounters, Reader};
use crate::ops::Needs;
use crate::types::{Permanently, Result};

/// For gates and other models. An MR102 fails these with [`Unsupported`](crate::ErrorKind::Unsupported).
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Reads a gate's people counters.
    pub async fn people_counters(&self) -> Result<PeopleCounters> {
        self.0.call(Needs::Reader, |it| it.send(GetCounters(it.framing())).boxed()).await
    }

    /// Sets a gate's people counters to zero, and returns what they were just before. Whoever passes
    /// between those two commands is not counted.
    ///
    /// # Cancel safety
    /// If the call is dropped or fails, the counters may have been reset all the same. Read them first if
    /// their values must not be lost.
    pub async fn reset_people_counters(&self, _: Permanently) -> Result<PeopleCounters> {
        let reset = self.0.call(Needs::Reader, |reader| {
            Box::pin(async move {
                let framing = reader.framing();
                let before = reader.send(GetCounters(framing)).await?;
                reader.send(SetCounters(framing, [0; 4])).await.map(|()| before)
            })
        });
        reset.await
    }

    /// Reads the digital inputs.
    pub async fn inputs(&self) -> Result<Inputs> {
        self.send(GetInputs).await
    }

    /// Switches a relay, counting from 1: for a `time` in steps of 100 ms, or else until it is set again.
    pub async fn set_relay(
        &self,
        relay: u8,
        state: OutputState,
        time: Option<Duration>,
    ) -> Result<()> {
        self.send(SetRelay { relay, state, time }).await
    }
}
