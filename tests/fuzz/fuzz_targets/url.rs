//! Reader URLs. They are only parsed: nothing is opened, and no name is resolved.
#![no_main]

use tagwire::{Endpoint, ErrorKind};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(error) = text.parse::<Endpoint>() {
        return assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}");
    }
    // No part of a valid URL swallows an option behind it.
    let text = text.trim_end_matches(|it| it <= ' ');
    let joint = if text.contains('?') { '&' } else { '?' };
    let with = |option| format!("{text}{joint}{option}").parse::<Endpoint>();
    assert!(with("unknown=1").is_err());
    assert!(with("baud=0").is_err());
    match with("baud=4321") {
        Ok(endpoint) => assert!(format!("{endpoint:?}").contains("baud: 4321")),
        Err(error) => assert!(error.to_string().contains("twice"), "{error}"),
    }
});
