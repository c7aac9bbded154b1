//! Gaps, silences and echoes on a serial line, in paused time.

use std::pin::Pin;
use std::task::{Context, Poll};

use tagwire::Rf;
use tagwire::feig::Reader;
use tagwire::{Echo, Endpoint, ErrorKind, Outcome, Protocol, Timing};
use tokio::io::{AsyncRead, AsyncWrite, BufWriter, DuplexStream, ReadBuf};
use tokio::time::Instant;

use crate::wire::{INFO, Wire, block, bytes, encoded, frame, frame_from, read};
use crate::{ms, pause};

/// Whether a reply with a gap in its middle is accepted at once.
async fn survives_gap(set_up: fn(Endpoint) -> Endpoint, gap: u64) -> bool {
    let (reader, mut wire) = Wire::open(set_up).await;
    let call = read(&reader, 1);
    wire.answer(0xB0, &block(1)[..7]).await;
    pause(gap).await;
    wire.send(&block(1)[7..]).await;
    pause(1).await;
    call.is_finished() && call.await.unwrap().unwrap() == 1
}

#[tokio::test(start_paused = true)]
async fn strict_timing_passes_11_ms_and_discards_at_13() {
    assert!(survives_gap(|it| it.timing(Timing::Strict), 11).await);
    assert!(!survives_gap(|it| it.timing(Timing::Strict), 13).await);
}

#[tokio::test(start_paused = true)]
async fn serial_timing_allows_for_usb_batches_and_tcp_has_no_gap_limit() {
    assert!(survives_gap(|it| it.timing(Timing::Serial), 16).await);
    assert!(survives_gap(|it| it.timing(Timing::Serial), 51).await);
    assert!(!survives_gap(|it| it.timing(Timing::Serial), 53).await);
    assert!(survives_gap(|it| it, 2000).await);
}

#[tokio::test(start_paused = true)]
async fn noise_like_the_start_of_a_long_frame_does_not_hide_the_reply() {
    /// How long after the reply the call ends.
    async fn delay(set_up: fn(Endpoint) -> Endpoint, gap: u64) -> u128 {
        let (reader, mut wire) = Wire::open(set_up).await;
        let call = read(&reader, 1);
        wire.answer(0xB0, &bytes("02 01 00 00 B0")).await;
        pause(gap).await;
        wire.send(&block(1)).await;
        let sent = Instant::now();
        assert_eq!(call.await.unwrap().unwrap(), 1);
        sent.elapsed().as_millis()
    }
    assert_eq!(delay(|it| it.timing(Timing::Serial), 13).await, 0, "a frame starts at the gap");
    assert_eq!(delay(|it| it.timing(Timing::Serial), 1).await, 52, "the allowance has passed");
    assert_eq!(delay(|it| it.timing(Timing::Strict), 1).await, 12);
    assert_eq!(delay(|it| it.timeout(ms(500)), 1).await, 499, "only the deadline tells on TCP");
}

