//! The simulator's quirks by name. The names and their help come from the library, so none can be missing.

use std::fmt::Debug;

use anyhow::Result;
use tagwire_sim::{dl990, feig, rr9036, sl500};

use crate::output::Usage;

/// A reader's quirks, each with its description.
type Table<Q> = &'static [(Q, &'static str)];

/// `no-iso15693` for `NoIso15693`.
fn name(quirk: &impl Debug) -> String {
    let mut name = String::new();
    for letter in format!("{quirk:?}").chars() {
        name.extend((letter.is_uppercase() && !name.is_empty()).then_some('-'));
        name.push(letter.to_ascii_lowercase());
    }
    name
}

/// Gives a reader the quirks of these names.
pub(super) fn apply<R, Q: Copy + Debug>(
    reader: R,
    names: &[String],
    all: Table<Q>,
    with_quirk: fn(R, Q) -> R,
) -> Result<R> {
    names.iter().try_fold(reader, |reader, wanted| {
        let (quirk, _) = all.iter().find(|it| name(&it.0) == *wanted).ok_or_else(|| {
            let known: Vec<_> = all.iter().map(|it| name(&it.0)).collect();
            Usage(format!("this reader has no quirk {wanted:?}; it has {}", known.join(", ")))
        })?;
        Ok(with_quirk(reader, *quirk))
    })
}

pub(super) fn help() -> String {
    fn section<Q: Debug>(reader: &str, all: Table<Q>) -> String {
        let lines =
            all.iter().map(|(it, text)| format!("\n  {}:{}", name(it), text.replace('`', "")));
        format!("{reader}{}", lines.collect::<Vec<_>>().concat())
    }
    [
        "Behave like a related reader or other firmware; may be repeated".to_owned(),
        section("feig", feig::Quirk::ALL),
        section("rr9036", rr9036::Quirk::ALL),
        section("sl500", sl500::Quirk::ALL),
        section("dl990", dl990::Quirk::ALL),
    ]
    .join("\n\n")
}
