//! The list of vendors. No other code above `drivers` names one.

use std::sync::Arc;

use super::{Reader, Tag};
use crate::drivers;
use crate::endpoint::Endpoint;
use crate::ops::{Handle, Line, TypedHandle};
use crate::types::{Protocol, Result, Target};

macro_rules! vendors {
    ($($(#[$doc:meta])* $vendor:ident in $module:ident,)*) => {
        /// The typed reader behind a [`Reader`], from [`Reader::typed`].
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub enum Typed {
            $($(#[$doc])* $vendor(drivers::$module::Reader),)*
        }

        impl Typed {
            pub(super) fn new(handle: Handle) -> Self {
                match handle.protocol() {
                    $(Protocol::$vendor => Self::$vendor(drivers::$module::Reader(TypedHandle::new(handle))),)*
                }
            }

            pub(super) fn into_handle(self) -> Handle {
                match self { $(Self::$vendor(reader) => reader.0.into_inner(),)* }
            }
        }

        /// Starts a line with the driver of the endpoint's protocol.
        pub(super) fn start_line(endpoint: Endpoint) -> Result<Arc<Line>> {
            match endpoint.protocol() {
                $(Protocol::$vendor => Line::start::<drivers::$module::$vendor>(endpoint),)*
            }
        }

        $(
            impl From<drivers::$module::Reader> for Reader {
                fn from(reader: drivers::$module::Reader) -> Self {
                    Typed::$vendor(reader).into()
                }
            }

            impl drivers::$module::Reader {
                /// An ISO 15693 tag, by its [`Uid`](crate::Uid) or another [`Target`]. Nothing is sent yet.
                pub fn tag(&self, target: impl Into<Target>) -> Tag {
                    Tag::new(Handle::clone(&self.0), target.into())
                }
            }
        )*
    };
}

vendors! {
    /// FEIG ID ISC.MR102.
    Feig in feig,
    /// RR9036.
    Rr9036 in rr9036,
    /// StrongLink SL500.
    Sl500 in sl500,
    /// Daily RFID DL990.
    Dl990 in dl990,
}
