//! The duty to finish one request.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Step;
use super::board::Next;
use super::ring::Claim;
use crate::error::{Error, Result};
use crate::streamer::Shared;
use crate::upload::Upload;
use crate::{Sequence, Streamer, Texture};

/// A request that has been read, with its slot. It may move to another thread, to be finished
/// later. Dropping it fails the request, so that no requester waits for ever.
pub(crate) struct Ticket {
    /// `None` once the duty is done.
    shared: Option<Arc<Shared>>,
    sequence: Sequence,
    claim: Option<Claim>,
}

impl Ticket {
    /// Sleeps until there is something to upload. `None` means that the streamer has shut down.
    pub fn next(shared: &Arc<Shared>) -> Option<(Self, Result<Upload>)> {
        loop {
            shared.gpu.evict();
            match shared.board.next_upload() {
                Next::Work(sequence, (claim, upload)) => {
                    return Some((Self { shared: Some(shared.clone()), sequence, claim }, upload));
                }
                Next::Crowded | Next::Nothing => shared.board.uploader.wait(),
                Next::Closed => return None,
            }
        }
    }

    pub fn sequence(&self) -> Sequence {
        self.sequence
    }

    /// The request's priority as it is now, or `None` once it has been cancelled.
    pub fn priority(&self) -> Option<i32> {
        self.shared.as_ref()?.board.priority(self.sequence)
    }

    /// Frees the slot. The request must then be [resumed](Self::resume) to become Ready.
    pub fn release_slot(&mut self) {
        if let Some(shared) = &self.shared {
            shared.board.release(self.claim.take());
        }
    }

    /// Puts the request back in line for a further step, and frees its slot meanwhile.
    pub fn resume(mut self, step: Step) {
        self.release_slot();
        if let Some(shared) = self.shared.take() {
            shared.board.advance(self.sequence, step);
        }
    }

    /// Makes the request Ready or failed, and runs its callbacks here. Hold no lock.
    pub fn finish(mut self, outcome: Result<Texture>) {
        self.deliver(outcome);
    }

    fn deliver(&mut self, outcome: Result<Texture>) {
        let Some(shared) = self.shared.take() else { return };
        let (sequence, error) = (self.sequence, outcome.as_ref().err().cloned());
        let Some(own) = shared.board.finish(sequence, self.claim.take(), outcome) else { return };
        let (streamer, outcome) = (Streamer::lent(&shared), error.as_ref().map_or(Ok(()), Err));
        if let Some(callback) = own {
            guarded(|| callback(&streamer, sequence, outcome));
        }
        if let Some(callback) = &shared.on_ready {
            guarded(|| callback(&streamer, sequence, outcome));
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.deliver(Err(Error::Panicked));
    }
}

fn guarded(callback: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(callback)).is_err() {
        tracing::error!("a ready callback panicked");
    }
}
