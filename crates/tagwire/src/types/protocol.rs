//! The protocols, and their names.

use std::fmt;
use std::str::FromStr;

use super::{Error, Result};

/// Declares the enum and its list together, so that the list cannot miss a protocol.
macro_rules! protocols {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// A reader protocol. It prints and parses as its name in URLs, such as `feig`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Protocol {
            $($(#[$doc])* $variant,)*
        }

        impl Protocol {
            /// Every protocol.
            pub fn all() -> impl Iterator<Item = Self> + Clone {
                [$(Self::$variant),*].into_iter()
            }

            fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

protocols! {
    /// FEIG ID ISC.MR102.
    Feig = "feig",
    /// RR9036, and readers with its protocol.
    Rr9036 = "rr9036",
    /// StrongLink SL500, and readers with its protocol.
    Sl500 = "sl500",
    /// Daily RFID DL990, and readers with its protocol.
    Dl990 = "dl990",
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::all().find(|it| it.name() == name).ok_or_else(|| {
            let known = Self::all().map(Self::name).collect::<Vec<_>>().join(", ");
            Error::invalid(format!("no protocol is called {name:?}; there are {known}"))
        })
    }
}
