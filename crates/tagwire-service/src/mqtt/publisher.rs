//! Publishing until the broker has confirmed, over as many connections as that takes.

use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use futures::future::BoxFuture;
use tagwire::ReaderId;
use tokio::time::{Instant, sleep_until};

use super::Broker;
use super::connection::Connection;

const RETRY: Duration = Duration::from_secs(1);

/// A payload for the topic of one reader.
#[derive(Clone, Debug)]
pub struct Message {
    pub(super) reader: Option<ReaderId>,
    pub(super) payload: Bytes,
}

impl Message {
    /// A message for `TOPIC/READER`. In the reader's name, all but ASCII letters, digits and `-_.` is percent-encoded.
    pub fn new(reader: &ReaderId, payload: impl Into<Vec<u8>>) -> Self {
        Self { reader: Some(reader.clone()), payload: payload.into().into() }
    }
}

type Report = Box<dyn FnMut(Result<(), &io::Error>) + Send>;

/// Publishes at quality of service 1, and connects again every second after a failure. [The module](super) has an
/// example.
pub struct Publisher {
    broker: Broker,
    connection: Option<Connection>,
    attempt: Option<BoxFuture<'static, io::Result<Connection>>>,
    next_try: Instant,
    report: Report,
    /// What `report` was last told.
    state: Option<Result<(), String>>,
}

impl Publisher {
    /// Nothing is sent yet. `report` is called whenever publishing begins to work, or fails for a new cause.
    pub fn new(
        broker: Broker,
        report: impl FnMut(Result<(), &io::Error>) + Send + 'static,
    ) -> Self {
        Self {
            broker,
            connection: None,
            attempt: None,
            next_try: Instant::now(),
            report: Box::new(report),
            state: None,
        }
    }

    /// Returns when the broker has accepted every message. While it is away or refuses one, this keeps trying.
    ///
    /// # Cancel safety
    /// If the call is dropped, the broker may have any of the messages.
    pub async fn publish(&mut self, messages: &[Message]) {
        let mut unconfirmed: Vec<_> = messages.iter().collect();
        while !unconfirmed.is_empty() {
            // Taken out, as a dropped call would leave it with answers that are still to come.
            let mut connection = match self.connection.take() {
                Some(connection) => connection,
                None => self.connect().await,
            };
            let result = connection.publish(&self.broker, &mut unconfirmed).await;
            self.connection = result.is_ok().then_some(connection);
            self.note(result.as_ref().copied());
        }
    }

    /// Runs `work`, such as waiting for the next event, and meanwhile keeps a connection to the broker alive.
    pub async fn stay_connected<T>(&mut self, work: impl Future<Output = T>) -> T {
        let connected = async {
            loop {
                if let Some(connection) = &mut self.connection {
                    let error = connection.idle().await;
                    self.connection = None;
                    self.note(Err(&error));
                } else {
                    self.connection = Some(self.connect().await);
                    self.note(Ok(()));
                }
            }
        };
        tokio::select! {
            biased;
            done = work => done,
            never = connected => never,
        }
    }

    /// Ends the connection in good order.
    pub async fn close(self) {
        if let Some(connection) = self.connection {
            connection.close().await;
        }
    }

    /// Cancel safe: an attempt under way is taken up again by the next call.
    async fn connect(&mut self) -> Connection {
        loop {
            let (broker, next_try) = (self.broker.clone(), self.next_try);
            let attempt = self.attempt.get_or_insert_with(|| {
                Box::pin(async move {
                    sleep_until(next_try).await;
                    Connection::open(&broker).await
                })
            });
            let opened = attempt.await;
            self.attempt = None;
            match opened {
                Ok(connection) => return connection,
                Err(error) => self.note(Err(&error)),
            }
        }
    }

    fn note(&mut self, result: Result<(), &io::Error>) {
        if result.is_err() {
            self.next_try = Instant::now() + RETRY;
        }
        let state = Some(result.map_err(ToString::to_string));
        if state != self.state {
            (self.report)(result);
            self.state = state;
        }
    }
}

impl fmt::Debug for Publisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Publisher")
            .field("broker", &self.broker)
            .field("state", &self.state)
            .finish_non_exhaustive()
    }
}
