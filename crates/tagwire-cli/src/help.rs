//! The help: its list of subcommands by task, and its examples.

use clap::Command;

/// The subcommands by task. One that is not named here is listed last, under "Other".
const GROUPS: &[(&str, &[&str])] = &[
    ("Try it without a reader", &["demo", "sim"]),
    ("Find and test a reader", &["ports", "detect", "scan", "address", "info", "check", "decode"]),
    ("Follow events", &["watch", "subscribe", "listen", "buffer", "run", "serve", "scan-mode"]),
    (
        "Tags and cards",
        &["inventory", "read", "write", "afi", "dsfid", "locks", "lock", "icode", "mifare"],
    ),
    ("Library items and NDEF", &["item", "items", "alarm", "eas", "ndef"]),
    ("Dump files", &["show", "dump", "restore"]),
    ("Set up a FEIG reader", &["config", "control"]),
];

/// clap has one heading for all subcommands, so the grouped list takes the place of its own.
const TEMPLATE: &str = "{about-with-newline}\n{usage-heading} {usage}\n\n{before-help}";

const URLS: &str = "\
Reader URLs:
  feig:///dev/ttyUSB0, rr9036://COM3, sl500://..., dl990://...   a serial port, with the factory's settings
  feig+tcp://HOST[:PORT]                                         over the network; port 10001 by default
  feig+usb://[SERIAL]                                            an MR102 on USB; `tagwire ports` lists them
  rr9036+tcp://HOST:PORT and likewise                            behind a TCP gateway
  ?address=3&baud=115200&parity=none&timeout=500ms&echo=true&timing=strict&name=desk
  ?dtr=off&rts=on&latency=system (serial ports), ?rs485=on (a UART with a transceiver, on Linux)
  ?framing=standard (FEIG), ?delimiters=aabb (DL990)";

const FIRST_STEPS: &str = "\
demo
detect /dev/ttyUSB0
inventory feig+tcp://gate-1.example
help read";

/// Each subcommand's help has the lines that begin with its name.
const EXAMPLES: &str = "\
demo
demo --seconds 30 --json
sim feig --tcp 127.0.0.1:10001 --tags 3
sim rr9036 --pty --address 1,2,3
sim sl500 --tcp 127.0.0.1:0 --tags 0 --control
sim dl990 --pty --tags 8 --tags-per-inventory 2-6 --lose answer=0.1 --quirk ignores-masks -v
sim feig --tcp 127.0.0.1:0 --notify 127.0.0.1:10005 --ack --read 0-8 --load book.nfc
ports
detect /dev/ttyUSB0
detect COM3 --address 2
scan rr9036:///dev/ttyUSB0 --last 16
address rr9036:///dev/ttyUSB0 3
address 'feig:///dev/ttyUSB0?address=3' 12
info feig+tcp://gate-1.example
check sl500:///dev/ttyUSB0
check feig+tcp://gate-1.example mr102.txt --tags 9
inventory feig+tcp://gate-1.example
inventory dl990:///dev/ttyUSB0 --cards --json
read feig:///dev/ttyUSB0
read feig:///dev/ttyUSB0 --uid E00401500A203FA3 --first 4 --count 2
write feig:///dev/ttyUSB0 --first 2 74616777 69726521
afi rr9036:///dev/ttyUSB0
afi rr9036:///dev/ttyUSB0 C2
dsfid rr9036:///dev/ttyUSB0
dsfid rr9036:///dev/ttyUSB0 3E --lock
locks feig:///dev/ttyUSB0
lock feig:///dev/ttyUSB0 --first 0 --count 4
icode feig:///dev/ttyUSB0 change eas --tag-password 00000000 --new-password 1A2B3C4D
icode feig:///dev/ttyUSB0 privacy off --tag-password 0F0F0F0F
item feig:///dev/ttyUSB0
item feig:///dev/ttyUSB0 write 1000000056 --owner DK-718500 --part 1 --parts 2
items feig:///dev/ttyUSB0
alarm feig:///dev/ttyUSB0
alarm feig:///dev/ttyUSB0 off
alarm feig:///dev/ttyUSB0 on --eas
eas feig:///dev/ttyUSB0
eas dl990:///dev/ttyUSB0 off
ndef sl500:///dev/ttyUSB0
ndef sl500:///dev/ttyUSB0 write --uri https://example.com/
show book.nfc
show memory.bin --raw --json
dump feig:///dev/ttyUSB0 book.nfc
dump sl500:///dev/ttyUSB0 card.mfd --key-file keys.txt
restore feig:///dev/ttyUSB0 book.nfc --dry-run
mifare sl500:///dev/ttyUSB0 read --first 4
mifare sl500:///dev/ttyUSB0 --key A0A1A2A3A4A5 value --sector 2 --subtract 1
watch feig+tcp://gate-1.example --read 0-8 --json
watch 'rr9036:///dev/ttyUSB0?address=1' 'rr9036:///dev/ttyUSB0?address=2'
subscribe feig+tcp://gate-1.example feig+tcp://gate-2.example --listen 0.0.0.0:10005 --read 0-3
listen 0.0.0.0:10005 --ack --json
buffer feig+tcp://gate-1.example --json
buffer 'feig:///dev/ttyUSB0?address=2' --count 10
run site.toml --json
serve --demo
serve site.toml --check
serve site.toml --journal /var/lib/tagwire/events.db
config feig:///dev/ttyUSB0
config feig:///dev/ttyUSB0 valid-time
config feig:///dev/ttyUSB0 valid-time=2s --eeprom --reset
config feig+tcp://gate-1.example --eeprom --save gate.toml
config feig+tcp://gate-1.example --eeprom --restore gate.toml
control feig:///dev/ttyUSB0 noise
control feig:///dev/ttyUSB0 output red fast --seconds 2
control feig+tcp://gate-1.example counters --reset
control feig+tcp://gate-1.example page 9 --long --eeprom
scan-mode feig:///dev/ttyUSB0
scan-mode feig:///dev/ttyUSB0 tr-data-db=true d-lgt=8 --json
scan-mode feig:///dev/ttyUSB0 --passive db-format=binary end-char=cr
decode feig --from host 020007FF325447
decode sl500 --from reader AA BB 06 00 00 00 01 02 14 14
completions bash > ~/.local/share/bash-completion/completions/tagwire
completions fish > ~/.config/fish/completions/tagwire.fish";

