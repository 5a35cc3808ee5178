//! One Wayland output or subscription: what it should show, and what it has been sent.

use std::sync::Arc;

use tracing::warn;
use vkbg_image::Source;
use vkbg_protocol::{Delivery, ErrorCode, Memory, Refusal};

use super::message::{Answer, Offer, Peer, Sink, Spec, TargetId};
use super::plan::Plan;
use super::store::Store;
use crate::frames::{Failure, Frame, Product, Route};

pub struct Target {
    id: TargetId,
    pub spec: Spec,
    sink: Sink,
    /// The spec's routes, less those that the target has rejected.
    pub routes: Arc<[Route]>,
    /// Absent until its picture has been chosen.
    pub plan: Option<Plan>,
    /// The picture that it last accepted.
    shown: Option<Source>,
    /// The offer that brought it, until the next is sent, so that a stalled target pins one frame.
    accepted: Option<Offer>,
    unanswered: Option<Offer>,
    /// Whether `unanswered` has left this process.
    sent: bool,
    /// Whether to offer even the frame that it already has, as the reply to a new `subscribe`.
    resend: bool,
    /// Why its frame could not be made. The target is told each cause once.
    pub error: Option<String>,
}

/// How far a target is from having the frame that it should.
pub enum Progress {
    Waiting,
    Settled,
    Failed(Failure),
}

impl Target {
    pub fn new(id: TargetId, spec: Spec, sink: Sink) -> Self {
        Self {
            id,
            routes: spec.routes.clone(),
            spec,
            sink,
            plan: None,
            shown: None,
            accepted: None,
            unanswered: None,
            sent: false,
            resend: false,
            error: None,
        }
    }

    pub fn is_subscription(&self) -> bool {
        self.id.0 != Peer::Compositor
    }

    pub fn change(&mut self, spec: Spec) {
        let old = &self.spec;
        if (&old.routes, old.device, old.size) != (&spec.routes, spec.device, spec.size) {
            self.routes = spec.routes.clone();
        }
        self.spec = spec;
        self.resend = self.is_subscription();
        self.error = None;
    }

    /// The newest frame that has reached it.
    pub fn latest(&self) -> Option<&Offer> {
        self.unanswered.as_ref().filter(|_| self.sent).or(self.accepted.as_ref())
    }

    pub fn accepted(&self) -> Option<&Offer> {
        self.accepted.as_ref()
    }

    /// Whether the frame numbered `sequence` is the one that it has yet to answer.
    pub fn owes(&self, sequence: u64) -> bool {
        self.unanswered.as_ref().is_some_and(|offer| offer.sequence == sequence)
    }

    pub fn answer(&mut self, answer: Answer) {
        match answer {
            Answer::Sent => (self.sent, self.accepted) = (true, None),
            Answer::Accepted => {
                self.accepted = self.unanswered.take();
                self.shown = self.accepted.as_ref().map(|offer| offer.source.clone());
            }
            Answer::Rejected => {
                let Some(offer) = self.unanswered.take() else { return };
                let rejected = offer.frame.route;
                warn!("{} could not import {rejected}", self.spec.output.name);
                self.routes = self.routes.iter().copied().filter(|&r| r != rejected).collect();
                self.resend = self.is_subscription();
            }
        }
    }

    /// Why its frames are not delivered in a better way.
    pub fn fallback(&self, gpu_error: Option<&str>) -> Option<String> {
        let frame = &self.latest()?.frame;
        let has_dmabuf = |routes: &[Route]| routes.iter().any(|r| r.memory == Memory::Dmabuf);
        let rejected = has_dmabuf(&self.spec.routes) && !has_dmabuf(&self.routes);
        let reasons = [
            self.spec.fallback.as_deref(),
            rejected.then_some("every DMA-BUF that it was sent was rejected"),
            // A cached frame can be out before Vulkan has failed to open.
            gpu_error.filter(|_| frame.delivery == Delivery::CpuShm).or(frame.fallback.as_deref()),
        ];
        let reasons: Vec<_> = reasons.into_iter().flatten().collect();
        (!reasons.is_empty()).then(|| reasons.join("; "))
    }

