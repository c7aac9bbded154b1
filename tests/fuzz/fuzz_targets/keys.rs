//! Files of Mifare Classic keys, as they come and as they are made from the input.
#![no_main]

use std::collections::HashSet;

use tagwire_data::dump::{Dump, parse_keys};
use tagwire_proto::hex;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let keys = match parse_keys(file) {
        Ok(keys) => keys,
        Err(error) => {
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            return;
        }
    };
    assert_eq!(keys.iter().map(|key| key.expose()).collect::<HashSet<_>>().len(), keys.len());
    let list: String = keys.iter().map(|key| hex::encode(key.expose()) + "\r\n").collect();
    let wide: Vec<_> = list.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for list in [list.as_bytes(), &wide] {
        assert_eq!(parse_keys(list).unwrap(), keys);
        assert!(Dump::parse(list).is_err());
    }
});
