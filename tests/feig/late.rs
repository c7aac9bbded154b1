//! No call gets another's answer, and only what is safe is repeated.

use tagwire::{Afi, BlockSize, ErrorKind, Outcome, Permanently, Target};
use tokio::time::Instant;

use crate::wire::{INFO, Wire, block, bytes, frame, frame_from, read, uid};
use crate::{ms, pause};

#[tokio::test(start_paused = true)]
async fn a_reply_is_never_taken_for_the_next_read_however_late_it_is() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let first = read(&reader, 1);
    wire.expect(0xB0).await;
    wire.expect(0x66).await;
    let error = first.await.unwrap().unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Timeout, Outcome::Unknown));

    pause(3_600_000).await;
    let second = read(&reader, 2);
    wire.expect(0x66).await;
    // The reader wakes up, and answers the read and the first probe.
    wire.send(&[block(1), bytes(INFO)].concat()).await;
    assert_eq!(wire.expect(0xB0).await.data[10], 2);
    wire.send(&[bytes(INFO), block(2)].concat()).await;
    assert_eq!(second.await.unwrap().unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_to_a_probe_proves_nothing_about_a_later_read() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let first = read(&reader, 1);
    wire.expect(0xB0).await;
    wire.expect(0x66).await;
    assert!(first.await.unwrap().is_err());

    // Of two probes one is answered, and then the reader stalls on a read.
    let second = read(&reader, 2);
    wire.answer_probe().await;
    wire.expect(0xB0).await;
    wire.expect(0x66).await;
    // Up to three more replies to those probes may come, duplicates included. They say nothing about that read,
    // which is answered after them.
    for _ in 0..3 {
        wire.send(&bytes(INFO)).await;
        wire.expect(0x66).await;
    }
    wire.send(&[block(0xEE), bytes(INFO)].concat()).await;
    wire.answer(0xB0, &block(2)).await;
    assert_eq!(second.await.unwrap().unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_read_rides_out_a_lost_or_damaged_reply() {
    let mut damaged = block(7);
    damaged[9] ^= 0x10;
    for reply in [vec![], damaged, block(7)[..9].to_vec()] {
        let (reader, mut wire) = Wire::open(|it| it).await;
        let call = read(&reader, 1);
        wire.answer(0xB0, &reply).await;
        wire.answer_probe().await;
        wire.answer(0xB0, &block(1)).await;
        assert_eq!(call.await.unwrap().unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn replies_of_another_address_command_or_shape_are_passed_over() {
    let (reader, mut wire) = Wire::open(|it| it.address(0)).await;
    let call = read(&reader, 1);
    assert_eq!(wire.expect(0xB0).await.address, 0);
    wire.send(&frame_from(3, 0xB0, 0, "01 04 00 03030303")).await;
    wire.send(&frame(0x80, 0, "01 04 00 04040404")).await;
    wire.send(&frame(0xB0, 0, "02 04 00 05050505 00 05050505")).await;
    wire.send(&block(1)).await;
    // Those may have been a second host's replies, so this one is checked.
    wire.answer_probe().await;
    wire.answer(0xB0, &block(1)).await;
    assert_eq!(call.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_that_began_before_the_request_is_not_its_reply() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let first = read(&reader, 1);
    wire.answer(0xB0, &[&block(1)[..], &block(1), &block(1)[..6]].concat()).await;
    assert_eq!(first.await.unwrap().unwrap(), 1);
    let second = read(&reader, 2);
    wire.answer(0xB0, &[&block(1)[6..], &block(2)].concat()).await;
    assert_eq!(second.await.unwrap().unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn what_is_unsafe_to_repeat_is_sent_once_and_its_outcome_is_unknown() {
    for case in 0..3 {
        let (reader, mut wire) = Wire::open(|it| it).await;
        let error = match case {
            0 => reader.tag(uid(1)).lock_afi(Permanently).await,
            1 => reader.tag(Target::Any).write_afi(Afi(7)).await,
            _ => reader.clear_buffer().await,
        };
        assert_eq!(error.unwrap_err().outcome(), Outcome::Unknown);
        assert_eq!(wire.unread().await.len(), 1);

        // While the reader stays silent, only probes go out.
        let error = reader.tag(uid(1)).lock_dsfid(Permanently).await.unwrap_err();
        assert_eq!((error.kind(), error.outcome()), (ErrorKind::Timeout, Outcome::NotSent));
        assert_eq!(wire.unread().await, ["020008FF66008812"; 2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_call_is_finished_if_on_the_wire_and_dropped_if_not() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let on_the_wire = read(&reader, 1);
    wire.expect(0xB0).await;
    on_the_wire.abort();
    let queued = read(&reader, 2);
    pause(10).await;
    queued.abort();
    let kept = read(&reader, 3);
    pause(500).await;
    assert_eq!(wire.unread().await, [""; 0]);
    wire.send(&block(1)).await;
    assert_eq!(wire.answer(0xB0, &block(3)).await.data[10], 3);
    assert_eq!(kept.await.unwrap().unwrap(), 3);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_is_the_readers_time_and_the_wires_unless_one_is_given() {
    async fn waits(set_up: fn(tagwire::Endpoint) -> tagwire::Endpoint) -> u128 {
        let (reader, _wire) = Wire::open(set_up).await;
        pause(10).await;
        let start = Instant::now();
        let tag = reader.tag(Target::Any).with_block_size(BlockSize::FOUR);
        assert_eq!(tag.write(0, &[0; 200]).await.unwrap_err().kind(), ErrorKind::Timeout);
        start.elapsed().as_millis()
    }
    // 212 bytes out and 11 back, of 11 bits each; 1500 ms for the tag, and a margin of 100.
    assert_eq!(waits(|it| it.timing(tagwire::Timing::Serial)).await, 1664);
    assert_eq!(waits(|it| it.timing(tagwire::Timing::Serial).baud(4800)).await, 2112);
    assert_eq!(waits(|it| it.timeout(ms(30))).await, 30);
}

#[tokio::test(start_paused = true)]
async fn a_lost_inventory_reply_restarts_it_from_the_rf_reset() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let call = tokio::spawn(async move { reader.inventory().await });
    wire.answer(0x69, &frame(0x69, 0, "")).await;
    wire.expect(0xB0).await;
    wire.answer_probe().await;
    wire.answer(0x69, &frame(0x69, 0, "")).await;
    wire.answer(0xB0, &frame(0xB0, 0x94, "01 0300 E004015000000001")).await;
    assert_eq!(wire.expect(0xB0).await.data[..], [0x01, 0x80]);
    // That page is lost as well, so the result keeps the first and says that it is not all.
    let inventory = call.await.unwrap().unwrap();
    assert_eq!((inventory[0].uid, inventory.len(), inventory.is_complete()), (uid(1), 1, false));
    assert_eq!(inventory.only().unwrap_err().kind(), ErrorKind::Radio);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_always_has_more_does_not_hang_the_inventory() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let call = tokio::spawn(async move { reader.inventory_awake().await });
    for page in 0..100 {
        let tag = format!("01 0300 E00401500000000{}", page % 2);
        wire.answer(0xB0, &frame(0xB0, 0x94, &tag)).await;
    }
    let inventory = call.await.unwrap().unwrap();
    assert_eq!((inventory.len(), inventory.is_complete()), (2, false));
    assert_eq!(wire.unread().await, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_write_that_breaks_off_says_which_blocks_are_in_doubt() {
    // The tag leaves, which names no block; or block 70 does not take.
    for (status, data, done, uncertain) in [(0x01, "", 0..52, 52..100), (0x03, "46", 0..70, 70..72)]
    {
        let (reader, mut wire) = Wire::open(|it| it).await;
        let tag = reader.tag(uid(1)).with_block_size(BlockSize::FOUR);
        let call = tokio::spawn(async move { tag.write(0, &[0; 400]).await });
        wire.answer(0xB0, &frame(0xB0, 0, "")).await;
        wire.answer(0xB0, &frame(0xB0, status, data)).await;
        if status == 0x01 {
            // CFG4 shows that the style was not the reason.
            wire.answer(0x80, &frame(0x80, 0, &"00".repeat(14))).await;
        }
        let error = call.await.unwrap().unwrap_err();
        let progress = error.progress().unwrap();
        assert_eq!((&progress.done, &progress.uncertain), (&done, &uncertain));
    }
}

#[tokio::test(start_paused = true)]
async fn a_verified_write_names_the_first_block_that_differs() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let tag = reader.tag(uid(1)).with_block_size(BlockSize::FOUR);
    let call = tokio::spawn(async move { tag.write_verified(4, &[1; 8]).await });
    wire.answer(0xB0, &frame(0xB0, 0, "")).await;
    wire.answer(0xB0, &frame(0xB0, 0, "02 04 00 01010101 00 01010100")).await;
    let error = call.await.unwrap().unwrap_err();
    assert_eq!((error.kind(), error.progress().unwrap().done.clone()), (ErrorKind::Mismatch, 4..5));
}
