//! Each fault shows in the link's counters, and a read rides out any one.

use tagwire::{Protocol, Reader, Timing};
use tagwire_sim::{Cable, Fault};
use tokio::time::{Duration, sleep};

use crate::{caller, endpoint, line};

#[tokio::test(start_paused = true)]
async fn a_read_rides_out_one_fault_and_the_counters_tell_of_it() {
    // Exchanges, timeouts, whether a frame was bad, retries, reconnects. A retry comes behind a probe.
    let cases = [
        (Fault::Batches, (1, 0, false, 0, 0)),
        (Fault::Stranger, (1, 0, false, 0, 0)),
        (Fault::LostRequest, (3, 1, false, 1, 0)),
        (Fault::LostReply, (3, 1, false, 1, 0)),
        (Fault::FlippedBit, (3, 0, true, 1, 0)),
        (Fault::Disconnect, (3, 0, false, 1, 1)),
    ];
    for protocol in Protocol::all() {
        for (fault, wanted) in cases {
            let field = caller::field(1, 1);
            let cable = Cable::new(line(protocol, std::slice::from_ref(&field)), 1);
            let endpoint = endpoint(protocol, &cable);
            let reader = Reader::open(endpoint.timing(Timing::Serial).address(1)).await.unwrap();
            let tag = reader.tag(field.uids()[0]);
            let sound = tag.read(0..1).await.unwrap();
            sleep(Duration::from_secs(1)).await;

            let before = reader.counters();
            cable.inject_once(fault);
            assert_eq!(tag.read(0..1).await.unwrap(), sound, "{protocol} {fault:?}");
            let after = reader.counters();
            let counted = (
                after.exchanges - before.exchanges,
                after.timeouts - before.timeouts,
                after.bad_frames > before.bad_frames
                    && after.discarded_bytes > before.discarded_bytes,
                after.retries - before.retries,
                after.reconnects - before.reconnects,
            );
            assert_eq!(counted, wanted, "{protocol} {fault:?}");
        }
    }
}
