//! A list that is called complete has every tag, and leaves none hidden.

use tagwire::{Endpoint, ErrorKind, Protocol, Reader, Rf, Target, Typed, Watch};
use tagwire_sim::dl990::{self, Dl990};
use tagwire_sim::rr9036::{self, Rr9036};
use tagwire_sim::sl500::{self, Sl500};
use tagwire_sim::{Field, Iso15693Tag, Line, TagState};
use tokio::time::sleep;

use crate::{Host, all_of, books, line, ms, open, sorted};

fn quiet(field: &Field) -> usize {
    field.uids().iter().filter(|&&uid| field.get(uid).unwrap().state() == TagState::Quiet).count()
}

#[tokio::test(start_paused = true)]
async fn a_short_reply_is_not_the_end() {
    for (tags, seed) in (0..=20).zip(1..) {
        let fields = [(); 5].map(|()| books(tags).with_air(seed));
        let two = |field| Dl990::new(field).with_tags_per_inventory(2);
        let readers: [(_, Line); 5] = [
            (Protocol::Dl990, two(&fields[0]).into()),
            (Protocol::Dl990, two(&fields[1]).with_quirk(dl990::Quirk::IgnoresMasks).into()),
            (Protocol::Dl990, two(&fields[2]).with_quirk(dl990::Quirk::RefusesMasks).into()),
            (Protocol::Sl500, Sl500::new(&fields[3]).with_tags_per_inventory(2).into()),
            (Protocol::Sl500, Sl500::new(&fields[4]).with_tags_per_inventory(1).into()),
        ];
        for (number, (protocol, sim)) in readers.into_iter().enumerate() {
            let reader = open(protocol, sim).await;
            for _ in 0..2 {
                assert_eq!(all_of(reader.inventory().await), fields[0].uids(), "reader {number}");
            }
            assert!(protocol == Protocol::Sl500 || quiet(&fields[number]) == 0);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn tags_whose_uids_differ_only_in_the_chip_are_told_apart() {
    let field = Field::from_iter([
        Iso15693Tag::slix(1),
        Iso15693Tag::slix2(1),
        Iso15693Tag::tag_it_plus(1),
    ]);
    let reader = open(Protocol::Dl990, Dl990::new(&field).with_tags_per_inventory(2)).await;
    assert_eq!(all_of(reader.inventory().await), sorted(field.uids()));
}

#[tokio::test(start_paused = true)]
async fn a_watch_that_is_killed_at_any_moment_hides_no_tag() {
    let chips: [fn(u32) -> Iso15693Tag; 2] = [Iso15693Tag::slix, Iso15693Tag::tag_it_standard];
    for (protocol, chip) in Protocol::all().flat_map(|it| chips.map(|chip| (it, chip))) {
        let field: Field = (1..=5).map(chip).collect();
        let sim = line(protocol, &field);
        for moment in (0..400).step_by(7) {
            let host = Host::start(protocol, &sim).await;
            assert_eq!(
                all_of(host.reader.inventory().await),
                field.uids(),
                "{protocol} before {moment}"
            );
            let _watch = host.reader.watch(Watch::default());
            sleep(ms(moment)).await;
            host.kill().await;
            assert!(protocol != Protocol::Dl990 || quiet(&field) == 0);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn without_masks_a_tag_that_cannot_be_woken_is_never_made_quiet() {
    let field: Field = (1..=3).map(Iso15693Tag::tag_it_standard).collect();
    let reader =
        open(Protocol::Dl990, Dl990::new(&field).with_quirk(dl990::Quirk::IgnoresMasks)).await;
    let inventory = reader.inventory().await.unwrap();
    assert_eq!((inventory.len(), inventory.is_complete(), quiet(&field)), (3, false, 0));
}

#[tokio::test(start_paused = true)]
async fn an_sl500s_antenna_is_switched_on() {
    use sl500::Quirk::{ModeLeavesAntenna, SlowAntenna, StartsWithAntennaOff};

    let field = books(6);
    let card = field.insert_card(tagwire_sim::Card::classic_1k(&[1, 2, 3, 4]));
    let quirks = [ModeLeavesAntenna, StartsWithAntennaOff, SlowAntenna];
    let sim = quirks.into_iter().fold(Sl500::new(&field), Sl500::with_quirk);
    let reader = open(Protocol::Sl500, sim.clone()).await;
    let Typed::Sl500(typed) = reader.typed().await.unwrap() else { panic!() };
    for _ in 0..2 {
        reader.tag(field.uids()[0]).read(0..1).await.unwrap();
        assert_eq!(all_of(reader.inventory().await), field.uids());
        assert_eq!(all_of(reader.cards().await), [card]);
        for _ in 0..2 {
            assert_eq!(typed.type_a().await.activate(tagwire::Wake::All).await.unwrap().uid, card);
            sim.restart();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_sl500_leaves_a_single_tag_ready_for_commands_to_any_tag() {
    for tag in [Iso15693Tag::slix(1), Iso15693Tag::tag_it_standard(1)] {
        let reader = open(Protocol::Sl500, Sl500::new(&Field::from_iter([tag]))).await;
        assert_eq!(all_of(reader.inventory().await).len(), 1);
        reader.tag(Target::Any).read(0..1).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_feigs_field_is_switched_on_unless_this_program_switched_it_off() {
    let field = books(2);
    let sim = line(Protocol::Feig, &field);
    let host = Host::start(Protocol::Feig, &sim).await;
    let Typed::Feig(typed) = host.reader.typed().await.unwrap() else { panic!() };
    typed.set_rf(tagwire::Rf::Off).await.unwrap();
    assert_eq!((all_of(host.reader.inventory().await), field.is_on()), (vec![], false));
    host.kill().await;
    assert_eq!(all_of(open(Protocol::Feig, sim).await.inventory().await), field.uids());
}

#[tokio::test(start_paused = true)]
async fn a_feigs_field_comes_back_if_another_program_switches_it_off_later() {
    let (field, book) = (Field::new(), Iso15693Tag::slix(1));
    let sim = tagwire_sim::feig::Mr102::new(&field);
    let connect = || Endpoint::stream(Protocol::Feig, sim.connect());
    let reader = Reader::open(connect()).await.unwrap();
    assert_eq!(all_of(reader.inventory().await), []);
    tagwire::feig::Reader::open(connect()).await.unwrap().set_rf(Rf::Off).await.unwrap();
    let uid = field.insert(book);
    sleep(ms(10_000)).await;
    assert_eq!(all_of(reader.inventory().await), [uid]);
}

#[tokio::test(start_paused = true)]
async fn an_idle_watch_leaves_the_field_on() {
    for protocol in [Protocol::Rr9036, Protocol::Sl500, Protocol::Dl990] {
        let field = Field::new();
        let _watch = open(protocol, line(protocol, &field)).await.watch(Watch::default());
        sleep(ms(1000)).await;
        let before = field.times_switched_off();
        sleep(ms(10_000)).await;
        assert_eq!((field.times_switched_off(), field.is_on()), (before, true), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_rr9036_lists_again_whether_or_not_its_reset_reaches_quiet_tags() {
    let field = books(3);
    let sim = Rr9036::new(&field).with_quirk(rr9036::Quirk::ResetMissesQuietTags);
    let reader = open(Protocol::Rr9036, sim).await;
    for _ in 0..3 {
        assert_eq!(all_of(reader.inventory().await), field.uids());
    }
}

#[tokio::test(start_paused = true)]
async fn a_field_that_is_found_off_is_switched_on_unless_this_program_switched_it_off() {
    let field = books(1);
    let (sim, uid) = (line(Protocol::Rr9036, &field), field.uids()[0]);
    let first = Host::start(Protocol::Rr9036, &sim).await;
    let Typed::Rr9036(typed) = first.reader.typed().await.unwrap() else { panic!() };
    typed.set_rf(Rf::Off).await.unwrap();
    assert_eq!(typed.inventory().await.unwrap_err().kind(), ErrorKind::Reader);
    assert_eq!(typed.tag(uid).read(0..1).await.unwrap_err().kind(), ErrorKind::Reader);
    first.kill().await;
    assert!(!field.is_on());

    let next = open(Protocol::Rr9036, sim).await;
    assert_eq!(next.tag(uid).read(0..1).await.unwrap().as_bytes(), [0, 0, 0, 1]);
}
