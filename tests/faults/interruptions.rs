//! One interruption, at each point of a procedure in turn.

use std::task::Poll;
use std::time::Duration;

use futures::FutureExt;
use tagwire::{ErrorKind, Inventory, Outcome, Protocol, Reader, Timing, Uid};
use tagwire_sim::{Cable, Fault, Field, Loss};

use crate::{caller, endpoint, line};

async fn open(protocol: Protocol, field: &Field) -> (Reader, Cable) {
    let cable = Cable::new(line(protocol, std::slice::from_ref(field)), 1);
    let endpoint = endpoint(protocol, &cable).timing(Timing::Serial).address(1);
    (Reader::open(endpoint).await.unwrap(), cable)
}

/// Polls a call until it has waited so many times. `None` if it has not ended by then.
async fn within<T>(mut waits: u32, call: &mut (impl Future<Output = T> + Unpin)) -> Option<T> {
    std::future::poll_fn(|cx| match call.poll_unpin(cx) {
        Poll::Pending if waits == 0 => Poll::Ready(None),
        poll => {
            waits = waits.saturating_sub(1);
            poll.map(Some)
        }
    })
    .await
}

fn uids(inventory: &Inventory) -> Vec<Uid> {
    let mut uids: Vec<_> = inventory.iter().map(|seen| seen.uid).collect();
    uids.sort();
    uids
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_restarts_in_an_inventory_gives_no_short_list_as_complete() {
    let cases = Protocol::all().flat_map(|it| [(it, 1), (it, 8), (it, 9)]);
    // The FEIG needs over 50 tags for a second page.
    for (protocol, tags) in cases.chain([(Protocol::Feig, 60)]) {
        let field = caller::field(1, tags);
        for point in 0.. {
            field.uids().into_iter().for_each(|uid| _ = field.insert(field.get(uid).unwrap()));
            let (reader, cable) = open(protocol, &field).await;
            let mut listing = Box::pin(reader.inventory());
            if within(point, &mut listing).await.is_some() {
                assert!(point > 0);
                break;
            }
            cable.inject_once(Fault::Restart);
            let inventory = listing.await.unwrap();
            if inventory.is_complete() {
                assert_eq!(uids(&inventory), field.uids(), "{protocol}, {tags} tags, at {point}");
            }
            cable.mend();
            assert_eq!(uids(&reader.inventory().await.unwrap()), field.uids());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_dropped_wherever_it_waits_disturbs_no_later_one() {
    for protocol in Protocol::all() {
        for point in 0.. {
            let field = caller::field(1, 9);
            let (reader, _cable) = open(protocol, &field).await;
            let uid = field.uids()[0];
            let work = async {
                reader.inventory().await?;
                reader.inventory().await?;
                reader.tag(uid).write_verified(1, b"tagwire!").await?;
                reader.tag(uid).read(..).await
            };
            if let Some(result) = within(point, &mut Box::pin(work)).await {
                assert!(result.is_ok() && point > 5, "{protocol}: {result:?} after {point}");
                break;
            }
            let memory = reader.tag(uid).read(..).await.unwrap();
            assert_eq!(
                memory.as_bytes(),
                field.get(uid).unwrap().memory(),
                "{protocol} at {point}"
            );
            assert_eq!(
                uids(&reader.inventory().await.unwrap()),
                field.uids(),
                "{protocol} at {point}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_leaves_in_a_write_is_reported_with_the_blocks_in_doubt() {
    for protocol in Protocol::all() {
        let field = caller::field(1, 1);
        let ((reader, cable), uid) = (open(protocol, &field).await, field.uids()[0]);
        let tag = reader.tag(uid);
        tag.write(0, &[0xFF; 32]).await.unwrap();
        let mut failures = 0;
        for value in 0..40 {
            let before = field.get(uid).unwrap().memory().to_vec();
            cable.inject(Fault::TagLeaves, 0.7);
            // Or a second try would always find it back.
            field.inject(Loss::Request, f64::from(value % 2) / 2.0);
            if let Err(error) = tag.write(0, &[value; 32]).await {
                let (progress, after) = (error.progress().unwrap(), field.get(uid).unwrap());
                let (done, untouched) = (progress.done.end * 4, progress.uncertain.end * 4);
                assert!(
                    after.memory()[..done].iter().all(|&it| it == value),
                    "{protocol}: {error}"
                );
                assert_eq!(after.memory()[untouched..], before[untouched..], "{protocol}: {error}");
                failures += 1;
            } else {
                assert_eq!(field.get(uid).unwrap().memory()[..32], [value; 32], "{protocol}");
            }
        }
        assert!(failures > 0, "{protocol}");
        cable.mend();
        field.mend();
        tokio::time::sleep(Duration::from_secs(1)).await;
        tag.write_verified(0, &[0xAB; 32]).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_try_that_never_goes_out_does_not_hide_the_first() {
    let field = caller::field(1, 1);
    let ((reader, cable), uid) = (open(Protocol::Sl500, &field).await, field.uids()[0]);
    let tag = reader.tag(uid);
    tag.read(..).await.unwrap();

    // The write fails and the tag does not answer. The link fails as the mode is set for another try.
    field.remove(uid);
    let mut write = Box::pin(tag.write(0, b"book"));
    assert!(within(3, &mut write).await.is_none());
    cable.inject(Fault::LostRequest, 1.0);
    let error = write.await.unwrap_err();
    assert_eq!(error.progress().unwrap().uncertain, 0..1, "{error}");
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::Timeout, Outcome::Answered));
}

#[tokio::test(start_paused = true)]
async fn an_sl500_that_restarts_and_then_falls_silent_does_not_blame_the_tag() {
    let field = caller::field(1, 1);
    let ((reader, cable), uid) = (open(Protocol::Sl500, &field).await, field.uids()[0]);
    let tag = reader.tag(uid);
    tag.read(..).await.unwrap();

    // The read fails, as the reader is in the wrong mode. The link fails as that is being found out.
    cable.inject_once(Fault::Restart);
    let mut read = Box::pin(tag.read(0..1));
    assert!(within(1, &mut read).await.is_none());
    cable.inject(Fault::LostRequest, 1.0);
    assert_eq!(read.await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_dropped_in_the_silence_before_its_request_is_not_sent() {
    let field = caller::field(1, 1);
    let ((reader, _cable), uid) = (open(Protocol::Feig, &field).await, field.uids()[0]);
    let tag = reader.tag(uid);
    let before = tag.read(..).await.unwrap();
    tokio::time::timeout(Duration::from_millis(2), tag.write(0, b"book")).await.unwrap_err();
    assert_eq!(tag.read(..).await.unwrap(), before);
}
