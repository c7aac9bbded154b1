//! What failing readers cost the others on their line, and callers among polls: on each protocol, on a serial line and
//! behind a gateway.

use std::time::Duration;

use futures::StreamExt;
use tagwire::{EventKind, Protocol};
use tagwire_sim::{Ailment, Iso15693Tag};
use tokio::time::{Instant, sleep};

use crate::ms;
use crate::rig::{self, Rig, Via};

const BOTH: [Via; 2] = [Via::Serial, Via::Gateway];

async fn readers_that_lose_power_together_hold_up_the_others_only_briefly(protocol: Protocol) {
    for (via, dead) in BOTH
        .into_iter()
        .zip([(1..=32).step_by(2).collect::<Vec<_>>(), (9..=24).collect::<Vec<_>>()])
    {
        let (gap, allowed) = rig::power_loss(protocol, via, &dead).await;
        assert!(gap <= allowed, "{via:?}: {gap:?}, not {allowed:?}");
    }
}

async fn a_cut_cable_puts_all_readers_offline_within_15_s(protocol: Protocol) {
    for via in BOTH {
        let time = rig::cut_cable(protocol, via).await;
        assert!(time <= ms(15_000), "{via:?}: {time:?}");
    }
}

async fn a_half_open_connection_is_replaced_within_10_s(protocol: Protocol) {
    let time = rig::half_open(protocol).await;
    assert!(time <= ms(10_000), "{time:?}");
}

async fn an_ill_reader_slows_the_others_by_a_quarter_at_most(protocol: Protocol, ailment: Ailment) {
    for via in BOTH {
        let rig = Rig::new(protocol, via, 8).await.watched().await;
        let slowdown = rig::slowdown(&rig, ailment, ms(90_000)).await;
        assert!((1.0..=1.25).contains(&slowdown), "{via:?}: {slowdown}");
    }
}

async fn a_garbled_reader_slows_the_others_by_a_quarter_at_most(protocol: Protocol) {
    an_ill_reader_slows_the_others_by_a_quarter_at_most(protocol, Ailment::Garbled).await;
}

async fn a_reader_that_answers_only_probes_slows_the_others_by_a_quarter_at_most(
    protocol: Protocol,
) {
    an_ill_reader_slows_the_others_by_a_quarter_at_most(protocol, Ailment::OnlyProbes).await;
}

async fn a_reader_that_ignores_inventories_slows_the_others_by_a_quarter_at_most(
    protocol: Protocol,
) {
    an_ill_reader_slows_the_others_by_a_quarter_at_most(protocol, Ailment::NoInventory).await;
}

async fn a_write_among_polls_takes_at_most_half_as_long_again(protocol: Protocol) {
    for via in BOTH {
        let [mean, longest, alone] = rig::write_among_polls(protocol, via).await;
        assert!(
            longest <= alone.mul_f64(1.5),
            "{via:?}: {mean:?}, at worst {longest:?}, beside {alone:?}"
        );
    }
}

async fn polls_keep_a_quarter_of_the_line_beside_callers_that_never_pause(protocol: Protocol) {
    for via in BOTH {
        let rig = Rig::new(protocol, via, 16).await.watched().await;
        let polled = (1..=16).collect::<Vec<_>>();
        let undisturbed = rig.poll_rate(&polled, ms(10_000)).await;
        let write = async |address| {
            for byte in (0..=255).cycle() {
                rig.write(address, byte).await;
            }
        };
        let share = tokio::select! {
            rate = rig.poll_rate(&polled, ms(40_000)) => rate / undisturbed,
            _ = futures::future::join_all([3, 9].map(write)) => unreachable!(),
        };
        // The head start and the poll that is under way at either end blur it.
        assert!((0.23..0.4).contains(&share), "{via:?}: {share}");
    }
}

async fn polls_keep_a_quarter_of_the_line_during_a_scan_of_empty_addresses(protocol: Protocol) {
    let (rig, polled) =
        (Rig::new(protocol, Via::Gateway, 8).await.watched().await, (1..=8).collect::<Vec<_>>());
    let undisturbed = rig.poll_rate(&polled, ms(10_000)).await;
    let share = tokio::select! {
        rate = rig.poll_rate(&polled, ms(60_000)) => rate / undisturbed,
        found = rig.bus.scan(9..) => panic!("{found:?}"),
    };
    assert!(share >= 0.23, "{share}");
}