#[tokio::test(start_paused = true)]
async fn a_stalled_executor_invents_no_timeout() {
    let (reader, mut wire) = Wire::open(|it| it.timing(Timing::Strict)).await;
    let call = read(&reader, 1);
    wire.answer(0xB0, &block(1)[..7]).await;
    pause(1).await;
    wire.send(&block(1)[7..]).await;
    // The clock jumps past the gap and the deadline before the actor runs again.
    tokio::time::advance(ms(10_000)).await;
    assert_eq!(call.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_request_waits_for_5_ms_of_silence_on_a_serial_line_only() {
    for (serial, wanted) in [(true, [5, 8]), (false, [0, 0])] {
        let (reader, mut wire) =
            Wire::open(if serial { |it| it.timing(Timing::Serial) } else { |it| it }).await;
        let start = Instant::now();
        let _call = read(&reader, 1);
        wire.answer(0xB0, &block(1)).await;
        assert_eq!(start.elapsed(), ms(wanted[0]));

        let start = Instant::now();
        let _call = read(&reader, 2);
        if serial {
            pause(3).await;
            wire.send(&[0]).await;
        }
        wire.expect(0xB0).await;
        assert_eq!(start.elapsed(), ms(wanted[1]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_line_that_never_falls_silent_fails_the_call_unsent() {
    let (reader, mut wire) = Wire::open(|it| it.timing(Timing::Serial)).await;
    let call = read(&reader, 1);
    for _ in 0..2000 {
        wire.send(&[0x55]).await;
        pause(2).await;
    }
    assert!(call.is_finished());
    let error = call.await.unwrap().unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::BadReply, Outcome::NotSent));
}

/// Echoes the next request in pieces, after a stray byte, and then replies.
async fn echo(wire: &mut Wire, command: u8, reply: &[u8]) {
    let request = encoded(&wire.expect(command).await);
    for piece in [&[0][..]].into_iter().chain(request.chunks(3)) {
        wire.send(piece).await;
        pause(2).await;
    }
    wire.send(reply).await;
}

#[tokio::test(start_paused = true)]
async fn an_expected_echo_is_removed_even_where_it_equals_the_reply() {
    let (opening, mut wire) = Wire::opening(|it| it.timing(Timing::Serial).echo(Echo::Present));
    echo(&mut wire, 0x66, &bytes(INFO)).await;
    let reader = opening.await.unwrap().unwrap();

    let call = tokio::spawn(async move { reader.set_rf(Rf::Off).await });
    echo(&mut wire, 0x6A, &[]).await;
    pause(20).await;
    assert!(!call.is_finished(), "the echo is not the reply");
    wire.send(&bytes("020008FF6A0028BB")).await;
    call.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_echo_without_the_setting_is_named_and_so_is_the_reverse() {
    for reply in [bytes(INFO), vec![]] {
        let (opening, mut wire) = Wire::opening(|it| it.timing(Timing::Serial));
        echo(&mut wire, 0x66, &reply).await;
        let error = opening.await.unwrap().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Echo);
        assert!(error.to_string().contains("set echo=true"), "{error}");
    }
    let (opening, mut wire) = Wire::opening(|it| it.echo(Echo::Present));
    wire.answer_probe().await;
    let error = opening.await.unwrap().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Echo && error.to_string().contains("set echo=false"),
        "{error}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_true_reply_that_equals_its_request_is_no_echo() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    let call = tokio::spawn(async move { reader.set_rf(Rf::Off).await });
    let reply = frame_from(0xFF, 0x6A, 0, "");
    assert_eq!(encoded(&wire.answer(0x6A, &reply).await), reply);
    call.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_echo_that_starts_later_is_not_taken_for_a_failure_status() {
    let (reader, mut wire) = Wire::open(|it| it).await;
    // As a reply, `6A 01` would say "no tag".
    let call = tokio::spawn(async move { reader.set_rf(Rf::On).await });
    echo(&mut wire, 0x6A, &frame(0x6A, 0, "")).await;
    assert_eq!(call.await.unwrap().unwrap_err().kind(), ErrorKind::Echo);
}

/// Fails any write that is not one whole frame.
struct WholeFrames(DuplexStream);

impl AsyncRead for WholeFrames {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<std::io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buf)
    }
}

impl AsyncWrite for WholeFrames {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<std::io::Result<usize>> {
        assert!(buf == bytes("020008FF66008812") || (buf.len() == 8 && buf[4] == 0x80), "{buf:?}");
        Pin::new(&mut self.0).poll_write(cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_is_written_in_one_piece_and_a_buffering_stream_is_flushed() {
    let endpoints: [fn(DuplexStream) -> Endpoint; 2] = [
        |near| Endpoint::stream(Protocol::Feig, WholeFrames(near)),
        |near| Endpoint::stream(Protocol::Feig, BufWriter::new(near)),
    ];
    for endpoint in endpoints {
        let (near, far) = tokio::io::duplex(64);
        let (opening, mut wire) = (tokio::spawn(Reader::open(endpoint(near))), Wire::new(far));
        wire.answer_probe().await;
        opening.await.unwrap().unwrap();
    }
}
