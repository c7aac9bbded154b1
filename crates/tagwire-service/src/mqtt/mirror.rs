//! Publishing the journal from a stored position. It only reads the journal, so a broker that is away holds up no reader.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::{Broker, Message, Publisher};
use crate::journal::{Journal, ReadError, Stored};
use crate::lock;

/// The events between two savings of the position, and so about the most that come twice after a crash.
const BATCH: usize = 100;
/// How long the broker has to confirm the batch under way when publishing ends.
const GRACE: Duration = Duration::from_secs(3);

/// How publishing to the MQTT broker is going.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct MirrorStatus {
    /// The broker and the topic, without the login.
    broker: String,
    /// Whether the broker is there and accepts the events.
    pub(crate) connected: bool,
    /// Why not.
    error: Option<String>,
    /// The id of the last event that the broker has confirmed.
    pub(crate) published: u64,
}

pub(crate) struct Mirror {
    journal: Journal,
    ended: CancellationToken,
    task: Mutex<Option<Task>>,
}

struct Task {
    broker: Broker,
    status: Arc<Mutex<MirrorStatus>>,
    stop: CancellationToken,
    handle: JoinHandle<Option<()>>,
}

impl Mirror {
    pub(crate) fn new(journal: Journal, ended: CancellationToken) -> Self {
        Self { journal, ended, task: Mutex::default() }
    }

    pub(crate) fn status(&self) -> Option<MirrorStatus> {
        lock(&self.task).as_ref().map(|task| lock(&task.status).clone())
    }

    /// Ends publishing to any other broker, and begins with this one.
    pub(crate) async fn publish_to(&self, broker: Option<Broker>) {
        if lock(&self.task).as_ref().map(|task| &task.broker) == broker.as_ref() {
            return;
        }
        let old = lock(&self.task).take();
        if let Some(mut old) = old {
            old.stop.cancel();
            let is_connected = lock(&old.status).connected;
            if is_connected {
                let _ = timeout(GRACE, &mut old.handle).await;
            }
            old.handle.abort();
        }
        let Some(broker) = broker else { return };
        let status = MirrorStatus {
            broker: broker.to_string(),
            connected: false,
            error: None,
            published: 0,
        };
        let (status, stop) = (Arc::new(Mutex::new(status)), CancellationToken::new());
        let publishing =
            publish(self.journal.clone(), broker.clone(), status.clone(), stop.clone());
        let handle = tokio::spawn(self.ended.clone().run_until_cancelled_owned(publishing));
        *lock(&self.task) = Some(Task { broker, status, stop, handle });
    }
}

async fn publish(
    journal: Journal,
    broker: Broker,
    status: Arc<Mutex<MirrorStatus>>,
    stop: CancellationToken,
) {
    let (name, reported) = (broker.position_name(), status.clone());
    let mut publisher = Publisher::new(broker, move |state| {
        let mut status = lock(&reported);
        match state {
            Err(error) => tracing::warn!("MQTT: {error}; trying again every second"),
            Ok(()) if status.error.is_some() => tracing::warn!("MQTT: publishing again"),
            Ok(()) => {}
        }
        (status.connected, status.error) = (state.is_ok(), state.err().map(ToString::to_string));
    });
    // A broker that the journal has never published to gets the events from the oldest on.
    let mut position = until_read(&status, || journal.position(name.clone())).await;
    loop {
        lock(&status).published = position.unwrap_or(0);
        let next = stop.run_until_cancelled(until_read(&status, || journal.next(position, BATCH)));
        let Some(events) = publisher.stay_connected(next).await else {
            return publisher.close().await;
        };
        publisher.publish(&events.iter().map(|it| message(it)).collect::<Vec<_>>()).await;
        position = events.last().map(|it| it.id);
        journal.save_position(&name, position.unwrap_or(0));
    }
}

/// Reads the journal, and tries again every second while that fails.
async fn until_read<T, F>(status: &Mutex<MirrorStatus>, read: impl Fn() -> F) -> T
where
    F: Future<Output = Result<T, ReadError>>,
{
    let mut failure = None;
    loop {
        match read().await {
            Ok(value) => {
                lock(status).error.take_if(|error| failure.as_ref() == Some(&*error));
                return value;
            }
            Err(error) => failure = Some(error.to_string()),
        }
        lock(status).error.clone_from(&failure);
        sleep(Duration::from_secs(1)).await;
    }
}

fn message(event: &Stored) -> Message {
    Message { reader: event.reader.clone(), payload: event.json.clone().into() }
}
