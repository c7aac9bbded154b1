//! Each row is what happens and when, and the state that must follow. Times are milliseconds.

use tagwire_proto::feig::TimeOfDay;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// A frame with these readings, of which so many are new to the consumer.
    Frame(&'static [u8], usize),
    Take,
    Drop,
    /// The connection asks whether to acknowledge, and must get this answer.
    Ask(bool),
    HangUp,
    AwaitResend,
    Wait,
}

fn record(reading: u8) -> Record {
    let mut record = Record::default();
    record.timer = TimeOfDay::new(Duration::from_secs(reading.into())).ok();
    record.raw = vec![0, 3, reading].into();
    record
}

fn check(steps: &[(u64, Step, &str)]) {
    let start = Instant::now();
    let (mut tracker, mut reader) = (AckTracker::new(start), Outstanding::default());
    for &(millis, step, wanted) in steps {
        let now = start + Duration::from_millis(millis);
        match step {
            Step::Frame(readings, new) => {
                let mut records = readings.iter().copied().map(record).collect();
                tracker.records_came(&mut records, &mut reader, now);
                assert_eq!(records.len(), new, "at {millis}");
                (0..new).for_each(|_| reader.receipt_issued());
                tracker.frame_delivered(now);
            }
            Step::Take => reader.receipt_signed(),
            Step::Drop => reader.receipt_dropped(),
            Step::Ask(answer) => {
                assert_eq!(tracker.acknowledge(&mut reader, now), answer, "at {millis}")
            }
            Step::HangUp => tracker.peer_closed(now),
            Step::AwaitResend => tracker.await_resend(),
            Step::Wait => {}
        }
        let state = match tracker.state(&reader, now) {
            State::RepeatExpected(until) => format!("until {}", (until - start).as_millis()),
            state => format!("{state:?}"),
        };
        assert_eq!(state, wanted, "{step:?} at {millis}");
    }
}

use Step::{Ask, AwaitResend, Drop, Frame, HangUp, Take, Wait};

#[test]
fn it_is_due_once_the_consumer_has_taken_everything() {
    check(&[
        (0, Ask(false), "Idle"),
        (100, Frame(&[1, 2], 2), "Consuming"),
        (110, Take, "Consuming"),
        (110, Ask(false), "Consuming"),
        (120, Take, "Due"),
        (120, Ask(true), "Idle"),
        (120, Ask(false), "Idle"),
    ]);
}

#[test]
fn it_is_held_back_while_the_repeat_may_be_on_its_way() {
    let taken_late = [(100, Frame(&[1], 1), "Consuming"), (4100, Take, "until 6100")];
    for rest in [
        &[(4100, Ask(false), "until 6100"), (6099, Wait, "until 6100"), (6100, Ask(true), "Idle")]
            [..],
        // The repeat comes, and only its new record is delivered.
        &[(5100, Frame(&[1, 2], 1), "Consuming"), (5110, Take, "Due")],
        &[(4200, HangUp, "Due")],
    ] {
        check(&[&taken_late[..], rest].concat());
    }
}

#[test]
fn a_frame_that_has_waited_in_a_buffer_may_be_repeated_sooner() {
    let first = (100, Frame(&[1], 1), "Consuming");
    for (second, wanted) in [(102, "until 6102"), (200, "Due")] {
        check(&[
            first,
            (second, Frame(&[2], 1), "Consuming"),
            (300, Take, "Consuming"),
            (4101, Take, wanted),
        ]);
    }
}

#[test]
fn equal_records_are_new_readings_until_a_repeat_can_have_come() {
    for (again, new) in [(4099, 1), (4100, 0)] {
        check(&[(100, Frame(&[1], 1), "Consuming"), (again, Frame(&[1], new), "Consuming")]);
    }
}

#[test]
fn a_dropped_event_has_the_whole_frame_delivered_again() {
    check(&[
        (100, Frame(&[1, 2], 2), "Consuming"),
        (110, Drop, "Refused"),
        (120, Take, "Refused"),
        (120, Ask(false), "Refused"),
        (130, AwaitResend, "Idle"),
        (5100, Frame(&[1, 2], 2), "Consuming"),
    ]);
}

#[test]
fn a_repeat_that_has_crossed_the_acknowledgement_gets_no_second_one() {
    let crossed = [
        (100, Frame(&[1], 1), "Consuming"),
        (110, Take, "Due"),
        (110, Ask(true), "Idle"),
        (5100, Frame(&[1], 1), "Idle"),
        (5110, Take, "Idle"),
    ];
    check(&[&crossed[..], &[(5200, Frame(&[2], 1), "Consuming")]].concat());
    // A reader that goes on repeating has ignored the first one.
    check(
        &[&crossed[..], &[(20_100, Frame(&[1], 0), "Idle"), (25_100, Frame(&[1], 0), "Due")]]
            .concat(),
    );
}

#[test]
fn equal_records_without_a_uid_that_follow_at_once_are_acknowledged() {
    check(&[
        (100, Frame(&[1], 1), "Consuming"),
        (110, Take, "Due"),
        (110, Ask(true), "Idle"),
        (120, Frame(&[1], 1), "Consuming"),
        (130, Take, "Due"),
    ]);
}
