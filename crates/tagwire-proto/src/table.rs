//! A protocol's commands, defined from one table.

use crate::cursor::Cursor;
use crate::wire::{OUT_OF_RANGE, Take};
use crate::{Explanation, Frames, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// Why a request is no known command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[doc(hidden)]
pub enum CallError {
    /// This crate has no type for the command.
    #[error("an unknown command")]
    Unknown,
    /// The data is too short or too long.
    #[error("the data has the wrong length for this command")]
    Length,
    /// A value is out of range.
    #[error("a value is out of range")]
    Range,
}

impl From<Malformed> for CallError {
    fn from(reason: Malformed) -> Self {
        if reason == OUT_OF_RANGE { Self::Range } else { Self::Length }
    }
}

/// What the table needs of a protocol.
pub(crate) trait Dialect: Frames {
    /// What names a command.
    type Code;

    fn request(code: Self::Code, data: Vec<u8>) -> Self::Request;

    /// The data of a successful reply.
    fn data(reply: &Self::Reply) -> Result<&bytes::Bytes, ReplyError>;

    fn profile(repeat: Repeat, reply_data: usize) -> Profile;

    /// Reads all the data of a successful reply with `fields`.
    fn read<T>(
        reply: &Self::Reply,
        fields: impl FnOnce(&mut Cursor<'_>) -> Result<T, Malformed>,
    ) -> Result<T, ReplyError> {
        Ok(Cursor::whole(Self::data(reply)?, fields)?)
    }
}

pub(crate) fn need(condition: bool, reason: &'static str) -> Result<(), InvalidInput> {
    if condition { Ok(()) } else { Err(InvalidInput::new(reason)) }
}

impl Explanation {
    pub(crate) fn value(&mut self, name: &'static str, value: &impl Take) -> &mut Self {
        self.optional(name, Some(value.show()).filter(|text| !text.is_empty()))
    }
}

/// Defines a type for each row, its `Command`, and the enum `Call` that a reader takes requests for.
///
/// A row is: code, type, name, whether it is safe to repeat, its fields in wire order, and its result
/// with that result's greatest length. Then may come: `needs`, a condition on the fields, with the error;
/// `fits`, a condition between fields and result; and `secret`, when it must stay out of logs.
macro_rules! commands {
    ($protocol:ident, $iso:path; $(
        $(#[$meta:meta])*
        $code:literal $command:ident $name:literal $repeat:ident
        { $($(#[$field_meta:meta])* $field:ident: $type:ty),* $(,)? } -> $output:ty [$len:literal]
        $(needs($needs:expr, $reason:literal))?
        $(fits($fits:expr))?
        $(secret($secret:expr))?;
    )*) => {
        $(
            $(#[$meta])*
            #[derive(Clone, PartialEq, Eq)]
            pub struct $command { $($(#[$field_meta])* pub $field: $type),* }

            impl $command {
                fn is_secret(&self) -> bool {
                    let conditions: &[fn(&Self) -> bool] = &[$($secret)?];
                    conditions.iter().any(|condition| condition(self))
                }
            }

            impl $crate::Command<$protocol> for $command {
                type Output = $output;
                const NAME: &'static str = $name;

                fn request(&self) -> Result<<$protocol as $crate::Frames>::Request, $crate::InvalidInput> {
                    $(let needs: fn(&Self) -> bool = $needs;
                    $crate::table::need(needs(self), $reason)?;)?
                    let fields: &[&dyn Fn(&mut Vec<u8>)] = &[$(&|data| $crate::wire::Put::put(&self.$field, data)),*];
                    let mut data = Vec::new();
                    for put in fields {
                        put(&mut data);
                    }
                    Ok(<$protocol as $crate::table::Dialect>::request($code, data))
                }

                fn parse(&self, reply: &<$protocol as $crate::Frames>::Reply) -> Result<$output, $crate::ReplyError> {
                    let output = <$protocol as $crate::table::Dialect>::read(reply, $crate::wire::Take::take)?;
                    $(let fits: fn(&Self, &$output) -> bool = $fits;
                    if !fits(self, &output) {
                        return Err($crate::Malformed("the reply is not for what was asked").into());
                    })?
                    Ok(output)
                }

                fn profile(&self) -> $crate::Profile {
                    <$protocol as $crate::table::Dialect>::profile($crate::Repeat::$repeat, $len).secret_if(self.is_secret())
                }
            }

            impl std::fmt::Debug for $command {
                fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                    let mut out = f.debug_struct(stringify!($command));
                    if self.is_secret() { out.finish_non_exhaustive() } else { out$(.field(stringify!($field), &self.$field))*.finish() }
                }
            }
        )*

        /// A request as a reader understands it.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        #[doc(hidden)]
        pub enum Call {
            $(#[doc = concat!("See [`", stringify!($command), "`].")] $command($command),)*
            /// One of the ISO 15693 commands that the serial protocols share.
            Iso15693($crate::iso15693::Call),
        }

        impl Call {
            fn parse(
                code: <$protocol as $crate::table::Dialect>::Code,
                data: &bytes::Bytes,
            ) -> Result<Self, $crate::CallError> {
                let mut data = $crate::cursor::Cursor::new(data);
                let call = match code {
                    $($code => Self::$command($command { $($field: $crate::wire::Take::take(&mut data)?),* }),)*
                    _ => Self::Iso15693($iso(code, &mut data)?),
                };
                if data.is_empty() { Ok(call) } else { Err($crate::CallError::Length) }
            }

            fn explain(&self, out: &mut $crate::Explanation) {
                match self {
                    $(Self::$command($command { $($field),* }) => {
                        out.name = $name;
                        $(out.value(stringify!($field), $field);)*
                    })*
                    Self::Iso15693(call) => call.explain(out),
                }
            }
        }

        /// The name of the command with this code.
        fn name(code: <$protocol as $crate::table::Dialect>::Code) -> Option<&'static str> {
            match code {
                $($code => Some($name),)*
                _ => None,
            }
        }
    };
}

pub(crate) use commands;

/// Completes the explanation of a request whose header is in `out`.
pub(crate) fn explain_call<C>(
    mut out: Explanation,
    call: Result<C, CallError>,
    explain: impl FnOnce(&C, &mut Explanation),
    data: &bytes::Bytes,
) -> Explanation {
    match call {
        Ok(call) => explain(&call, &mut out),
        Err(problem) => {
            out.optional("problem", Some(problem).filter(|it| *it != CallError::Unknown))
                .value("payload", data);
        }
    }
    out
}

/// Implements `Debug` for a frame without its data, which may hold a key.
macro_rules! debug_without_data {
    ($frame:ident { $($field:ident),* }) => {
        impl std::fmt::Debug for $frame {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($frame))
                    $(.field(stringify!($field), &self.$field))*
                    .field("data", &format_args!("{} bytes", self.data.len()))
                    .finish()
            }
        }
    };
}

pub(crate) use debug_without_data;

/// Makes a request the `Command` for those that have no type. Nothing is known about it, so any reply will
/// do, it is sent once, and it stays out of logs unless it is `plain`: known to hold no secret.
macro_rules! raw_command {
    ($protocol:ident $(, plain($plain:expr))?) => {
        impl $crate::Command<$protocol> for Request {
            type Output = Reply;
            const NAME: &'static str = "raw command";

            fn request(&self) -> Result<Self, $crate::InvalidInput> {
                Ok(self.clone())
            }

            fn parse(&self, reply: &Reply) -> Result<Reply, $crate::ReplyError> {
                Ok(reply.clone())
            }

            fn profile(&self) -> $crate::Profile {
                let plain: &[fn(&Self) -> bool] = &[$($plain)?];
                <$protocol as $crate::table::Dialect>::profile($crate::Repeat::Never, 255)
                    .secret_if(!plain.iter().any(|holds| holds(self)))
            }
        }
    };
}

pub(crate) use raw_command;
