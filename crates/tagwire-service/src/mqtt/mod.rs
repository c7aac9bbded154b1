//! Publishing to an MQTT 5 broker, at least once.
//!
//! A [`Service`](crate::Service) publishes its journal by itself if its site file names a broker. [`Publisher`] is
//! for a program that forwards events without a journal.
//!
//! ```no_run
//! use futures::StreamExt;
//! use tagwire_service::mqtt::{Broker, Message, Publisher};
//! # async fn forward(mut deliveries: tagwire::feig::Deliveries) -> Result<(), Box<dyn std::error::Error>> {
//!
//! let broker = Broker::new("broker.example", 1883, &["tagwire", "east"]);
//! let mut publisher = Publisher::new(broker, |state| eprintln!("broker: {state:?}"));
//! while let Some(delivery) = publisher.stay_connected(deliveries.next()).await {
//!     let event = delivery.event();
//!     publisher.publish(&[Message::new(&event.reader, serde_json::to_string(event)?)]).await;
//!     delivery.ack();
//! }
//! # Ok(()) }
//! ```

mod broker;
mod connection;
mod mirror;
mod publisher;

pub use broker::Broker;
pub(crate) use mirror::{Mirror, MirrorStatus};
pub use publisher::{Message, Publisher};
