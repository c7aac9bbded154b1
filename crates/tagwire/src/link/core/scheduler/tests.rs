//! Each row is what happens on the line and when, and what the scheduler must decide. Times are milliseconds.

use std::time::Duration;

use tokio::time::Instant;

use super::*;
use crate::link::fault::Fault;
use crate::link::settings::Settings;
use crate::link::{Echo, Parity, Timing};
use crate::types::Address;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Each step is the commands that wait, `C` for a call's and `P` for a poll's, and a `+` for each poll that waits to begin.
/// A command that is served takes `time`. Gives the decisions: an index, `begin`, `wait` for the handover, or `idle`.
fn decisions(time: u64, steps: &[&str]) -> String {
    let (mut turns, mut now) = (Turns::default(), Instant::now());
    let decide = |step: &&str| {
        let priority = |letter| if letter == 'C' { Priority::Call } else { Priority::Poll };
        let commands = step.chars().filter(|it| *it != '+').map(priority);
        match turns.next(&commands, step.matches('+').count(), now) {
            Next::Serve(index) => {
                now += ms(time);
                turns.served(ms(time), now);
                index.to_string()
            }
            Next::BeginPoll => "begin".to_owned(),
            Next::Wait(Some(until)) => {
                now = until;
                "wait".to_owned()
            }
            Next::Wait(None) => "idle".to_owned(),
        }
    };
    steps.iter().map(decide).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_order_of_callers_and_polls() {
    for (time, steps, wanted) in [
        (10, &["", "PPC", "PCC", "CP"][..], "idle 2 1 0"),
        // The line waits a moment for a call's next command, but only if a poll would take it.
        (10, &["PC", "P", "PC", "P", "P"], "1 wait 1 wait 0"),
        (10, &["C", "", "+", "+"], "0 idle wait begin"),
        // After a head start of 300 ms, polls get one part in four.
        (100, &["PC"; 11], "1 1 1 0 1 1 1 0 1 1 1"),
        // Then the line waits for a poll's next command, too.
        (400, &["PC", "PC"], "1 0"),
        (100, &["C+", "C+", "C+", "C+", "C", "C"], "0 0 0 begin wait 0"),
        // Time in which no poll waited is not held against callers.
        (1000, &["C", "C", "PC"], "0 0 1"),
        // A poll begins when no other has a command waiting, and only one begins at a time.
        (10, &["P++", "++", "+", "+"], "0 begin wait begin"),
        (10, &["++", "P+", "+"], "begin 0 begin"),
        // Long polls let another begin every 250 ms.
        (100, &["PP+"; 5], "0 0 0 begin 0"),
    ] {
        assert_eq!(decisions(time, steps), wanted, "{steps:?}");
    }
}

/// Runs steps of the form `TIME READER EVENT [MILLISECONDS]`, and gives the decision for each `asks`.
fn admissions(script: &str) -> String {
    let (port, delivery) = Default::default();
    // At this rate, a short probe has 110 ms.
    let (baud, parity, echo, timing) = (32_000, Parity::None, Echo::Absent, Timing::Serial);
    let settings = Settings { baud, parity, echo, timing, timeout: None, port, delivery };
    let (mut readers, start, mut log) = (Readers::default(), Instant::now(), Vec::new());
    for step in script.split(", ") {
        let words: Vec<_> = step.split(' ').collect();
        let (at, address) =
            (start + ms(words[0].parse().unwrap()), words[1].parse::<Address>().unwrap());
        let time = || ms(words[3].parse().unwrap());
        let failure = |step| Failure { step, fault: Fault::Silence(time()), cost: time(), at };
        match words[2] {
            "asks" => log.push(match readers.admit(address, &settings, at) {
                Admission::Send => "send".to_owned(),
                Admission::ProbeFirst(limit) => format!("probe {}", limit.as_millis()),
                Admission::Refuse(_) => "refuse".to_owned(),
            }),
            "lists" => readers.command_answered(address, "inventory", at),
            "resets" => readers.command_answered(address, "reset", at),
            "answers" => readers.probe_answered(address, time()),
            "answers-late" => readers.probe_answered_late(address, time(), true),
            "misses-list" => readers.failed(address, failure(Step::Command("inventory"))),
            "misses-probe" => readers.failed(address, failure(Step::Probe)),
            "reconnects" => readers.reconnected(),
            other => panic!("{other}"),
        }
    }
    log.join(", ")
}

/// Reader 1 has missed a command and then a probe, at 3100.
const DEAD: &str = "3000 1 misses-list 3000, 3100 1 misses-probe 100";
/// Reader 1 has missed two inventories, at 6000.
const ILL: &str = "3000 1 misses-list 3000, 3000 1 answers 10, 6000 1 misses-list 3000";

#[test]
fn after_a_missed_deadline_each_reader_is_probed_first() {
    for (script, wanted) in [
        ("0 1 asks, 0 1 lists, 0 2 asks", "send, send"),
        (
            "3000 1 misses-list 3000, 3000 1 asks, 3000 2 asks, 3010 2 answers 10, 3010 2 asks",
            "probe 110, probe 110, send",
        ),
        // A short probe that is missed raises no new suspicion.
        (
            "3000 1 misses-list 3000, 3010 2 answers 10, 3120 3 misses-probe 110, 3120 2 asks",
            "send",
        ),
        // Nor does a reader that is known to be ill.
        (
            "3000 1 misses-list 3000, 3010 2 answers 10, 6010 1 misses-list 3000, 6010 2 asks",
            "send",
        ),
        // On a slow network a probe gets twice its last time, or twice the fastest reader's.
        (
            "0 2 answers 400, 0 3 answers 300, 3000 1 misses-list 3000, 3000 2 asks, 3000 4 asks",
            "probe 800, probe 600",
        ),
    ] {
        assert_eq!(admissions(script), wanted, "{script}");
    }
}

#[test]
fn one_missed_probe_counts_only_just_after_another_reader_has_died() {
    for (script, wanted) in [
        ("3000 1 misses-list 3000, 3100 2 misses-probe 100, 3100 2 asks".to_owned(), "probe 110"),
        (format!("{DEAD}, 3200 2 misses-probe 100, 3200 2 asks"), "refuse"),
        (format!("{DEAD}, 4100 2 misses-probe 100, 4100 2 asks"), "probe 110"),
        // One lost reply to a command is always followed by a second try.
        (format!("{DEAD}, 3200 2 misses-list 100, 3200 2 asks"), "probe 110"),
    ] {
        assert_eq!(admissions(&script), wanted, "{script}");
    }
}

#[test]
fn a_failing_readers_pauses_grow_to_4_s_or_nine_times_its_try() {
    for (script, cost, pauses) in [
        ("misses-probe", 100, [100, 400, 1600, 4000, 4000]),
        ("misses-list", 3000, [3000, 12_000, 27_000, 27_000, 27_000]),
    ] {
        let (mut steps, mut now) = (format!("0 1 {script} {cost}"), 0);
        for pause in pauses {
            now += cost;
            steps = format!("{steps}, {now} 1 {script} {cost}");
            now += pause;
            let asked = format!("{steps}, {} 1 asks, {now} 1 asks", now - 1);
            assert_eq!(admissions(&asked), "refuse, probe 110", "{asked}");
        }
    }
}

#[test]
fn failing_readers_share_a_tenth_of_the_line_and_take_turns() {
    let both = format!("{DEAD}, 3200 2 misses-probe 100, 3300 2 misses-probe 100");
    for (script, wanted) in [
        (format!("{both}, 4199 1 asks, 4200 2 asks, 4200 1 asks"), "refuse, refuse, probe 110"),
        (
            format!("{both}, 4300 1 misses-probe 100, 5199 2 asks, 5200 1 asks, 5200 2 asks"),
            "refuse, refuse, probe 110",
        ),
        // A reader that nobody calls any more loses its place.
        (format!("{both}, 4000 1 asks, 5999 2 asks, 6000 2 asks"), "refuse, refuse, probe 110"),
        // Long afterwards, both are tried.
        (format!("{both}, 60000 1 asks, 60000 2 asks"), "probe 110, probe 110"),
        // When one is back, the next is tried at once.
        (format!("{both}, 4210 1 answers 10, 4210 2 asks"), "probe 110"),
        // The long tries of an ill reader do not delay a dead one's.
        (
            format!("{ILL}, 6100 2 misses-probe 100, 6200 2 misses-probe 100, 6300 2 asks"),
            "probe 110",
        ),
        (format!("{both}, 3300 0 reconnects, 3300 2 asks"), "probe 110"),
    ] {
        assert_eq!(admissions(&script), wanted, "{script}");
    }
}

#[test]
fn only_real_work_ends_a_readers_budget() {
    let fails_again = |at: u64| format!("{at} 1 misses-list 3000, {at} 1 asks");
    for (script, wanted) in [
        (format!("{ILL}, 9000 1 answers 10, {}", fails_again(12_000)), "refuse"),
        (format!("{ILL}, 9000 1 resets, {}", fails_again(12_000)), "refuse"),
        (format!("{ILL}, 9000 1 lists, {}", fails_again(12_000)), "probe 110"),
        // The command that failed may never be sent again.
        (format!("{ILL}, 9000 1 resets, 19000 1 resets, {}", fails_again(22_000)), "probe 110"),
        (format!("{DEAD}, 9000 1 answers 10, {}", fails_again(12_000)), "refuse"),
        (format!("{DEAD}, 9000 1 answers 10, 9000 1 resets, {}", fails_again(12_000)), "probe 110"),
        // A reader that was only slow is given more time at once.
        (format!("{DEAD}, 3150 1 asks, 3160 1 answers-late 160, 3160 1 asks"), "refuse, probe 320"),
    ] {
        assert_eq!(admissions(&script), wanted, "{script}");
    }
}
