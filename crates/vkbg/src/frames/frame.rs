//! A finished picture in memory that another process can import.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use nix::libc::{EMFILE, ENFILE, ENOMEM};
use vkbg_image::{ErrorKind, Size, Statistics};
use vkbg_protocol::Delivery;

use super::Route;
use super::gpus::Gpus;

pub struct Plane {
    pub fd: OwnedFd,
    pub offset: u32,
    pub stride: u32,
}

/// Ties a DMA-BUF to the device that made it, without keeping that device open.
pub struct Origin {
    /// Where to get that device, or its like, again.
    pub gpus: Arc<Gpus>,
    /// The node that the device was chosen for.
    pub device: Option<u64>,
    pub lost: Arc<AtomicBool>,
}

/// Pixels that never change. It holds only descriptors, so it outlives the device that made it.
pub struct Frame {
    pub size: Size,
    pub route: Route,
    pub planes: Vec<Plane>,
    /// A sync file that signals when the GPU has written the pixels.
    pub fence: Option<OwnedFd>,
    pub delivery: Delivery,
    /// Why it was not made in a better way.
    pub fallback: Option<String>,
    /// Known a moment after the frame.
    pub statistics: OnceLock<Statistics>,
    pub(super) complete: AtomicBool,
    pub(super) origin: Option<Origin>,
}

impl Frame {
    /// A complete frame that the CPU filled.
    pub(super) fn new(size: Size, route: Route, planes: Vec<Plane>) -> Self {
        Self {
            size,
            route,
            planes,
            fence: None,
            delivery: Delivery::CpuShm,
            fallback: None,
            statistics: OnceLock::new(),
            complete: AtomicBool::new(true),
            origin: None,
        }
    }

    /// Whether it can be read with no wait on its fence.
    pub fn is_complete(&self) -> bool {
        self.complete.load(Ordering::Acquire)
    }

    /// Whether its pixels went with a lost device.
    pub fn is_lost(&self) -> bool {
        self.origin.as_ref().is_some_and(|origin| origin.lost.load(Ordering::Acquire))
    }
}

/// Why an order has no frame.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// The file is at fault, whoever asks for it.
    #[error(transparent)]
    Picture(vkbg_image::Error),
    /// This machine can take none of the order's routes.
    #[error("{0}")]
    Unsupported(String),
    /// The GPU or memory failed, and may work later.
    #[error("{0}")]
    Passing(String),
    /// The device failed under the order. Its replacement should get the order at once.
    #[error("the GPU failed")]
    Interrupted,
    /// A stand-in would come no sooner than the picture, or nobody wants the frame any more.
    #[error("the frame is not needed")]
    Needless,
    /// Its thread panicked, or never started.
    #[error("the thread that makes the frame failed")]
    Abandoned,
}

impl From<vkbg_image::Error> for Failure {
    /// A shortage is not the file's fault, and must not take it out of the rotation.
    fn from(error: vkbg_image::Error) -> Self {
        let is_shortage = match error.kind() {
            ErrorKind::Io(cause) => matches!(cause.raw_os_error(), Some(EMFILE | ENFILE | ENOMEM)),
            kind => matches!(kind, ErrorKind::OutOfMemory(_)),
        };
        if is_shortage { Self::Passing(error.to_string()) } else { Self::Picture(error) }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::Passing(format!("cannot make shared memory for a frame: {error}"))
    }
}
