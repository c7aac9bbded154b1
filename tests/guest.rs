//! The SDK on Linux's own drivers. These need the emulated devices of `.ci/platforms pc`, and write to a tag there.
#![cfg(test)]

use tagwire::feig::{self, Scan};
use tagwire::{ErrorKind, Reader};

const ONLY: &str = "feig+usb://?timeout=3s";
const BY_SERIAL: &str = "feig+usb://1A2B3C4D?timeout=3s";

#[tokio::test]
#[ignore = "needs the guest"]
async fn a_closed_reader_can_be_opened_at_once() {
    for _ in 0..20 {
        Reader::open(BY_SERIAL).await.unwrap().close().await;
    }
}

#[tokio::test]
#[ignore = "needs the guest"]
async fn both_urls_of_a_reader_share_its_link() {
    let first = Reader::open(BY_SERIAL).await.unwrap();
    let second = Reader::open(ONLY).await.unwrap();
    assert_eq!(first.inventory().await.unwrap().len(), 1);
    first.close().await;
    assert_eq!(second.inventory().await.unwrap().len(), 1);
    second.close().await;
}

/// Packets have 64 bytes, so the request that writes 11 blocks fills its last one exactly.
#[tokio::test]
#[ignore = "needs the guest"]
async fn frames_of_any_length_get_through() {
    let reader = Reader::open(BY_SERIAL).await.unwrap();
    let tag = reader.tag(reader.inventory().await.unwrap()[0].uid);
    for blocks in 1..=32_u8 {
        let data = vec![blocks; usize::from(blocks) * 4];
        tag.write(0, &data).await.unwrap();
        assert_eq!(tag.read(..usize::from(blocks)).await.unwrap().as_bytes(), data);
    }
    assert_eq!(reader.counters().reconnects, 0);
    reader.close().await;
}

#[tokio::test]
#[ignore = "needs the guest"]
async fn scan_mode_is_refused() {
    let reader = feig::Reader::open(BY_SERIAL).await.unwrap();
    let error = reader.start_scanning(Scan::default()).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unsupported && error.to_string().contains("keyboard"),
        "{error}"
    );
    assert_eq!(reader.inventory().await.unwrap().len(), 1);
    reader.close().await;
}

/// The port goes no faster than 9600 baud, and has no FEIG on it.
#[tokio::test]
#[ignore = "needs the guest"]
async fn detection_goes_past_the_rates_that_a_slow_port_lacks() {
    let url = "feig:///dev/ttyS1?baud=9600&timeout=20ms";
    let error = feig::Reader::detect_baud_rate(url).await.unwrap_err();
    assert!(error.to_string().contains("no answer at any rate"), "{error}");
}
