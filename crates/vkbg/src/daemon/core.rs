//! The task that owns the targets, the rotation and the frames.
//!
//! A message only changes state. After each run of messages, [`Core::reconcile`] compares what
//! every target should show with what it has, and does what follows.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::bail;
use tokio::sync::{broadcast, mpsc};
use tracing::{info, warn};
use vkbg_image::Source;
use vkbg_protocol::{ErrorCode, Event, EventKind, Refusal};

use super::announce::Announcer;
use super::jobs::{Jobs, News};
use super::message::{Answer, Compositor, Message, Outcome, Peer, Sink, Spec, TargetId};
use super::plan::{Plan, Planner};
use super::store::Store;
use super::target::Target;
use super::waiting::{Scope, Waiting};
use super::{limits, status};
use crate::config::{Backend, Config, Output};
use crate::frames::{Failure, Maker, Report, Urgency};
use crate::rotation::{Director, Steer};
use crate::task::sleep_until;

const HEAD_START: Duration = Duration::from_millis(200);

pub struct Core {
    pub(super) config: Arc<Config>,
    pub(super) director: Director,
    pub(super) targets: BTreeMap<TargetId, Target>,
    pub(super) jobs: Jobs,
    /// Absent until the Wayland client has had its first try.
    pub(super) compositor: Option<Result<Compositor, String>>,
    pub(super) config_error: Option<String>,
    pub(super) picture_error: Option<String>,
    store: Store,
    waiting: Waiting,
    announcer: Announcer,
    news: mpsc::UnboundedReceiver<News>,
    /// The outputs that the director was last told of.
    outputs: Vec<Output>,
    /// The number of the last frame offered.
    sequence: u64,
    /// Whether the targets' plans may be out of date.
    replan: bool,
}

impl Core {
    pub fn new(
        config: Arc<Config>,
        director: Director,
        events: broadcast::Sender<Arc<Event>>,
    ) -> Self {
        let (reporter, news) = mpsc::unbounded_channel();
        Self {
            jobs: Jobs::new(Maker::for_daemon(&config), reporter),
            config,
            director,
            targets: BTreeMap::new(),
            compositor: None,
            config_error: None,
            picture_error: None,
            store: Store::default(),
            waiting: Waiting::default(),
            announcer: Announcer::new(events),
            news,
            outputs: Vec::new(),
            sequence: 0,
            replan: false,
        }
    }

    /// Returns only if the config demands Vulkan and there is none. Safe to cancel.
    pub async fn run(&mut self, mut messages: mpsc::Receiver<Message>) -> anyhow::Result<()> {
        loop {
            let deadlines = [
                self.store.next_retry(),
                self.waiting.next_deadline(),
                self.jobs.next_deadline(&self.store, Instant::now()),
            ];
            tokio::select! {
                Some(message) = messages.recv() => self.handle(message),
                Some(news) = self.news.recv() => self.hear(news)?,
                () = self.director.changed() => self.replan = true,
                () = sleep_until(deadlines.into_iter().flatten().min()) => {}
            }
            while let Ok(message) = messages.try_recv() {
                self.handle(message);
            }
            while let Ok(news) = self.news.try_recv() {
                self.hear(news)?;
            }
            self.reconcile();
        }
    }

    pub async fn shutdown(self) {
        // With nothing wanted, jobs stop at their next step. One that hangs is left behind.
        drop(self.store);
        let jobs = tokio::time::timeout(Duration::from_secs(1), self.jobs.finish(self.news));
        let ((), _) = tokio::join!(self.director.shutdown(), jobs);
    }

    fn handle(&mut self, message: Message) {
        self.replan |= !matches!(message, Message::Answer(..) | Message::Status(_));
        match message {
            Message::Target(id, spec, sink) => self.set_target(id, *spec, sink),
            Message::Remove(id) => drop(self.targets.remove(&id)),
            Message::Gone(peer) => self.targets.retain(|id, _| id.0 != peer),
            Message::Answer(peer, sequence, answer) => self.answer(peer, sequence, answer),
            Message::Compositor(compositor) => {
                let device = compositor.as_ref().ok().and_then(|compositor| compositor.device);
                // A frame from the disk cache gets to the screen sooner if Vulkan waits for it.
                let wait = if compositor.is_ok() { HEAD_START } else { Duration::ZERO };
                if self.compositor.replace(compositor).is_none() {
                    self.jobs.open_gpu(device, Instant::now() + wait);
                }
            }
            Message::Steer(steer, output, outcome) => self.steer(steer, output, outcome),
            Message::Configure(config, outcome) => self.configure(config, outcome),
            Message::Status(reply) => drop(reply.send(status::of(self))),
        }
    }

    fn set_target(&mut self, id: TargetId, spec: Spec, sink: Sink) {
        if let Err(refusal) = limits::admit(self, id, &spec) {
            let _ = sink.send((id.1, Err(refusal)));
        } else if let Some(target) = self.targets.get_mut(&id) {
            target.change(spec);
        } else {
            self.targets.insert(id, Target::new(id, spec, sink));
        }
    }

