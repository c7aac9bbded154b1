//! Reads, writes and locks, with no word on block size, option flag or chunks.

use tagwire::{BlockSecurity, BlockSize, ErrorKind, Permanently, Protocol, Target};
use tagwire_sim::{Iso15693Tag, OptionFlag};

use crate::rig::{Case, Rig, pattern};

pub(crate) async fn all(case: &Case) {
    read(case).await;
    write(case).await;
    lock(case).await;
    security_status(case).await;
}

async fn read(case: &Case) {
    let tag = case.start(case.chip.clone());
    if !case.can_read() {
        case.assert_unsupported(tag.read(..).await, "read");
        return case.assert_unsupported(tag.read(3..5).await, "read");
    }
    if case.has_unknown_size() {
        case.assert_unsupported(tag.read(..).await, "read");
    } else {
        let whole = tag.read(..).await.unwrap();
        assert_eq!(whole.as_bytes(), case.chip.memory());
        assert_eq!(whole.block_size(), case.chip.block_size());
    }
    // From an odd block on, and across a sector's end.
    let part = case.blocks().start + 1..case.blocks().end.min(37);
    let read = case.start(case.chip.clone()).read(part.clone()).await.unwrap();
    assert_eq!(read.as_bytes(), &case.chip.memory()[case.bytes(&part)]);
    assert_eq!(case.tag(), case.chip);

    drop(case.field.remove(case.chip.uid()));
    assert_eq!(tag.read(part).await.unwrap_err().kind(), ErrorKind::NoTag);
    let unread = case.reader.tag(case.chip.uid()).read(0..1).await;
    assert_eq!(unread.unwrap_err().kind(), ErrorKind::NoTag);
}

async fn write(case: &Case) {
    let (tag, blocks) = (case.start(case.chip.clone()), case.blocks());
    let data = pattern(case.bytes(&(0..3)).len(), 1);
    if !case.can_write() {
        case.assert_unsupported(tag.write(blocks.start, &data).await, "write");
        case.assert_unsupported(tag.write_verified(blocks.start, &data).await, "write");
        return assert_eq!(case.tag(), case.chip);
    }
    tag.write(blocks.start, &data).await.unwrap();
    let expected = case.chip.clone().with_data(blocks.start, &data);
    assert_eq!(case.tag(), expected);
    tag.write_verified(blocks.end - 3, &data).await.unwrap();
    assert_eq!(case.tag(), expected.with_data(blocks.end - 3, &data));

    let guarded = case.chip.clone().with_locked(blocks.start + 1..blocks.start + 2);
    let error = case.start(guarded.clone()).write(blocks.start, &data).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Tag, "{error}");
    assert_eq!(error.progress().unwrap().done, blocks.start..blocks.start + 1);
    assert_eq!(case.tag(), guarded.with_data(blocks.start, &data[case.bytes(&(0..1))]));
}

async fn lock(case: &Case) {
    let tag = case.start(case.chip.clone());
    let blocks = case.blocks().end.max(3) - 3..case.blocks().end.max(3) - 1;
    let result = tag.lock(blocks.clone(), Permanently).await;
    if case.reaches_blocks() && (case.chip.has_command(0x22) || case.is_paged()) {
        result.unwrap();
        assert_eq!(tag.lock(blocks.clone(), Permanently).await.unwrap_err().kind(), ErrorKind::Tag);
        assert_eq!(case.tag(), case.chip.clone().with_locked(blocks));
    } else {
        case.assert_unsupported(result, "lock");
        assert_eq!(case.tag(), case.chip);
    }
}

async fn security_status(case: &Case) {
    // These two call every block unlocked when they are read, and have no other way to tell.
    if !case.can_read() || case.name == "MB89R119" || case.is_paged() {
        let status = case.start(case.chip.clone()).security_status(3..5).await;
        return case.assert_unsupported(status, "get security status");
    }
    let end = case.blocks().end;
    let chip = case.chip.clone().with_locked(1..2).with_locked(end - 3..end - 1);
    let tag = case.start(chip.clone());
    let status = if case.has_unknown_size() {
        tag.security_status(..end).await
    } else {
        tag.security_status(..).await
    };
    let locked: Vec<_> = status.unwrap().iter().map(|&it| it == BlockSecurity::Locked).collect();
    assert_eq!(locked, (0..end).map(|block| chip.is_locked(block)).collect::<Vec<_>>());
}

/// A chip that is not in the table is written in whichever style it wants.
pub(crate) async fn unknown_chips(rig: &Rig) {
    for uid in [0xE01D_0000_0000_0001, 0xE007_E000_0000_0001] {
        for flag in [OptionFlag::Clear, OptionFlag::Set] {
            let chip = Iso15693Tag::new(uid, 20, BlockSize::FOUR).with_option_flag(flag);
            let uid = rig.present([chip.clone()])[0];
            rig.reader.tag(uid).write_verified(2, b"either way!!").await.unwrap();
            rig.reader.tag(uid).lock(18.., Permanently).await.unwrap();
            rig.reader.tag(uid).write_afi(tagwire::Afi(7)).await.unwrap();
            let expected = chip.with_data(2, b"either way!!").with_locked(18..20);
            assert_eq!(rig.field.get(uid).unwrap(), expected.with_afi(tagwire::Afi(7)));
        }
    }
}

/// With no UID to go by, neither the SDK nor a reader can look the chip up.
pub(crate) async fn without_a_uid(rig: &Rig) {
    let (tag, data) = (rig.reader.tag(Target::Any), pattern(32, 0));
    let uid = rig.present([Iso15693Tag::tag_it_standard(1)])[0];
    if rig.is(Protocol::Rr9036) {
        return rig.assert_unsupported(tag.read(0..8).await, "read");
    }
    tag.write_verified(0, &data).await.unwrap();
    assert_eq!(rig.field.get(uid).unwrap().memory(), data);
    rig.assert_unsupported(tag.read(..).await, "read");

    // Its system information has the UID, which shows that the size in it is wrong.
    let small = Iso15693Tag::every_chip(1).into_iter().filter(|it| it.0 == "ICODE SLI-L");
    rig.present(small.map(|(_, tag)| tag.with_data(0, &data)));
    assert_eq!(tag.read(..).await.unwrap().as_bytes(), data);
}
