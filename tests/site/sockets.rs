//! Gates on real loopback sockets. Only Linux has more loopback addresses than one by default.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use futures::StreamExt;
use tagwire::feig::{Storage, Subscription};
use tagwire::{Afi, Endpoint, Reader, ReaderState, Site, SiteFile};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};
use tokio::time::timeout;

use crate::secs;

#[tokio::test]
async fn gates_share_the_port_unless_they_have_one_address() {
    let (site, events) = Site::bind("127.0.0.1:0").await.unwrap();
    let (mut gates, mut wanted) = (Vec::new(), BTreeSet::new());
    // The last comes when the one before it is using the shared port already.
    for (serial, host) in (1..).zip([2, 3, 4, 4]) {
        let (field, address) = (Field::new(), Ipv4Addr::new(127, 0, 0, host));
        let sim = Mr102::builder(&field).dial_from(address).build();
        let server = sim.serve_tcp((address, 0)).await.unwrap();
        let reader = Reader::attach(server.url()).await.unwrap();
        site.subscribe(format!("gate-{serial}"), reader, Subscription::default()).unwrap();
        let online = site.wait_for(|all| all.iter().all(|it| it.state == ReaderState::Online));
        timeout(secs(30), online).await.unwrap();
        gates.push((serial, field, sim, server));
    }
    for (serial, field, ..) in &gates {
        wanted.insert((format!("gate-{serial}"), field.insert(Iso15693Tag::slix(*serial))));
    }
    let reads = events.filter_map(async |it| Some((it.reader.to_string(), it.uid()?)));
    let (mut reads, mut read) = (std::pin::pin!(reads), BTreeSet::new());
    while read.len() < wanted.len() {
        read.insert(timeout(secs(30), reads.next()).await.unwrap().unwrap());
    }
    assert_eq!(read, wanted);

    let shared = site.local_addr().unwrap();
    let dials_it =
        |sim: &Mr102| sim.page(49, Storage::Ram).unwrap()[11..13] == shared.port().to_be_bytes();
    assert_eq!(
        gates.iter().map(|it| dials_it(&it.2)).collect::<Vec<_>>(),
        [true, true, false, false]
    );
    site.close().await;
    assert!(
        gates.iter().all(|it| it.2.page(1, Storage::Ram).unwrap()[13] == 0xC0),
        "they go on notifying"
    );
}

#[tokio::test]
async fn a_site_file_reads_the_buffer_of_a_gate_that_was_off_and_clears_what_was_acknowledged() {
    let field = Field::new();
    let sim = Mr102::builder(&field).buffered_read_mode().valid_time(secs(3600)).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    sim.power_off();
    let reader = format!("name = 'gate'\nurl = '{}'\nmode = 'buffer'\nbatch = 1", server.url());
    let file = SiteFile::parse(format!("version = 1\n[[reader]]\n{reader}")).unwrap();
    let (site, events) = file.start().await.unwrap();
    let until = async |state| timeout(secs(30), site.wait_for(|all| all[0].state == state)).await;
    until(ReaderState::Offline).await.unwrap();
    sim.restart();
    until(ReaderState::Online).await.unwrap();

    let uid = field.insert(Iso15693Tag::slix(1));
    let mut reads = events.manual().filter(|it| std::future::ready(it.event().uid().is_some()));
    drop(timeout(secs(30), reads.next()).await.unwrap());
    let again = timeout(secs(30), reads.next()).await.unwrap().unwrap();
    assert_eq!(sim.buffered(), 1);
    let event = again.ack();
    assert_eq!((event.reader.as_str(), event.uid()), ("gate", Some(uid)));
    site.close().await;
    assert_eq!(sim.buffered(), 0);
}

#[tokio::test]
async fn a_site_file_gives_a_gate_its_password_and_its_afi_filter() {
    let field = Field::new();
    let sim = Mr102::builder(&field).gate().password([1, 2, 3, 4]).build();
    let server = sim.serve_tcp("127.0.0.1:0").await.unwrap();
    let keys = "mode = 'notify'\nafi = '07'\npassword = '01020304'\nassume-mr102 = true";
    let file = format!("version = 1\n[[reader]]\nurl = '{}'\n{keys}", server.url());
    let (_site, mut events) = SiteFile::parse(file).unwrap().start().await.unwrap();
    field.insert(Iso15693Tag::slix(1).with_afi(Afi(0xC2)));
    let unlent = field.insert(Iso15693Tag::slix(2).with_afi(Afi(0x07)));
    for wanted in [None, Some(unlent)] {
        assert_eq!(timeout(secs(30), events.next()).await.unwrap().unwrap().uid(), wanted);
    }
}

/// The reader's host name and this host each come to mean another address, while a subscription has a port of its own.
#[tokio::test]
async fn a_lone_subscription_follows_a_new_address_of_the_reader_and_of_the_host() {
    let at = |last| Ipv4Addr::new(127, 0, 2, last);
    let field = Field::new();
    let unit = |address| Mr102::builder(&field).dial_from(address).valid_time(secs(3600)).build();
    let network = Arc::new(Mutex::new((at(1), at(10), unit(at(10)))));
    let shared = network.clone();
    let endpoint =
        "feig+tcp://gate.example".parse::<Endpoint>().unwrap().simulated_network(move || {
            let (host, gate, sim) = &*shared.lock().unwrap();
            Ok((sim.connect(), (*host, 40_000).into(), (*gate, 10_001).into()))
        });
    let reader = tagwire::feig::Reader::open(endpoint).await.unwrap();
    let mut events = reader.subscribe(Subscription::default().keepalive(secs(1))).await.unwrap();
    assert_eq!(events.local_addr().unwrap().ip(), at(1));

    for (serial, host, gate) in [(1, at(1), at(11)), (2, at(2), at(11))] {
        let (.., old) = std::mem::replace(&mut *network.lock().unwrap(), (host, gate, unit(gate)));
        old.power_off();
        let uid = field.insert(Iso15693Tag::slix(serial));
        while timeout(secs(30), events.next()).await.unwrap().unwrap().uid() != Some(uid) {}
        assert_eq!(network.lock().unwrap().2.page(49, Storage::Ram).unwrap()[7..11], host.octets());
    }
    tokio::net::TcpListener::bind(events.local_addr().unwrap()).await.unwrap();
}
