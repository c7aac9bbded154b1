//! A bus's link, of whichever protocol.

use std::sync::Arc;

use crate::link::{Address, Link, Owner, Station};
use crate::{Counters, Endpoint, Protocol, ReaderId, Result, Typed, dl990, feig, rr9036, sl500};

macro_rules! wire {
    ($($variant:ident: $module:ident),*) => {
        pub(super) enum Wire {
            $($variant(Arc<Link<$module::Driver>>)),*
        }

        impl Wire {
            pub(super) async fn open(endpoint: Endpoint) -> Result<Self> {
                Ok(match endpoint.protocol() {
                    $(Protocol::$variant => Self::$variant(endpoint.link(Owner::Bus).await?)),*
                })
            }

            /// Opens the typed reader at an address.
            pub(super) async fn greet(&self, id: ReaderId, address: Address) -> Result<Typed> {
                match self {$(Self::$variant(link) => {
                    let station = Station::new(link.clone(), id, address)?;
                    $module::Reader::start(station).await.map(Typed::$variant)
                })*}
            }

            pub(super) fn protocol(&self) -> Protocol {
                match self { $(Self::$variant(_) => Protocol::$variant),* }
            }

            /// Whether opening `endpoint` would give a link just like this one.
            pub(super) fn suits(&self, endpoint: &Endpoint) -> bool {
                self.protocol() == endpoint.protocol() && match self {
                    $(Self::$variant(link) => link.is_like(&endpoint.into(), endpoint.settings)),*
                }
            }

            pub(super) fn location(&self) -> &str {
                match self { $(Self::$variant(link) => &link.location),* }
            }

            pub(super) async fn knock(&self, address: Address) -> Result<bool> {
                match self { $(Self::$variant(link) => link.knock(address).await),* }
            }

            pub(super) fn counters(&self) -> Counters {
                match self { $(Self::$variant(link) => link.tally.read()),* }
            }

            pub(super) fn has_stations(&self) -> bool {
                match self { $(Self::$variant(link) => link.stations() > 0),* }
            }

            pub(super) fn is_closed(&self) -> bool {
                match self { $(Self::$variant(link) => link.is_closed()),* }
            }

            pub(super) async fn close(&self) {
                match self { $(Self::$variant(link) => link.close().await),* }
            }
        }
    };
}

wire!(Feig: feig, Rr9036: rr9036, Sl500: sl500, Dl990: dl990);
