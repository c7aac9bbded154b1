//! Tags with protected blocks, on readers that take a tag's power now and then.

use tagwire::dump::{Backup, Dump, Format, Part, Reason, Restore};
use tagwire::{
    BlockSize, Eas, ErrorKind, PasswordKind, Permanently, Protocol, Reader, Secret, TagError,
    Target,
};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::feig::{self, Mr102};
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Dropout, Field, Iso15693Tag, Line, Loss};
use tokio::time::sleep;

use crate::{all_of, line, ms, open};

const READ: [u8; 4] = *b"open";
const WRITE: [u8; 4] = *b"edit";

fn protected() -> Iso15693Tag {
    let tag = Iso15693Tag::slix2(1)
        .with_data(0, b"private!")
        .with_read_protection(0..2)
        .with_write_protection(0..4);
    tag.with_password(PasswordKind::Read, READ).with_password(PasswordKind::Write, WRITE)
}

/// The readers that can present a password, each with the firmware that makes that hardest.
async fn awkward_readers(tag: &Iso15693Tag) -> Vec<(Reader, Field)> {
    let fields = [(); 4].map(|()| Field::from_iter([tag.clone()]));
    let lines: [(_, Line); 4] = [
        (
            Protocol::Feig,
            Mr102::builder(&fields[0]).quirk(feig::Quirk::PersistenceResetsField).build().into(),
        ),
        (Protocol::Sl500, Sl500::new(&fields[1]).with_quirk(sl500::Quirk::ModeDropsField).into()),
        (Protocol::Sl500, Sl500::new(&fields[2]).into()),
        (Protocol::Dl990, Dl990::new(&fields[3]).with_quirk(dl990::Quirk::FailuresAsNoTag).into()),
    ];
    let mut readers = Vec::new();
    for ((protocol, line), field) in lines.into_iter().zip(fields) {
        readers.push((open(protocol, line).await, field));
    }
    readers
}

