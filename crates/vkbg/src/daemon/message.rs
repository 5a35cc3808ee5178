//! How the socket, the Wayland client and the config watcher talk to the core.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, broadcast, mpsc, oneshot};
use vkbg_image::{Blend, Size, Source};
use vkbg_protocol::{ErrorCode, Event, Layout, Refusal, Status};

use crate::config::{Config, ConfigSource, Output};
use crate::disk::Errand;
use crate::frames::{Frame, Product, Route};
use crate::rotation::Steer;

/// A connection that has targets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Peer {
    Compositor,
    Socket(u64),
}

/// A target's peer, and the number that the peer knows it by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TargetId(pub Peer, pub u64);

/// What a Wayland output or a subscription can take.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub output: Output,
    pub size: Size,
    pub layout: Option<Layout>,
    pub routes: Arc<[Route]>,
    /// Why `routes` has no DMA-BUF, where the target would have liked one.
    pub fallback: Option<String>,
    pub device: Option<u64>,
    /// Whether it can wait on a sync file itself.
    pub fence: bool,
    pub product: Product,
    pub blur: Option<f32>,
    pub preview: bool,
}

/// A frame for a target to accept or reject.
#[derive(Clone)]
pub struct Offer {
    pub sequence: u64,
    pub frame: Arc<Frame>,
    pub source: Source,
    /// Rises when the file is rewritten.
    pub revision: u64,
    pub preview: bool,
    pub transition: Option<(Blend, Duration)>,
}

/// Where a peer gets its targets' frames, by the targets' numbers. It needs no bound, since a
/// target has one unanswered frame at most.
pub type Sink = mpsc::UnboundedSender<(u64, Result<Offer, Refusal>)>;

/// What became of an [`Offer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// It is on its way to a subscriber, who has yet to answer.
    Sent,
    Accepted,
    Rejected,
}

/// A compositor that the daemon draws on.
#[derive(Clone, Debug)]
pub struct Compositor {
    pub socket: String,
    pub device: Option<u64>,
}

pub type Outcome = oneshot::Sender<Result<(), Refusal>>;

pub enum Message {
    /// Adds a target, or changes it.
    Target(TargetId, Box<Spec>, Sink),
    Remove(TargetId),
    /// The peer is gone, with all its targets.
    Gone(Peer),
    Answer(Peer, u64, Answer),
    /// The compositor, or why there is none.
    Compositor(Result<Compositor, String>),
    Steer(Steer, Option<String>, Outcome),
    Configure(Result<Box<Config>, String>, Outcome),
    Status(oneshot::Sender<Status>),
}

/// The way into the core.
#[derive(Clone)]
pub struct Handle {
    /// Bounded, so that a flooding client waits.
    pub(super) messages: mpsc::Sender<Message>,
    pub(super) events: broadcast::Sender<Arc<Event>>,
    /// Locked for a whole reading, so that an older one cannot overtake a newer.
    pub(super) config: Arc<Mutex<ConfigSource>>,
}

impl Handle {
    pub async fn send(&self, message: Message) {
        // The core is gone only while the process is ending.
        let _ = self.messages.send(message).await;
    }

    /// Sends a message that holds a place for the answer, and waits for it.
    pub async fn ask<T>(
        &self,
        message: impl FnOnce(oneshot::Sender<T>) -> Message,
    ) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.send(message(reply)).await;
        answer.await.map_err(|_| Refusal::new(ErrorCode::Failed, "the daemon is stopping"))
    }

    pub fn events(&self) -> broadcast::Receiver<Arc<Event>> {
        self.events.subscribe()
    }

    /// Reads the config again. The receiver learns when its frames are out, or why not.
    pub async fn reload(&self) -> oneshot::Receiver<Result<(), Refusal>> {
        let turn = self.config.lock().await;
        let source = turn.clone();
        let config =
            Errand::start("config", move || source.load().map_err(|error| error.to_string()));
        let config = config.await.unwrap_or_else(|| Err("the thread that reads it failed".into()));
        let (outcome, applied) = oneshot::channel();
        self.send(Message::Configure(config.map(Box::new), outcome)).await;
        applied
    }
}
