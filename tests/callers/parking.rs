//! Futures that are polled, and then left alone.

use futures::{StreamExt, stream};
use tagwire::{Bus, Protocol, Reader, Typed, Watch, feig};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Card, Field, Iso15693Tag, Line};

use crate::{arrival, endpoint, field, open, soon, start};

#[tokio::test(start_paused = true)]
async fn buffered_reads_with_another_call_in_the_loop() {
    for protocol in Protocol::all() {
        let field = field(8);
        let reader = open(protocol, &field).await;
        let mut watch = reader.watch(Watch::default());
        let read = |uid| {
            let tag = reader.tag(uid);
            async move { tag.read(0..1).await.unwrap() }
        };
        let mut reads = stream::iter(field.uids()).map(read).buffered(3).zip(stream::iter(1_u32..));
        while let Some((blocks, serial)) = soon(reads.next()).await {
            assert_eq!(blocks.as_bytes(), serial.to_be_bytes());
            soon(reader.identify()).await.unwrap();
            arrival(&mut watch, field.insert(Iso15693Tag::slix(100 + serial))).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_select_has_polled_and_kept() {
    for protocol in Protocol::all() {
        for polls in 1.. {
            let field = field(5);
            // The reader has not been greeted, so the parked call begins with that.
            let reader =
                Reader::attach(endpoint(protocol, &[(1, &field)]).address(1)).await.unwrap();
            let mut parked = Box::pin(reader.inventory());
            if !start(polls, &mut parked).await {
                assert!(polls > 2);
                break;
            }
            let tag = reader.tag(field.uids()[0]);
            assert_eq!(soon(tag.read(0..1)).await.unwrap().as_bytes(), [0, 0, 0, 1]);
            assert_eq!(parked.await.unwrap().len(), 5, "{protocol} after {polls}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_that_is_asked_for_and_not_collected_keeps_no_antenna() {
    for protocol in [Protocol::Sl500, Protocol::Dl990] {
        for polls in 1.. {
            let field = field(1);
            let uid = field.insert_card(Card::processor_a(&[1, 2, 3, 4], |_| vec![0x90, 0x00]));
            let reader = open(protocol, &field).await;
            let typed = reader.typed().await.unwrap();
            let mut session = Box::pin(async {
                match &typed {
                    Typed::Sl500(reader) => drop(reader.type_a().await),
                    Typed::Dl990(reader) => drop(reader.iso14443().await),
                    _ => unreachable!(),
                }
            });
            let mut apdus = Box::pin(reader.apdus(uid));
            assert!(start(1, &mut session).await);
            if !start(polls, &mut apdus).await {
                assert!(polls > 3);
                break;
            }
            assert_eq!(soon(reader.inventory()).await.unwrap().len(), 1);
            assert_eq!(soon(reader.cards()).await.unwrap().len(), 1);
            // Those calls have reset the card, and the session works all the same.
            let response = soon(apdus).await.unwrap().exchange(&[0, 0xA4, 4, 0]).await;
            assert_eq!(response.unwrap()[..], [0x90, 0x00], "{protocol} after {polls}");
            soon(session).await;
        }
    }
}

#[tokio::test]
async fn an_open_that_is_parked_keeps_no_other_from_the_port() {
    let fields = [field(1), field(2)];
    let line = Line::of(Protocol::Rr9036, (1..).zip(&fields)).unwrap();
    let gateway = line.serve_tcp("127.0.0.1:0").await.unwrap();
    let mut parked = Box::pin(Reader::open(format!("{}?address=1", gateway.url())));
    assert!(start(1, &mut parked).await);
    let bus = soon(Bus::open(gateway.url())).await.unwrap();
    let mut scan = Box::pin(bus.scan(1..=2));
    assert!(start(1, &mut scan).await);
    assert_eq!(soon(bus.reader(2).unwrap().inventory()).await.unwrap().len(), 2);
    assert_eq!(parked.await.unwrap().inventory().await.unwrap().len(), 1);
    assert_eq!(scan.await.unwrap(), [1, 2]);
}

#[tokio::test]
async fn a_subscribe_that_is_parked_can_be_undone() {
    let server = Mr102::new(&Field::new()).serve_tcp("127.0.0.1:0").await.unwrap();
    let gate = feig::Reader::open(server.url()).await.unwrap();
    for polls in [1, 2, 3, 6] {
        let mut parked = Box::pin(gate.subscribe(feig::Subscription::default()));
        assert!(start(polls, &mut parked).await);
        soon(gate.unsubscribe(feig::Storage::Ram)).await.unwrap();
        if let Ok(events) = soon(parked).await {
            soon(events.count()).await;
        }
        gate.inventory().await.expect("it is in host mode");
    }
}
