//! The streamer: its threads, and every call that a user makes on it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;
use vkbg_image::{Fit, Format, Mode, Size, Source};

use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::options::SharedCallback;
use crate::passes::Scheduler;
use crate::read::Reading;
use crate::schedule::{self, Board};
use crate::thread::Worker;
use crate::upload::{self, Target};
use crate::vulkan::{Adapter, Device, Image, ImageSpec, Instance, Opened};
use crate::{
    Bands, BorrowedDevice, DeviceInfo, DmaBuf, Options, Readback, Ready, Request, Sequence,
    SlotState, Texture,
};

/// What the streamer shares with its workers.
pub(crate) struct Shared {
    pub board: Arc<Board>,
    pub gpu: Gpu,
    pub scheduler: Scheduler,
    pub on_ready: Option<SharedCallback>,
    default_export: Vec<u64>,
    workers: Mutex<Vec<Worker>>,
}

/// Loads pictures into textures on threads of its own.
///
/// Any thread may call it. Requesting, polling and taking never wait for a file or for the GPU.
/// Dropping it [shuts it down](Self::shutdown).
pub struct Streamer {
    pub(crate) shared: Arc<Shared>,
    /// False for the handle that a callback is lent.
    owner: bool,
}

impl Streamer {
    /// Opens the best device that [`Options::device`] allows.
    pub fn new(options: Options) -> Result<Self, Error> {
        let mut first_error = None;
        for adapter in Adapter::matching(&Instance::open()?, &options.device)? {
            let name = adapter.name.clone();
            match Device::open(adapter) {
                Ok(opened) => return Self::start(opened, options),
                Err(error) => {
                    tracing::warn!("cannot open {name}: {error}");
                    first_error.get_or_insert(error);
                }
            }
        }
        Err(first_error.expect("some device was tried"))
    }

    /// Works on the caller's device.
    ///
    /// # Safety
    ///
    /// - `device` is truthful: its handles are valid and belong together, and all that it says is
    ///   enabled is enabled, as are Vulkan 1.2 and timeline semaphores.
    /// - Nobody else uses a lent queue, except while holding its lock. `vkDeviceWaitIdle` uses
    ///   every queue.
    /// - The device and its instance outlive the streamer and all that came from it, such as
    ///   textures, fences and readbacks. The streamer is not dropped in one of its own callbacks.
    pub unsafe fn with_device(device: BorrowedDevice, options: Options) -> Result<Self, Error> {
        // SAFETY: the caller's promises are the ones needed.
        Self::start(unsafe { Device::borrow(device) }?, options)
    }

    pub(crate) fn start(opened: Opened, options: Options) -> Result<Self> {
        let gpu = Gpu::new(opened, options.min_staging)?;
        let reading = Arc::new(Reading::new(options.loader, &gpu));
        let board = Arc::new(Board::new(options.ring_size.max(1)));
        let shared = Arc::new(Shared {
            board: board.clone(),
            gpu,
            scheduler: Scheduler::new(options.slice_budget),
            on_ready: options.on_ready,
            default_export: options.export,
            workers: Mutex::default(),
        });
        // From here on, an early return stops the workers that have started.
        let streamer = Self { shared: shared.clone(), owner: true };
        let decoders = options.decoders.max(1);
        let dispatch = move || schedule::dispatch(&board, &reading, decoders);
        streamer.shared.workers.lock().push(Worker::spawn("vkbg-dispatch", dispatch)?);
        streamer
            .shared
            .workers
            .lock()
            .push(Worker::spawn("vkbg-upload", move || upload::run(&shared))?);
        Ok(streamer)
    }

    pub(crate) fn lent(shared: &Arc<Shared>) -> Self {
        Self { shared: shared.clone(), owner: false }
    }

    /// The device that it runs on.
    pub fn info(&self) -> &DeviceInfo {
        &self.shared.gpu.info
    }

    /// Whether the device has been lost. Every request then fails, and a new streamer is needed.
    pub fn is_lost(&self) -> bool {
        self.shared.gpu.device.is_lost()
    }

