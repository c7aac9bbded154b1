//! SIGTERM and SIGHUP end the command as Ctrl-C does.

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::{Process, first_line};

#[test]
fn a_command_that_runs_until_stopped_ends_quietly() {
    for signal in ["INT", "TERM", "HUP"] {
        for (process, _) in [Process::listen("--json"), Process::sim("--pty")] {
            process.signal(signal);
            let ended = process.end();
            assert_eq!((ended.status, ended.out.as_str(), ended.err.as_str()), (Some(0), "", ""));
        }
    }
}

#[test]
fn a_command_without_a_result_exits_with_130() {
    for signal in ["TERM", "HUP"] {
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = silent.local_addr().unwrap();
        let process = Process::start(&format!("inventory feig+tcp://{address}?timeout=60s"));
        let _connection = silent.accept().unwrap();
        process.signal(signal);
        assert_eq!(process.end().status, Some(130), "{signal}");
    }
}

#[test]
fn under_nohup_it_outlives_its_terminal() {
    let script = "trap '' HUP; exec \"$0\" sim feig --tcp 127.0.0.1:0";
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_tagwire")]);
    let mut sim = Process(shell.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    first_line(sim.0.stdout.as_mut().unwrap());
    sim.signal("HUP");
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(sim.0.try_wait().unwrap(), None);
    sim.signal("TERM");
    assert_eq!(sim.end().status, Some(0));
}
