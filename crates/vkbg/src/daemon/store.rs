//! The frames that are wanted: made, being made, or waiting their turn.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot::{self, error::TryRecvError};

use crate::frames::{Failure, Frame, Order, Ticket, Urgency};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const SLOWEST_RETRY: Duration = Duration::from_secs(60);

enum State {
    Queued,
    /// Dropping the receiver tells the job to stop.
    Making(oneshot::Receiver<()>),
    Ready(Arc<Frame>),
    Failed {
        failure: Failure,
        retry: Option<Instant>,
    },
}

struct Entry {
    state: State,
    urgency: Urgency,
    /// How long to wait after its next passing failure.
    patience: Duration,
}

#[derive(Default)]
pub struct Store {
    entries: HashMap<Order, Entry>,
}

impl Store {
    /// Makes `orders` the only wanted ones. Other frames are freed, and their jobs stopped.
    pub fn want<'a>(&mut self, orders: impl Iterator<Item = (&'a Order, Urgency)>) {
        let mut before = std::mem::take(&mut self.entries);
        for (order, urgency) in orders {
            if let Some(entry) = self.entries.get_mut(order) {
                entry.urgency = entry.urgency.max(urgency);
                continue;
            }
            let (order, entry) = before.remove_entry(order).unwrap_or_else(|| {
                (order.clone(), Entry { state: State::Queued, urgency, patience: FIRST_RETRY })
            });
            self.entries.insert(order, Entry { urgency, ..entry });
        }
    }

    /// What came of `order`, if anything yet.
    pub fn get(&self, order: &Order) -> Option<Result<&Arc<Frame>, &Failure>> {
        match &self.entries.get(order)?.state {
            State::Ready(frame) => Some(Ok(frame)),
            State::Failed { failure, .. } => Some(Err(failure)),
            State::Queued | State::Making(_) => None,
        }
    }

    /// Records a job's result, and returns how urgently it was wanted, if it still was.
    pub fn put(
        &mut self,
        ticket: &Ticket,
        made: Result<Arc<Frame>, Failure>,
        now: Instant,
    ) -> Option<Urgency> {
        let entry = self.entries.get_mut(&ticket.order).filter(|_| ticket.is_wanted())?;
        entry.state = match made {
            Ok(frame) => State::Ready(frame),
            Err(Failure::Interrupted) => State::Queued,
            Err(failure @ Failure::Passing(_)) => {
                let retry = Some(now + entry.patience);
                entry.patience = SLOWEST_RETRY.min(entry.patience * 2);
                State::Failed { failure, retry }
            }
            Err(failure) => State::Failed { failure, retry: None },
        };
        Some(entry.urgency)
    }

    /// Queues again the frames of a lost device, and failed ones that have waited long enough.
    pub fn requeue(&mut self, now: Instant) {
        for entry in self.entries.values_mut() {
            let again = match &mut entry.state {
                State::Queued => false,
                State::Ready(frame) => frame.is_lost(),
                State::Failed { retry, .. } => retry.is_some_and(|retry| retry <= now),
                State::Making(ticket) => {
                    if ticket.try_recv() == Err(TryRecvError::Closed) {
                        let retry = Some(now + SLOWEST_RETRY);
                        entry.state = State::Failed { failure: Failure::Abandoned, retry };
                    }
                    false
                }
            };
            if again {
                entry.state = State::Queued;
            }
        }
    }

    /// When [`Self::requeue`] next has work.
    pub fn next_retry(&self) -> Option<Instant> {
        let retry = |entry: &Entry| match entry.state {
            State::Failed { retry, .. } => retry,
            _ => None,
        };
        self.entries.values().filter_map(retry).min()
    }

    pub fn has_queued(&self) -> bool {
        self.entries.values().any(|entry| matches!(entry.state, State::Queued))
    }

    /// Takes all the queued orders of `urgency` for one picture, so that one decode serves them.
    pub fn take_batch(&mut self, urgency: Urgency) -> Vec<Ticket> {
        let mut batch: Vec<Ticket> = Vec::new();
        for (order, entry) in &mut self.entries {
            let belongs = batch.first().is_none_or(|first| first.order.source == order.source);
            if matches!(entry.state, State::Queued) && entry.urgency == urgency && belongs {
                let (ticket, wanted) = Ticket::new(order.clone());
                entry.state = State::Making(wanted);
                batch.push(ticket);
            }
        }
        batch
    }
}

#[cfg(test)]
mod tests {
    use vkbg_image::{Fit, Mode, Size, Source};

    use super::*;
    use crate::frames::{Product, Route};

    fn order(path: &str, width: u32) -> Order {
        Order {
            source: Source::File(path.into()),
            revision: 0,
            fit: Fit::new(Size::new(width, 10), Mode::Cover),
            product: Product::Picture,
            routes: Arc::new([Route::SHM]),
            device: None,
        }
    }

    #[test]
    fn a_batch_holds_each_size_of_one_picture_once() {
        let orders = [order("a", 1), order("a", 2), order("a", 1), order("b", 1)];
        let mut store = Store::default();
        store.want(orders.iter().map(|order| (order, Urgency::Now)));
        let mut sizes = [(); 3].map(|()| store.take_batch(Urgency::Now).len());
        sizes.sort_unstable();
        assert_eq!(sizes, [0, 1, 2]);
    }

    #[test]
    fn a_job_is_stopped_only_when_its_frame_is_no_longer_wanted() {
        let (a, mut store) = (order("a", 1), Store::default());
        store.want([(&a, Urgency::Ahead)].into_iter());
        let ticket = store.take_batch(Urgency::Ahead).remove(0);
        store.want([(&a, Urgency::Now)].into_iter());
        assert!(ticket.is_wanted() && !store.has_queued());
        store.want([].into_iter());
        assert!(!ticket.is_wanted());
    }

    #[test]
    fn passing_failures_are_retried_ever_more_slowly() {
        let (a, mut store, mut now) = (order("a", 1), Store::default(), Instant::now());
        store.want([(&a, Urgency::Now)].into_iter());
        let waits = [(); 8].map(|()| {
            let ticket = store.take_batch(Urgency::Now).remove(0);
            store.put(&ticket, Err(Failure::Passing("no memory".into())), now);
            let wait = store.next_retry().unwrap() - now;
            now += wait;
            store.requeue(now);
            wait.as_secs()
        });
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 60, 60]);
    }
}
