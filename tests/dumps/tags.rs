//! Dumping and restoring ISO 15693 tags.

use std::sync::{Arc, Mutex};

use tagwire::dump::{Backup, Dump, Format, Part, Phase, Reason, Restore, Role};
use tagwire::{Afi, BlockSize, Dsfid, ErrorKind, Outcome, Permanently, Protocol};
use tagwire_sim::Iso15693Tag;

use crate::desk;

const READERS: [Protocol; 4] = [Protocol::Feig, Protocol::Rr9036, Protocol::Sl500, Protocol::Dl990];

fn used() -> Iso15693Tag {
    let tag = Iso15693Tag::slix2(1).with_data(15, b"two runs").with_data(79, &[9, 0, 0, 0]);
    tag.with_locked(15..16).with_afi(Afi(0x07)).with_dsfid(Dsfid(0x3E))
}

#[tokio::test(start_paused = true)]
async fn a_restore_writes_what_differs_and_neither_counter_nor_locks_unasked() {
    for protocol in READERS {
        let (reader, field) = desk(protocol).await;
        // The lock shows that a block which is the same is not written.
        let blank = Iso15693Tag::slix2(2).with_locked(0..4);
        let (old, new) = (field.insert(used()), field.insert(blank.clone()));
        let dump = reader.dump(old, Backup::default()).await.unwrap();
        assert_eq!(
            (dump.memory(), dump.is_locked(15), dump.is_locked(16)),
            (used().memory(), true, false)
        );

        let planned = reader.restore(new, &dump, Restore::default().dry_run()).await.unwrap();
        assert_eq!(field.get(new), Some(blank.clone()));
        let steps = Arc::new(Mutex::new(Vec::new()));
        let seen = steps.clone();
        let options = Restore::default()
            .on_progress(move |it| seen.lock().unwrap().push((it.phase, it.done, it.total)));
        let report = reader.restore(new, &dump, options).await.unwrap();
        assert_eq!(report, planned);
        assert_eq!(report.changed, [Part::Block(15), Part::Block(16), Part::Dsfid, Part::Afi]);
        let left_out = [
            (Part::Block(79), Reason::Never(Role::Counter)),
            (Part::Lock(15), Reason::NotAsked(Role::Locks)),
        ];
        assert_eq!(report.left_out, left_out);
        let expected = blank.with_data(15, b"two runs").with_afi(Afi(0x07)).with_dsfid(Dsfid(0x3E));
        assert_eq!(field.get(new), Some(expected.clone()));
        let steps = steps.lock().unwrap().clone();
        assert_eq!(
            (steps[0], steps[steps.len() - 1]),
            ((Phase::Reading, 0, 80), (Phase::Writing, 4, 4))
        );

        reader.tag(new).write_afi(Afi(0xC2)).await.unwrap();
        let options = Restore::default().locks(Permanently).keep_registers();
        assert_eq!(reader.restore(new, &dump, options).await.unwrap().changed, [Part::Lock(15)]);
        assert_eq!(field.get(new), Some(expected.with_locked(15..16).with_afi(Afi(0xC2))));
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_unless_the_dump_fits() {
    let tags = [
        (Iso15693Tag::slix(2), ErrorKind::Unsupported, "it has 80 blocks, and the tag 28"),
        (
            Iso15693Tag::new(0xE0FF_0000_0000_0001, 80, BlockSize::EIGHT),
            ErrorKind::Unsupported,
            "blocks of 4 bytes, and the tag of 8",
        ),
        (Iso15693Tag::slix2(2).with_locked(16..17), ErrorKind::Tag, "block 16 differs"),
    ];
    for protocol in READERS {
        let (reader, field) = desk(protocol).await;
        let dump = reader.dump(field.insert(used()), Backup::default()).await.unwrap();
        for (tag, kind, words) in tags.clone() {
            let uid = field.insert(tag.clone());
            let error = reader.restore(uid, &dump, Restore::default()).await.unwrap_err();
            assert_eq!((error.kind(), error.outcome()), (kind, Outcome::NotSent), "{error}");
            assert!(error.to_string().contains(words), "{error}");
            assert_eq!(field.get(uid), Some(tag));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_image_takes_the_tags_blocks_and_keeps_the_rest_of_its_last() {
    let (reader, field) = desk(Protocol::Feig).await;
    let uid = field.insert(Iso15693Tag::mb89r118(1).with_data(0, &[b'-'; 24]));
    reader.restore(uid, &Dump::raw(b"ten bytes.").unwrap(), Restore::default()).await.unwrap();
    assert_eq!(&field.get(uid).unwrap().memory()[..24], b"ten bytes.--------------");
    let error = reader.restore(uid, &Dump::raw(&[1; 2001]).unwrap(), Restore::default()).await;
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn every_chip_that_a_reader_can_write_is_dumped_loaded_and_restored() {
    for protocol in READERS {
        let (reader, field) = desk(protocol).await;
        for (name, chip) in Iso15693Tag::every_chip(1) {
            let uid = field.insert(chip.clone());
            let Ok(memory) = reader.tag(uid).read(..).await else { continue };
            let last = memory.count() - 2;
            // Some readers cannot write every size of block.
            let block = memory.iter().nth(last).unwrap();
            if reader
                .tag(uid)
                .write(last, block)
                .await
                .is_err_and(|it| it.kind() == ErrorKind::Unsupported)
            {
                continue;
            }
            field.insert(chip.clone().with_data(last, b"!"));
            let dump = reader
                .dump(uid, Backup::default())
                .await
                .unwrap_or_else(|it| panic!("{name}: {it}"));
            let file =
                dump.encode(Format::Flipper).or_else(|_| dump.encode(Format::Image)).unwrap();

            field.insert(chip);
            let report =
                reader.restore(uid, &Dump::parse(&file).unwrap(), Restore::default()).await;
            assert_eq!(report.unwrap().changed, [Part::Block(last)], "{name}");
            assert_eq!(field.insert_dump(&dump).unwrap(), uid);
            assert_eq!(field.remove(uid).unwrap().memory(), dump.memory(), "{name}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_does_not_tell_its_size_needs_to_be_told() {
    let (reader, field) = desk(Protocol::Rr9036).await;
    let uid = field
        .insert(Iso15693Tag::new(0xE0FF_0000_0000_0001, 9, BlockSize::FOUR).without_command(0x2B));
    assert_eq!(
        reader.dump(uid, Backup::default()).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    let dump = reader.dump(uid, Backup::default().blocks(9)).await.unwrap();
    assert_eq!((dump.block_count(), dump.afi()), (9, None));

    let error =
        reader.restore(uid, &Dump::raw(&[1; 40]).unwrap(), Restore::default()).await.unwrap_err();
    assert_eq!(
        (error.outcome(), field.get(uid).unwrap().memory()),
        (Outcome::NotSent, &[0; 36][..])
    );
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_leaves_halfway_is_finished_by_the_next_restore() {
    let (reader, field) = desk(Protocol::Sl500).await;
    let (uid, dump) = (field.insert(Iso15693Tag::slix(1)), Dump::raw(&[7; 112]).unwrap());
    let (hand, desk) = (Arc::new(Mutex::new(None)), field.clone());
    let taken = hand.clone();
    let options = Restore::default().on_progress(move |step| {
        if step.phase == Phase::Writing && step.done > 0 {
            *taken.lock().unwrap() = desk.remove(uid);
        }
    });
    // Spawning shows that the future is `Send`.
    let (other, copy) = (reader.clone(), dump.clone());
    let error = tokio::spawn(async move { other.restore(uid, &copy, options).await })
        .await
        .unwrap()
        .unwrap_err();
    assert!(error.to_string().contains("16 of 28 changes were made"), "{error}");

    field.insert(hand.lock().unwrap().take().unwrap());
    assert_eq!(reader.restore(uid, &dump, Restore::default()).await.unwrap().changed.len(), 12);
    assert_eq!(field.get(uid).unwrap().memory(), [7; 112]);
}
