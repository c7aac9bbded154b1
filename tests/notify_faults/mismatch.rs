//! Readers that are not what their listener takes them for.

use futures::{Stream, StreamExt};
use tagwire::feig::{Ack, Listener};
use tagwire::{EventKind, Loss, TagEvent, Warning};
use tagwire_proto::feig::{Framing, Reply, ReplyEncoder, Status};
use tagwire_sim::feig::{Builder, Mr102};
use tagwire_sim::{Field, Iso15693Tag};
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::Encoder;

use crate::ms;

fn gate(field: &Field) -> Builder {
    Mr102::builder(field).notify("127.0.0.1:1".parse().unwrap())
}

/// The warnings and losses of a minute.
async fn trouble(events: impl Stream<Item = TagEvent>) -> Vec<EventKind> {
    let mut kinds: Vec<_> = events.take_until(sleep(ms(60_000))).map(|it| it.kind).collect().await;
    kinds.retain(|kind| matches!(kind, EventKind::Warning(_) | EventKind::Lost(_)));
    kinds
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_waits_in_vain_gets_one_warning_and_a_tag_that_stays_none() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let waiting = gate(&field).await_ack().build();
    let events = Listener::default().serve(waiting.notifications());
    assert_eq!(trouble(events).await, [EventKind::Warning(Warning::Unacknowledged)]);
    let sending = gate(&field).build();
    assert_eq!(trouble(Listener::default().serve(sending.notifications())).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_dropped_delivery_that_does_not_come_again_is_a_loss() {
    for ack in [Ack::Off, Ack::On] {
        let field = Field::from_iter([Iso15693Tag::slix(1)]);
        let sim = gate(&field).valid_time(ms(600_000)).build();
        let mut deliveries = Listener::default().ack(ack).serve(sim.notifications()).manual();
        while deliveries.next().await.unwrap().event().uid().is_none() {}
        sleep(ms(2000)).await;
        field.insert(Iso15693Tag::slix(2));
        let events = deliveries.map(tagwire::feig::Delivery::ack);
        assert_eq!(trouble(events).await, [EventKind::Lost(Loss::Dropped)], "{ack:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_of_an_unknown_kind_is_a_loss_and_a_reply_to_the_acknowledgement_is_not() {
    let ((mut reader, host), mut frames) = (tokio::io::duplex(256), BytesMut::new());
    for (command, data) in [(0x32, vec![]), (0x2B, vec![0, 0, 0, 1])] {
        let (framing, status) = (Framing::Advanced, Status::Ok);
        let reply = Reply { framing, address: 0, command, status, data: data.into() };
        ReplyEncoder.encode(&reply, &mut frames).unwrap();
    }
    reader.write_all(&frames).await.unwrap();
    let events = Listener::default().serve(futures::stream::iter([(host, [127, 0, 0, 1].into())]));
    assert_eq!(trouble(events).await, [EventKind::Lost(Loss::UnknownFrame(0x2B))]);
}
