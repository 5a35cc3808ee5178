//! Copying a texture back to the CPU without waiting for it.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use vkbg_image::{Format, Size};

use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::thread::block_on;
use crate::vulkan::Buffer;
use crate::{Fence, Texture};

/// A copy on its way to the CPU. Poll it with [`try_map`](Self::try_map), await it, or
/// [`wait`](Self::wait) for it.
#[derive(Debug)]
#[must_use = "the copy is of no use unless it is mapped"]
pub struct Readback {
    fence: Fence,
    /// Not to be seen before the fence has signalled.
    pixels: Mapped,
}

impl Readback {
    pub(crate) fn start(gpu: &Gpu, texture: &Texture, level: u32) -> Result<Self> {
        let queue = gpu.queue_to_read(texture)?;
        if !texture.levels().contains(&level) {
            let levels = texture.levels();
            return Err(Error::Unsupported(format!(
                "the texture has levels {levels:?}, not {level}"
            )));
        }
        let image = texture.owned_image();
        let (size, texels) = (image.spec.level_size(level), image.spec.texels);
        let (stride, len) = (texels.row_bytes(size), texels.bytes(size));
        let buffer = gpu.readback_buffer(len)?;
        let fence = queue.submit(|recorder| {
            texture.acquire(recorder);
            recorder.download(image, level, &buffer);
        })?;
        Ok(Self { fence, pixels: Mapped { buffer, len, stride, size, format: texels.format } })
    }

    /// The pixels, or `None` while the GPU is at work. Never blocks.
    pub fn try_map(&self) -> Result<Option<Mapped>, Error> {
        self.fence.outcome().map(|outcome| self.map_after(outcome)).transpose()
    }

    /// Blocks until the pixels are there.
    pub fn wait(self) -> Result<Mapped, Error> {
        block_on(self)
    }

    fn map_after(&self, outcome: Result<()>) -> Result<Mapped> {
        outcome.and_then(|()| self.pixels.buffer.invalidate()).map(|()| self.pixels.clone())
    }
}

impl Future for Readback {
    type Output = Result<Mapped, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.fence).poll(context).map(|outcome| self.map_after(outcome))
    }
}

/// Pixels that were read back, in cached memory. The buffer is reused once all clones are gone.
#[derive(Clone)]
pub struct Mapped {
    buffer: Arc<Buffer>,
    len: usize,
    stride: usize,
    size: Size,
    format: Format,
}

impl Mapped {
    /// The rows, top first, with nothing between them. A compressed texture gives rows of blocks.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: this is given out only after the copy, and a buffer that is held is not reused.
        &(unsafe { self.buffer.bytes() })[..self.len]
    }

    /// The bytes from one row to the next.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The size in pixels.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The format of the pixels.
    pub fn format(&self) -> Format {
        self.format
    }
}

impl fmt::Debug for Mapped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mapped").field("size", &self.size).field("format", &self.format).finish()
    }
}
