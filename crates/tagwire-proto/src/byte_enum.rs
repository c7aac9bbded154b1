//! Codes of one byte, with a case for each known value and one that keeps the rest.

/// Defines such an enum. Each case's text is both its documentation and its `Display`.
macro_rules! byte_enum {
    ($(#[$meta:meta])* $name:ident, unknown: $unknown:literal { $($byte:literal $case:ident $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", stringify!($byte), "`: ", $text, ".")] $case,)*
            /// Any other value. A later release may name it, so compare its byte, not this case.
            Other(u8),
        }

        impl $name {
            /// What the code means.
            pub const fn text(self) -> &'static str {
                match self {
                    $(Self::$case => $text,)*
                    Self::Other(_) => $unknown,
                }
            }
        }

        impl From<u8> for $name {
            fn from(byte: u8) -> Self {
                match byte {
                    $($byte => Self::$case,)*
                    other => Self::Other(other),
                }
            }
        }

        impl From<$name> for u8 {
            fn from(code: $name) -> Self {
                match code {
                    $($name::$case => $byte,)*
                    $name::Other(byte) => byte,
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{} ({:02X})", self.text(), u8::from(*self))
            }
        }
    };
}

pub(crate) use byte_enum;
