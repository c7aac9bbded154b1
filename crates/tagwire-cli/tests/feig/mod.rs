//! `config`, `control` and `scan-mode`.

use std::fs;
use std::path::PathBuf;

use crate::{Ended, Process, run};

/// Saved from the simulator after a few changes. Every later version must load it, so never edit it.
const FORMAT_1: &str = include_str!("format-1.toml");

/// A folder of one test's own, in which the command runs.
struct Desk {
    folder: PathBuf,
    url: String,
    _sim: Process,
}

impl Desk {
    fn new(name: &str, port: &str) -> Self {
        let folder = format!("{}/{name}-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
        fs::create_dir_all(&folder).unwrap();
        let (sim, url) = Process::sim(port);
        Self { folder: folder.into(), url, _sim: sim }
    }

    fn run(&self, command: &str, args: &str) -> Ended {
        Process::start_in(&self.folder, format!("{command} {} {args}", self.url).trim()).end()
    }

    fn config(&self, args: &str) -> Ended {
        self.run("config", args)
    }

    fn value(&self, args: &str) -> String {
        self.config(&format!("{args} --json")).json()[0]["value"].as_str().unwrap().to_owned()
    }

    fn restore(&self, content: impl AsRef<[u8]>, args: &str) -> Ended {
        fs::write(self.folder.join("in.toml"), content).unwrap();
        self.config(&format!("--restore in.toml {args}"))
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
    }
}

const TCP: &str = "--tcp 127.0.0.1:0";

#[test]
fn settings_are_shown_and_changed_by_name() {
    let desk = Desk::new("change", TCP);
    assert!(desk.config("--json").json().len() > 75);
    let changed = desk.config("valid-time=2s");
    assert_eq!((changed.status, changed.out.as_str()), (Some(0), "valid-time: 5500ms -> 2s\n"));
    assert!(changed.err.contains("without --eeprom and a reset"), "{}", changed.err);
    assert_eq!([desk.value("valid-time"), desk.value("valid-time --eeprom")], ["2s", "5500ms"]);

    assert!(desk.config("valid-time=3s --eeprom").err.contains("only after a reset"));
    assert!(desk.config("valid-time=4s --eeprom --reset").err.contains("answers again"));
    desk.config("db-n=2 valid-time=2").fails(2, "steps of 100ms");
    desk.config("db-n=2 valid=2s").fails(2, "similar names: valid-time");
    desk.config("db-n=2 valid-time").fails(2, "NAME=VALUE");
    desk.config("reader-id").fails(1, "cannot be read");
    assert_eq!(desk.config("db-n=2 --dry-run").out, "db-n: 1 -> 2\n");
    assert_eq!([desk.value("valid-time"), desk.value("db-n")], ["4s", "1"]);
    assert_eq!(desk.config("--defaults --yes").out, "valid-time: 4s -> 5500ms\n");
}

#[test]
fn what_can_cut_the_reader_off_needs_consent() {
    let desk = Desk::new("consent", TCP);
    let before = desk.config("").out;
    for change in
        ["com-adr=3", "baud=9600", "ip-address-lan=192.0.2.1", "reader-id=00000000", "--defaults"]
    {
        let refused = desk.config(change);
        assert!(refused.status == Some(1) && refused.err.contains("--yes"), "{}", refused.err);
    }
    assert_eq!(desk.config("").out, before);

    let set = desk.config("reader-id=5EC2E799 cfg-access=all --eeprom --reset --yes -vv");
    assert!(set.status == Some(0) && !(set.out + &set.err).contains("5EC2"), "{}", set.err);
    desk.config("baud").fails(1, "give --password");
    desk.config("baud --password 00000001").fails(1, "the password is wrong");
    assert_eq!(desk.value("baud --password 5ec2e799"), "38400");
    desk.config("baud").fails(1, "give --password");
}

#[test]
fn a_file_of_format_1_is_restored_and_saved_again() {
    let desk = Desk::new("format", TCP);
    let restored = desk.restore(FORMAT_1, "--eeprom");
    let differences = "afi: 00 -> 10\nvalid-time: 5500ms -> 2s\nsep-char: comma -> raw:03\nper-reset-time: 200ms -> never\n";
    assert_eq!((restored.status, restored.out.as_str()), (Some(0), differences));
    desk.config("--save in.toml").fails(1, "in.toml exists; add --overwrite");
    assert_eq!(desk.config("--eeprom --save in.toml --overwrite").status, Some(0));
    let values = |text: &str| -> Vec<String> {
        let lines = text.lines().map(|line| line.split('#').next().unwrap().trim().to_owned());
        lines.filter(|line| !line.is_empty()).collect()
    };
    assert_eq!(values(&fs::read_to_string(desk.folder.join("in.toml")).unwrap()), values(FORMAT_1));
    desk.config("--save nowhere/in.toml").fails(1, "cannot write");
    assert_eq!(fs::read_dir(&desk.folder).unwrap().count(), 1, "no temporary file is left");
}

#[test]
fn a_file_loads_however_it_was_saved() {
    let desk = Desk::new("encodings", TCP);
    let text = "format = 1\r\n# Tür\r\nafi = 0x10\r\nvalid-time = \"2s\"\r\n";
    let marked = format!("\u{FEFF}{text}");
    for content in [
        marked.clone().into_bytes(),
        text.replace("\r\n", "\r").into_bytes(),
        text.chars().map(|it| u8::try_from(it).unwrap()).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        let shown = desk.restore(content, "--dry-run");
        assert_eq!(shown.out, "afi: 00 -> 10\nvalid-time: 5500ms -> 2s\n", "{}", shown.err);
    }
}

#[test]
fn a_mistake_in_a_file_names_its_line_and_nothing_is_written() {
    let desk = Desk::new("mistakes", TCP);
    for (line, reason) in [
        ("valid-tim = \"2s\"", "there is no setting"),
        ("valid-time = 2", "valid-time takes"),
        ("valid-time = 2s", ""),
        ("DB_N = 3", "db-n is given twice"),
        ("[cfg12]", "\"cfg12\" must be a setting"),
        ("reader-id = 5EC2E799", ""),
    ] {
        let ended = desk.restore(format!("format = 1\r\ndb-n = 2\r\n\r\n{line}\r\n"), "--yes");
        ended.fails(1, &format!("in.toml: line 4: {reason}"));
        assert!(!ended.err.contains("5EC2"), "{}", ended.err);
    }
    desk.restore("\nformat = 2\ndb-n = 2", "--yes").fails(1, "line 2: this version");
    desk.restore("db-n = 2", "--yes").fails(1, "lacks the line format = 1");
    assert_eq!(desk.value("db-n"), "1");
}

#[test]
fn control_commands() {
    let desk = Desk::new("control", TCP);
    let control = |args: &str| desk.run("control", &format!("{args} --json"));
    assert_eq!(control("version").json()[0]["serial"], "00000001");
    assert_eq!(control("noise").json()[0]["average_mv"], 24);
    assert_eq!(control("diagnostics").json()[0]["message"], "no fault");
    assert!(control("timer 13:45").json()[0]["timer"].as_str().unwrap().starts_with("13:45:0"));
    assert!(control("output red fast --seconds 0.5").json().is_empty());
    control("output red on --seconds 0.05").fails(2, "steps of 100ms");
    assert_eq!(control("transparent 02 20 00 --answer-len 5").json()[0]["answer"], "0000000000");
    control("flash-loader").fails(1, "--yes");
    control("baud").fails(1, "no serial port");
    assert!(control("reset").json().is_empty());
    assert!(control("timer").json()[0]["timer"].as_str().unwrap().starts_with("00:00:"));
}

#[test]
fn an_i_code_1_uid_that_ends_in_e0_is_not_turned_round() {
    let (_sim, url) = Process::sim(TCP);
    for (given, sent) in [
        ("0000000005A3B2E0", "0000000005A3B2E0"),
        ("icode1:0000000005A304E0", "0000000005A304E0"),
        ("0000000005A304E0", "E004A30500000000"),
    ] {
        run(&format!("read {url} --uid {given} --count 1 -v")).fails(1, &format!("B02301{sent}"));
    }
}

#[cfg(unix)]
#[test]
fn scan_mode_prints_tags_and_leaves_the_reader_as_it_was() {
    let desk = Desk::new("scan", "--pty");
    assert_eq!(desk.run("control", "baud").out, "baud=38400&parity=even\n");
    desk.run("write", "--first 0 01020304");
    desk.config("valid-time=100ms --eeprom --reset");
    let before = desk.config("").out;
    let events = desk.run("scan-mode", "tr-data-db=true com-prefix=true --count 1 --json").json();
    assert_eq!(events[1]["uid"], "E004015000000001");
    assert_eq!((&events[1]["data"], &events[1]["address"]), (&"01020304".into(), &0.into()));
    desk.run("scan-mode", "end-char=none").fails(2, "where one ends");
    assert_eq!(desk.config("").out, before);

    desk.config("reader-mode=scan db-format=binary");
    let overheard = desk.run("scan-mode", "--passive db-format=binary --count 1 --json").json();
    assert_eq!(overheard.last().unwrap()["uid"], "E004015000000001");
    desk.run("inventory", "").fails(1, "present mode");
    desk.config("reader-mode=host");
    assert_eq!(desk.run("inventory", "").out, "E004015000000001\n");
}

#[test]
fn a_gate_gives_its_records_counters_and_pages() {
    for port in crate::ports() {
        let options = "--buffered --tags 3 --read 0-1 --valid-time 1h --counters 12,9,0,0";
        let gate = Desk::new("gate", &format!("{port} {options}"));
        let uids = |count| {
            let events = gate.run("buffer", &format!("--count {count} --json")).json();
            events.iter().filter_map(|it| it["uid"].as_str().map(str::to_owned)).collect::<Vec<_>>()
        };
        assert_eq!(uids(2), ["E004015000000001", "E004015000000002"]);
        assert_eq!(uids(1), ["E004015000000003"]);

        let control = |args| gate.run("control", args);
        assert_eq!(control("counters --reset --yes --json").json()[0]["counters"][1], 9);
        assert_eq!(control("counters").out, "aisle 1: 0 in, 0 out\naisle 2: 0 in, 0 out\n");
        assert_eq!(control("inputs").out, "active: none\n");
        assert_eq!(control("relay 1 on --seconds 2").status, Some(0));
        let (page, write) = ("03".repeat(30), format!("page 9 --long {}", "03".repeat(30)));
        gate.run("control", &write).fails(1, "--yes");
        assert_eq!(gate.run("control", &format!("{write} --yes")).status, Some(0));
        assert_eq!(control("page 9 --long").out.trim(), page);
        control("page 9 0303 --yes").fails(2, "14 bytes, not 2");

        gate.config("valid-time").fails(1, "--assume-mr102");
        assert_eq!(gate.value("valid-time --assume-mr102"), "3600s");
    }
}

#[test]
fn a_reader_that_was_just_updated_can_be_reset() {
    let desk = Desk::new("updated", "--tcp 127.0.0.1:0 --tags 1 --quirk just-updated");
    desk.run("inventory", "").fails(1, "reset the reader");
    assert_eq!(desk.run("control", "reset").status, Some(0));
    assert_eq!(desk.run("inventory", "--json").json().len(), 1);
}

#[test]
fn eas_is_switched_alone_or_with_the_alarm() {
    let desk = Desk::new("eas", "--tcp 127.0.0.1:0 --tags 1");
    assert_eq!(desk.run("eas", "").out, "off\n");
    assert_eq!(desk.run("eas", "on --json").json()[0]["eas"], "on");
    assert_eq!(desk.run("alarm", "off").out, "off\n");
    assert_eq!(desk.run("alarm", "--eas").out, "off; EAS on\n");
    assert_eq!(desk.run("alarm", "off --eas --json").json()[0]["eas"], "off");
    assert_eq!(desk.run("eas", "").out, "off\n");
}

#[test]
fn a_password_protects_the_eas_and_is_in_no_log() {
    for protocol in ["feig", "sl500", "dl990"] {
        let (_sim, url) = Process::sim_of(protocol, "--tcp 127.0.0.1:0 --tags 1");
        let icode = |args| run(&format!("icode {url} {args}"));
        icode("present eas").fails(2, "TAGWIRE_TAG_PASSWORD");
        icode("privacy on --tag-password 00000000").fails(1, "not known to have");
        let changed = icode("change eas --tag-password 00000000 --new-password 1A2B3C4D -vvv");
        assert_eq!(changed.out, "changed\n", "{}", changed.err);
        assert!(changed.err.len() > 500 && !changed.err.replace(' ', "").contains("1A2B3C4D"));
        icode("protect-eas --tag-password 1A2B3C4D").fails(1, "--yes");
        assert_eq!(icode("protect-eas --tag-password 1A2B3C4D --yes").out, "protected\n");
        assert_eq!(run(&format!("eas {url} on --tag-password 1A2B3C4D")).out, "on\n");
    }
}
