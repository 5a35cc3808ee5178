//! What the process asks of the system for itself.

use std::io::{self, Write};
use std::panic::resume_unwind;
use std::thread;

use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tracing::debug;

/// Raises the soft limit on open files to `count`, or as near as the hard limit allows.
pub fn allow_descriptors(count: u64) {
    let raised = getrlimit(Resource::RLIMIT_NOFILE).and_then(|(soft, hard)| {
        setrlimit(Resource::RLIMIT_NOFILE, soft.max(count.min(hard)), hard)
    });
    if let Err(error) = raised {
        debug!("cannot raise the limit on open files: {error}");
    }
}

/// Runs `work` on a thread that lets others go first. Threads inherit that and cannot undo it,
/// so `work` must start none that outlive it.
pub fn at_low_priority<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let nicely = || {
        // SAFETY: it touches no memory. On Linux it affects only the calling thread.
        unsafe { libc::nice(10) };
        work()
    };
    thread::scope(|scope| scope.spawn(nicely).join().unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Keeps all threads on one heap. [`release_heap`] cannot shrink the ones that glibc adds for them.
pub fn share_one_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a limit inside the allocator, under its lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives freed heap back to the system, which glibc otherwise keeps.
pub fn release_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it releases only memory that is free, under the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Ends the process without running the C library's exit handlers. A Vulkan driver's would free
/// what a thread that is still opening a device is using.
pub fn exit(status: i32) -> ! {
    let _ = io::stdout().flush();
    // SAFETY: it does not return, and the one buffer that matters has been flushed.
    unsafe { libc::_exit(status) }
}
