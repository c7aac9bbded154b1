//! Host mode against the simulator, with each command's effect on the tag.

use tagwire::Rf;
use tagwire::feig::{Framing, Reader, Status, Storage};
use tagwire::{
    Afi, BlockSecurity, BlockSize, Dsfid, Endpoint, ErrorKind, Inventory, Outcome, Permanently,
    Protocol, TagError, Target, Uid,
};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, TagState};

use crate::{open, pattern, pause};

async fn desk(tags: impl IntoIterator<Item = Iso15693Tag>) -> (Field, Mr102, Reader) {
    let field = Field::from_iter(tags);
    let sim = Mr102::new(&field);
    let reader = open(&sim).await;
    // So that no later call asks for it.
    reader.page(1, Storage::Ram).await.unwrap();
    sim.take_requests();
    (field, sim, reader)
}

fn uids(inventory: &Inventory) -> Vec<Uid> {
    inventory.iter().map(|seen| seen.uid).collect()
}

#[tokio::test(start_paused = true)]
async fn seventy_tags_are_all_listed_twice_running() {
    let (field, sim, reader) = desk((1..=70).map(Iso15693Tag::slix)).await;
    for _ in 0..2 {
        let inventory = reader.inventory().await.unwrap();
        assert_eq!((uids(&inventory), inventory.is_complete()), (field.uids(), true));
        assert_eq!(sim.take_requests().len(), 3, "an RF reset and two pages");
    }
}

#[tokio::test(start_paused = true)]
async fn a_disturbed_inventory_is_resumed_or_says_that_it_is_incomplete() {
    let (field, sim, reader) = desk((1..=10).map(Iso15693Tag::slix)).await;
    sim.disturb_inventories(3, 3);
    let inventory = reader.inventory().await.unwrap();
    assert_eq!((uids(&inventory), inventory.is_complete()), (field.uids(), true));

    sim.disturb_inventories(u32::MAX, 4);
    let inventory = reader.inventory().await.unwrap();
    assert_eq!((uids(&inventory), inventory.is_complete()), (field.uids(), false));
}