async fn a_tag_is_updated_within_one_round_and_that_write_of_its_arrival(protocol: Protocol) {
    for via in BOTH {
        let mut rig = Rig::new(protocol, via, 16).await;
        rig.write(5, 0).await;
        let write = rig.write(5, 1).await;
        rig = rig.watched().await;
        let round = rig.longest_gap(&[4, 5, 6], ms(8000)).await;
        let mut times = Vec::new();
        for moment in 0..8 {
            drop(rig.fields[4].remove(rig.fields[4].uids()[0]));
            while !matches!(rig.events.next().await.unwrap().kind, EventKind::Departed(_)) {}
            sleep(round * moment / 8).await;
            let (uid, start) =
                (rig.fields[4].insert(Iso15693Tag::slix(100 + moment)), Instant::now());
            assert_eq!(rig.events.next().await.unwrap().uid(), Some(uid));
            rig.write(5, 2).await;
            times.push(start.elapsed());
        }
        let (mean, longest) = (times.iter().sum::<Duration>() / 8, *times.iter().max().unwrap());
        // A tag that just misses a poll also waits for the rest of the next one, which shares the line with another.
        assert!(
            longest <= round + write + round / 8,
            "{via:?}: {times:?} beside {round:?} and {write:?}"
        );
        assert!(mean <= round + write, "{via:?}: {times:?} beside {round:?} and {write:?}");
    }
}

async fn a_crowded_readers_poll_hurries_for_a_caller_and_holds_up_no_other_poll(
    protocol: Protocol,
) {
    let rig = Rig::new(protocol, Via::Serial, 8).await;
    for field in &rig.fields[..3] {
        (100..130).for_each(|serial| _ = field.insert(Iso15693Tag::slix(serial)));
    }
    let (reader, mut poll) = (rig.bus.reader(1).unwrap(), Duration::ZERO);
    for _ in 0..2 {
        let start = Instant::now();
        reader.inventory().await.unwrap();
        poll = start.elapsed();
    }
    rig.write(1, 0).await;
    let (write, rig) = (rig.write(1, 1).await, rig.watched().await);
    // Each of the 8 readers begins a poll within 250 ms and an exchange of the one before, the longest of which is a FEIG's list.
    let gap = rig.longest_gap(&[4, 5, 6, 7, 8], poll * 6).await;
    assert!(gap < ms(3500), "{gap:?} beside {poll:?}");
    for byte in 0..12 {
        sleep(ms(1300)).await;
        // Without the caller's priority, the poll would share the line with two or three others.
        let time = rig.write(1, byte).await;
        assert!(time < (poll + write) * 4 / 3 + ms(600), "{time:?} beside {poll:?} and {write:?}");
    }
}

async fn watches_keep_a_line_as_busy_as_callers_that_never_pause(protocol: Protocol) {
    let all = (1..=16).collect::<Vec<_>>();
    for has_tags in [true, false] {
        let mut rig = Rig::new(protocol, Via::Serial, 16).await.watched().await;
        for field in rig.fields.iter().filter(|_| !has_tags) {
            drop(field.remove(field.uids()[0]));
        }
        sleep(ms(10_000)).await;
        let watches = rig.poll_rate(&all, ms(20_000)).await;
        rig.events.clear();
        let list = async |address: &u8| {
            let reader = rig.bus.reader((*address).into()).unwrap();
            while reader.inventory().await.is_ok() {}
        };
        let callers = tokio::select! {
            rate = rig.poll_rate(&all, ms(30_000)) => rate,
            _ = futures::future::join_all(all.iter().map(list)) => unreachable!(),
        };
        // The callers' polls end in bursts, which blurs their count.
        assert!(watches > callers * 0.96, "{watches} polls a second, and {callers} by callers");
    }
}

on_each_protocol!(
    polls_keep_a_quarter_of_the_line_during_a_scan_of_empty_addresses,
    a_crowded_readers_poll_hurries_for_a_caller_and_holds_up_no_other_poll,
    watches_keep_a_line_as_busy_as_callers_that_never_pause,
    readers_that_lose_power_together_hold_up_the_others_only_briefly,
    a_cut_cable_puts_all_readers_offline_within_15_s,
    a_half_open_connection_is_replaced_within_10_s,
    a_garbled_reader_slows_the_others_by_a_quarter_at_most,
    a_reader_that_answers_only_probes_slows_the_others_by_a_quarter_at_most,
    a_reader_that_ignores_inventories_slows_the_others_by_a_quarter_at_most,
    a_write_among_polls_takes_at_most_half_as_long_again,
    polls_keep_a_quarter_of_the_line_beside_callers_that_never_pause,
    a_tag_is_updated_within_one_round_and_that_write_of_its_arrival
);

#[tokio::test(start_paused = true)]
async fn a_reader_that_is_seldom_asked_and_always_after_a_dead_one_comes_back() {
    for protocol in Protocol::all() {
        let rig = Rig::new(protocol, Via::Serial, 2).await;
        let [first, second] = [1, 2].map(|address| rig.bus.reader(address).unwrap());
        let ask_both = async || {
            sleep(ms(10_000)).await;
            [first.inventory().await.is_ok(), second.inventory().await.is_ok()]
        };
        rig.afflict([1, 2], Ailment::PowerOff);
        for _ in 0..8 {
            assert_eq!(ask_both().await, [false, false]);
        }
        rig.line.cure(1);
        ask_both().await;
        assert_eq!(ask_both().await, [false, true], "{protocol}");
    }
}
