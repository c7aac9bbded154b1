//! What the desk knows of its pad.

use futures::{FutureExt, StreamExt};
use tagwire::library::{Alarm, AlarmState, Desk, DeskOptions, Item, OtherTag, Usage};
use tagwire::{Afi, Eas, ErrorKind, Protocol};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Loss, Position};
use tokio::time::{Instant, sleep};

use crate::{OWNER, Rig, barcodes, book, holding, ms, options, part, with_alarm};

#[tokio::test(start_paused = true)]
async fn a_mixed_stack_is_sorted_into_sets_patrons_and_other_tags() {
    for protocol in Protocol::all() {
        let slix = Iso15693Tag::slix;
        let mut damaged = book(9, "damaged").memory().to_vec();
        damaged[19] ^= 1;
        let tags = [
            book(1, "book"),
            part(2, "set", 1, 3),
            part(3, "set", 3, 3),
            book(4, "twin"),
            book(5, "twin"),
            holding(slix(6), &Item::new("foreign").with_owner("DE-705")),
            holding(slix(7), &Item::new("patron").with_usage(Usage::PATRON_CARD)),
            slix(8),
            slix(9).with_data(0, &damaged),
            slix(10).with_data(0, b"some other application's data..."),
        ];
        let stack = Rig::new(protocol, tags).await.desk.stack();
        let set = |barcode| stack.sets.iter().find(|set| set.barcode == barcode).unwrap();
        let flags = |barcode| {
            (set(barcode).is_complete, set(barcode).is_duplicate, set(barcode).is_foreign)
        };
        assert_eq!(flags("book"), (true, false, false), "{protocol}");
        assert_eq!((flags("set"), &*set("set").missing), ((false, false, false), &[2][..]));
        assert_eq!(flags("twin"), (true, true, false));
        assert_eq!(flags("foreign"), (true, false, true));
        assert_eq!(barcodes(&stack), ["book", "foreign", "set"]);
        assert!(stack.sets.iter().all(|set| set.alarm() == AlarmState::On));
        assert_eq!(stack.patrons.iter().map(|it| &it.1.id).collect::<Vec<_>>(), ["patron"]);

        let other = |serial| &stack.others.iter().find(|it| it.0 == slix(serial).uid()).unwrap().1;
        assert_eq!((other(8), other(10)), (&OtherTag::Blank, &OtherTag::NoItem));
        assert!(matches!(other(9), OtherTag::Damaged(why) if why.contains("CRC")));
    }
}

#[tokio::test(start_paused = true)]
async fn incomplete_sets_and_foreign_items_are_held_back_on_request() {
    let of = |serial, barcode, owner| {
        holding(Iso15693Tag::slix(serial), &Item::new(barcode).with_owner(owner))
    };
    let tags = [
        part(1, "set", 1, 2),
        of(2, "foreign", "DE-705"),
        of(3, "own", "DK-718500"),
        of(4, "own", "DE-705"),
        holding(Iso15693Tag::slix(5), &Item::new("ownerless")),
    ];
    let options = options(Protocol::Feig).hold_back_incomplete().hold_back_foreign();
    let rig = Rig::with(Protocol::Feig, options, tags.clone()).await;
    assert_eq!(barcodes(&rig.desk.stack()), ["own", "ownerless"]);

    // The barcode means the library's own item, and not the other library's with the same number.
    assert!(rig.desk.set_alarm("own", Alarm::Off).await.unwrap().is_done());
    assert_eq!([2, 3].map(|it| rig.afi(tags[it].uid())), [Some(Alarm::Off), Some(Alarm::On)]);
}

