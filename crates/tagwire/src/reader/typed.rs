//! The four typed readers, as one type.

use crate::link::Address;
use crate::{Counters, Inventory, Protocol, Reader, ReaderId, Result, dl990, feig, rr9036, sl500};

/// The typed reader behind a [`Reader`], from [`Reader::typed`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Typed {
    /// FEIG ID ISC.MR102.
    Feig(feig::Reader),
    /// RR9036.
    Rr9036(rr9036::Reader),
    /// StrongLink SL500.
    Sl500(sl500::Reader),
    /// Daily RFID DL990.
    Dl990(dl990::Reader),
}

impl Typed {
    /// Undoes what a dropped call has left, as far as the next program would trip over it.
    pub(crate) async fn tidy(&self) {
        match self {
            Self::Rr9036(reader) => reader.tidy().await,
            Self::Dl990(reader) => reader.tidy().await,
            Self::Feig(_) | Self::Sl500(_) => {}
        }
    }
}

/// Implements what is the same for each of them.
macro_rules! each {
    ($($variant:ident: $module:ident),*) => {
        impl Typed {
            pub(crate) fn protocol(&self) -> Protocol {
                match self { $(Self::$variant(_) => Protocol::$variant),* }
            }

            pub(crate) fn id(&self) -> &ReaderId {
                match self { $(Self::$variant(reader) => reader.id()),* }
            }

            pub(crate) fn address(&self) -> Address {
                match self { $(Self::$variant(reader) => reader.station().address()),* }
            }

            pub(crate) fn counters(&self) -> Counters {
                match self { $(Self::$variant(reader) => reader.station().link.tally.read()),* }
            }

            pub(crate) async fn ping(&self) -> Result<()> {
                match self { $(Self::$variant(reader) => reader.station().turn().await.ping().await),* }
            }

            pub(crate) async fn inventory(&self) -> Result<Inventory> {
                match self { $(Self::$variant(reader) => reader.inventory().await),* }
            }

            pub(crate) async fn close(self) {
                match self { $(Self::$variant(reader) => reader.close().await),* }
            }
        }

        $(impl From<$module::Reader> for Reader {
            fn from(reader: $module::Reader) -> Self {
                Typed::$variant(reader).into()
            }
        })*
    };
}

each!(Feig: feig, Rr9036: rr9036, Sl500: sl500, Dl990: dl990);
