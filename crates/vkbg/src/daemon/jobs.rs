//! The threads that make frames: when to start one, and when to let the GPU rest.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tracing::warn;

use super::store::Store;
use crate::disk::Errand;
use crate::frames::{Maker, Report, Ticket, Unavailable, Urgency};

/// Pictures decoded at once. More would only take memory.
const MAX_ACTIVE: usize = 4;
/// A job this old may be hung on a dead mount, and no longer keeps others from starting.
const SLOW: Duration = Duration::from_secs(2);
/// Threads in all, hung ones too.
const MAX_JOBS: usize = 64;
/// How long after the last job the device is closed and the heap given back.
const QUIET_SPELL: Duration = Duration::from_secs(10);

pub enum News {
    Report(Report),
    /// The job with this number is over.
    Ended(u64),
    /// The first try at opening Vulkan is over.
    Opened(Result<(), Unavailable>),
}

struct Job {
    number: u64,
    urgency: Urgency,
    started: Instant,
}

pub struct Jobs {
    pub maker: Arc<Maker>,
    news: mpsc::UnboundedSender<News>,
    running: Vec<Job>,
    started: u64,
    /// With the node to open it for.
    open_at: Option<(Instant, Option<u64>)>,
    rest_at: Option<Instant>,
}

/// Tells the core that a job is over, however it ended.
struct Ending(u64, mpsc::UnboundedSender<News>);

impl Drop for Ending {
    fn drop(&mut self) {
        let _ = self.1.send(News::Ended(self.0));
    }
}

impl Jobs {
    pub fn new(maker: Arc<Maker>, news: mpsc::UnboundedSender<News>) -> Self {
        Self { maker, news, running: Vec::new(), started: 0, open_at: None, rest_at: None }
    }

    /// Jobs that are under way finish with the old maker.
    pub fn replace_maker(&mut self, maker: Arc<Maker>) {
        let old = std::mem::replace(&mut self.maker, maker);
        spawn("rest", move || old.rest());
    }

    /// Has Vulkan opened at `when` unless a load has by then, so that a fault is known early.
    pub fn open_gpu(&mut self, device: Option<u64>, when: Instant) {
        self.open_at = Some((when, device));
    }

    /// Starts what there is room for. Less urgent frames wait until the more urgent are made.
    pub fn start(&mut self, store: &mut Store, now: Instant) {
        for (urgency, room) in
            [(Urgency::Now, MAX_ACTIVE), (Urgency::Ahead, 1), (Urgency::Leisure, 1)]
        {
            let rivals =
                |jobs: &Self| jobs.active(now).filter(|job| job.urgency >= urgency).count();
            while rivals(self) < room && self.running.len() < MAX_JOBS {
                let batch = store.take_batch(urgency);
                if batch.is_empty() {
                    break;
                }
                self.run(batch, urgency, now);
            }
        }
    }

    fn active(&self, now: Instant) -> impl Iterator<Item = &Job> {
        self.running.iter().filter(move |job| now < job.started + SLOW)
    }

    fn run(&mut self, batch: Vec<Ticket>, urgency: Urgency, now: Instant) {
        self.started += 1;
        self.running.push(Job { number: self.started, urgency, started: now });
        let (maker, ending) = (self.maker.clone(), Ending(self.started, self.news.clone()));
        spawn("load", move || {
            let ending = ending;
            maker.make(batch, urgency, &|report| drop(ending.1.send(News::Report(report))));
        });
    }

    pub fn ended(&mut self, number: u64) {
        self.running.retain(|job| job.number != number);
        self.stay_awake();
    }

    /// Starts the quiet spell again.
    pub fn stay_awake(&mut self) {
        self.rest_at = Some(Instant::now() + QUIET_SPELL);
    }

    /// Sees that a rest is coming, without putting off one that is.
    pub fn rest_soon(&mut self) {
        self.rest_at.get_or_insert_with(|| Instant::now() + QUIET_SPELL);
    }

    /// Opens the device, or gives it and the heap back, if it is time to.
    pub fn keep_house(&mut self, now: Instant) {
        if let Some((_, device)) = self.open_at.take_if(|(when, _)| *when <= now) {
            let (maker, news) = (self.maker.clone(), self.news.clone());
            spawn("open", move || drop(news.send(News::Opened(maker.open(device)))));
        }
        // A job that is still running keeps its device until it ends, and then this comes again.
        if self.rest_at.take_if(|when| *when <= now).is_some() {
            let maker = self.maker.clone();
            spawn("rest", move || maker.rest());
        }
    }

    /// Lets the GPU finish the frames that were sent with fences, and closes it.
    pub async fn finish(mut self, mut news: mpsc::UnboundedReceiver<News>) {
        while !self.running.is_empty() {
            if let Some(News::Ended(number)) = news.recv().await {
                self.ended(number);
            }
        }
        Errand::start("rest", move || self.maker.rest()).await;
    }

    /// When [`Self::start`] or [`Self::keep_house`] next has work that no message will announce.
    pub fn next_deadline(&self, store: &Store, now: Instant) -> Option<Instant> {
        let room = self.active(now).map(|job| job.started + SLOW).min();
        let opening = self.open_at.map(|(when, _)| when);
        [room.filter(|_| store.has_queued()), opening, self.rest_at].into_iter().flatten().min()
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    if let Err(error) = thread::Builder::new().name(name.into()).spawn(work) {
        warn!("cannot start a thread to {name}: {error}");
    }
}