#[tokio::test(start_paused = true)]
async fn each_alarm_is_read_from_the_afi_and_the_eas_bit() {
    let tags = [
        (with_alarm(book(1, "1"), Alarm::Off), AlarmState::Off),
        (book(2, "2").with_eas(Eas::Off), AlarmState::Mixed),
        (holding(Iso15693Tag::tag_it_plus(3), &Item::new("3")), AlarmState::On),
        (
            holding(Iso15693Tag::tag_it_plus(4), &Item::new("4")).with_afi(Afi(0)),
            AlarmState::Neither,
        ),
        (book(6, "6").with_afi(Afi(0)).with_eas(Eas::Off), AlarmState::Neither),
        // This chip cannot tell its AFI.
        (holding(Iso15693Tag::tag_it_standard(5), &Item::new("5")), AlarmState::Unknown),
    ];
    for protocol in [Protocol::Feig, Protocol::Sl500, Protocol::Dl990] {
        let stack = Rig::new(protocol, tags.clone().map(|it| it.0)).await.desk.stack();
        for (tag, alarm) in &tags {
            let set = stack.sets.iter().find(|set| set.tags[0].uid == tag.uid()).unwrap();
            assert_eq!(set.alarm(), *alarm, "{protocol}: {set:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn books_laid_down_in_quick_succession_settle_as_one_stack() {
    for protocol in Protocol::all() {
        let rig = Rig::new(protocol, []).await;
        let mut stacks = rig.desk.stacks();
        assert_eq!(stacks.next().await.unwrap().sets, []);
        for serial in 1..=5 {
            rig.field.insert(book(serial, &serial.to_string()));
            sleep(ms(200)).await;
            assert_eq!(barcodes(&rig.desk.stack()), [""; 0], "{protocol}");
        }
        assert_eq!(
            barcodes(&stacks.next().await.unwrap()),
            ["1", "2", "3", "4", "5"],
            "{protocol}"
        );

        assert!(rig.desk.set_alarm("3", Alarm::Off).await.unwrap().is_done());
        sleep(ms(5000)).await;
        assert!(stacks.next().now_or_never().is_none(), "a switch is no new stack");
    }
}

#[tokio::test(start_paused = true)]
async fn a_book_that_is_unreadable_at_first_is_waited_for_and_one_that_stays_so_is_named() {
    for protocol in Protocol::all() {
        let rig = Rig::new(protocol, []).await;
        let mut stacks = rig.desk.stacks();
        stacks.next().await;
        let [late, never] = [book(1, "late"), book(2, "never")].map(|tag| rig.field.insert(tag));
        for uid in [late, never] {
            rig.field.set_position(uid, Position::CENTRE.with_loss(Loss::Access, 1.0));
        }
        let start = Instant::now();
        sleep(ms(1000)).await;
        rig.field.set_position(late, Position::CENTRE);
        let stack = stacks.next().await.unwrap();
        assert_eq!(barcodes(&stack), ["late"], "{protocol}");
        assert!(matches!(stack.others[..], [(uid, OtherTag::Unreadable(_))] if uid == never));
        assert!(
            (ms(2000)..ms(5000)).contains(&start.elapsed()),
            "{protocol}: {:?}",
            start.elapsed()
        );

        rig.field.mend();
        assert_eq!(barcodes(&stacks.next().await.unwrap()), ["late", "never"]);
    }
}

#[tokio::test(start_paused = true)]
async fn alarms_are_read_again_after_the_reader_was_offline() {
    let field = Field::from_iter([book(1, "book")]);
    let sim = Mr102::new(&field);
    let rig = Rig::on(Protocol::Feig, sim.connect_serial(), field, options(Protocol::Feig)).await;
    sim.power_off();
    sleep(ms(30_000)).await;
    let stack = rig.desk.stack();
    assert_eq!((stack.is_online, stack.is_settled, stack.sets), (false, false, vec![]));

    rig.field.insert(with_alarm(rig.field.remove(rig.field.uids()[0]).unwrap(), Alarm::Off));
    sim.restart();
    assert_eq!(rig.settled().await.sets[0].alarm(), AlarmState::Off);
}

#[tokio::test(start_paused = true)]
async fn a_stack_whose_polls_are_incomplete_settles_late_and_says_so() {
    let field = Field::new();
    let sim = Mr102::new(&field);
    let rig = Rig::on(Protocol::Feig, sim.connect(), field, options(Protocol::Feig)).await;
    sim.disturb_inventories(u32::MAX, 1);
    rig.field.insert(book(1, "book"));
    sleep(ms(1500)).await;
    assert!(!rig.desk.stack().is_settled);
    let stack = rig.settled().await;
    assert_eq!((barcodes(&stack), stack.is_whole_field), (vec!["book"], false));
    assert_eq!(rig.desk.write_set("new", 1).await.unwrap_err().kind(), ErrorKind::Radio);
}

#[tokio::test(start_paused = true)]
async fn refresh_shows_a_change_that_was_made_through_a_tag_handle() {
    let rig = Rig::new(Protocol::Feig, [book(1, "book")]).await;
    let uid = rig.field.uids()[0];
    rig.reader.tag(uid).set_eas(Eas::Off).await.unwrap();
    rig.desk.refresh(uid).await.unwrap();
    assert!(rig.desk.stack().sets.iter().all(|set| set.alarm() != AlarmState::On));
    assert_eq!(rig.settled().await.sets[0].alarm(), AlarmState::Mixed);
}

#[tokio::test(start_paused = true)]
async fn options_that_cannot_work_are_refused_at_the_start() {
    let rig = Rig::new(Protocol::Feig, []).await;
    let same = tagwire::library::AfiPair { on: Afi(7), off: Afi(7) };
    let options = DeskOptions::default;
    for bad in [options().afi(same), options().owner("not an ISIL"), options().hold_back_foreign()]
    {
        assert_eq!(Desk::new(rig.reader.clone(), bad).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert!(Desk::new(rig.reader, options().owner(OWNER).hold_back_foreign()).is_ok());
}
