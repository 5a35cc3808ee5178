//! Awaiting a request.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use super::Board;
use crate::error::{Error, Result};
use crate::thread::block_on;
use crate::{Sequence, Texture};

#[derive(Default)]
pub(super) struct Mailbox(Mutex<(Option<Result<Texture>>, Option<Waker>)>);

impl Mailbox {
    pub fn deliver(&self, outcome: Result<Texture>) {
        let (_, waker) = std::mem::replace(&mut *self.0.lock(), (Some(outcome), None));
        waker.into_iter().for_each(Waker::wake);
    }
}

/// The texture of one request, to await on any executor or to [`wait`](Self::wait) for.
/// Dropping it early cancels the request.
#[must_use = "dropping it cancels the request"]
pub struct Ready {
    board: Arc<Board>,
    sequence: Sequence,
    mailbox: Arc<Mailbox>,
    /// Whether this handle is the one that the board delivers to.
    registered: bool,
}

impl Ready {
    pub(crate) fn new(board: &Arc<Board>, sequence: Sequence) -> Self {
        let mailbox = Arc::<Mailbox>::default();
        let outcome = board.take_or_await(sequence, Some(&mailbox)).transpose();
        let registered = outcome.map(|outcome| mailbox.deliver(outcome)).is_none();
        Self { board: board.clone(), sequence, mailbox, registered }
    }

    pub(crate) fn error(&self) -> Option<Error> {
        self.mailbox.0.lock().0.as_ref()?.as_ref().err().cloned()
    }

    /// Blocks until the request is Ready or has failed. The GPU may still be at work on it.
    pub fn wait(self) -> Result<Texture, Error> {
        block_on(self)
    }
}

impl Future for Ready {
    type Output = Result<Texture, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (outcome, waker) = &mut *self.mailbox.0.lock();
        *waker = Some(context.waker().clone());
        outcome.take().map_or(Poll::Pending, Poll::Ready)
    }
}

impl Drop for Ready {
    fn drop(&mut self) {
        if self.registered {
            self.board.cancel(self.sequence);
        }
    }
}

impl fmt::Debug for Ready {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ready").field(&self.sequence).finish()
    }
}
