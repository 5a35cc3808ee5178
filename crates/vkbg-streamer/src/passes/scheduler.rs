//! The thread that runs jobs, a strip at a time. It starts with the first job, and sleeps when
//! there is none.

use std::cmp::Reverse;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::effect::Order;
use super::job::Job;
use super::pace::Pace;
use crate::Texture;
use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::schedule::{Step, Ticket};
use crate::streamer::Shared;
use crate::thread::Worker;
use crate::upload::{Content, Target, Upload};

/// Jobs past this many keep their slots, so that a flood of them waits for the ring, unread, and
/// not here with its pictures in GPU memory.
const MAX_BACKLOG: usize = 8;

pub(crate) struct Scheduler {
    budget: Duration,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    arrivals: Vec<Task>,
    /// The tasks that the worker has taken over.
    taken: usize,
    uploading: bool,
    closed: bool,
    worker: Option<Worker>,
}

struct Task {
    ticket: Ticket,
    order: Order,
    /// Made at its first turn, so that a waiting task holds no more than its inputs.
    job: Option<Job>,
}

/// While this lives, no strip starts.
pub(crate) struct RightOfWay<'a>(&'a Scheduler);

impl Scheduler {
    pub fn new(budget: Duration) -> Self {
        Self { budget, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Lets an upload go first.
    pub fn give_way(&self) -> RightOfWay<'_> {
        self.state.lock().uploading = true;
        RightOfWay(self)
    }

    pub(super) fn add(shared: &Arc<Shared>, mut ticket: Ticket, order: Order) {
        let mut state = shared.scheduler.state.lock();
        if state.taken + state.arrivals.len() < MAX_BACKLOG {
            // A long job must not keep uploads out of the ring. It claims a slot again when done.
            ticket.release_slot();
        }
        if state.worker.is_none() && !state.closed {
            let shared = shared.clone();
            match Worker::spawn("vkbg-passes", move || run(&shared)) {
                Ok(worker) => state.worker = Some(worker),
                Err(error) => return hand_back(ticket, Err(error)),
            }
        }
        if !state.closed {
            state.arrivals.push(Task { ticket, order, job: None });
            shared.scheduler.changed.notify_one();
        }
    }

    /// Drops all jobs, and waits for the strip that is running.
    pub fn close(&self) {
        let closed = State { closed: true, ..State::default() };
        let old = std::mem::replace(&mut *self.state.lock(), closed);
        self.changed.notify_one();
        drop(old);
    }

    /// Sleeps until a strip may start, and adds new tasks to `tasks`. False once it is closed.
    fn wait_for_turn(&self, tasks: &mut Vec<Task>) -> bool {
        let mut state = self.state.lock();
        state.taken = tasks.len();
        self.changed.wait_while(&mut state, |state| {
            !state.closed && (state.uploading || tasks.is_empty() && state.arrivals.is_empty())
        });
        tasks.append(&mut state.arrivals);
        state.taken = tasks.len();
        !state.closed
    }
}

impl Drop for RightOfWay<'_> {
    fn drop(&mut self) {
        self.0.state.lock().uploading = false;
        self.0.changed.notify_one();
    }
}

fn run(shared: &Shared) {
    let (mut tasks, mut pace) = (Vec::new(), Pace::new(shared.scheduler.budget));
    while shared.scheduler.wait_for_turn(&mut tasks) {
        // A request that has been cancelled has no priority.
        tasks.retain(|task| task.ticket.priority().is_some());
        let Some(index) = (0..tasks.len()).min_by_key(|&index| tasks[index].rank()) else {
            continue;
        };
        let advance = AssertUnwindSafe(|| tasks[index].advance(&shared.gpu, &mut pace));
        if let Some(outcome) = catch_unwind(advance).unwrap_or(Err(Error::Panicked)).transpose() {
            let Task { ticket, order, job } = tasks.remove(index);
            drop((order, job));
            hand_back(ticket, outcome);
        }
    }
}

impl Task {
    /// The least goes first. Among equal priorities, someone is waiting to see a picture.
    fn rank(&self) -> impl Ord + use<> {
        (Reverse(self.ticket.priority()), !self.order.is_picture(), self.ticket.sequence())
    }

    fn advance(&mut self, gpu: &Gpu, pace: &mut Pace) -> Result<Option<Texture>> {
        match &mut self.job {
            Some(job) => job.advance(gpu, pace),
            None => {
                self.job = Some(self.order.plan(gpu)?);
                Ok(None)
            }
        }
    }
}

/// The upload worker makes it Ready, since it alone claims slots and runs callbacks.
fn hand_back(ticket: Ticket, outcome: Result<Texture>) {
    let finished =
        |texture| Upload { content: Content::Finished(texture), target: Target::default() };
    ticket.resume(Step::Upload(outcome.map(finished)));
}