#[tokio::test(start_paused = true)]
async fn listed_tags_stay_quiet_until_the_persistence_reset_or_an_rf_reset() {
    let (field, _sim, reader) = desk([Iso15693Tag::slix(1).with_dsfid(Dsfid(0x3E))]).await;
    let awake = async || reader.inventory_awake().await.unwrap();
    assert_eq!(awake().await.only().unwrap().dsfid, Some(Dsfid(0x3E)));
    pause(190).await;
    assert_eq!(awake().await.only().unwrap_err().kind(), ErrorKind::NoTag);
    pause(20).await;
    assert_eq!(awake().await.len(), 1);
    reader.reset_rf().await.unwrap();
    field.insert(Iso15693Tag::slix(2));
    assert_eq!(awake().await.only().unwrap_err().kind(), ErrorKind::SeveralTags);

    reader.set_rf(Rf::Off).await.unwrap();
    assert_eq!(awake().await.len(), 0);
    reader.set_rf(Rf::On).await.unwrap();
    assert_eq!(awake().await.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn whole_tags_are_read_in_as_few_exchanges_as_the_buffer_allows() {
    for (tag, exchanges) in [
        (Iso15693Tag::slix2(1), 2),
        (Iso15693Tag::new(0xE005_0000_0000_0001, 256, BlockSize::FOUR), 4),
        (Iso15693Tag::mb89r118(1), 6),
    ] {
        let data = pattern(tag.memory().len());
        let (uid, size) = (tag.uid(), tag.block_size());
        let (_field, sim, reader) = desk([tag.with_data(0, &data)]).await;
        let blocks = reader.tag(uid).read(..).await.unwrap();
        assert_eq!((blocks.as_bytes(), blocks.block_size()), (&data[..], size));
        assert_eq!(sim.take_requests().len(), exchanges);
        assert_eq!(reader.tag(uid).read(3..).await.unwrap().as_bytes(), &data[3 * size.get()..]);
        assert_eq!(reader.tag(uid).read(3..=70).await.unwrap().count(), 68);
    }
}

#[tokio::test(start_paused = true)]
async fn seventy_blocks_are_written_in_one_call() {
    let (field, sim, reader) = desk([Iso15693Tag::slix2(1)]).await;
    let (uid, data) = (field.uids()[0], pattern(280));
    reader.tag(uid).with_block_size(BlockSize::FOUR).write(5, &data).await.unwrap();
    assert_eq!(field.get(uid).unwrap().memory(), [&[0; 20][..], &data, &[0; 20]].concat());
    let counts: Vec<_> = sim.take_requests().iter().map(|request| request.data[11]).collect();
    assert_eq!(counts, [52, 18]);
}

#[tokio::test(start_paused = true)]
async fn other_buffers_and_standard_frames_give_other_chunks() {
    for (rx, tx, framing) in [
        (64, 64, Framing::Advanced),
        (4096, 4096, Framing::Advanced),
        (280, 512, Framing::Standard),
    ] {
        let field: Field = (1..=70).map(Iso15693Tag::mb89r118).collect();
        let sim = Mr102::builder(&field).frame_sizes(rx, tx).standard_frames().build();
        let reader = Reader::open(Endpoint::stream(Protocol::Feig, sim.connect()).framing(framing))
            .await
            .unwrap();
        assert_eq!(uids(&reader.inventory().await.unwrap()), field.uids());
        let tag = reader.tag(field.uids()[0]);
        tag.write_verified(0, &pattern(2000)).await.unwrap();
        assert_eq!(field.get(field.uids()[0]).unwrap().memory(), pattern(2000));
        assert_eq!(tag.security_status(..).await.unwrap().len(), 250);
        assert!(sim.take_requests().iter().all(|request| request.framing == framing));
    }
}

#[tokio::test(start_paused = true)]
async fn extended_addresses_reach_all_of_a_large_tag() {
    let (field, _sim, reader) = desk([Iso15693Tag::m24lr64(1)]).await;
    let (uid, data) = (field.uids()[0], pattern(8192));
    let tag = reader.tag(uid);
    tag.write(0, &data).await.unwrap();
    assert_eq!(field.get(uid).unwrap().memory(), data);
    assert_eq!(tag.read(0..2048).await.unwrap().as_bytes(), data);
    assert_eq!(tag.read(..).await.unwrap().as_bytes(), data);

    // This chip locks only whole sectors, which the SDK does not do.
    field.insert(field.get(uid).unwrap().with_locked(250..600));
    let status = tag.security_status(0..2048).await.unwrap();
    let locked: Vec<_> =
        (0..2048).filter(|&block| status[block] == BlockSecurity::Locked).collect();
    assert_eq!(locked, (250..600).collect::<Vec<_>>());
    assert_eq!(tag.write(590, &[0; 80]).await.unwrap_err().progress().unwrap().done, 590..590);
}

#[tokio::test(start_paused = true)]
async fn a_failed_write_says_what_was_written() {
    let (field, _sim, reader) = desk([Iso15693Tag::slix2(1).with_locked(72..73)]).await;
    let uid = field.uids()[0];
    let error = reader.tag(uid).write(4, &[0xAA; 300]).await.unwrap_err();
    assert_eq!((error.kind(), error.tag_error()), (ErrorKind::Tag, Some(TagError::Locked)));
    assert_eq!(error.status().map(Status::from), Some(Status::TagRefused));
    let progress = error.progress().unwrap();
    assert_eq!((progress.done.clone(), progress.uncertain.len()), (4..72, 0));
    assert_eq!(field.get(uid).unwrap().memory(), [&[0; 16][..], &[0xAA; 272], &[0; 32]].concat());
    assert_eq!(
        error.to_string(),
        "feig+stream: write: the tag refused (status 95): it is locked and cannot be changed (12) \
         (stopped at block 72; blocks 4 to 71 done)"
    );

    let error = reader.tag(uid).lock(70..75, Permanently).await.unwrap_err();
    assert_eq!(
        (error.tag_error(), error.progress().unwrap().done.clone()),
        (Some(TagError::AlreadyLocked), 70..72)
    );
}

#[tokio::test(start_paused = true)]
async fn every_tag_command_works_in_every_addressing_mode() {
    let uid = Iso15693Tag::slix(1).uid();
    for target in [Target::Uid(uid), Target::Selected, Target::Any] {
        let (field, _sim, reader) = desk([1, 2].map(Iso15693Tag::slix)).await;
        let bystander = field.uids()[1];
        match target {
            Target::Uid(_) => reader.tag(uid).stay_quiet().await.unwrap(),
            Target::Selected => reader.tag(uid).select().await.unwrap(),
            Target::Any => reader.tag(bystander).stay_quiet().await.unwrap(),
        }
        let before = field.get(bystander);
        let tag = reader.tag(target);
        tag.write(1, b"abcdefgh").await.unwrap();
        assert_eq!(tag.read(1..3).await.unwrap().as_bytes(), b"abcdefgh");
        tag.lock(2..=2, Permanently).await.unwrap();
        assert_eq!(
            tag.security_status(1..3).await.unwrap(),
            [BlockSecurity::Unlocked, BlockSecurity::Locked]
        );
        tag.write_afi(Afi(0xC2)).await.unwrap();
        tag.lock_afi(Permanently).await.unwrap();
        tag.write_dsfid(Dsfid(0x3E)).await.unwrap();
        tag.lock_dsfid(Permanently).await.unwrap();
        assert_eq!(tag.write_afi(Afi(0)).await.unwrap_err().tag_error(), Some(TagError::Locked));
        assert_eq!(
            tag.write_dsfid(Dsfid(0)).await.unwrap_err().tag_error(),
            Some(TagError::Locked)
        );
        let info = tag.system_info().await.unwrap();
        assert_eq!((info.uid, info.afi, info.dsfid), (uid, Some(Afi(0xC2)), Some(Dsfid(0x3E))));
        assert_eq!(info.memory.unwrap().blocks, 28);
        tag.reset_to_ready().await.unwrap();

        let after = field.get(uid).unwrap();
        assert_eq!((&after.memory()[4..12], after.is_locked(2)), (&b"abcdefgh"[..], true));
        assert_eq!(
            (after.afi(), after.dsfid(), after.state()),
            (Afi(0xC2), Dsfid(0x3E), TagState::Ready)
        );
        assert_eq!(field.get(bystander), before);
    }
}

#[tokio::test(start_paused = true)]
async fn failures_tell_the_tags_from_the_radios_and_the_readers() {
    let unknown = Iso15693Tag::new(0xE01D_0000_0000_0002, 28, BlockSize::FOUR);
    let (field, _sim, reader) =
        desk([Iso15693Tag::tag_it_plus(1), unknown.without_command(0x2B)]).await;
    let [texas, plain] = field.uids().try_into().unwrap();
    assert_eq!(reader.tag(Target::Any).read(0..1).await.unwrap_err().kind(), ErrorKind::Radio);
    assert_eq!(reader.tag(Target::Selected).read(0..1).await.unwrap_err().kind(), ErrorKind::NoTag);
    assert_eq!(reader.tag(plain).read(..).await.unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(
        reader.tag(plain).read(27..29).await.unwrap_err().tag_error(),
        Some(TagError::BlockUnavailable)
    );
    assert_eq!(reader.buffer_info().await.unwrap_err().kind(), ErrorKind::Reader);
    reader.tag(plain).write_verified(0, b"fine").await.unwrap();

    drop(field.remove(plain));
    reader.tag(texas).write_verified(0, b"fine").await.unwrap();
    // Without a UID the reader leaves the option flag clear, so this fails on the second try.
    field.insert(Iso15693Tag::tag_it_plus(1).with_locked(1..2));
    let error = reader.tag(Target::Any).write(0, b"flagflag").await.unwrap_err();
    let progress = error.progress().unwrap();
    assert_eq!(error.tag_error(), Some(TagError::Locked));
    assert_eq!((progress.done.clone(), progress.uncertain.len()), (0..1, 0));
    assert_eq!(&field.get(texas).unwrap().memory()[..8], b"flag\0\0\0\0");
}

#[tokio::test(start_paused = true)]
async fn bad_arguments_are_refused_before_anything_is_sent() {
    let (field, sim, reader) = desk([Iso15693Tag::slix(1)]).await;
    let tag = reader.tag(field.uids()[0]).with_block_size(BlockSize::FOUR);
    for result in [
        tag.read(3..3).await.map(drop),
        tag.read(0..=usize::MAX).await.map(drop),
        tag.write(0, &[]).await,
        tag.write(0, &[1; 7]).await,
        tag.write(65_535, &[1; 8]).await,
        tag.write(usize::MAX, &[1; 4]).await,
        tag.lock(65_536..65_537, Permanently).await,
        reader.tag(Target::Any).select().await,
        reader.tag("04A1B2C3".parse::<Uid>().unwrap()).system_info().await.map(drop),
    ] {
        let error = result.unwrap_err();
        assert_eq!(
            (error.kind(), error.outcome()),
            (ErrorKind::InvalidInput, Outcome::NotSent),
            "{error}"
        );
    }
    assert_eq!(sim.take_requests(), []);
}

#[tokio::test(start_paused = true)]
async fn concurrent_tasks_each_get_their_own_answers() {
    let (field, _sim, reader) = desk((1..=60).map(Iso15693Tag::slix2)).await;
    let tasks = field.uids().into_iter().map(|uid| {
        let reader = reader.clone();
        tokio::spawn(async move {
            let data = uid.as_bytes().repeat(40);
            reader.tag(uid).write(0, &data).await.unwrap();
            assert_eq!(reader.inventory().await.unwrap().len(), 60);
            assert_eq!(reader.tag(uid).read(..).await.unwrap().as_bytes(), data);
        })
    });
    futures::future::try_join_all(tasks).await.unwrap();
}
