//! A gate keeps its name, its records and its settings, whatever changes around it.

use std::net::SocketAddrV4;
use std::time::{Duration, SystemTime};

use tagwire::feig::settings::{Changes, DEST_IP_ADDRESS};
use tagwire::feig::{self, Ack, Storage, Subscription};
use tagwire::{Afi, Endpoint, EventKind, Loss, Protocol, ReaderState, Rf, TagEvent, Uid, Warning};
use tagwire_sim::feig::{Builder, Quirk};

use crate::secs;
use crate::world::{FIRST_HOST, PORT, World, name};

/// A running site with so many gates, all online.
fn site(gates: usize, build: fn(Builder) -> Builder, options: &Subscription) -> World {
    let mut world = World::new();
    world.start_host();
    for _ in 0..gates {
        let gate = world.add_gate(build);
        world.subscribe(gate, options.clone());
    }
    world.run(10);
    assert_eq!(states(&world), vec![ReaderState::Online; gates]);
    world
}

fn states(world: &World) -> Vec<ReaderState> {
    world.host().site.health().iter().map(|it| it.state).collect()
}

fn reads(events: &[TagEvent]) -> Vec<(String, Uid)> {
    let mut reads: Vec<_> =
        events.iter().filter_map(|it| Some((it.reader.to_string(), it.uid()?))).collect();
    reads.sort();
    reads
}

fn losses(events: &[TagEvent]) -> Vec<Loss> {
    events
        .iter()
        .filter_map(|it| if let EventKind::Lost(loss) = it.kind { Some(loss) } else { None })
        .collect()
}

fn stored() -> Subscription {
    Subscription::default().storage(Storage::Eeprom)
}

/// The pages that the host has tried to write to the EEPROM since the last look. Bit 7 of the address means the EEPROM (4.2).
fn eeprom_writes(world: &World) -> Vec<u8> {
    let writes = world.gates[0].sim.take_requests().into_iter().filter(|it| it.command == 0x81);
    writes.filter_map(|it| it.data[0].checked_sub(0x80)).collect()
}

/// Has another program use a gate.
fn from_another_host(world: &World, work: impl AsyncFnOnce(&feig::Reader)) {
    world.runtime.block_on(async {
        let endpoint = Endpoint::stream(Protocol::Feig, world.gates[0].sim.connect());
        let reader = feig::Reader::open(endpoint).await.unwrap();
        work(&reader).await;
        reader.close().await;
    });
}

#[test]
fn two_gates_that_swap_their_addresses_in_a_power_cut_keep_their_names() {
    let without_serial: fn(Builder) -> Builder = |it| it.quirk(Quirk::NoSerialNumber);
    for (build, options) in [
        (without_serial, Subscription::default()),
        (without_serial, stored()),
        (|it| it, Subscription::default()),
        (|it| it, stored()),
    ] {
        let mut world = site(2, build, &options);
        world.swap_addresses(0, 1);
        world.update_names();
        (0..2).for_each(|gate| world.restart(gate));
        let mut wanted = Vec::new();
        // With stored settings, a gate reads tags and dials the host at once.
        if world.gates[0].sim.page(1, Storage::Ram).unwrap()[13] == 0xC0 {
            wanted.extend((0..2).map(|gate| (name(gate), world.pass(gate))));
        }
        let mut events = world.run(30);
        wanted.extend((0..2).map(|gate| (name(gate), world.pass(gate))));
        events.extend(world.run(10));
        wanted.sort();
        assert_eq!(reads(&events), wanted);
        assert_eq!(
            (losses(&events), states(&world)),
            (vec![Loss::Restarted; 2], vec![ReaderState::Online; 2])
        );
    }
}

#[test]
fn while_the_name_server_is_out_of_date_after_a_swap_the_records_wait_in_the_gates() {
    let mut world = site(2, |it| it, &Subscription::default());
    world.swap_addresses(0, 1);
    let wanted: Vec<_> = (0..2).map(|gate| (name(gate), world.pass(gate))).collect();
    assert_eq!(reads(&world.run(120)), []);
    let health = world.host().site.health().remove(0);
    assert_eq!((health.state, world.gates[0].sim.buffered()), (ReaderState::Offline, 1));
    assert!(
        health.cause.as_ref().unwrap().contains("is gate-1, by its serial number"),
        "{health:?}"
    );

    world.update_names();
    let events = world.run(20);
    assert_eq!((reads(&events), losses(&events)), (wanted, vec![]));
}

