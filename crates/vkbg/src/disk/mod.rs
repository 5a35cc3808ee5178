//! Working with disks that may be slow, full or hung, without holding up the event loop.

mod evented;
mod watch;

use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};

use tokio::sync::oneshot;

pub use evented::Evented;
pub use watch::{Changes, FileWatcher, Watch};

/// Work on a thread of its own. Resolves to `None` if the thread could not start, or panicked.
///
/// Unlike tokio's blocking pool, the thread ends with its work, and nothing waits for it at exit.
pub struct Errand<T>(oneshot::Receiver<T>);

impl<T: Send + 'static> Errand<T> {
    /// Starts `work`. Dropping the errand lets it run on.
    pub fn start(name: &str, work: impl FnOnce() -> T + Send + 'static) -> Self {
        let (sender, receiver) = oneshot::channel();
        let thread = std::thread::Builder::new().name(name.to_owned());
        if let Err(error) = thread.spawn(move || drop(sender.send(work()))) {
            tracing::warn!("cannot start the {name} thread: {error}");
        }
        Self(receiver)
    }
}

impl<T> Future for Errand<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        Pin::new(&mut self.0).poll(context).map(Result::ok)
    }
}

/// Waits for the errand in `slot` and empties the slot; for ever, if it is empty. Cancel-safe.
pub async fn finished<T>(slot: &mut Option<Errand<T>>) -> Option<T> {
    let Some(errand) = slot else { return std::future::pending().await };
    let result = errand.await;
    *slot = None;
    result
}

/// Reads a regular file of at most `limit` bytes. A FIFO is refused, not waited for.
pub fn read_small(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file =
        std::fs::File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path)?;
    let kind = file.metadata()?.file_type();
    // `/dev/null` is the usual way to ask for no config.
    if !kind.is_file() && path != Path::new("/dev/null") {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        let message = format!("it is larger than {} KiB", limit / 1024);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    Ok(bytes)
}

/// Keeps a lasting trouble, such as a full disk, to one warning.
#[derive(Debug, Default)]
pub struct Trouble {
    failing: bool,
    /// How many are failing, of this and its siblings.
    family: Arc<AtomicUsize>,
}

impl Trouble {
    /// For other work that fails for the same reasons, and so shares the one warning.
    pub fn sibling(&self) -> Self {
        Self { failing: false, family: self.family.clone() }
    }

    /// Warns of a failure, unless the last attempt of this or a sibling failed too.
    pub fn note<E: std::fmt::Display>(&mut self, result: Result<(), E>) {
        match (std::mem::replace(&mut self.failing, result.is_err()), result) {
            (false, Err(error)) => {
                let others = self.family.fetch_add(1, Ordering::Relaxed);
                if others == 0 {
                    tracing::warn!("{error}");
                }
            }
            (true, Ok(())) => _ = self.family.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
    }
}
