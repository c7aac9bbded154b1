//! Readers as they are found in use: other models, other firmware, and somebody else's settings.

use tagwire::feig::settings::{TR_RESPONSE_TIME, VALID_TIME};
use tagwire::feig::{Reader, Scan, Status, Storage, Subscription};
use tagwire::{Afi, BlockSecurity, ErrorKind, EventKind, Permanently, Uid, Warning, Watch};
use tagwire_sim::feig::{Mr102, Quirk};
use tagwire_sim::{Field, Iso15693Tag, OptionFlag};

use crate::{changes, next, open, pattern, pause};

const CPR_02: u8 = 81;
const LR2500: u8 = 43;

fn count(sim: &Mr102, command: u8) -> usize {
    sim.take_requests().iter().filter(|it| it.command == command).count()
}

/// A reader that has these settings before the handle is opened. `closed` lists pages that need a password.
async fn set_up(field: &Field, settings: &str, closed: &str) -> (Mr102, Reader) {
    let sim = Mr102::new(field);
    let reader = open(&sim).await;
    let all = changes(&format!("{settings} reader-id=01020304 cfg-access={closed}"));
    reader.configure(&all, Storage::Eeprom).await.unwrap();
    reader.close().await;
    sim.restart();
    let reader = open(&sim).await;
    sim.take_requests();
    (sim, reader)
}

#[tokio::test(start_paused = true)]
async fn named_settings_are_refused_on_another_model_unless_the_user_insists() {
    let sim = Mr102::builder(&Field::new()).reader_type(CPR_02).build();
    let (reader, second) = (open(&sim).await, changes("tr-response-time=1s"));
    for error in [
        reader.configure(&second, Storage::Ram).await.unwrap_err(),
        reader.preview(&second, Storage::Ram).await.unwrap_err(),
        reader.settings(Storage::Ram).await.unwrap_err(),
        reader.setting(TR_RESPONSE_TIME, Storage::Ram).await.unwrap_err(),
        reader.reset_settings(Storage::Ram).await.unwrap_err(),
        reader.start_scanning(Scan::default()).await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("ID CPR.02"), "{error}");
    }
    assert_eq!(count(&sim, 0x81), 0);

    reader.assume_mr102().await.unwrap();
    reader.configure(&second, Storage::Ram).await.unwrap();
    assert_eq!(sim.page(1, Storage::Ram).unwrap()[6..8], [0x00, 0xC8]);
}