    /// Offers the target the newest frame that it can take, if it lacks it, or tells it why
    /// there is none. `sequence` is the number of the last offer to anybody.
    pub fn serve(&mut self, store: &Store, sequence: &mut u64) {
        let Some(plan) = self.plan.as_ref().filter(|_| self.unanswered.is_none()) else { return };
        let same_picture = self.shown.as_ref() == Some(&plan.current.source);

        let (frame, product) = match self.takeable(store.get(&plan.current)) {
            Some(Ok(frame)) => (frame, plan.current.product),
            Some(Err(failure)) => return self.refuse(failure),
            None if same_picture && !self.resend => return,
            None => {
                match plan.stand_in.as_ref().map(|o| (self.takeable(store.get(o)), o.product)) {
                    Some((Some(Ok(frame)), product)) => (frame, product),
                    _ => return,
                }
            }
        };
        self.error = None;
        if self.accepted().is_some_and(|offer| Arc::ptr_eq(&offer.frame, frame)) && !self.resend {
            return;
        }
        *sequence += 1;
        let offer = Offer {
            sequence: *sequence,
            frame: frame.clone(),
            source: plan.current.source.clone(),
            revision: plan.current.revision,
            preview: product == Product::Preview,
            transition: plan.transition.filter(|_| self.shown.is_some() && !same_picture),
        };
        let _ = self.sink.send((self.id.1, Ok(offer.clone())));
        (self.unanswered, self.sent, self.resend) = (Some(offer), false, false);
    }

    /// The rotation has no picture for it. It keeps what it has, and is told if that won't do.
    pub fn go_without(&mut self) {
        if self.unanswered.is_none() && (self.shown.is_none() || self.resend) {
            self.refuse(&Failure::Passing("none of its pictures can be loaded any more".into()));
        }
    }

    /// The frame that it has yet to answer.
    pub fn pinned(&self) -> Option<&Arc<Frame>> {
        self.unanswered.as_ref().map(|offer| &offer.frame)
    }

    /// Hides a frame that the GPU is still writing from a target that cannot wait for it.
    fn takeable<'a>(
        &self,
        made: Option<Result<&'a Arc<Frame>, &'a Failure>>,
    ) -> Option<Result<&'a Arc<Frame>, &'a Failure>> {
        let waits_itself = |frame: &Frame| self.spec.fence && frame.fence.is_some();
        made.filter(|made| made.map_or(true, |frame| frame.is_complete() || waits_itself(frame)))
    }

    fn refuse(&mut self, failure: &Failure) {
        let message = failure.to_string();
        if self.error.as_ref() == Some(&message) {
            return;
        }
        let code = match failure {
            Failure::Unsupported(_) => ErrorCode::UnsupportedFormat,
            _ => ErrorCode::Failed,
        };
        // The core has logged a bad picture already.
        if !matches!(failure, Failure::Picture(_)) {
            warn!("no frame for {}: {message}", self.spec.output.name);
        }
        let _ = self.sink.send((self.id.1, Err(Refusal::new(code, &message))));
        self.error = Some(message);
    }

    /// The picture that it should show.
    pub fn source(&self) -> Option<&Source> {
        self.plan.as_ref().map(|plan| &plan.current.source)
    }

    /// It has settled once its frame is committed, sent, or queued behind an unanswered one.
    pub fn progress(&self, store: &Store) -> Progress {
        // Environment maps can take seconds, and no command waits for one.
        let plan = self.plan.as_ref().filter(|_| !self.spec.product.is_environment());
        let Some(plan) = plan else { return Progress::Settled };
        match self.takeable(store.get(&plan.current)) {
            None => Progress::Waiting,
            Some(Err(failure)) => Progress::Failed(failure.clone()),
            Some(Ok(frame)) => match &self.unanswered {
                Some(offer) if Arc::ptr_eq(&offer.frame, frame) && !self.sent => Progress::Waiting,
                _ => Progress::Settled,
            },
        }
    }
}
