//! What the process asks of the system for itself.

use std::io::{self, Write};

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

/// Lets other work go before this thread and those that it starts.
pub fn step_back() {
    // SAFETY: it touches no memory. On Linux it affects only the calling thread.
    unsafe { libc::nice(10) };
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