#[tokio::test]
async fn a_subscription_is_refused_only_where_the_pages_are_known_to_differ() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    for (model, works) in [(LR2500, true), (CPR_02, false), (94, false)] {
        let sim = Mr102::builder(&field).reader_type(model).build();
        let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
        let reader = Reader::open(server.url()).await.unwrap();
        let events = reader.subscribe(Subscription::default()).await;
        if works {
            let mut events = events.unwrap();
            while next(&mut events).await.uid().is_none() {}
        } else {
            assert_eq!(
                (events.unwrap_err().kind(), count(&sim, 0x81)),
                (ErrorKind::Unsupported, 0)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn either_reset_mends_a_reader_after_an_update_and_leaves_its_field_on() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    for is_whole in [false, true] {
        let sim = Mr102::builder(&field)
            .quirk(Quirk::JustUpdated)
            .quirk(Quirk::FieldOffAfterReset)
            .build();
        let reader = open(&sim).await;
        for error in [
            reader.inventory().await.unwrap_err(),
            reader.settings(Storage::Ram).await.unwrap_err(),
        ] {
            assert_eq!(error.status(), Some(0x10), "{error}");
        }
        if is_whole { reader.system_reset().await } else { reader.software_reset().await }.unwrap();
        assert_eq!(reader.inventory().await.unwrap().len(), 1);
        reader.setting(VALID_TIME, Storage::Ram).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_succeeds_whichever_style_the_reader_is_set_to() {
    let plain = Iso15693Tag::slix(1).with_option_flag(OptionFlag::Clear);
    for (chip, option) in [(plain, "set"), (Iso15693Tag::tag_it_plus(1), "clear")] {
        for closed in ["none", "4"] {
            let (uid, field) = (chip.uid(), Field::from_iter([chip.clone()]));
            let (_sim, reader) = set_up(&field, &format!("wr-option={option}"), closed).await;
            let tag = reader.tag(uid);
            tag.write_verified(1, &pattern(40)).await.unwrap();
            tag.write_afi(Afi(7)).await.unwrap();
            tag.lock(1..3, Permanently).await.unwrap();
            let after = field.get(uid).unwrap();
            assert_eq!(
                (after.afi(), after.is_locked(2), after.is_locked(3)),
                (Afi(7), true, false)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn chunks_fit_the_response_time_and_shrink_if_that_cannot_be_read() {
    for (time, closed) in [("1500ms", "none"), ("100ms", "none"), ("30ms", "none"), ("100ms", "1")]
    {
        let field = Field::new().with_air(1);
        let uid = field.insert(Iso15693Tag::slix2(1));
        let (sim, reader) = set_up(&field, &format!("tr-response-time={time}"), closed).await;
        reader.tag(uid).write_verified(0, &pattern(79 * 4)).await.unwrap();
        let writes = sim.take_requests().into_iter().filter(|it| it.data.first() == Some(&0x24));
        let sent: usize = writes.map(|it| usize::from(it.data[11])).sum();
        assert_eq!(sent == 79, closed == "none", "{time}: {sent} blocks were sent");
    }
}

#[tokio::test(start_paused = true)]
async fn the_readers_own_filter_is_named_where_it_would_hide_tags() {
    let tag = |serial, afi| Iso15693Tag::slix(serial).with_afi(Afi(afi));
    let field = Field::from_iter([tag(1, 0x07), tag(2, 0xC2)]);
    let reader = tagwire::Reader::from(set_up(&field, "afi-enable=true afi=C0", "none").await.1);
    assert_eq!(reader.inventory_by_afi(Afi(0xC2)).await.unwrap().len(), 1);
    let error = reader.inventory_by_afi(Afi(0x07)).await.unwrap_err();
    assert!(error.to_string().contains("afi-enable=false"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn the_reader_decides_how_many_blocks_a_record_has() {
    let later = Mr102::builder(&Field::new()).quirk(Quirk::LaterFirmware).build();
    open(&later).await.configure(&changes("db-n=16"), Storage::Ram).await.unwrap();
    let early = open(&Mr102::new(&Field::new())).await;
    let error = early.configure(&changes("db-n=16"), Storage::Ram).await.unwrap_err();
    assert_eq!(error.status(), Some(Status::ParameterOutOfRange.into()));
}

#[tokio::test(start_paused = true)]
async fn later_firmware_tells_the_size_and_the_locks_of_a_large_tag() {
    let chips = Iso15693Tag::every_chip(1);
    let chip = chips.into_iter().find(|it| it.0 == "ST25DV16K").unwrap().1.with_locked(300..301);
    let (uid, field) = (chip.uid(), Field::from_iter([chip]));
    let later = || Mr102::builder(&field).quirk(Quirk::LaterFirmware).build();
    for (sim, subcommand) in [(later(), 0x2C), (Mr102::new(&field), 0x23)] {
        let tag = open(&sim).await.tag(uid);
        let status = tag.security_status(299..301).await.unwrap();
        assert_eq!(status, [BlockSecurity::Unlocked, BlockSecurity::Locked]);
        assert_eq!(sim.take_requests().last().unwrap().data[0], subcommand);
    }
    assert_eq!(open(&later()).await.tag(uid).read(..).await.unwrap().count(), 512);
}

#[tokio::test(start_paused = true)]
async fn a_large_tag_that_the_firmware_cannot_reach_is_not_called_absent() {
    let field = Field::from_iter([Iso15693Tag::m24lr64(1)]);
    let uid: Uid = field.uids()[0];
    let tag =
        open(&Mr102::builder(&field).quirk(Quirk::NoProtocolExtension).build()).await.tag(uid);
    for error in [tag.read(0..4).await.unwrap_err(), tag.read(..).await.unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("protocol extension"), "{error}");
    }
    field.remove(uid);
    assert_eq!(tag.read(0..4).await.unwrap_err().kind(), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn a_watch_leaves_the_field_of_a_notifying_reader_alone() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    // With its mode's page closed, it takes one poll to find out.
    for (closed, resets) in [("none", 0), ("1", 1)] {
        let (sim, reader) = set_up(&field, "reader-mode=notification", closed).await;
        let _in_memory = sim.notifications();
        let mut events = tagwire::Reader::from(reader.clone()).watch(Watch::default());
        assert_eq!(next(&mut events).await.kind, EventKind::Online);
        let EventKind::Warning(Warning::Failed { message, .. }) = next(&mut events).await.kind
        else {
            panic!("no warning")
        };
        assert!(message.contains("status 82") && message.contains("reader-mode=host"), "{message}");
        pause(2000).await;
        assert_eq!(count(&sim, 0x69), resets);

        reader.login([1, 2, 3, 4].into()).await.unwrap();
        reader.unsubscribe(Storage::Ram).await.unwrap();
        assert!(next(&mut events).await.uid().is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_pages_that_are_needed_are_read() {
    let (sim, reader) = set_up(&Field::new(), "", "2,3,4,40-49").await;
    let settings = reader.settings_of([VALID_TIME.field()], Storage::Ram).await.unwrap();
    assert_eq!(settings.text(VALID_TIME.field()).unwrap(), "5500ms");

    let _events = reader.start_scanning(Scan::default()).await.unwrap();
    sim.take_requests();
    pause(21_000).await;
    let reads = sim.take_requests().into_iter().filter(|it| it.command == 0x80);
    assert_eq!(reads.map(|it| it.data[0]).collect::<Vec<_>>(), [1; 4]);
}
