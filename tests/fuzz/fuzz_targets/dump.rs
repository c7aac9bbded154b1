//! Dump files of every format.
#![no_main]

use tagwire_data::Content;
use tagwire_data::dump::{Dump, Format, Kind};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let dump = match Dump::parse(file) {
        Ok(dump) => dump,
        Err(error) => {
            assert!(error.place().is_some() || file.is_empty(), "{error}");
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            return;
        }
    };
    if file.starts_with(b"Filetype:") {
        assert_eq!(dump.format(), Some(Format::Flipper));
    }
    if dump.format() == Some(Format::Image) {
        assert_eq!(dump.memory(), file);
    }
    let _ = (dump.problems(), dump.chip(), Content::detect(dump.memory()));
    for block in 0..=dump.block_count() {
        let _ = (dump.role(block), dump.is_locked(block), dump.block(block));
    }
    let Ok(written) = dump.encode(Format::Flipper) else {
        assert!(dump.uid().is_none() || dump.block_count() > 256);
        return;
    };
    let again = Dump::parse(&written).unwrap();
    // Flipper has no 2K, and no 1K with more sectors.
    if !matches!((dump.kind(), dump.block_count()), (Kind::Classic, 72 | 128)) {
        assert_eq!(again, dump);
    }
    assert_eq!(again.encode(Format::Flipper).unwrap(), written);
});
