//! ISO 15693 tags, with the same tests for each of the three readers.

use tagwire::{Afi, BlockSecurity, BlockSize, Dsfid, ErrorKind, Permanently, Target, WriteStyle};
use tagwire_sim::{Field, Iso15693Tag, OptionFlag, TagState};

use crate::{is_refused_unsent, kind, ms, uids};

/// Full of the bytes that the protocols give a meaning, and with no short period.
fn awkward(len: usize) -> Vec<u8> {
    (0..len).map(|i| [0xAA, 0xBB, 0x00, 0x02, 0x03][(i + i / 7 + i / 61) % 5]).collect()
}

fn large(flag: OptionFlag) -> Iso15693Tag {
    Iso15693Tag::new(0xE005_0000_AA00_BBAA, 256, BlockSize::FOUR).with_option_flag(flag)
}

macro_rules! suite {
    ($name:ident, $sim:ty, $open:path, whole_tag: $whole_tag:literal, modes: $modes:expr) => {
        mod $name {
            use super::*;

            async fn desk(
                tags: impl IntoIterator<Item = Iso15693Tag>,
            ) -> (Field, $sim, tagwire::$name::Reader) {
                let field = Field::from_iter(tags);
                let sim = <$sim>::new(&field);
                let reader = $open(&sim).await;
                (field, sim, reader)
            }

            #[tokio::test(start_paused = true)]
            async fn any_number_of_tags_is_listed_twice_running() {
                for count in [0, 1, 2, 3, 4, 13, 70] {
                    let (field, _sim, reader) = desk((0..count).map(Iso15693Tag::slix)).await;
                    for _ in 0..2 {
                        assert_eq!(uids(reader.inventory().await), field.uids());
                    }
                }
            }

            #[tokio::test(start_paused = true)]
            async fn an_inventory_is_whole_after_one_that_was_dropped_at_any_point() {
                let (field, sim, reader) = desk((0..7).map(Iso15693Tag::slix)).await;
                reader.tag(field.uids()[3]).stay_quiet().await.unwrap();
                for exchanges in 1..20 {
                    let until = sim.exchanges() + exchanges;
                    let mut dropped = Box::pin(reader.inventory());
                    while sim.exchanges() < until
                        && futures::FutureExt::now_or_never(&mut dropped).is_none()
                    {
                        tokio::time::sleep(ms(1)).await;
                    }
                    drop(dropped);
                    assert_eq!(reader.tag(field.uids()[0]).read(0..1).await.unwrap().count(), 1);
                    assert_eq!(
                        uids(reader.inventory().await),
                        field.uids(),
                        "dropped after {exchanges}"
                    );
                }
            }

            #[tokio::test(start_paused = true)]
            async fn a_tag_of_256_blocks_is_written_and_read_whole() {
                let (field, sim, reader) = desk([large(OptionFlag::Clear)]).await;
                let (uid, data) = (field.uids()[0], awkward(1024));
                reader.tag(uid).write_verified(0, &data).await.unwrap();
                assert_eq!(field.get(uid).unwrap().memory(), data);
                let before = sim.exchanges();
                assert_eq!(reader.tag(uid).read(..).await.unwrap().as_bytes(), data);
                assert_eq!(sim.exchanges() - before, $whole_tag);
                reader.tag(uid).lock(250.., Permanently).await.unwrap();
                let status = reader.tag(uid).security_status(..).await.unwrap();
                assert_eq!(
                    status,
                    [vec![BlockSecurity::Unlocked; 250], vec![BlockSecurity::Locked; 6]].concat()
                );
            }

            #[tokio::test(start_paused = true)]
            async fn each_chip_gets_the_option_flag_that_it_wants() {
                let nxp = Iso15693Tag::slix(1).with_option_flag(OptionFlag::Clear);
                let (field, _sim, reader) =
                    desk([nxp, Iso15693Tag::tag_it_plus(1), large(OptionFlag::Set)]).await;
                for uid in field.uids() {
                    reader.tag(uid).write(1, b"abcdefgh").await.unwrap();
                    assert_eq!(&field.get(uid).unwrap().memory()[4..12], b"abcdefgh");
                }
                let insisting =
                    reader.tag(field.uids()[0]).with_write_style(WriteStyle::OptionFlag);
                assert_eq!(kind(insisting.write(1, b"nope").await), ErrorKind::Tag);
            }

            #[tokio::test(start_paused = true)]
            async fn every_command_works_in_every_addressing_mode() {
                let uid = Iso15693Tag::slix(1).uid();
                let modes = [Target::Uid(uid), Target::Selected, Target::Any];
                for (target, flag) in modes
                    .into_iter()
                    .take($modes)
                    .flat_map(|it| [(it, OptionFlag::Clear), (it, OptionFlag::Set)])
                {
                    let (field, _sim, reader) =
                        desk([1, 2].map(|serial| Iso15693Tag::slix(serial).with_option_flag(flag)))
                            .await;
                    let bystander = field.uids()[1];
                    match target {
                        Target::Uid(_) => reader.tag(uid).stay_quiet().await.unwrap(),
                        Target::Selected => reader.tag(uid).select().await.unwrap(),
                        Target::Any => reader.tag(bystander).stay_quiet().await.unwrap(),
                    }
                    assert!(
                        field
                            .uids()
                            .iter()
                            .any(|&uid| field.get(uid).unwrap().state() != TagState::Ready)
                    );
                    let (before, tag) = (field.get(bystander), reader.tag(target));
                    tag.write(1, b"abcdefgh").await.unwrap();
                    assert_eq!(tag.read(1..3).await.unwrap().as_bytes(), b"abcdefgh");
                    assert_eq!(tag.read(2..3).await.unwrap().as_bytes(), b"efgh");
                    tag.lock(2..=2, Permanently).await.unwrap();
                    assert_eq!(
                        tag.security_status(1..3).await.unwrap(),
                        [BlockSecurity::Unlocked, BlockSecurity::Locked]
                    );
                    tag.write_afi(Afi(0xC2)).await.unwrap();
                    tag.lock_afi(Permanently).await.unwrap();
                    tag.write_dsfid(Dsfid(0x3E)).await.unwrap();
                    tag.lock_dsfid(Permanently).await.unwrap();
                    for again in [
                        tag.write_afi(Afi(0)).await,
                        tag.lock_afi(Permanently).await,
                        tag.write_dsfid(Dsfid(0)).await,
                        tag.lock_dsfid(Permanently).await,
                        tag.lock(2..3, Permanently).await,
                    ] {
                        assert_eq!(kind(again), ErrorKind::Tag);
                    }
                    let info = tag.system_info().await.unwrap();
                    assert_eq!(
                        (info.uid, info.afi, info.dsfid),
                        (uid, Some(Afi(0xC2)), Some(Dsfid(0x3E)))
                    );
                    // The RR9036 has no reset for the selected tag.
                    reader
                        .tag(if $modes == 2 { uid.into() } else { target })
                        .reset_to_ready()
                        .await
                        .unwrap();

                    let after = field.get(uid).unwrap();
                    assert_eq!(
                        (&after.memory()[4..12], after.is_locked(2)),
                        (&b"abcdefgh"[..], true)
                    );
                    assert_eq!(
                        (after.afi(), after.dsfid(), after.state()),
                        (Afi(0xC2), Dsfid(0x3E), TagState::Ready)
                    );
                    assert_eq!(field.get(bystander), before);
                }
            }

            #[tokio::test(start_paused = true)]
            async fn no_tag_is_the_same_error_for_every_command() {
                let (_field, _sim, reader) = desk([Iso15693Tag::slix(1)]).await;
                let gone = reader.tag(Iso15693Tag::slix(2).uid());
                for result in [
                    gone.read(..).await.map(drop),
                    gone.read(0..4).await.map(drop),
                    gone.write(0, b"none").await,
                    gone.lock(0..1, Permanently).await,
                    gone.security_status(0..1).await.map(drop),
                    gone.system_info().await.map(drop),
                    gone.select().await,
                    gone.reset_to_ready().await,
                    gone.write_afi(Afi(1)).await,
                ] {
                    assert_eq!(kind(result), ErrorKind::NoTag);
                }
            }

            #[tokio::test(start_paused = true)]
            async fn a_failed_write_says_what_was_written() {
                let (field, _sim, reader) = desk([Iso15693Tag::slix(1).with_locked(6..7)]).await;
                let tag = reader.tag(field.uids()[0]);
                let error = tag.write(4, &[0xAA; 16]).await.unwrap_err();
                assert_eq!(
                    (error.kind(), error.progress().unwrap().done.clone()),
                    (ErrorKind::Tag, 4..6)
                );
                assert_eq!(
                    field.get(field.uids()[0]).unwrap().memory()[16..32],
                    [[0xAA; 8], [0; 8]].concat()
                );
                assert_eq!(kind(tag.read(27..29).await), ErrorKind::Tag);
            }

            #[tokio::test(start_paused = true)]
            async fn a_chip_with_few_commands_is_listed_read_and_written() {
                let (field, _sim, reader) = desk((0..5).map(Iso15693Tag::tag_it_standard)).await;
                for _ in 0..2 {
                    assert_eq!(uids(reader.inventory().await), field.uids());
                }
                let tag = reader.tag(field.uids()[0]);
                tag.write_verified(0, &awkward(32)).await.unwrap();
                assert_eq!(tag.read(0..8).await.unwrap().as_bytes(), awkward(32));
                assert_eq!(tag.read(..).await.unwrap().as_bytes(), awkward(32));
                drop(field.remove(field.uids()[0]));
                assert_eq!(uids(reader.inventory().await), field.uids());
            }

            #[tokio::test(start_paused = true)]
            async fn blocks_of_8_bytes_are_read_and_written_unless_the_reader_cannot() {
                let data = awkward(2000);
                let (field, _sim, reader) =
                    desk([Iso15693Tag::mb89r118(1).with_data(0, &data)]).await;
                let tag = reader.tag(field.uids()[0]);
                assert_eq!(tag.read(..).await.unwrap().as_bytes(), data);
                match tag.write_verified(3, b"12345678").await {
                    Ok(()) => assert_eq!(
                        &field.get(field.uids()[0]).unwrap().memory()[24..32],
                        b"12345678"
                    ),
                    Err(error) => assert_eq!(
                        (stringify!($name), error.kind()),
                        ("sl500", ErrorKind::Unsupported)
                    ),
                }
            }

            #[tokio::test(start_paused = true)]
            async fn bad_arguments_are_refused_before_anything_is_sent() {
                let (field, sim, reader) = desk([Iso15693Tag::slix(1)]).await;
                let (tag, before) =
                    (reader.tag(field.uids()[0]).with_block_size(BlockSize::FOUR), sim.exchanges());
                is_refused_unsent(tag.read(3..3).await);
                assert_eq!(kind(tag.read(250..257).await), ErrorKind::Unsupported);
                is_refused_unsent(tag.write(0, &[1; 7]).await);
                assert_eq!(kind(tag.write(255, &[1; 8]).await), ErrorKind::Unsupported);
                assert_eq!(kind(tag.lock(256..257, Permanently).await), ErrorKind::Unsupported);
                is_refused_unsent(reader.tag(Target::Any).select().await);
                is_refused_unsent(
                    reader.tag("04A1B2C3".parse::<tagwire::Uid>().unwrap()).system_info().await,
                );
                assert_eq!(sim.exchanges(), before);
            }

            #[tokio::test(start_paused = true)]
            async fn concurrent_tasks_each_get_their_own_answers() {
                let (field, _sim, reader) = desk((0..10).map(Iso15693Tag::slix)).await;
                let tasks = field.uids().into_iter().map(|uid| {
                    let reader = reader.clone();
                    tokio::spawn(async move {
                        let data = uid.as_bytes().repeat(14);
                        reader.tag(uid).write_verified(0, &data).await.unwrap();
                        assert_eq!(uids(reader.inventory().await).len(), 10);
                        assert_eq!(reader.tag(uid).read(..).await.unwrap().as_bytes(), data);
                    })
                });
                futures::future::try_join_all(tasks).await.unwrap();
            }
        }
    };
}

// System information, and then 28, 15 or 19 blocks at a time.
suite!(rr9036, tagwire_sim::rr9036::Rr9036, crate::open_rr9036, whole_tag: 11, modes: 2);
suite!(sl500, tagwire_sim::sl500::Sl500, crate::open_sl500, whole_tag: 19, modes: 3);
suite!(dl990, tagwire_sim::dl990::Dl990, crate::open_dl990, whole_tag: 15, modes: 3);
