//! Publishing to brokers that misbehave, written by hand. `tests/mosquitto.rs` has a real one.

use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::{Folder, Running, Sim, uids, until, with_desk};

const CONNACK: [u8; 5] = [0x20, 3, 0, 0, 0];

async fn broker() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let section =
        format!("[service]\nmqtt = 'mqtt://{}/site/east'", listener.local_addr().unwrap());
    (listener, section)
}

/// The next packet's type and what follows its length.
async fn packet(socket: &mut TcpStream) -> (u8, Vec<u8>) {
    let (kind, mut len) =
        (socket.read_u8().await.unwrap() >> 4, usize::from(socket.read_u8().await.unwrap()));
    if len >= 0x80 {
        len = len - 0x80 + 0x80 * usize::from(socket.read_u8().await.unwrap());
    }
    let mut body = vec![0; len];
    socket.read_exact(&mut body).await.unwrap();
    (kind, body)
}

async fn accept(listener: &TcpListener, answer: &[u8]) -> TcpStream {
    let mut socket = listener.accept().await.unwrap().0;
    assert_eq!(packet(&mut socket).await.0, 1);
    socket.write_all(answer).await.unwrap();
    socket
}

/// Answers the next message with this reason code, and returns its topic and event.
async fn answer(socket: &mut TcpStream, reason: u8) -> (String, Value) {
    let (kind, body) = packet(socket).await;
    assert_eq!(kind, 3);
    let (topic, rest) = body[2..].split_at(body[1].into());
    socket.write_all(&[0x40, 3, rest[0], rest[1], reason]).await.unwrap();
    (String::from_utf8(topic.into()).unwrap(), serde_json::from_slice(&rest[3..]).unwrap())
}

async fn mqtt_status(running: &Running) -> Value {
    running.get("/status").await["mqtt"].take()
}

#[tokio::test]
async fn a_broker_that_is_silent_holds_up_no_gate_and_later_gets_everything() {
    let ((listener, section), gate) = (broker().await, Sim::gate().await);
    let folder = Folder::new(&(gate.section("gate #1", "mode = 'notify'") + &section));
    let running = folder.start().await;
    let (silent, all) = (listener.accept().await.unwrap(), gate.admit(20));
    assert_eq!(uids(&running.stored("read", 20).await), all);
    until("the gate is acknowledged", async || gate.reader.buffered() == 0).await;
    assert_eq!(mqtt_status(&running).await["connected"], false);

    drop(silent);
    let mut socket = accept(&listener, &CONNACK).await;
    for event in running.journal().await {
        assert_eq!(answer(&mut socket, 0).await, ("site/east/gate%20%231".into(), event));
    }
}

#[tokio::test]
async fn a_refused_event_is_published_again_and_a_confirmed_one_is_not_even_after_a_restart() {
    const NOT_AUTHORIZED: u8 = 0x87;
    let (listener, section) = broker().await;
    let (_desk, folder, running) = with_desk(&section).await;
    let mut socket = accept(&listener, &CONNACK).await;
    assert_eq!(answer(&mut socket, NOT_AUTHORIZED).await.1["id"], 1);
    let mut socket = accept(&listener, &CONNACK).await;
    assert_eq!(mqtt_status(&running).await["error"], "it refuses events: NotAuthorized");
    assert_eq!(answer(&mut socket, 0).await.1["id"], 1);
    until("it is confirmed", async || mqtt_status(&running).await["published"] == 1).await;

    running.stop().await;
    let _running = folder.start().await;
    assert_eq!(answer(&mut accept(&listener, &CONNACK).await, 0).await.1["id"], 2);
}

#[tokio::test]
async fn subscribers_are_told_of_events_that_were_pruned_before_they_were_published() {
    let ((listener, section), desk) = (broker().await, Sim::desk().await);
    let folder = Folder::new(&desk.section("desk", ""));
    folder.fill(50, std::time::Duration::ZERO).await;
    let changes = "DELETE FROM events WHERE id < 50;
        INSERT INTO positions VALUES ('pruned', 49), ('mqtt 127.0.0.1/site/east', 9)";
    folder.database().execute_batch(changes).unwrap();
    folder.rewrite(&(desk.section("desk", "") + &section));
    let _running = folder.start().await;
    let mut socket = accept(&listener, &CONNACK).await;
    let (topic, notice) = answer(&mut socket, 0).await;
    assert_eq!((&*topic, notice["count"].as_u64()), ("site/east/$service", Some(40)));
    assert_eq!(answer(&mut socket, 0).await.1["id"], 50);
}

#[tokio::test(start_paused = true)]
async fn no_answer_of_a_broker_makes_the_publisher_panic() {
    use tagwire_service::mqtt::{Broker, Message, Publisher};

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let broker = Broker::new("127.0.0.1", listener.local_addr().unwrap().port(), &["site"]);
    let (mut publisher, messages) =
        (Publisher::new(broker, |_| {}), [Message::new(&"desk".into(), "{}")]);
    let publishing = async {
        loop {
            publisher.publish(&messages).await;
        }
    };
    let answering = async {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let len = random.u8(..12);
            let mut bytes = if random.bool() { CONNACK.to_vec() } else { Vec::new() };
            bytes.extend([random.u8(..16) << 4, len]);
            bytes.extend(
                (0..len).map(|_| if random.bool() { random.u8(..4) } else { random.u8(..0x2B) }),
            );
            let mut socket = listener.accept().await.unwrap().0;
            let _ = socket.write_all(&bytes).await;
            let _ = socket.shutdown().await;
            let _ = socket.read_to_end(&mut Vec::new()).await;
        }
    };
    tokio::select! {
        () = publishing => {}
        () = answering => {}
    }
}
