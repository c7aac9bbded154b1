//! A frame that waits in a real socket, unseen by the runtime, holds the acknowledgement back.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use futures::StreamExt;
use tagwire::Uid;
use tagwire::feig::{Ack, Listener};
use tokio::time::{sleep, timeout};

use crate::{ms, notification};

#[tokio::test]
async fn a_frame_that_came_while_the_consumer_blocked_the_runtime_is_not_cleared() {
    let events = Listener::default().ack(Ack::On).bind("127.0.0.1:0").await.unwrap();
    let mut reader = TcpStream::connect(events.local_addr().unwrap()).unwrap();
    reader.set_nodelay(true).unwrap();
    reader.set_nonblocking(true).unwrap();
    let mut deliveries = events.manual();
    let mut next = async || timeout(ms(30_000), deliveries.next()).await.unwrap().unwrap();
    let [first, second] = [1, 2].map(|serial| Uid::from(0xE004_0100_0000_0000_u64 + serial));

    reader.write_all(&notification(first)).unwrap();
    let (_online, delivery) = (next().await, next().await);
    reader.write_all(&notification(second)).unwrap();
    std::thread::sleep(ms(100));
    assert_eq!(delivery.ack().uid(), Some(first));

    let (delivery, mut answer) = (next().await, [0; 16]);
    sleep(ms(100)).await;
    assert_eq!(reader.read(&mut answer).unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(delivery.ack().uid(), Some(second));
    deliveries.close().await;
    reader.set_nonblocking(false).unwrap();
    assert_eq!(reader.read(&mut answer).unwrap(), 7, "one acknowledgement, for both");
}