    /// The DRM modifiers with which this format can be exported.
    pub fn modifiers(&self, format: Format) -> Vec<u64> {
        self.shared.gpu.device.export_modifiers(format)
    }

    /// The layout of [`Texture::descriptor_set`]: at binding 0, for all stages, a combined image
    /// sampler that is trilinear and clamps at the edges.
    pub fn descriptor_set_layout(&self) -> vk::DescriptorSetLayout {
        self.shared.gpu.bindings.layout
    }

    /// Starts loading a file. [`Size::NATIVE`] means the picture's own size.
    pub fn request_load(&self, path: impl Into<PathBuf>, size: Size, mode: Mode) -> Sequence {
        self.request(Request::new(Source::File(path.into()), Fit::new(size, mode)))
    }

    /// Starts a load, and returns at once. While the ring is full, requests wait; none is dropped.
    pub fn request(&self, mut request: Request) -> Sequence {
        let (priority, callback) = (request.priority, request.callback.take());
        self.shared.board.add(request.first_step(&self.shared.default_export), priority, callback)
    }

    /// Changes the priority of a request. False if it has already finished.
    pub fn set_priority(&self, sequence: Sequence, priority: i32) -> bool {
        self.shared.board.set_priority(sequence, priority)
    }

    /// Forgets a request, whatever its state, and frees its slot. False if nothing was left of it.
    pub fn cancel(&self, sequence: Sequence) -> bool {
        self.shared.board.cancel(sequence) || self.discard(sequence)
    }

    /// How many requests are neither Ready nor failed yet.
    pub fn pending_count(&self) -> usize {
        self.shared.board.pending_count()
    }

    /// What each slot of the ring holds, and then the [spare](Self::take) while it is in use.
    pub fn slot_states(&self) -> Vec<SlotState> {
        self.shared.board.slot_states()
    }

    /// Whether the request's texture is in the ring. Only [`take`](Self::take) tells of a failure.
    pub fn is_ready(&self, sequence: Sequence) -> bool {
        self.shared.board.ready().any(|ready| ready == sequence)
    }

    /// A Ready texture, which stays in its slot.
    pub fn peek(&self, sequence: Sequence) -> Option<Texture> {
        self.shared.board.peek(sequence)
    }

    /// Exports a Ready texture, which stays in its slot. See [`Texture::export`].
    pub fn export(&self, sequence: Sequence) -> Result<DmaBuf, Error> {
        self.peek(sequence).ok_or(Error::NoTexture(sequence))?.export()
    }

    /// The latest request that is Ready, with its texture, which stays in its slot.
    pub fn freshest(&self) -> Option<(Sequence, Texture)> {
        self.with_freshest(|sequence| self.peek(sequence))
    }

    /// Takes a request's texture and empties its slot, or gives its error, once. `None` means
    /// not yet.
    ///
    /// Requests finish in any order, but may be taken in the order made: if later ones have filled
    /// the ring, the oldest gets a spare slot.
    pub fn take(&self, sequence: Sequence) -> Result<Option<Texture>, Error> {
        self.shared.board.take(sequence)
    }

    /// Takes the latest texture that is Ready, and cancels the earlier requests that nobody awaits,
    /// so that a stale picture never follows it.
    pub fn take_freshest(&self) -> Option<(Sequence, Texture)> {
        let board = &self.shared.board;
        let (sequence, texture) = self.with_freshest(|sequence| board.take_ready(sequence))?;
        board.cancel_before(sequence);
        for older in board.ready().filter(|&ready| ready < sequence) {
            self.discard(older);
        }
        Some((sequence, texture))
    }

    /// Takes a request's texture as soon as it is Ready. It goes straight to the handle and needs
    /// no slot, so requests can be awaited in any order. A request has one such handle.
    pub fn ready(&self, sequence: Sequence) -> Ready {
        Ready::new(&self.shared.board, sequence)
    }

