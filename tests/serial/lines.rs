//! Shared lines, gateways, and changes of address and baud rate.

#[cfg(unix)]
use tagwire::Outcome;
use tagwire::{Bus, Echo, Endpoint, ErrorKind, Protocol, Typed};
use tagwire_sim::dl990::{Dl990, Quirk};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use crate::{is_refused_unsent, kind, serial, uids};

/// A field whose five tags tell which reader it is in front of.
fn field(address: u8) -> Field {
    (0..5)
        .map(|tag| Iso15693Tag::slix(u32::from(address) * 10 + tag).with_data(0, &[address; 4]))
        .collect()
}

/// Passes bytes on, like an adapter that echoes, or a line that loses the reader's `lost`-th reply.
fn through(mut reader: DuplexStream, echoes: bool, lost: usize) -> DuplexStream {
    let (near, mut host) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let (mut down, mut up, mut replies) = ([0; 512], [0; 512], 0);
        loop {
            tokio::select! {
                Ok(len @ 1..) = host.read(&mut down) => {
                    host.write_all(&down[..if echoes { len } else { 0 }]).await.unwrap();
                    reader.write_all(&down[..len]).await.unwrap();
                }
                Ok(len @ 1..) = reader.read(&mut up) => {
                    replies += 1;
                    host.write_all(&up[..if replies == lost { 0 } else { len }]).await.unwrap();
                }
                else => return,
            }
        }
    });
    near
}

/// The typed reader at an address of a bus.
macro_rules! typed {
    ($bus:expr, $protocol:ident, $address:expr) => {
        $bus.reader($address).unwrap().typed().await.map(|typed| match typed {
            Typed::$protocol(reader) => reader,
            other => panic!("{other:?}"),
        })
    };
}

macro_rules! suite {
    ($name:ident, $protocol:ident, $from_new_address:expr) => {
        mod $name {
            use tagwire::$name::Reader;

            use super::*;

            fn at(address: u8) -> $protocol {
                $protocol::new(&field(address)).with_address(address.into())
            }

            fn endpoint(stream: DuplexStream, address: u16) -> Endpoint {
                serial(Protocol::$protocol, stream).address(address)
            }

            #[tokio::test(start_paused = true)]
            async fn readers_on_one_echoing_line_each_give_their_own_answers() {
                let line: Line = [1, 2, 3].map(at).into_iter().collect();
                let unaware = Reader::open(endpoint(through(line.connect(), true, 0), 1)).await;
                assert_eq!(kind(unaware), ErrorKind::Echo);

                let echoing = serial(Protocol::$protocol, through(line.connect(), true, 0));
                let bus = Bus::open(echoing.echo(Echo::Present)).await.unwrap();
                assert_eq!(kind(typed!(bus, $protocol, 4)), ErrorKind::Timeout);
                let mut readers = Vec::new();
                for address in [3, 2, 1] {
                    readers.push(typed!(bus, $protocol, address).unwrap());
                }
                is_refused_unsent(readers[0].set_address(2).await);
                let tasks = readers.into_iter().zip([3, 2, 1]).map(|(reader, address)| {
                    tokio::spawn(async move {
                        assert_eq!(uids(reader.inventory().await), field(address).uids());
                        assert_eq!(
                            reader
                                .tag(field(address).uids()[0])
                                .read(0..1)
                                .await
                                .unwrap()
                                .as_bytes(),
                            [address; 4]
                        );
                    })
                });
                futures::future::try_join_all(tasks).await.unwrap();
            }

            #[tokio::test(start_paused = true)]
            async fn any_reader_cannot_share_a_line() {
                let line: Line = [1, 2].map(at).into_iter().collect();
                assert_eq!(
                    kind(Reader::open(serial(Protocol::$protocol, line.connect())).await),
                    ErrorKind::BadReply
                );
            }

            #[tokio::test(start_paused = true)]
            async fn the_handle_follows_a_change_of_address_even_if_the_reply_is_lost() {
                let variants: [fn($protocol) -> $protocol; 2] = [|it| it, $from_new_address];
                for (variant, lost) in variants.into_iter().flat_map(|it| [(it, 0), (it, 2)]) {
                    let sim = variant(at(1));
                    let lossy = serial(Protocol::$protocol, through(sim.connect(), false, lost));
                    let bus = Bus::open(lossy).await.unwrap();
                    let reader = typed!(bus, $protocol, 1).unwrap();
                    reader.set_address(0xAA).await.unwrap();
                    assert_eq!(
                        (sim.address(), uids(reader.inventory().await)),
                        (0xAA, field(1).uids())
                    );
                    assert_eq!(uids(bus.reader(0xAA).unwrap().inventory().await), field(1).uids());
                    assert_eq!(
                        kind(typed!(bus, $protocol, 1)),
                        ErrorKind::Timeout,
                        "the old one is free"
                    );
                }
            }

            #[tokio::test(start_paused = true)]
            async fn an_inventory_and_a_read_ride_out_the_loss_of_any_one_reply() {
                for lost in 2..24 {
                    let reader = Reader::open(endpoint(through(at(1).connect(), false, lost), 1))
                        .await
                        .unwrap();
                    assert_eq!(uids(reader.inventory().await), field(1).uids(), "reply {lost}");
                    assert_eq!(
                        reader.tag(field(1).uids()[0]).read(..).await.unwrap().as_bytes()[..5],
                        [1, 1, 1, 1, 0]
                    );
                }
            }

            #[tokio::test]
            async fn behind_a_tcp_gateway() {
                let server = [1, 2]
                    .map(at)
                    .into_iter()
                    .collect::<Line>()
                    .serve_tcp("127.0.0.1:0")
                    .await
                    .unwrap();
                let bus = Bus::open(server.url()).await.unwrap();
                let second = typed!(bus, $protocol, 2).unwrap();
                assert_eq!(second.id().as_str(), format!("{}?address=2", server.url()));
                assert_eq!(uids(second.inventory().await), field(2).uids());
                is_refused_unsent(tagwire::feig::Reader::open(server.url()).await);
            }
        }
    };
}

