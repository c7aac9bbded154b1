//! An event on its way to the broker, and its topic.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use tagwire::TagEvent;
use tagwire::feig::Delivery;

pub(crate) enum Message {
    /// Its reader keeps it, and sends it again, until it is acknowledged.
    Notified(Delivery),
    /// It exists only in this process.
    Polled(TagEvent),
}

impl Message {
    pub(crate) fn event(&self) -> &TagEvent {
        match self {
            Self::Notified(delivery) => delivery.event(),
            Self::Polled(event) => event,
        }
    }

    pub(crate) fn topic(&self, site: &str) -> String {
        format!("tagwire/{}/{}", level(site), level(self.event().reader.as_str()))
    }

    /// Lets the reader forget it. The SDK tells the reader once all that it has sent is acknowledged.
    pub(crate) fn ack(self) {
        if let Self::Notified(delivery) = self {
            delivery.ack();
        }
    }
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
