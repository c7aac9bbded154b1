//! Listing ports, ports that cannot be opened, and a terminal that is asked.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;
use tokio_serial::{SerialPort, SerialStream};

use super::port;
use crate::{Ended, Process, run};

const NOBODY: u32 = 65_534;

/// Which ports there are is up to the machine.
#[test]
fn ports_lists_what_exists_or_says_that_there_is_nothing() {
    let ended = run("ports --json");
    if cfg!(target_os = "linux") && !std::fs::exists("/sys/class/tty").unwrap() {
        return ended.fails(1, "/sys/class/tty");
    }
    let mut ports = ended.json();
    ports.retain(|it| it["kind"] != "reader");
    assert!(ports.iter().all(|it| std::fs::exists(it["port"].as_str().unwrap()).unwrap()));
    assert_eq!(ports.is_empty(), ended.err.contains("no serial port"));
}

#[test]
fn a_missing_or_busy_port_gets_advice() {
    let missing = format!("feig://{}/no-port", env!("CARGO_TARGET_TMPDIR"));
    run(&format!("info {missing}")).fails(1, "that the adapter is plugged in");
    for command in ["check", "watch"] {
        let Ended { status, err, .. } = run(&format!("{command} {missing}"));
        assert!(
            status == Some(1) && err.contains("plugged in") && !err.contains("transcript"),
            "{err}"
        );
    }

    let (_sim, url) = Process::sim("--pty");
    let mut holder = Process::start(&format!("watch {url} --json --seconds 60"));
    let mut events = holder.events();
    assert_eq!(events.next().unwrap()["event"], "online");
    run(&format!("info {url}")).fails(1, "no other program has the port open");
}

#[test]
fn a_port_that_is_not_permitted_gets_advice() {
    let (_sim, url) = Process::sim("--pty");
    fs::set_permissions(port(&url), Permissions::from_mode(0o000)).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire"));
    // Root may open anything. Another user needs a copy of the program that is within its reach.
    if folder.path().metadata().unwrap().uid() == 0 {
        let copy = folder.path().join("tagwire");
        let mut install = Command::new("install");
        assert!(install.arg(command.get_program()).arg(&copy).status().unwrap().success());
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        command = Command::new(copy);
        command.uid(NOBODY);
    }
    let ended = command.args(["info", &url]).output().unwrap();
    let message = String::from_utf8_lossy(&ended.stderr);
    assert!(ended.status.code() == Some(1) && message.contains("group dialout"), "{message}");
}

#[test]
fn watch_picks_up_a_port_that_was_missing_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("later");
    let [(_one, there), (_two, later)] = ["--pty --tags 0", "--pty"].map(Process::sim);
    let urls = format!("{there} feig://{}?name=desk", link.display());
    let mut watch = Process::start(&format!("watch {urls} --json --count 1 --seconds 60"));
    let mut events = watch.events().filter(|it| it["reader"] == "desk");
    let offline = events.next().unwrap();
    assert!(humantime::parse_rfc3339(offline["time"].as_str().unwrap()).is_ok());
    assert!(events.next().unwrap()["message"].as_str().unwrap().contains("plugged in"));
    symlink(port(&later), link).unwrap();
    let names: Vec<_> = [offline].into_iter().chain(events).map(|it| it["event"].clone()).collect();
    assert_eq!(names, ["offline", "online", "arrived"]);
    let ended = watch.end();
    assert_eq!(ended.status, Some(0), "{}", ended.err);
}

#[test]
fn on_a_terminal_only_a_yes_goes_ahead() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let (_sim, url) = Process::sim("--pty");
    for (typed, status, locked) in [("\n", 1, 0), ("no\n", 1, 0), ("yep\n", 1, 0), ("Y\n", 0, 1)] {
        let (mut keyboard, mut terminal) = SerialStream::pair().unwrap();
        terminal.set_exclusive(false).unwrap();
        let input = File::open(terminal.name().unwrap()).unwrap();
        runtime.block_on(keyboard.write_all(typed.as_bytes())).unwrap();
        let lock = format!("lock {url} --first 3");
        let ended = Process::start_with(Path::new("."), &lock, input.into()).end();
        assert!(ended.status == Some(status) && ended.err.contains("[y/N]"), "{}", ended.err);
        let locks = run(&format!("locks {url} --json")).json();
        assert_eq!(locks[0]["locked"].as_array().unwrap().len(), locked, "{typed:?}");
    }
}