    /// Gives a texture back, for the next load of its size and format to reuse once its clones are
    /// gone. This is quicker than dropping it. A texture that was exported is only dropped.
    pub fn recycle(&self, texture: Texture) {
        self.shared.gpu.recycle(&texture);
        if self.shared.gpu.has_too_many_spares() {
            self.shared.board.uploader.raise();
        }
    }

    /// Starts copying the texture's largest level to the CPU. Its fence need not have signalled.
    pub fn read_back(&self, texture: &Texture) -> Result<Readback, Error> {
        self.read_back_level(texture, texture.levels().start)
    }

    /// As [`read_back`](Self::read_back), for any of the texture's [levels](Texture::levels).
    pub fn read_back_level(&self, texture: &Texture, level: u32) -> Result<Readback, Error> {
        Readback::start(&self.shared.gpu, texture, level)
    }

    /// Reads the texture's largest level through two small buffers, where
    /// [`read_back`](Self::read_back) needs one of its whole size. For a caller that may block and
    /// copies the pixels on, dropping each band before the next, this touches much less memory.
    pub fn read_in_bands<'a>(&'a self, texture: &'a Texture) -> Bands<'a> {
        Bands::new(&self.shared.gpu, texture)
    }

    /// Makes a texture of another device's or process's buffer, whose pixels must be complete.
    pub fn import(&self, buffer: &DmaBuf) -> Result<Texture, Error> {
        let gpu = &self.shared.gpu;
        Ok(gpu.texture(Arc::new(Image::import(&gpu.device, buffer)?), gpu.upload.signalled()))
    }

    /// Allocates and touches the memory for a load, so that it is quick when its pixels come, and
    /// with `read_back` that for [`read_in_bands`](Self::read_in_bands) too. This blocks for some
    /// milliseconds: call it while the file decodes.
    pub fn reserve(&self, size: Size, format: Format, read_back: bool) -> Result<(), Error> {
        self.shared.gpu.reserve(ImageSpec::new(size, format), read_back)
    }

    /// As [`reserve`](Self::reserve), for a request with this [`export`](Request::export) and
    /// [`consumer`](Request::consumer), which decide the image's layout and memory.
    pub fn reserve_export(
        &self,
        size: Size,
        format: Format,
        modifiers: Vec<u64>,
        consumer: Option<u64>,
    ) -> Result<(), Error> {
        let gpu = &self.shared.gpu;
        gpu.reserve(gpu.final_spec(size, format, &Target { modifiers, consumer })?, false)
    }

    /// Gives back the staging buffers and all that is kept for reuse. Textures stay.
    pub fn trim(&self) {
        self.shared.gpu.trim();
    }

    /// Cancels all requests, empties the ring, joins the workers and waits for the GPU.
    ///
    /// It does not wait for a file that is being read, since that may never end. Taken textures
    /// stay valid. Later requests fail with [`Error::ShutDown`], and call no callback.
    pub fn shutdown(&self) {
        self.shared.board.close();
        // A worker that shuts down from a callback stays listed, for the owner's drop to join.
        let others: Vec<_> =
            self.shared.workers.lock().extract_if(.., |worker| !worker.is_current()).collect();
        drop(others);
        self.shared.scheduler.close();
        self.shared.gpu.close();
    }

    fn discard(&self, sequence: Sequence) -> bool {
        self.shared.board.take_ready(sequence).map(|texture| self.recycle(texture)).is_some()
    }

    fn with_freshest(
        &self,
        get: impl Fn(Sequence) -> Option<Texture>,
    ) -> Option<(Sequence, Texture)> {
        // Another thread may take the freshest first, which makes the next one the freshest.
        let mut candidates = std::iter::from_fn(|| self.shared.board.ready().max());
        candidates.find_map(|sequence| Some((sequence, get(sequence)?)))
    }
}

impl Drop for Streamer {
    fn drop(&mut self) {
        if self.owner {
            self.shutdown();
        }
    }
}

impl fmt::Debug for Streamer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Streamer")
            .field("device", &self.info().name)
            .field("slots", &self.slot_states())
            .field("pending", &self.pending_count())
            .finish()
    }
}
