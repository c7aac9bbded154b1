//! Which commands each model has: the manual's table 1.

use crate::types::{Error, ErrorKind, Outcome, Result};

/// A family of commands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Mifare,
    ProcessorA,
    TypeB,
    Iso15693,
}

/// Fails if the model with this name, such as `SL500L-0608`, is known to lack the family. Readers with
/// other names are left to answer for themselves.
pub(super) fn require(model: &str, family: Family) -> Result<()> {
    let has = match model.strip_prefix("SL500").and_then(|rest| rest.chars().next()) {
        Some('L') => family == Family::Mifare,
        Some('A') => matches!(family, Family::Mifare | Family::ProcessorA),
        Some('D') => family == Family::Iso15693,
        _ => true,
    };
    let (what, models) = match family {
        _ if has => return Ok(()),
        Family::Mifare => ("ISO 14443 type A cards", "L, A or F"),
        Family::ProcessorA => ("processor cards and the SHC1102", "A or F"),
        Family::TypeB => ("ISO 14443 type B cards", "F"),
        Family::Iso15693 => ("ISO 15693 tags", "D or F"),
    };
    let message = format!("the {model} has no commands for {what}; that takes a model {models}");
    Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, message))
}
