//! A listener's limits, and peers that misbehave.

use std::net::Ipv4Addr;

use tagwire::feig::{Limits, Listener};
use tokio::time::Instant;

use crate::listener::{ACK, Port, acking, records, words};
use crate::wire::{GATE, KEEPALIVE, bytes};
use crate::{ms, pause};

fn damaged() -> Vec<u8> {
    let mut frame = bytes(GATE);
    frame[20] ^= 1;
    frame
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_sends_garbage_is_dropped_at_once_and_disturbs_no_other() {
    let (port, mut events) = Port::open(Listener::default());
    let (mut good, frame) = (port.dial(1), records(0, &[1]));
    good.send(&frame[..9]).await;
    for (garbage, wanted) in [
        (b"GET / HTTP/1.1\r\n".to_vec(), None),
        (bytes("02 FF FF 00 22"), Some("Lost(Damaged(Oversized))")),
        ([damaged(), bytes(GATE)].concat(), Some("Lost(Damaged(Checksum))")),
    ] {
        let (mut bad, start) = (port.dial(2), Instant::now());
        bad.send(&garbage).await;
        bad.closed().await;
        assert_eq!(start.elapsed(), ms(0));
        assert_eq!(words(&mut events).await, Vec::from_iter(wanted));
    }
    good.send(&frame[9..]).await;
    assert_eq!(words(&mut events).await, ["Online", "1"]);
}

#[tokio::test(start_paused = true)]
async fn a_frame_cut_short_is_lost_without_acknowledgements_and_only_delayed_with_them() {
    for (listener, wanted) in [
        (Listener::default(), "Lost(Damaged(Truncated))"),
        (acking(), "Warning(Undelivered(Damaged(Truncated)))"),
    ] {
        let (port, mut events) = Port::open(listener);
        let mut wire = port.dial(1);
        wire.send(&[&records(0, &[1])[..], &bytes(GATE)[..30]].concat()).await;
        wire.stop_sending().await;
        assert_eq!(words(&mut events).await, ["Online", "1", wanted]);
        wire.closed().await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_frame_size_is_a_limit() {
    for (limit, wanted) in [(64, &["Online", "163"][..]), (63, &["Lost(Damaged(Oversized))"])] {
        let (port, mut events) =
            Port::open(Listener::default().limits(Limits::default().frame_size(limit)));
        port.dial(1).send(&bytes(GATE)).await;
        assert_eq!(words(&mut events).await, wanted);
    }
}

#[tokio::test(start_paused = true)]
async fn only_whole_frames_keep_a_connection_from_being_idle() {
    let (port, _events) =
        Port::open(Listener::default().limits(Limits::default().idle_time(ms(10_000))));
    let (mut wire, start) = (port.dial(1), Instant::now());
    pause(9000).await;
    wire.send(&bytes(KEEPALIVE)).await;
    for byte in &bytes(GATE)[..9] {
        pause(1000).await;
        wire.send(&[*byte]).await;
    }
    wire.closed().await;
    assert_eq!(start.elapsed(), ms(19_000));
}

#[tokio::test(start_paused = true)]
async fn at_the_connection_limit_a_silent_peer_makes_way_and_a_reader_does_not() {
    let (port, mut events) = Port::open(acking().limits(Limits::default().connections(2)));
    let (mut first, mut silent) = (port.dial(1), port.dial(2));
    first.send(&bytes(KEEPALIVE)).await;
    pause(1500).await;
    let mut second = port.dial(3);
    second.send(&records(0, &[3])).await;
    assert_eq!(words(&mut events).await, ["Online", "Online", "3"]);
    silent.closed().await;

    pause(1500).await;
    port.dial(4).closed().await;
    assert_eq!(words(&mut events).await, ["Warning(Undelivered(TooManyConnections))"]);
    first.send(&records(0, &[1])).await;
    assert_eq!(words(&mut events).await, ["1"]);
    assert_eq!(
        (first.unread().await, second.unread().await),
        (vec![ACK.to_owned()], vec![ACK.to_owned()])
    );
}

#[tokio::test(start_paused = true)]
async fn only_allowed_peers_are_heard() {
    let allowed = Ipv4Addr::new(127, 0, 0, 2).to_ipv6_mapped().into();
    let (port, mut events) = Port::open(Listener::default().allow([allowed]));
    let (mut stranger, mut known) = (port.dial(1), port.dial(2));
    stranger.send(&records(0, &[1])).await;
    known.send(&records(0, &[2])).await;
    assert_eq!(words(&mut events).await, ["Online", "2"]);
    stranger.closed().await;
}