#[tokio::test(start_paused = true)]
async fn a_handle_with_passwords_works_whenever_the_tag_loses_power() {
    for (reader, field) in awkward_readers(&protected()).await {
        let (uid, protocol) = (all_of(reader.inventory().await)[0], reader.protocol());
        reader.tag(uid).read(0..2).await.unwrap_err();
        let tag = reader.tag(uid).with_password(PasswordKind::Read, Secret::new(READ));
        let tag = tag.with_password(PasswordKind::Write, Secret::new(WRITE));
        for _ in 0..2 {
            assert_eq!(tag.read(0..2).await.unwrap().as_bytes(), b"private!", "{protocol}");
            reader.inventory().await.unwrap();
            sleep(ms(500)).await;
        }
        for blocks_written in 0..4 {
            field.inject_dropout(
                Dropout::new(Loss::Power, 1).of_command(0x21).after(blocks_written),
            );
            field.inject_dropout(Dropout::new(Loss::Power, 1).of_command(0x23));
            let data = [u8::try_from(blocks_written).unwrap(); 16];
            tag.write_verified(0, &data).await.unwrap();
            assert_eq!(field.get(uid).unwrap().memory()[..16], data, "{protocol}");
        }
        assert_eq!(field.losses(uid), 8, "{protocol}");
        assert!(!format!("{tag:?}").contains("111"), "{tag:?}");

        let wrong = reader.tag(uid).with_password(PasswordKind::Read, Secret::new([0; 4]));
        assert_eq!(
            wrong.read(0..2).await.unwrap_err().kind(),
            ErrorKind::Authentication,
            "{protocol}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_sl500_keeps_a_presented_password_through_refusals_silent_eas_and_lists() {
    let field = Field::from_iter([protected().with_read_protection(0..80)]);
    let reader =
        open(Protocol::Sl500, Sl500::new(&field).with_quirk(sl500::Quirk::ModeDropsField)).await;
    let tag = reader.tag(all_of(reader.inventory().await)[0]);
    assert_eq!(tag.read(0..1).await.unwrap_err().kind(), ErrorKind::Tag);
    tag.present_password(PasswordKind::Read, &Secret::new(READ)).await.unwrap();
    let before = field.times_switched_off();
    assert_eq!(tag.eas().await.unwrap(), Eas::Off);
    assert_eq!(tag.write(0, b"nope").await.unwrap_err().kind(), ErrorKind::Tag);
    assert_eq!(tag.read(0..2).await.unwrap().as_bytes(), b"private!");
    assert_eq!(field.times_switched_off(), before);
}

#[tokio::test(start_paused = true)]
async fn an_sl500_whose_mode_drops_the_field_lists_cards_of_both_types() {
    let field = Field::new();
    for number in 1..=3 {
        field.insert_card(tagwire_sim::Card::classic_1k(&[number, 2, 3, 4]));
    }
    field.insert_card(tagwire_sim::Card::processor_b([5, 6, 7, 8], |_| vec![0x90, 0x00]));
    let reader =
        open(Protocol::Sl500, Sl500::new(&field).with_quirk(sl500::Quirk::ModeDropsField)).await;
    for _ in 0..2 {
        assert_eq!(all_of(reader.cards().await).len(), 4);
    }
}

fn unknown(dump: &Dump) -> Vec<usize> {
    (0..dump.block_count()).filter(|&block| dump.block(block).is_none()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_dump_keeps_what_can_be_read_and_marks_the_rest_unknown() {
    let st = || {
        Iso15693Tag::new(0xE002_2400_0000_0001, 128, BlockSize::FOUR)
            .with_data(21, b"kept")
            .with_locked(21..22)
    };
    let slix2 = || Iso15693Tag::slix2(1).with_data(21, b"kept").with_locked(21..22);
    for (chip, refused) in [
        (slix2().with_read_protection(0..2), vec![0, 1]),
        (st().with_read_protection(20..21), vec![20]),
        (slix2().with_reported_blocks(81), vec![80]),
    ] {
        let mut readers = awkward_readers(&chip).await;
        let field = Field::from_iter([chip.clone()]);
        readers.push((open(Protocol::Rr9036, line(Protocol::Rr9036, &field)).await, field));
        for (reader, _) in readers {
            let dump = reader.dump(chip.uid(), Backup::default()).await.unwrap();
            let found = (unknown(&dump), dump.block(21), dump.is_locked(21));
            assert_eq!(found, (refused.clone(), Some(&b"kept"[..]), true), "{reader:?}");
            assert_eq!(Dump::parse(&dump.encode(Format::Flipper).unwrap()).unwrap(), dump);
            assert!(dump.encode(Format::Image).is_err());

            let report = reader.restore(chip.uid(), &dump, Restore::default()).await.unwrap();
            let left_out: Vec<_> =
                refused.iter().map(|&block| (Part::Block(block), Reason::Unknown)).collect();
            assert_eq!((report.changed, report.left_out), (vec![], left_out), "{reader:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dump_with_the_read_password_is_whole_and_one_of_no_readable_block_fails() {
    let chip = protected().with_read_protection(0..80);
    for (reader, _) in awkward_readers(&chip).await {
        let error = reader.dump(chip.uid(), Backup::default().blocks(8)).await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::Tag && error.to_string().contains("need a password"),
            "{error}"
        );
        let dump = reader
            .dump(chip.uid(), Backup::default().read_password(Secret::new(READ)))
            .await
            .unwrap();
        assert_eq!((unknown(&dump), dump.memory()), (vec![], chip.memory()), "{reader:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn sts_code_15_is_read_protection() {
    let chip =
        Iso15693Tag::new(0xE002_2400_0000_0001, 128, BlockSize::FOUR).with_read_protection(0..1);
    for protocol in [Protocol::Feig, Protocol::Rr9036] {
        let reader = open(protocol, line(protocol, &Field::from_iter([chip.clone()]))).await;
        let error = reader.tag(chip.uid()).read(0..1).await.unwrap_err();
        assert_eq!(
            (error.tag_error(), u8::from(TagError::ReadProtected)),
            (Some(TagError::ReadProtected), 0x15)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_lock_on_a_chip_with_sectors_is_refused_however_the_tag_is_named() {
    // Like an M24LR04E behind a reader that would turn the lock into that of a sector.
    let chip = Iso15693Tag::new(0xE002_5A00_0000_0001, 128, BlockSize::FOUR);
    for protocol in Protocol::all() {
        let field = Field::from_iter([chip.clone()]);
        let reader = open(protocol, line(protocol, &field)).await;
        reader.tag(chip.uid()).select().await.unwrap();
        for target in [chip.uid().into(), Target::Selected] {
            let error = reader.tag(target).lock(3..4, Permanently).await.unwrap_err();
            assert!(
                error.kind() == ErrorKind::Unsupported
                    && error.to_string().contains("sectors of 32"),
                "{error}"
            );
        }
        assert!(!field.get(chip.uid()).unwrap().is_locked(3));
    }
}
