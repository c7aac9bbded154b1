//! `address`.

use serde_json::json;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::runtime::Runtime;

use super::line;
use crate::{PROTOCOLS, run};

#[test]
fn a_reader_gets_a_new_address_unless_another_answers_there() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    for protocol in PROTOCOLS {
        let fields = [1, 2].map(|serial| Field::from_iter([Iso15693Tag::slix(serial)]));
        let server = line(protocol, &fields).serve_pty().unwrap();
        let at = |address| format!("{}?address={address}&timeout=500ms", server.url());
        let tag_at =
            |address| run(&format!("inventory {} --json", at(address))).json()[0]["uid"].clone();

        let refused = run(&format!("address {} 2", at(1)));
        assert_eq!(refused.status, Some(2), "{protocol}");
        assert!(refused.err.contains("another reader answers at address 2"), "{}", refused.err);
        assert_eq!(tag_at(1), fields[0].uids()[0].to_string());

        assert_eq!(run(&format!("address {} 7 --json", at(1))).json(), [json!({"address": 7})]);
        assert_eq!(tag_at(7), fields[0].uids()[0].to_string());
        assert_eq!(tag_at(2), fields[1].uids()[0].to_string());
    }
}

#[test]
fn a_lone_reader_needs_no_address_in_its_url_and_an_impossible_one_is_a_usage_error() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    for protocol in PROTOCOLS {
        let server = line(protocol, &[Field::new()]).serve_pty().unwrap();
        // The second time, it is the reader itself that answers at the address.
        for _ in 0..2 {
            assert_eq!(
                run(&format!("address {} 9 --json", server.url())).json(),
                [json!({"address": 9})]
            );
        }
        let impossible = if protocol == "sl500" { 65_536 } else { 256 };
        assert_eq!(run(&format!("address {} {impossible}", server.url())).status, Some(2));
    }
}
