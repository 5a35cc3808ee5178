//! The frames between two pictures, drawn into a few buffers that are used again and again.

use std::fmt;
use std::sync::Arc;

use vkbg_image::{Blend, Size};

use super::copy::copy_whole;
use super::dispatch::{Dispatch, Level};
use super::kernel::{Painter, canvas, kernel};
use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::streamer::Shared;
use crate::upload::Target;
use crate::vulkan::ImageSpec;
use crate::{Streamer, Texture};

const BLEND: Painter = Painter { words: kernel!("blend.words"), halves: kernel!("blend.halves") };

/// Draws the frames from one texture to another. Dropping it frees all that it used, except
/// buffers whose textures or fds are still held.
pub struct Transition {
    shared: Arc<Shared>,
    blend: Blend,
    pictures: [Texture; 2],
    canvas: Level,
    dispatch: Arc<Dispatch>,
    target: Target,
    buffers: [Option<Level>; Self::MAX_BUFFERS],
}

impl Streamer {
    /// Prepares a transition between two textures of one size, whose fences need not have
    /// signalled. The first call compiles a shader.
    ///
    /// Frames have the format of `to`, and are exportable with one of `modifiers`, as by
    /// [`Request::export`](crate::Request::export).
    pub fn transition(
        &self,
        from: &Texture,
        to: &Texture,
        blend: Blend,
        modifiers: Vec<u64>,
    ) -> Result<Transition, Error> {
        let gpu = &self.shared.gpu;
        gpu.queue_to_read(from).and(gpu.queue_to_read(to)).and(gpu.graphics())?;
        let [old, (size, format)] = [from, to].map(Level::from).map(|l| (l.size(), l.format()));
        if (old.0, old.1.is_linear()) != (size, format.is_linear()) {
            return Err(Error::Unsupported(format!(
                "a transition needs pictures of one size and encoding, not {} {:?} and {size} {format:?}",
                old.0, old.1
            )));
        }
        let target = Target { modifiers, consumer: None };
        gpu.final_spec(size, format, &target)?;

        let pictures = [readable(gpu, from)?, readable(gpu, to)?];
        let canvas = Level::from(gpu.image(canvas(size, format))?);
        let inputs = pictures.each_ref().map(Level::from);
        let dispatch = Dispatch::new(gpu, BLEND.of(format), &inputs.each_ref(), &canvas)?;
        let (shared, buffers) = (self.shared.clone(), Default::default());
        Ok(Transition { shared, blend, pictures, canvas, dispatch, target, buffers })
    }
}

/// A DMA-BUF may allow only copies, and may lie across a bus. So it is copied, once.
fn readable(gpu: &Gpu, texture: &Texture) -> Result<Texture> {
    if texture.owned_image().spec.sharing.is_none() {
        return Ok(texture.clone());
    }
    let copy = Level::from(gpu.image(ImageSpec::new(texture.size(), texture.format()))?);
    let fence = gpu.graphics()?.submit(|recorder| {
        texture.acquire(recorder);
        recorder.begin(&copy.image, 0..1);
        copy_whole(recorder, &texture.into(), &copy);
        recorder.barrier();
    })?;
    Ok(gpu.texture(copy.image, fence))
}

impl Transition {
    /// How many buffers a transition may draw into.
    pub const MAX_BUFFERS: usize = 4;

    /// As [`Request::consumer`](crate::Request::consumer), for the buffers made from now on.
    #[must_use]
    pub fn consumer(mut self, node: u64) -> Self {
        self.target.consumer = Some(node);
        self
    }

    /// Starts drawing the frame at `progress`, where 0 is exactly the old picture and 1 exactly
    /// the new. It does not wait for the GPU.
    ///
    /// `buffer` is a number below [`MAX_BUFFERS`](Self::MAX_BUFFERS), and each is allocated when
    /// first used. The same number is always the same memory, so one export serves all its frames.
    /// Draw into it again only when its reader has finished. On Wayland, that is after
    /// `wl_buffer.release` and once the fd polls writable, since the compositor's GPU may lag.
    pub fn draw(&mut self, buffer: usize, progress: f32) -> Result<Texture, Error> {
        let (gpu, size, format) = (&self.shared.gpu, self.canvas.size(), self.canvas.format());
        let settings = settings(self.blend, progress, size)?;
        let frame = match self.buffers.get_mut(buffer) {
            Some(Some(frame)) => frame,
            Some(unused) => {
                unused.insert(gpu.image(gpu.final_spec(size, format, &self.target)?)?.into())
            }
            None => {
                let most = Self::MAX_BUFFERS;
                let problem = format!("a transition has {most} buffers, and no buffer {buffer}");
                return Err(Error::Unsupported(problem));
            }
        };
        let fence = gpu.graphics()?.submit(|recorder| {
            self.pictures.iter().for_each(|picture| picture.acquire(recorder));
            recorder.begin(&self.canvas.image, 0..1);
            self.dispatch.record(recorder, 0..size.height, &settings);
            recorder.barrier();
            recorder.begin(&frame.image, 0..1);
            copy_whole(recorder, &self.canvas, frame);
            recorder.publish(&frame.image, 0..1);
        })?;
        Ok(gpu.texture(frame.image.clone(), fence))
    }
}

/// The `Settings` of `blend.wgsl`, which give the frame that [`Blend::draw`] does.
fn settings(blend: Blend, progress: f32, size: Size) -> Result<[u32; 3]> {
    let progress = if progress.is_nan() { 0.0 } else { progress.clamp(0.0, 1.0) };
    let (width, height) = (size.width as f32, size.height as f32);
    Ok(match blend {
        Blend::Fade if progress < 1.0 => [progress.to_bits(), 0, 0],
        Blend::Fade | Blend::Wipe => [0, (progress * width).round() as u32, 0],
        Blend::Grow => [0, 0, (progress * width.hypot(height) / 2.0).to_bits()],
        other => return Err(Error::Unsupported(format!("the GPU cannot draw a {other}"))),
    })
}

impl fmt::Debug for Transition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transition")
            .field("blend", &self.blend)
            .field("size", &self.canvas.size())
            .field("buffers", &self.buffers.iter().flatten().count())
            .finish()
    }
}
