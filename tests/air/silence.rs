//! Silence is never a refusal.

use tagwire::dump::{Backup, Dump, Format, Restore};
use tagwire::{Afi, BlockSize, Dsfid, Endpoint, Protocol, Reader, Uid};
use tagwire_sim::sl500::{Quirk, Sl500};
use tagwire_sim::{Card, Dropout, Field, Iso15693Tag, Loss};

use crate::{line, open};

const SYSTEM_INFO: u8 = 0x2B;
const SECURITY_STATUS: u8 = 0x2C;

fn secured(tag: Iso15693Tag) -> Iso15693Tag {
    tag.with_afi(Afi(7)).with_dsfid(Dsfid(0x3E)).with_data(0, b"book").with_locked(0..1)
}

fn is_whole(dump: &Dump, tag: &Iso15693Tag) -> bool {
    (dump.afi(), dump.dsfid(), dump.memory()) == (Some(Afi(7)), Some(Dsfid(0x3E)), tag.memory())
        && dump.is_locked(0)
}

#[tokio::test(start_paused = true)]
async fn a_dump_with_one_lost_answer_anywhere_is_whole() {
    let unknown = Iso15693Tag::new(Uid::from(0xE01D_0000_0000_0001), 16, BlockSize::FOUR);
    for tag in [Iso15693Tag::slix(1), Iso15693Tag::slix2(1), unknown].map(secured) {
        for (protocol, lost) in Protocol::all().flat_map(|it| (0..12).map(move |lost| (it, lost))) {
            let field = Field::from_iter([tag.clone()]);
            let reader = open(protocol, line(protocol, &field)).await;
            field.inject_dropout(Dropout::new(Loss::Answer, 1).after(lost));
            let dump = reader.dump(tag.uid(), Backup::default()).await.unwrap();
            assert!(is_whole(&dump, &tag), "{protocol}, answer {lost}: {dump:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_chip_that_has_a_command_and_never_answers_it_gives_no_dump() {
    for (protocol, code) in
        Protocol::all().flat_map(|it| [(it, SYSTEM_INFO), (it, SECURITY_STATUS)])
    {
        let tag = secured(Iso15693Tag::slix2(1));
        let field = Field::from_iter([tag.clone()]);
        let reader = open(protocol, line(protocol, &field)).await;
        field.inject_dropout(Dropout::new(Loss::Answer, 1000).of_command(code));
        match reader.dump(tag.uid(), Backup::default()).await {
            // The RR9036 gets the status with the blocks.
            Ok(dump) => {
                assert!(protocol == Protocol::Rr9036 && is_whole(&dump, &tag), "{protocol}")
            }
            Err(error) => assert!(!error.kind().is_link(), "{error}"),
        }
        // The chip table would give one block less than the tag has.
        assert!(
            reader.tag(tag.uid()).read(..).await.map_or(code == SYSTEM_INFO, |it| it.count() == 80)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_register_that_could_not_be_read_stays_unknown_in_the_file_and_is_not_restored() {
    let field = Field::new();
    let old = field.insert(Iso15693Tag::tag_it_standard(1).with_data(0, b"book"));
    let new = field.insert(Iso15693Tag::slix(2).with_afi(Afi(7)));
    let reader = open(Protocol::Sl500, line(Protocol::Sl500, &field)).await;
    let file = reader.dump(old, Backup::default()).await.unwrap().encode(Format::Flipper).unwrap();
    assert!(String::from_utf8_lossy(&file).contains("# The AFI is not known\nAFI: 00\n"));

    reader.restore(new, &Dump::parse(&file).unwrap(), Restore::default()).await.unwrap();
    let restored = field.get(new).unwrap();
    assert_eq!((&restored.memory()[..4], restored.afi()), (&b"book"[..], Afi(7)));
}

#[tokio::test(start_paused = true)]
async fn a_read_and_a_write_ride_out_two_lost_answers() {
    for protocol in Protocol::all() {
        let field = Field::from_iter([Iso15693Tag::slix(1)]);
        let tag = open(protocol, line(protocol, &field)).await.tag(field.uids()[0]);
        tag.read(..).await.unwrap();
        field.inject_dropout(Dropout::new(Loss::Request, 2).of_command(0x21));
        tag.write(0, b"book").await.unwrap();
        field.inject_dropout(Dropout::new(Loss::Answer, 2));
        assert_eq!(tag.read(0..1).await.unwrap().as_bytes(), b"book", "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn lost_answers_do_not_make_a_card_smaller() {
    for (protocol, seed) in [Protocol::Sl500, Protocol::Dl990]
        .into_iter()
        .flat_map(|it| (0..40).map(move |seed| (it, seed)))
    {
        let field = Field::new().with_air(seed);
        let uid = field.insert_card(Card::ntag213([4, 1, 2, 3, 4, 5, 6]));
        let reader = open(protocol, line(protocol, &field)).await;
        field.inject(Loss::Access, 0.2);
        assert_eq!(reader.ultralight(uid).layout().await.unwrap().pages(), 45, "{protocol} {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_sl500_that_leaves_the_size_out_never_takes_the_table_for_lost_answers() {
    for seed in 0..300 {
        let field = Field::from_iter([Iso15693Tag::slix2(1)]).with_air(seed);
        let sim = Sl500::new(&field).with_quirk(Quirk::ShortSystemInfo);
        let reader = Reader::open(Endpoint::stream(Protocol::Sl500, sim.connect())).await.unwrap();
        field.inject(Loss::Answer, 0.3);
        // The table has 79 blocks.
        let read = reader.tag(field.uids()[0]).read(..).await;
        assert!(read.map_or(true, |blocks| blocks.count() == 80), "seed {seed}");
    }
}