#[test]
fn two_names_that_lead_to_one_gate_without_a_serial_number_deliver_nothing() {
    let mut world = site(2, |it| it.quirk(Quirk::NoSerialNumber), &Subscription::default());
    // The first gate is off, and the second has been given its address. Only the second's name has followed.
    let (first, elsewhere) = (world.gates[0].address, world.free_address());
    world.lease(&[(0, elsewhere), (1, first)]);
    world.gates[0].address = first;
    world.update_names();
    world.gates[0].address = elsewhere;
    world.power_off(0);
    world.run(30);
    let uid = world.pass(1);
    assert_eq!(reads(&world.run(60)), []);

    world.update_names();
    assert_eq!(reads(&world.run(30)), [(name(1), uid)]);
}

#[test]
fn a_gate_that_gets_a_new_address_recovers_and_loses_no_record() {
    let mut world = site(1, |it| it, &Subscription::default());
    let address = world.free_address();
    world.lease(&[(0, address)]);
    world.update_names();
    let uid = world.pass(0);
    let events = world.run(25);
    assert_eq!((reads(&events), losses(&events)), (vec![(name(0), uid)], vec![]));
    assert!(events.iter().all(|it| it.kind != EventKind::Warning(Warning::NotArriving)));
    assert_eq!(states(&world), [ReaderState::Online]);
}

#[test]
fn when_the_host_gets_a_new_address_its_gates_are_told_and_lose_no_record() {
    for options in [Subscription::default(), stored(), Subscription::default().ack(Ack::Off)] {
        let mut world = site(1, |it| it, &options);
        let address = world.move_host();
        world.step();
        let uid = world.pass(0);
        let events = world.run(25);
        assert_eq!((reads(&events), losses(&events)), (vec![(name(0), uid)], vec![]));
        assert_eq!(world.gates[0].sim.page(49, Storage::Ram).unwrap()[7..11], address.octets());
    }
}

#[test]
fn records_without_acknowledgement_that_come_before_their_subscription_are_delivered_or_reported_lost()
 {
    for (seconds_late, has_arrived) in [(0, true), (20, true), (60, false)] {
        let options = Subscription::default().ack(Ack::Off);
        let mut world = site(1, |it| it, &options);
        world.kill_host();
        world.run(1);
        let wanted: Vec<_> = (0..10).map(|_| (name(0), world.pass(0))).collect();
        world.start_host();
        world.run(seconds_late);
        world.subscribe(0, options);
        let events = world.run(15);
        let wanted =
            if has_arrived { (wanted, vec![]) } else { (vec![], vec![Loss::Unidentified]) };
        assert_eq!((reads(&events), losses(&events)), wanted, "{seconds_late} s late");
    }
}

#[test]
fn records_keep_their_order_across_connections_that_were_held() {
    let options = stored().ack(Ack::Off);
    let mut world = site(1, |it| it, &options);
    world.kill_host();
    world.start_host();
    let on_a_new_connection = |_| {
        world.restart(0);
        world.run(1);
        let uid = world.pass(0);
        world.run(1);
        uid
    };
    let wanted: Vec<_> = (0..8).map(on_a_new_connection).collect();
    world.subscribe(0, options);
    assert_eq!(world.run(15).iter().filter_map(TagEvent::uid).collect::<Vec<_>>(), wanted);
}

#[test]
fn a_held_connection_with_other_blocks_is_not_believed_by_the_next_subscription() {
    for seconds_held in 1..6 {
        let (mut world, options) = (World::new(), Subscription::default().read(0..4));
        world.start_host();
        world
            .add_gate(|it| it.notify(SocketAddrV4::new(FIRST_HOST, PORT)).await_ack().blocks(8, 4));
        world.pass(0);
        world.run(seconds_held);
        world.subscribe(0, options.clone());
        while states(&world) != [ReaderState::Online] {
            world.step();
        }
        let site = world.host().site.clone();
        let removal = world.host().runtime.spawn(async move { site.remove(&name(0)).await });
        while !removal.is_finished() {
            world.step();
        }
        world.subscribe(0, options);
        let events = world.run(20);
        assert_eq!((reads(&events), losses(&events)), (vec![], vec![Loss::Untrusted]));
    }
}

