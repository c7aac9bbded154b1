//! Letting the connections of one port read a few at a time.
//!
//! A record needs its connection twice: to be read, and to be acknowledged once the consumer has it. If a thousand
//! readers send at once, the runtime reads all thousand before the consumer runs, and each connection has left the
//! processor's cache before its second turn. So a connection that has data waits here, and is woken with a few
//! others when those before them have had their turn.

use std::sync::Arc;
use std::task::{Wake, Waker};

use futures::task::AtomicWaker;
use tokio::sync::mpsc;
use tokio::task::yield_now;

use crate::events::Tasks;

/// Few enough to fit the cache together. In the benchmark, 8 and 64 are both slower.
const BATCH: usize = 32;

/// The queue of tasks whose connections have data. Each is in it at most once.
#[derive(Clone, Debug)]
pub(super) struct Batches(mpsc::UnboundedSender<Waker>);

impl Batches {
    /// Once `tasks` are stopped, connections are woken without waiting.
    pub(super) fn start(tasks: &Tasks) -> Self {
        let ((queue, mut waiting), stop) = (mpsc::unbounded_channel(), tasks.stop.clone());
        tasks.tracker.spawn(async move {
            stop.run_until_cancelled(wake_in_batches(&mut waiting)).await;
            waiting.close();
            wake_in_batches(&mut waiting).await;
        });
        Self(queue)
    }

    pub(super) fn waker(&self) -> BatchedWaker {
        let waiter = Arc::new(Waiter { batches: self.clone(), task: AtomicWaker::new() });
        BatchedWaker { waker: waiter.clone().into(), waiter }
    }
}

async fn wake_in_batches(waiting: &mut mpsc::UnboundedReceiver<Waker>) {
    let mut batch = Vec::new();
    while waiting.recv_many(&mut batch, BATCH).await > 0 {
        batch.drain(..).for_each(Waker::wake);
        if !waiting.is_empty() {
            yield_now().await;
        }
    }
}

/// One connection's way into the queue.
pub(super) struct BatchedWaker {
    waiter: Arc<Waiter>,
    waker: Waker,
}

impl BatchedWaker {
    /// A waker that has `task` woken with a batch.
    pub(super) fn of(&self, task: &Waker) -> &Waker {
        self.waiter.task.register(task);
        &self.waker
    }
}

struct Waiter {
    batches: Batches,
    task: AtomicWaker,
}

impl Wake for Waiter {
    fn wake(self: Arc<Self>) {
        if let Some(task) = self.task.take()
            && let Err(mpsc::error::SendError(task)) = self.batches.0.send(task)
        {
            task.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    #[derive(Default)]
    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    /// Gives data to so many connections, twice.
    fn give_data(batches: &Batches, connections: usize, wakes: &Arc<Wakes>) {
        for _ in 0..connections {
            let socket = batches.waker().of(&wakes.clone().into()).clone();
            socket.wake_by_ref();
            socket.wake();
        }
    }

    #[tokio::test(start_paused = true)]
    async fn other_tasks_run_between_batches_and_each_connection_is_woken_once() {
        let (batches, wakes) = (Batches::start(&Tasks::default()), Arc::<Wakes>::default());
        give_data(&batches, 100, &wakes);
        let mut seen = Vec::new();
        for _ in 0..10 {
            seen.push(wakes.0.load(Relaxed));
            yield_now().await;
        }
        seen.dedup();
        assert_eq!(seen, [0, 32, 64, 96, 100]);
    }

    #[tokio::test(start_paused = true)]
    async fn no_connection_is_forgotten_when_the_port_stops() {
        let (tasks, wakes) = (Tasks::default(), Arc::<Wakes>::default());
        let batches = Batches::start(&tasks);
        give_data(&batches, 100, &wakes);
        tasks.finish().await;
        give_data(&batches, 1, &wakes);
        assert_eq!(wakes.0.load(Relaxed), 101);
    }
}