    fn answer(&mut self, peer: Peer, sequence: u64, answer: Answer) {
        let mut targets = self.targets.range_mut(TargetId(peer, 0)..=TargetId(peer, u64::MAX));
        // An answer can cross with the end of its subscription.
        if let Some((_, target)) = targets.find(|(_, target)| target.owes(sequence)) {
            let first_on_screen = !target.is_subscription() && target.accepted().is_none();
            self.replan |= answer == Answer::Rejected || first_on_screen || target.plan.is_none();
            target.answer(answer);
        }
    }

    fn steer(&mut self, steer: Steer, output: Option<String>, outcome: Outcome) {
        self.tell_outputs();
        let event = match steer {
            Steer::Pause => Some(EventKind::Paused),
            Steer::Resume => Some(EventKind::Resumed),
            _ => None,
        };
        if let Err(error) = self.director.steer(steer, output.as_deref()) {
            let _ = outcome.send(Err(Refusal::new(ErrorCode::Invalid, error.to_string())));
            return;
        }
        if let Some(event) = event {
            self.announcer.send(event, output.as_deref(), |_| {});
        }
        let scope = match (event, output) {
            // Pausing makes no frame, so it does not wait behind one that hangs.
            (Some(EventKind::Paused), _) => Scope::None,
            (_, Some(name)) => Scope::Output(name),
            (_, None) => Scope::All,
        };
        self.waiting.add(scope, outcome, &self.targets);
    }

    fn configure(&mut self, config: Result<Box<Config>, String>, outcome: Outcome) {
        let config: Arc<Config> = match config {
            Ok(config) => config.into(),
            Err(error) => {
                warn!("keeping the running config: {error}");
                self.announcer.failed(None, &error);
                let _ = outcome.send(Err(Refusal::new(ErrorCode::Failed, &error)));
                self.config_error = Some(error);
                return;
            }
        };
        if (&config.gpu, config.cache_size) != (&self.config.gpu, self.config.cache_size) {
            self.jobs.replace_maker(Maker::for_daemon(&config));
            self.store = Store::default();
        }
        info!("reloaded the config");
        self.director.configure(config.clone());
        (self.config, self.config_error) = (config, None);
        self.announcer.send(EventKind::Reloaded, None, |_| {});
        self.waiting.add(Scope::All, outcome, &self.targets);
    }

    fn hear(&mut self, news: News) -> anyhow::Result<()> {
        match news {
            News::Report(Report::Made(ticket, made)) => {
                let failure = made.as_ref().err().cloned();
                let urgency = self.store.put(&ticket, made, Instant::now());
                if let (Some(Failure::Picture(error)), Some(urgency)) = (failure, urgency) {
                    self.picture_failed(&ticket.order.source, error.to_string(), urgency);
                }
            }
            News::Ended(number) => self.jobs.ended(number),
            News::Opened(Err(cause))
                if cause.lasting && self.config.gpu.backend == Backend::Vulkan =>
            {
                bail!("{cause}; the \"vulkan\" backend never falls back, and \"auto\" does")
            }
            News::Opened(_) => self.jobs.stay_awake(),
            News::Report(Report::Changed) => {}
        }
        Ok(())
    }

    fn picture_failed(&mut self, source: &Source, cause: String, urgency: Urgency) {
        let Source::File(path) = source else { return };
        if urgency == Urgency::Now {
            self.waiting.picture_failed(&cause);
        }
        // Each size of the picture fails, but it is one fault.
        if self.picture_error.as_ref() != Some(&cause) {
            warn!("{cause}");
            self.announcer.failed(Some(path), &cause);
        }
        self.picture_error = Some(cause);
        self.director.failed(path);
        self.replan = true;
    }

    fn reconcile(&mut self) {
        let now = Instant::now();
        if std::mem::take(&mut self.replan) {
            self.tell_outputs();
            self.plan();
            self.jobs.rest_soon();
        }
        self.store.requeue(now);
        let last_offer = self.sequence;
        for target in self.targets.values_mut() {
            target.serve(&self.store, &mut self.sequence);
        }
        // A transition may open the device with no load.
        if self.sequence != last_offer {
            self.jobs.stay_awake();
        }
        self.jobs.start(&mut self.store, now);
        self.jobs.keep_house(now);
        self.announcer.review(self.targets.values(), &mut self.director);
        self.waiting.answer(self.director.is_settled(), &self.targets, &self.store, now);
    }

    /// Tells the director which outputs exist. Of targets with one name, the first speaks for all.
    fn tell_outputs(&mut self) {
        let mut names = HashSet::new();
        let outputs = self.targets.values().map(|target| &target.spec.output);
        let outputs: Vec<_> =
            outputs.filter(|output| names.insert(&output.name)).cloned().collect();
        if outputs != self.outputs {
            self.director.set_outputs(&outputs);
            self.announcer.keep_only(&names);
            self.outputs = outputs;
        }
    }

    fn plan(&mut self) {
        let specs = self.targets.values().map(|target| &target.spec);
        let planner = Planner::new(&self.config, &self.director, specs);
        for target in self.targets.values_mut() {
            target.plan = planner.plan(target);
            if target.plan.is_none()
                && self.director.progress(Some(&target.spec.output)).pictures.is_some()
            {
                target.go_without();
            }
        }
        let plans = self.targets.values().filter_map(|target| target.plan.as_ref());
        self.store.want(plans.flat_map(Plan::orders));
    }
}
