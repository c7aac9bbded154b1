//! Each loss, on all four readers.

use tagwire_sim::{Dropout, Loss, Position, TagState};

use crate::{Host, KINDS, Kind, ONE, slix, state, uid};

/// Which of `count` reads succeed.
async fn reads(host: &mut Host, count: usize) -> Vec<bool> {
    let mut results = Vec::new();
    for _ in 0..count {
        results.push(host.call(&host.kind.read()).await.starts_with("00"));
    }
    results
}

#[tokio::test(start_paused = true)]
async fn a_tag_acts_on_a_request_whose_answer_is_lost_and_on_no_other() {
    for kind in KINDS {
        for (loss, byte) in [(Loss::Request, 0), (Loss::Access, 0), (Loss::Answer, 0x77)] {
            let field = slix([1]);
            let mut host = Host::of(kind, &field).await;
            field.inject_dropout(Dropout::new(loss, 1));
            assert_eq!(host.call(&kind.write()).await, kind.silence()[2], "{kind:?} {loss:?}");
            assert_eq!(field.get(uid(1)).unwrap().memory()[..4], [byte; 4], "{kind:?} {loss:?}");
            assert!(host.call(&kind.write()).await.starts_with("00"));
            assert_eq!((field.losses(uid(1)), field.losses(uid(2))), (1, 0));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_book_that_slides_in_is_listed_before_it_can_be_read() {
    for kind in KINDS {
        let field = slix([1]).with_air(1);
        field.set_position(uid(1), Position::CENTRE.with_loss(Loss::Access, 1.0));
        let mut host = Host::of(kind, &field).await;
        assert!(host.call(kind.inventory()).await.starts_with("00"), "{kind:?}");
        assert_eq!(host.call(&kind.read()).await, kind.silence()[1]);
        field.set_position(uid(1), Position::CENTRE);
        assert_eq!(reads(&mut host, 1).await, [true]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_still_tag_misses_two_inventories_and_answers_to_its_uid() {
    for kind in KINDS {
        let field = slix([1]).with_air(1);
        let mut host = Host::of(kind, &field).await;
        field.inject_dropout(Dropout::new(Loss::Answer, 2).of_command(0x01));
        for _ in 0..2 {
            assert_eq!(reads(&mut host, 1).await, [true]);
            assert_eq!(host.call(kind.inventory()).await, kind.silence()[0], "{kind:?}");
        }
        assert!(host.call(kind.inventory()).await.starts_with("00"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_dropout_waits_for_its_occasion_and_its_tag() {
    let field = slix([1, 2]);
    let mut host = Host::of(Kind::Dl990, &field).await;
    field.inject_dropout(Dropout::new(Loss::Answer, 9).of_tag(uid(2)));
    field.inject_dropout(Dropout::new(Loss::Answer, 2).after(1));
    assert_eq!(reads(&mut host, 4).await, [true, false, false, true]);
    host.expect(&[("10 06 00 00", "00 01 0000 01000000500104")]).await;
    field.mend();
    host.expect(&[("10 06 00 00", &format!("00 02 0000 {ONE} 0000 02000000500104"))]).await;
}

#[tokio::test(start_paused = true)]
async fn a_quiet_tag_wakes_when_it_loses_power_and_stay_quiet_can_be_lost_unseen() {
    for kind in KINDS {
        let field = slix([1]);
        let mut host = Host::of(kind, &field).await;
        field.inject_dropout(Dropout::new(Loss::Request, 1));
        let unheard = host.call(&kind.stay_quiet()).await;
        assert_eq!(state(&field, uid(1)), TagState::Ready);
        assert_eq!(host.call(&kind.stay_quiet()).await, unheard);
        assert_eq!(state(&field, uid(1)), TagState::Quiet);
        assert_eq!(host.call(kind.inventory()).await, kind.silence()[0]);
        field.inject_dropout(Dropout::new(Loss::Power, 1));
        assert!(host.call(kind.inventory()).await.starts_with("00"), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn chances_hold_and_a_seed_gives_one_course() {
    let course = async |seed, position| {
        let field = slix([1]).with_air(seed);
        field.inject(Loss::Answer, 0.1);
        field.set_position(uid(1), position);
        reads(&mut Host::of(Kind::Dl990, &field).await, 1000).await
    };
    let successes = |course: &[bool]| course.iter().filter(|&&it| it).count();
    let flat = course(1, Position::CENTRE).await;
    assert!((870..930).contains(&successes(&flat)), "{}", successes(&flat));
    assert_eq!(flat, course(1, Position::CENTRE).await);
    assert_ne!(flat, course(2, Position::CENTRE).await);
    // 0.9 × 0.8 × 0.8 × 0.5 is 0.288.
    let edge = successes(&course(1, Position::EDGE).await);
    assert!((245..330).contains(&edge), "{edge}");
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_misses_another_s_selection_stays_selected() {
    let field = slix([1, 2]);
    let mut host = Host::of(Kind::Rr9036, &field).await;
    host.expect(&[("25 00 02000000500104E0", "00")]).await;
    field.inject_dropout(Dropout::new(Loss::Request, 1).of_tag(uid(2)));
    let select = format!("25 00 {ONE}");
    host.expect(&[
        (&select, "00"),
        ("20 01 00", "0C"),
        (&select, "00"),
        ("20 01 00", "00 0000000000"),
    ])
    .await;
}
