//! Threads that are joined on drop, and blocking on a future.

use std::os::unix::thread::JoinHandleExt;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use crate::error::{Error, Result};

/// A thread that is joined on drop. Its owner first tells it to stop.
pub(crate) struct Worker(Option<JoinHandle<()>>);

impl Worker {
    pub fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<Self> {
        spawn(name, run).map(|handle| Self(Some(handle)))
    }

    pub fn is_current(&self) -> bool {
        self.0.as_ref().is_some_and(|handle| handle.thread().id() == thread::current().id())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // A callback may drop the streamer on the very thread that is to be joined.
        if !self.is_current() && self.0.take().is_some_and(|handle| handle.join().is_err()) {
            tracing::error!("a streamer thread panicked");
        }
    }
}

pub(crate) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let builder = thread::Builder::new().name(name.into());
    builder.spawn(run).map_err(|cause| Error::system("start a thread", cause))
}

/// Keeps this thread, and those it starts, from preempting the thread that wakes it, which may
/// be drawing a frame. Its share of the processor stays the same.
pub(crate) fn defer_to_wakers() {
    // SAFETY: `sched_param` is plain integers, and zero is the one priority of this policy.
    // A refusal leaves the thread as it was.
    unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_BATCH, &std::mem::zeroed())
    };
}

/// Runs `work` on a thread that [defers](defer_to_wakers), so that threads it starts do as well.
pub(crate) fn deferring<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    thread::scope(|scope| {
        let spawned = thread::Builder::new().spawn_scoped(scope, || {
            defer_to_wakers();
            work()
        });
        let joined = spawned.map_err(|cause| Error::system("start a thread", cause))?.join();
        Ok(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// The processor time that a thread has used, or `None` once it has ended.
pub(crate) fn cpu_time(thread: &JoinHandle<()>) -> Option<Duration> {
    let mut clock = 0;
    let mut time = libc::timespec::default();
    // SAFETY: the handle shows that the thread is neither joined nor detached, so its id is
    // valid, and both calls write only through the pointers given.
    let read = unsafe {
        libc::pthread_getcpuclockid(thread.as_pthread_t() as libc::pthread_t, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Sleeps until the future is done, so that each handle needs only one way to wait.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}