suite!(rr9036, Rr9036, Rr9036::answering_from_new_address);
suite!(sl500, Sl500, |it| it.with_quirk(tagwire_sim::sl500::Quirk::WholeFailureChecksum));
suite!(dl990, Dl990, |it| it.with_quirk(Quirk::AnswersFromNewAddress));

macro_rules! baud_rate {
    ($test:ident, $name:ident, $sim:ident) => {
        #[cfg(unix)]
        #[tokio::test]
        async fn $test() {
            let sims =
                [1, 2].map(|address: u8| $sim::new(&field(address)).with_address(address.into()));
            let pty = sims.iter().cloned().collect::<Line>().serve_pty().unwrap();
            let bus = Bus::open(pty.url()).await.unwrap();
            let (reader, _neighbour) =
                (typed!(bus, $sim, 1).unwrap(), typed!(bus, $sim, 2).unwrap());
            let shared = reader.set_baud_rate(115_200).await.unwrap_err();
            assert_eq!(
                (shared.kind(), shared.outcome()),
                (ErrorKind::Unsupported, Outcome::NotSent)
            );
            bus.close().await;
            let reader =
                tagwire::$name::Reader::open(format!("{}?address=1", pty.url())).await.unwrap();

            // From here on, the simulator hears only a host that has its rate.
            reader.set_baud_rate(115_200).await.unwrap();
            assert_eq!(
                (sims[0].baud_rate(), uids(reader.inventory().await)),
                (115_200, field(1).uids())
            );
            reader.close().await;
            let old_rate =
                tagwire::$name::Reader::open(format!("{}?address=1&timeout=100ms", pty.url()))
                    .await;
            assert_eq!(kind(old_rate), ErrorKind::Timeout);

            let gateway = sims[1].serve_tcp("127.0.0.1:0").await.unwrap();
            let behind = tagwire::$name::Reader::open(gateway.url()).await.unwrap();
            assert_eq!(kind(behind.set_baud_rate(115_200).await), ErrorKind::Unsupported);
        }
    };
}

baud_rate!(an_sl500s_handle_follows_a_change_of_rate, sl500, Sl500);
baud_rate!(a_dl990s_handle_follows_a_change_of_rate, dl990, Dl990);

#[cfg(unix)]
#[tokio::test]
async fn an_sl500_is_found_again_at_its_power_on_rate() {
    let sim = Sl500::new(&field(1));
    let pty = sim.serve_pty().unwrap();
    let reader =
        tagwire::sl500::Reader::open(format!("{}?timeout=500ms", pty.url())).await.unwrap();
    reader.set_baud_rate(57_600).await.unwrap();
    sim.restart();
    assert_eq!(uids(reader.inventory().await), field(1).uids());
}