pub(crate) fn with_examples(command: Command) -> Command {
    let command = grouped(command).after_help(format!("{URLS}\n\n{}", list(FIRST_STEPS.lines())));
    command.mut_subcommands(|it| {
        let examples = list(examples_of(it.get_name()));
        let remark = it.get_after_help().map(|it| format!("{it}\n\n")).unwrap_or_default();
        it.after_help(remark + &examples)
    })
}

fn grouped(command: Command) -> Command {
    let styles = command.get_styles();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let about = |it: &Command| it.get_about().map(ToString::to_string).unwrap_or_default();
    let mut all: Vec<_> = command.get_subcommands().map(|it| (it.get_name(), about(it))).collect();
    all.push(("help", "Print this message, or a subcommand's options and examples".into()));
    let width = all.iter().map(|(name, _)| name.len()).max().unwrap_or_default();

    let is_grouped = |name: &&str| GROUPS.iter().any(|(_, names)| names.contains(name));
    let others: Vec<_> = all.iter().map(|it| it.0).filter(|it| !is_grouped(it)).collect();
    let section = |(heading, names): (&str, &[&str])| {
        let rows = names.iter().filter_map(|name| all.iter().find(|it| it.0 == *name));
        rows.fold(format!("{header}{heading}:{header:#}"), |text, (name, about)| {
            format!("{text}\n  {literal}{name:width$}{literal:#}  {about}")
        })
    };
    let sections: Vec<_> =
        GROUPS.iter().copied().chain([("Other", others.as_slice())]).map(section).collect();
    let template = format!("{TEMPLATE}{header}Options:{header:#}\n{{options}}{{after-help}}");
    command.before_help(sections.join("\n\n")).help_template(template)
}

fn examples_of(name: &str) -> impl Iterator<Item = &'static str> {
    EXAMPLES.lines().filter(move |line| line.split(' ').next() == Some(name))
}

fn list<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    lines.fold("Examples:".to_owned(), |text, line| format!("{text}\n  tagwire {line}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::Cli;

    #[test]
    fn every_subcommand_is_listed_once_under_its_task() {
        let mut command = Cli::definition();
        let help = command.render_help().to_string();
        for name in command.get_subcommands().map(Command::get_name) {
            assert_eq!(help.matches(&format!("\n  {name}  ")).count(), 1, "{name}: {help}");
        }
        for name in GROUPS.iter().flat_map(|(_, names)| *names) {
            assert!(command.find_subcommand(name).is_some(), "{name}");
        }
        assert!(help.contains("\n\nFollow events:\n  watch  "), "{help}");
    }

    #[test]
    fn every_subcommand_has_examples_that_parse() {
        Cli::definition().debug_assert();
        for command in Cli::definition().get_subcommands() {
            let help = command.get_after_help().unwrap().to_string();
            assert!(help.contains(&format!("\n  tagwire {}", command.get_name())), "{help}");
        }
        for line in EXAMPLES.lines() {
            let words = line.split(' ').take_while(|&it| it != ">").map(|it| it.trim_matches('\''));
            let parsed = Cli::definition()
                .try_get_matches_from(["tagwire"].into_iter().chain(words.clone()));
            assert!(parsed.is_ok(), "{line}: {parsed:?}");
            for url in words.filter(|it| it.contains("://") && !it.starts_with("https")) {
                assert!(url.parse::<tagwire::Endpoint>().is_ok(), "{url}");
            }
        }
    }
}
