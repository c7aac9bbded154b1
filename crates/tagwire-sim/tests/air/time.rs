//! Time on the air. The figures are worked out from the table on `Field::air_time`.

use std::time::Duration;

use tagwire_sim::Line;
use tagwire_sim::dl990::Dl990;
use tokio::io::AsyncReadExt;
use tokio::time::Instant;

use crate::{Host, KINDS, Kind, ms, slix};

/// A request of 11 bytes, and an answer of 5.
const READ: u64 = 100 + 13 * 302 + 600 + 300 + 7 * 302;
/// A request of 3 bytes, and 16 slots.
const EMPTY_ROUND: u64 = 100 + 5 * 302 + 16 * 600;
/// An answer of 10 bytes.
const TAG_IN_SLOT: u64 = 300 + 12 * 302;

#[tokio::test(start_paused = true)]
async fn each_command_takes_its_time_and_none_without_air() {
    let write = 100 + 17 * 302 + 20_000 + 600 + 300 + 3 * 302;
    let collision = EMPTY_ROUND + TAG_IN_SLOT + EMPTY_ROUND + 302 + 2 * TAG_IN_SLOT;
    let inventory = || Kind::Dl990.inventory().to_owned();
    for (serials, command, micros) in [
        (vec![], inventory(), EMPTY_ROUND),
        (vec![1], inventory(), EMPTY_ROUND + TAG_IN_SLOT),
        (vec![0x01, 0x11], inventory(), collision),
        (vec![1], Kind::Dl990.read(), READ),
        (vec![], Kind::Dl990.read(), 100 + 13 * 302 + 600),
        (vec![1], Kind::Dl990.write(), write),
    ] {
        for (field, micros) in [(slix(serials.clone()).with_air(0), micros), (slix(serials), 0)] {
            let (mut host, start) = (Host::of(Kind::Dl990, &field).await, Instant::now());
            host.call(&command).await;
            assert_eq!(field.air_time(), Duration::from_micros(micros), "{command}");
            assert_eq!(start.elapsed(), ms(micros.div_ceil(1000)), "{command}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_timer_s_rounding_does_not_add_up() {
    for kind in KINDS {
        let field = slix([1]).with_air(0);
        let (mut host, start) = (Host::of(kind, &field).await, Instant::now());
        for _ in 0..1000 {
            host.call(&kind.read()).await;
        }
        // An RR9036 also reads the block's security status.
        let each = READ + if matches!(kind, Kind::Rr9036) { 302 } else { 0 };
        assert_eq!((field.air_time(), start.elapsed()), (ms(each), ms(each)), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn on_a_paced_line_air_and_wire_add_up() {
    let field = slix([]).with_air(0);
    let line = Line::from(Dl990::new(&field)).paced(10_000).connect();
    let (mut host, start) = (Host { kind: Kind::Dl990, line }, Instant::now());
    for _ in 0..100 {
        host.send("02 00 04 10 06 00 00 12 03").await;
        let mut reply = [0; 7];
        host.line.read_exact(&mut reply).await.unwrap();
        assert_eq!(reply, [0x02, 0x00, 0x02, 0x01, 0x83, 0x80, 0x03]);
    }
    assert_eq!(start.elapsed(), ms(100 * (9 + 7) + EMPTY_ROUND / 10));
}
