//! Where an event is published.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use tagwire::TagEvent;

pub(crate) fn of(site: &str, event: &TagEvent) -> String {
    format!("tagwire/{}/{}", level(site), level(event.reader.as_str()))
}

/// A name as one level of a topic, where `/`, `+`, `#` and control characters must not be. Different names
/// stay different.
pub(crate) fn level(name: &str) -> PercentEncode<'_> {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(name, ESCAPED)
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_name_is_one_level_without_wildcards() {
        for (name, level) in [
            ("gate-1.east_wing", "gate-1.east_wing"),
            ("feig+tcp://gate", "feig%2Btcp%3A%2F%2Fgate"),
            ("$SYS/#", "%24SYS%2F%23"),
            ("%2F", "%252F"),
            ("Tür \0\n", "T%C3%BCr%20%00%0A"),
        ] {
            assert_eq!(super::level(name).to_string(), level);
        }
    }
}
