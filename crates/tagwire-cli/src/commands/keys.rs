//! Keys and passwords, from options and from the environment.

use tagwire::Secret;
use tagwire_proto::hex;

use crate::output::Usage;

/// The key given with an option, or in the variable named after it. No message quotes any of it.
pub(super) fn secret<const N: usize>(
    given: Option<&str>,
    option: &str,
) -> Result<Option<Secret<N>>, Usage> {
    let variable = variable(option);
    let from_variable = || std::env::var(&variable).ok().filter(|it| !it.is_empty());
    let Some(text) = given.map(str::to_owned).or_else(from_variable) else { return Ok(None) };
    parse_key(&text)
        .map(Some)
        .ok_or_else(|| Usage(format!("--{option} and {variable} take {} hex digits", 2 * N)))
}

fn parse_key<const N: usize>(text: &str) -> Option<Secret<N>> {
    hex::parse(text).ok()?.try_into().ok().map(Secret::new)
}

pub(super) fn variable(option: &str) -> String {
    format!("TAGWIRE_{}", option.to_uppercase().replace('-', "_"))
}