#[test]
fn a_reader_that_refuses_the_mode_has_no_page_of_its_eeprom_changed() {
    for (quirk, refused_page) in
        [(Quirk::RefusesNotificationMode, None), (Quirk::RefusesStoredNotificationMode, Some(1))]
    {
        let mut world = World::new();
        world.start_host();
        world.add_gate(|it| it.quirk(quirk));
        let pages =
            |world: &World| [1, 11, 49].map(|page| world.gates[0].sim.page(page, Storage::Ram));
        let before = pages(&world);
        world.subscribe(0, stored());
        world.run(600);
        let mut written = eeprom_writes(&world);
        written.dedup();
        assert_eq!(written, Vec::from_iter(refused_page), "{quirk:?}");
        assert_eq!((states(&world), pages(&world)), (vec![ReaderState::Offline], before));
    }
}

#[test]
fn a_replacement_gets_the_settings_in_its_eeprom_and_a_restart_writes_nothing() {
    let mut world = site(1, |it| it, &stored());
    let pages =
        |world: &World| [1, 11, 49].map(|page| world.gates[0].sim.page(page, Storage::Eeprom));
    let wanted = pages(&world);
    world.replace(0, |it| it);
    let events = world.run(25);
    assert!(events.iter().any(|it| it.kind == EventKind::Warning(Warning::Replaced)));
    assert_eq!((losses(&events), pages(&world)), (vec![Loss::Restarted], wanted));
    assert_eq!(eeprom_writes(&world), [1, 11, 49]);

    world.restart(0);
    assert_eq!((losses(&world.run(25)), eeprom_writes(&world)), (vec![Loss::Restarted], vec![]));
}

#[test]
fn a_field_that_was_left_off_is_switched_on_whether_or_not_the_reader_has_its_settings() {
    let mut world = World::new();
    world.add_gate(|it| it);
    for _ in 0..2 {
        from_another_host(&world, async |reader| reader.set_rf(Rf::Off).await.unwrap());
        world.start_host();
        world.subscribe(0, Subscription::default());
        world.run(5);
        let uid = world.pass(0);
        assert_eq!(reads(&world.run(5)), [(name(0), uid)]);
        world.kill_host();
    }
}

#[test]
fn a_process_that_was_stopped_gets_each_record_once_and_no_offline() {
    // With keepalives a minute apart, the gate has no connection open when the process stops.
    for (seconds, records, keepalive) in [(15, 5, 5), (45, 15, 5), (330, 110, 5), (330, 110, 60)] {
        let options = Subscription::default().keepalive(secs(keepalive));
        let mut world = site(1, |it| it.buffer(200), &options);
        world.host.as_mut().unwrap().is_stopped = true;
        let mut wanted = Vec::new();
        for _ in 0..records {
            wanted.push((name(0), world.pass(0)));
            world.run(seconds / records);
        }
        world.host.as_mut().unwrap().is_stopped = false;
        let events = world.run(60);
        wanted.sort();
        assert_eq!((events.len(), reads(&events)), (wanted.len(), wanted), "{seconds} s");
    }
}

#[test]
fn another_host_that_takes_a_gate_is_named_and_the_eeprom_is_spared() {
    let mut world = site(1, |it| it, &stored());
    let other = SocketAddrV4::new([127, 0, 0, 9].into(), PORT);
    let changes = Changes::new().set(DEST_IP_ADDRESS, *other.ip()).unwrap();
    from_another_host(&world, async |it| {
        drop(it.configure(&changes, Storage::Eeprom).await.unwrap())
    });
    eeprom_writes(&world);
    let events = world.run(60);
    let warning =
        events.iter().find(|it| it.kind == EventKind::Warning(Warning::OtherHost(other))).unwrap();
    assert!(warning.to_string().contains("127.0.0.9:10005"), "{warning}");
    let json = serde_json::to_value(warning).unwrap();
    assert_eq!(serde_json::from_value::<TagEvent>(json).unwrap().kind, warning.kind);
    assert_eq!((losses(&events), eeprom_writes(&world)), (vec![Loss::Diverted], vec![]));
    assert_eq!(states(&world), [ReaderState::Online]);
}

