//! Life as a systemd user service: readiness, socket activation, the journal, and the unit files.
//! Outside systemd, each of these does nothing or the plain thing.

mod install;
mod logging;

use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use sd_notify::NotifyState;

pub use install::install;
pub use logging::init_logging;

/// Variables that are meant for this process alone, and that a child must not act on.
pub fn private_variables() -> impl Iterator<Item = &'static str> {
    let from_systemd = ["NOTIFY_SOCKET", "LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"];
    from_systemd.into_iter().chain(crate::frames::hybrid::own_variable())
}

/// Tells the service manager of a state, such as `READY=1`.
pub fn notify(state: &str) {
    if let Err(error) = sd_notify::notify(&[NotifyState::Custom(state)]) {
        tracing::warn!("cannot tell the service manager {state}: {error}");
    }
}

/// The listening socket that `vkbg.socket` passed in, the first time this is called.
pub fn activated_socket() -> Option<OwnedFd> {
    static TAKEN: AtomicBool = AtomicBool::new(false);
    if TAKEN.swap(true, Ordering::Relaxed) {
        return None;
    }
    let fd = sd_notify::listen_fds().ok()?.next()?;
    // SAFETY: `listen_fds` has checked that the fd is open and was passed to this very process,
    // and `TAKEN` gives it one owner.
    Some(unsafe { OwnedFd::from_raw_fd(fd) })
}
