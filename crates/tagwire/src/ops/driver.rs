//! What every vendor provides.

use std::any::Any;
use std::time::Duration;

use async_trait::async_trait;

use super::cards::Cards;
use super::inventory::Inventories;
use super::tags::Tags;
use crate::endpoint::{Endpoint, ReaderOptions};
use crate::link::{Call, Link, Station, Wire};
use crate::types::{Error, Feature, Identity, Protocol, Result};

/// One reader's commands, and what is known of its state. Only the reader's actor has it, so a procedure
/// has the reader to itself.
#[async_trait]
pub(crate) trait Driver: Any + Send + Tags + Inventories {
    fn station(&mut self) -> &mut dyn AnyStation;

    fn features(&self) -> Vec<Feature>;

    async fn identify(&mut self) -> Result<Identity>;

    async fn signal(&mut self, _: crate::types::Feedback) -> Result<()> {
        Err(Error::unsupported("this reader has no command for a light or a buzzer"))
    }

    /// `None` if the reader has no commands for ISO 14443 cards.
    fn cards(&mut self) -> Option<&mut dyn Cards> {
        None
    }

    /// Takes what an endpoint says about this reader. Nothing is sent.
    fn take_options(&mut self, _: ReaderOptions) {}

    /// Comes before each procedure or session that uses the antenna.
    async fn prepare_antenna(&mut self) -> Result<()> {
        Ok(())
    }

    /// How long after the greeting [`Self::follow_up`] is to run, if at all.
    fn follow_up_after(&self) -> Option<Duration> {
        None
    }

    /// Asks what the greeting has left out, so as not to delay the first calls.
    async fn follow_up(&mut self) {}

    /// Undoes what a failed procedure has left, as far as the next program would trip over it.
    async fn tidy(&mut self) {}
}

/// How a vendor's driver is made.
#[async_trait]
pub(crate) trait Vendor: Driver + Sized {
    type Wire: Wire;

    const PROTOCOL: Protocol;

    fn wire(endpoint: &Endpoint) -> Self::Wire;

    /// Sends the reader its first commands.
    async fn greet(station: Station<Self::Wire>) -> Result<Self>;

    /// Starts a link to an endpoint, which must have this protocol.
    fn link(endpoint: Endpoint) -> Result<Link<Self::Wire>> {
        if endpoint.protocol() != Self::PROTOCOL {
            let reason = format!("this is no {} reader", Self::PROTOCOL);
            return Err(Error::invalid(reason).during("open"));
        }
        Ok(Link::start(Self::wire(&endpoint), endpoint.into_config()))
    }
}

/// A [`Station`] of any protocol.
#[async_trait]
pub(crate) trait AnyStation: Send {
    fn call(&mut self) -> &mut Call;

    async fn ping(&mut self) -> Result<()>;
}

#[async_trait]
impl<W: Wire> AnyStation for Station<W> {
    fn call(&mut self) -> &mut Call {
        &mut self.call
    }

    async fn ping(&mut self) -> Result<()> {
        Station::ping(self).await
    }
}