#[test]
fn an_afi_filter_is_put_back_after_a_restart_and_lets_no_lent_book_through_meanwhile() {
    let notifying: fn(Builder) -> Builder =
        |it| it.notify(SocketAddrV4::new(FIRST_HOST, PORT)).await_ack();
    for build in [notifying, |it| it] {
        let mut world = site(1, build, &Subscription::default().afi(Afi(0x07)));
        // Byte 4 of CFG4 has the AFI bit, and byte 5 the AFI (3.5).
        assert_eq!(world.gates[0].sim.page(4, Storage::Ram).unwrap()[4..6], [0x2B, 0x07]);
        let pass = |world: &mut World, afi| {
            let tag = world.new_tag().with_afi(Afi(afi));
            world.carry(vec![(0, tag)])[0]
        };
        world.restart(0);
        pass(&mut world, 0xC2);
        let mut events = world.run(25);
        pass(&mut world, 0xC2);
        let unlent = pass(&mut world, 0x07);
        events.extend(world.run(10));
        assert_eq!(
            (reads(&events), losses(&events)),
            (vec![(name(0), unlent)], vec![Loss::Restarted])
        );

        let reader = world.host().site.reader("gate-0").unwrap();
        world.host().runtime.spawn(async move {
            let tagwire::Typed::Feig(reader) = reader.typed().await.unwrap() else { panic!() };
            reader.unsubscribe(Storage::Ram).await.unwrap();
        });
        world.run(5);
        assert_eq!(world.gates[0].sim.page(4, Storage::Ram).unwrap()[4..6], [0x0B, 0x00]);
    }
}

#[test]
fn an_afi_filter_is_refused_on_a_model_whose_pages_are_not_known() {
    let mut world = World::new();
    world.start_host();
    world.add_gate(Builder::gate);
    world.subscribe(0, Subscription::default().afi(Afi(0x07)));
    let cause = world.run(5).remove(0).cause.unwrap();
    assert!(cause.contains("only for the MR102") && cause.contains("FEIG's own tool"), "{cause}");
    assert!(world.gates[0].sim.take_requests().iter().all(|it| it.command != 0x81));
}

#[test]
fn a_password_reaches_a_gate_that_was_off_and_a_wrong_one_is_named_as_the_cause() {
    for (password, state) in [("1A2B3C4D", ReaderState::Online), ("1A2B3C4E", ReaderState::Offline)]
    {
        let mut world = World::new();
        world.start_host();
        world.add_gate(|it| it.password([0x1A, 0x2B, 0x3C, 0x4D]));
        world.power_off(0);
        let endpoint = world.endpoint(0).password(password.parse().unwrap());
        let mut shown = format!("{endpoint:?}");
        world.subscribe_at(endpoint, 0, Subscription::default());
        for _ in 0..2 {
            world.run(20);
            world.restart(0);
            shown = format!("{shown}{:?}", world.run(25));
            assert_eq!(states(&world), [state]);
        }
        assert_eq!(
            shown.contains("refused the password"),
            state == ReaderState::Offline,
            "{shown}"
        );
        assert!(!shown.to_uppercase().contains("1A2B"), "{shown}");
    }
}

/// The host's calendar does not follow paused time, so this goes by the difference of an event's two times.
fn ages(events: &[TagEvent]) -> Vec<Option<u64>> {
    let age = |it: &TagEvent| {
        Some(
            (it.time.duration_since(it.read_time?).unwrap() + Duration::from_millis(500)).as_secs(),
        )
    };
    events.iter().filter(|it| it.uid().is_some()).map(age).collect()
}

#[test]
fn a_record_that_has_waited_says_when_it_was_read_if_that_is_certain() {
    for (hours_since_heard, is_certain) in [(Some(2), true), (Some(30), false), (None, false)] {
        let mut world = site(1, |it| it, &Subscription::default());
        world.pass(0);
        assert_eq!(ages(&world.run(1)), [Some(0)]);
        world.kill_host();
        world.pass(0);
        let passed = world.now;
        world.now += secs(3600);
        world.step();
        world.start_host();
        let heard = hours_since_heard.map(|hours| SystemTime::now() - secs(hours * 3600));
        world.subscribe(
            0,
            heard.into_iter().fold(Subscription::default(), Subscription::last_heard),
        );
        let events = loop {
            let events = world.run(1);
            if !reads(&events).is_empty() {
                break events;
            }
        };
        let [age] = ages(&events)[..] else { panic!("{events:?}") };
        assert_eq!(age.is_some(), is_certain, "{hours_since_heard:?}");
        assert!(
            age.is_none_or(|age| age.abs_diff(world.now.abs_diff(passed).as_secs()) <= 1),
            "{age:?}"
        );
        let json = serde_json::to_value(events.last().unwrap()).unwrap();
        assert_eq!(
            serde_json::from_value::<TagEvent>(json).unwrap().read_time.is_some(),
            is_certain
        );
    }
}
