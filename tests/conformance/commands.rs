//! System information, AFI and DSFID, a tag's states, custom commands, and what a reader says it can do.

use tagwire::{Afi, Dsfid, ErrorKind, Feature, Permanently, Protocol, Target};
use tagwire_sim::{Iso15693Tag, TagState};

use crate::rig::{Case, Rig};

pub(crate) async fn all(case: &Case) {
    system_info(case).await;
    afi(case).await;
    dsfid(case).await;
    quiet_and_reset(case).await;
    select(case).await;
    custom_command(case).await;
}

async fn system_info(case: &Case) {
    let tag = case.start(case.chip.clone().with_afi(Afi(0xC2)).with_dsfid(Dsfid(0x3E)));
    let result = tag.system_info().await;
    if !case.chip.has_command(0x2B) {
        return case.assert_lacking(result, "get system information");
    }
    let info = result.unwrap();
    assert_eq!(info.uid, case.chip.uid());
    assert_eq!((info.afi, info.dsfid), (Some(Afi(0xC2)), Some(Dsfid(0x3E))));
    // Whatever the chip claims, the size is right or left out.
    let size = info.memory.map(|memory| (memory.blocks, memory.block_size));
    let truth = (case.blocks().end, case.chip.block_size());
    assert_eq!(size, (!case.has_unknown_size()).then_some(truth));
}

async fn afi(case: &Case) {
    let tag = case.start(case.chip.clone());
    let (written, locked) = (tag.write_afi(Afi(0xC2)).await, tag.lock_afi(Permanently).await);
    if case.chip.has_command(0x27) {
        written.and(locked).unwrap();
        case.assert_refused(tag.write_afi(Afi(1)).await);
        assert_eq!((case.tag().afi(), case.tag().dsfid()), (Afi(0xC2), Dsfid(0)));
    } else {
        case.assert_lacking(written, "write AFI");
        case.assert_lacking(locked, "lock AFI");
        assert_eq!(case.tag(), case.chip);
    }
}

async fn dsfid(case: &Case) {
    let tag = case.start(case.chip.clone());
    let (written, locked) = (tag.write_dsfid(Dsfid(0x3E)).await, tag.lock_dsfid(Permanently).await);
    if case.chip.has_command(0x29) {
        written.and(locked).unwrap();
        case.assert_refused(tag.write_dsfid(Dsfid(1)).await);
        assert_eq!((case.tag().afi(), case.tag().dsfid()), (Afi(0), Dsfid(0x3E)));
    } else {
        case.assert_lacking(written, "write DSFID");
        case.assert_lacking(locked, "lock DSFID");
        assert_eq!(case.tag(), case.chip);
    }
}

async fn quiet_and_reset(case: &Case) {
    let tag = case.start(case.chip.clone());
    tag.stay_quiet().await.unwrap();
    assert_eq!(case.tag().state(), TagState::Quiet);
    let result = tag.reset_to_ready().await;
    if case.chip.has_command(0x26) {
        result.unwrap();
        assert_eq!(case.tag().state(), TagState::Ready);
    } else {
        case.assert_lacking(result, "reset to ready");
    }
    tag.stay_quiet().await.unwrap();
    let inventory = case.reader.inventory().await.unwrap();
    assert!(inventory.iter().any(|seen| seen.uid == case.chip.uid()), "a quiet tag is there too");
}

async fn select(case: &Case) {
    let result = case.start(case.chip.clone()).select().await;
    if !case.chip.has_command(0x25) {
        return case.assert_lacking(result, "select");
    }
    result.unwrap();
    assert_eq!(case.tag().state(), TagState::Selected);
    if case.chip.has_command(0x27) {
        case.reader.tag(Target::Selected).write_afi(Afi(0x07)).await.unwrap();
        assert_eq!(case.tag().afi(), Afi(0x07));
    }
}

async fn custom_command(case: &Case) {
    let tag = case.start(case.chip.clone().with_custom_command(0xB2, &[0xAA, 0x03], b"yes"));
    let result = tag.custom_command(0xB2, &[0xAA, 0x03], 3).await;
    if case.is(Protocol::Rr9036) {
        return case.assert_unsupported(result, "custom command");
    }
    assert_eq!(result.unwrap(), b"yes"[..]);
    assert_eq!(tag.custom_command(0xB3, &[], 3).await.unwrap_err().kind(), ErrorKind::Tag);
}

/// A reader says yes to just what then works.
pub(crate) async fn supports(rig: &Rig) {
    let reader = &rig.reader;
    let check = async |feature, expected: bool, result: tagwire::Result<()>, operation| {
        assert_eq!(reader.supports(feature).await.unwrap(), expected, "{feature:?}");
        if expected { result.unwrap() } else { rig.assert_unsupported(result, operation) }
    };
    let uid = rig.present([Iso15693Tag::slix(1).with_custom_command(0xA2, &[], &[])])[0];
    let passes_all = !rig.is(Protocol::Rr9036);
    let any = reader.tag(Target::Any).read(0..1).await.map(drop);
    check(Feature::AnyTag, passes_all, any, "read").await;
    let custom = reader.tag(uid).custom_command(0xA2, &[], 0).await.map(drop);
    check(Feature::CustomCommands, passes_all, custom, "custom command").await;
    // Only now, as an inventory may leave the tag quiet.
    check(Feature::Iso15693, true, reader.inventory().await.map(drop), "inventory").await;

    let uid = rig.present([Iso15693Tag::m24lr64(1)])[0];
    let far = reader.tag(uid).read(300..301).await.map(drop);
    check(Feature::ExtendedBlocks, passes_all, far, "read").await;

    let has_cards = rig.is(Protocol::Sl500) || rig.is(Protocol::Dl990);
    check(Feature::Cards, has_cards, reader.cards().await.map(drop), "list cards").await;
    assert_eq!(reader.supports(Feature::Apdus).await.unwrap(), has_cards);
}
