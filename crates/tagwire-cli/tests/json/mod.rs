//! The names of the JSON fields, which scripts depend on. A field may be added, and none renamed.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::{Process, run};

/// Arguments, and the fields of the last line that they print. They run in this order.
const FIELDS: &str = "\
info FEIG: protocol model firmware rx_buffer tx_buffer
info RR9036: protocol model firmware scan_time
info SL500: protocol model firmware
info DL990: protocol firmware serial
scan RR9036 --last 0: address url
address RR9036 0: address
check DL990 --listen 0: step result time_ms facts facts.lists facts.missed message
inventory FEIG: uid kind dsfid
inventory SL500 --cards: uid kind dsfid
read FEIG: uid first block_size data
write FEIG --first 20 01020304: uid first data
afi FEIG 07: uid afi
afi FEIG --lock --yes: uid afi locked
dsfid FEIG: uid dsfid
locks FEIG: uid first count locked
lock FEIG --first 27 --yes: uid locked
item FEIG write 1000000056: uid LIBRARY
item FEIG: uid LIBRARY
items FEIG: item owner parts complete missing tags tags.uid tags.part
items RR9036: uid problem
alarm FEIG: uid alarm
alarm FEIG --eas: uid alarm eas
eas FEIG on: uid eas
icode FEIG present eas --tag-password 00000000: uid result
ndef RR9036 write --uri x:y --text z: uid ndef ndef.uri ndef.text ndef.language
ndef RR9036 format: uid ndef
dump FEIG book.nfc: uid file blocks block_size unknown
show book.nfc: format kind chip uid afi dsfid blocks block_size data locked unknown LIBRARY
restore DL990 book.nfc: uid dry_run written changed left_out left_out.part left_out.reason
mifare SL500 read: uid first block_size data
mifare SL500 write --first 4 000102030405060708090A0B0C0D0E0F: uid first data
mifare SL500 value --sector 2 --set 1: uid sector value
mifare SL500 trailer --sector 3 --new-key-a FFFFFFFFFFFF --new-key-b FFFFFFFFFFFF --access FF0780 -y: uid sector access
watch FEIG --count 1 --read: event reader time uid data block_size first barcode verified LIBRARY
config FEIG valid-time: name value page about accepts needs_reset
config FEIG valid-time=2s: name old value needs_reset
config FEIG --save feig.toml: file settings
control FEIG version: firmware reader_type hardware serial customer_licence firmware_licence driver_licence function_licence
control FEIG noise: min_mv average_mv max_mv
control FEIG diagnostics: flags message
control FEIG timer: timer
control FEIG transparent 022000 --answer-len 5: answer
decode rr9036 --from reader 04000E2CB3: valid offset hex name fields fields.address fields.meaning fields.status
decode rr9036 --from reader 04000E2CB4: valid offset hex problem";

const WITH_A_PTY: &str = "\
detect PORT: url protocol baud parity firmware
control FEIG baud: baud parity
scan-mode FEIG --count 1: event reader time uid";

const LIBRARY: &str =
    "library library.model library.item library.owner library.part library.parts library.usage";

/// `sim` and `completions` print no JSON. The fields of `ports` depend on the machine, and a unit test has
/// them. `demo`, `listen`, `buffer`, `subscribe` and `run` print events as `watch` does.
const ELSEWHERE: [&str; 9] =
    ["sim", "completions", "help", "ports", "demo", "listen", "buffer", "subscribe", "run"];

fn names(value: &Value, prefix: &str, all: &mut BTreeSet<String>) {
    value.as_array().into_iter().flatten().for_each(|it| names(it, prefix, all));
    for (name, value) in value.as_object().into_iter().flatten() {
        all.insert(format!("{prefix}{name}"));
        names(value, &format!("{prefix}{name}."), all);
    }
}

#[test]
fn every_subcommand_keeps_its_fields() {
    let folder = tempfile::tempdir().unwrap();
    let port = crate::ports().last().unwrap();
    let sims = [("feig", 0), ("rr9036", 0), ("sl500", 1), ("dl990", 0)]
        .map(|(name, cards)| (name, Process::sim_of(name, &format!("{port} --cards {cards}"))));
    let mut changed = Vec::new();
    for line in FIELDS.lines().chain(WITH_A_PTY.lines().filter(|_| cfg!(unix))) {
        let (args, wanted) = line.split_once(": ").unwrap();
        let args = sims.iter().fold(args.to_owned(), |args, (name, (_, url))| {
            args.replace(&name.to_uppercase(), url)
                .replace("PORT", url.split_once("://").unwrap().1)
        });
        let ended = Process::start_in(folder.path(), &format!("{args} --json")).end();
        let mut found = BTreeSet::new();
        names(&ended.lines().pop().unwrap_or_default(), "", &mut found);
        if found != wanted.replace("LIBRARY", LIBRARY).split(' ').map(str::to_owned).collect() {
            changed.push(format!("{args}: {found:?} {}", ended.err));
        }
    }
    assert!(changed.is_empty(), "{}", changed.join("\n"));
}

#[test]
fn no_subcommand_is_left_out() {
    let help = run("help").out;
    let listed = help.lines().take_while(|&it| it != "Options:").filter(|it| it.starts_with("  "));
    let listed: BTreeSet<_> = listed.filter_map(|it| it.split_whitespace().next()).collect();
    let pinned = FIELDS.lines().chain(WITH_A_PTY.lines()).filter_map(|it| it.split(' ').next());
    assert_eq!(
        listed,
        pinned.chain(ELSEWHERE).chain(cfg!(feature = "serve").then_some("serve")).collect()
    );
}
