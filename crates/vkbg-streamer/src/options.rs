//! How a streamer is set up, on a device of its own or on the caller's.

use std::ffi::CString;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ash::vk;
use vkbg_image::Loader;

use crate::{Error, Sequence, Streamer};

pub(crate) type SharedCallback = Arc<dyn Fn(&Streamer, Sequence, Result<(), &Error>) + Send + Sync>;

/// Settings for [`Streamer::new`] and [`Streamer::with_device`].
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// How many finished textures may wait to be taken: 3 by default, and at least 1.
    pub ring_size: usize,
    /// The least size in bytes of each of the two staging buffers: 32 MiB by default.
    pub min_staging: u64,
    /// How many files are decoded at once: by default one for each core, from 2 to 4.
    pub decoders: usize,
    /// Which device to open. A borrowed device ignores it.
    pub device: DeviceChoice,
    /// Reads the files, through its disk cache if it has one.
    pub loader: Loader,
    /// If not empty, a request that does not say otherwise is made exportable with one of these
    /// DRM modifiers, as by [`Request::export`](crate::Request::export).
    pub export: Vec<u64>,
    /// The GPU time that one strip of a blur or an environment map may take: 4 ms by default.
    /// [`Duration::MAX`] runs each job in one piece.
    pub slice_budget: Duration,
    pub(crate) on_ready: Option<SharedCallback>,
}

impl Options {
    /// Calls `callback` whenever a request is ready or has failed, after the request's own.
    /// [`Request::on_ready`](crate::Request::on_ready) says what a callback may do.
    #[must_use]
    pub fn on_ready(
        mut self,
        callback: impl Fn(&Streamer, Sequence, Result<(), &Error>) + Send + Sync + 'static,
    ) -> Self {
        self.on_ready = Some(Arc::new(callback));
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            ring_size: 3,
            min_staging: 32 << 20,
            decoders: std::thread::available_parallelism().map_or(2, |n| n.get().clamp(2, 4)),
            device: DeviceChoice::Auto,
            loader: Loader::new(),
            export: Vec::new(),
            slice_budget: Duration::from_millis(4),
            on_ready: None,
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("ring_size", &self.ring_size)
            .field("min_staging", &self.min_staging)
            .field("decoders", &self.decoders)
            .field("device", &self.device)
            .field("export", &self.export)
            .field("slice_budget", &self.slice_budget)
            .finish_non_exhaustive()
    }
}

/// Which device to open. A node is the `dev_t` of a DRM node, primary or render.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// An integrated GPU if there is one, so that a laptop's discrete GPU may sleep.
    #[default]
    Auto,
    /// The device with this node, usually the compositor's; failing that, as `Auto`.
    Prefer(u64),
    /// The device with this node, and no other.
    Node(u64),
    /// A device whose name contains this text, in any letter case, and no other.
    Name(String),
}

/// The caller's Vulkan device, for [`Streamer::with_device`].
#[derive(Clone)]
#[non_exhaustive]
pub struct BorrowedDevice {
    /// The instance, made for Vulkan 1.2 or later.
    pub instance: ash::Instance,
    /// The physical device that `device` was made from.
    pub physical_device: vk::PhysicalDevice,
    /// The device, with the `timelineSemaphore` feature enabled.
    pub device: ash::Device,
    /// The features enabled on it. `texture_compression_bc` keeps BC textures compressed.
    pub features: vk::PhysicalDeviceFeatures,
    /// The extensions enabled on it. Export needs those of [`BorrowedDevice::EXTENSIONS`].
    pub extensions: Vec<CString>,
    /// The queue for uploads, best from a transfer-only family.
    pub upload: BorrowedQueue,
    /// A graphics and compute queue, for GPU scaling and passes. It may be `upload` again.
    pub graphics: Option<BorrowedQueue>,
    /// The family that will use the textures, if `graphics` is `None` and it is not `upload`'s.
    pub render_family: Option<u32>,
}

impl BorrowedDevice {
    /// The device extensions that the streamer uses where they are enabled. All are optional.
    pub const EXTENSIONS: &[&std::ffi::CStr] = &[
        ash::khr::external_memory_fd::NAME,
        ash::ext::external_memory_dma_buf::NAME,
        ash::ext::image_drm_format_modifier::NAME,
        ash::ext::queue_family_foreign::NAME,
        ash::khr::external_semaphore_fd::NAME,
    ];

    /// A device with one queue lent, and no optional feature or extension.
    pub fn new(
        instance: ash::Instance,
        physical_device: vk::PhysicalDevice,
        device: ash::Device,
        upload: BorrowedQueue,
    ) -> Self {
        Self {
            instance,
            physical_device,
            device,
            features: vk::PhysicalDeviceFeatures::default(),
            extensions: Vec::new(),
            upload,
            graphics: None,
            render_family: None,
        }
    }
}

/// One of the caller's queues.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BorrowedQueue {
    /// The queue.
    pub queue: vk::Queue,
    /// The index of its family.
    pub family: u32,
    /// The lock that the streamer holds while it submits, if the caller uses the queue too.
    pub lock: Option<Arc<Mutex<()>>>,
}

impl BorrowedQueue {
    /// A queue that only the streamer uses.
    pub fn exclusive(queue: vk::Queue, family: u32) -> Self {
        Self { queue, family, lock: None }
    }

    /// A queue that the caller uses too, always while holding `lock`. Do not call the streamer
    /// with the lock held: some of its calls submit, and some wait for a worker that does.
    pub fn shared(queue: vk::Queue, family: u32, lock: Arc<Mutex<()>>) -> Self {
        Self { queue, family, lock: Some(lock) }
    }
}
