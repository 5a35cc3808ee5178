//! Draws the steps of a transition, on a thread that lasts as long as the transition does.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, poll};
use vkbg_image::Blend;
use vkbg_protocol::Memory;
use vkbg_streamer::{Error, Streamer};

use super::shm::{self, Shm};
use super::{Frame, vulkan};

/// One on screen, one waiting for it, and one being drawn.
const CANVASES: usize = 3;

/// What a [`Painter`] has to tell.
pub enum Painted {
    /// A buffer that it can draw into. They are numbered in the order that they come.
    Canvas(Frame),
    Drawn(usize),
    Failed(String),
}

/// Dropping it ends the thread and frees the canvases.
pub struct Painter(mpsc::Sender<(usize, f32)>);

impl Painter {
    /// `None` if the frames are not of one kind.
    pub fn start(
        from: Arc<Frame>,
        to: Arc<Frame>,
        blend: Blend,
        report: impl Fn(Painted) + Send + 'static,
    ) -> Option<Self> {
        if (from.route.memory, from.route.format) != (to.route.memory, to.route.format) {
            return None;
        }
        let (sender, steps) = mpsc::channel();
        let paint = move || {
            let job = Job { from, to, blend, steps, report: &report };
            let painted = match job.to.route.memory {
                Memory::Dmabuf => job.on_gpu(),
                _ => job.on_cpu(),
            };
            if let Err(error) = painted {
                report(Painted::Failed(error.to_string()));
            }
        };
        thread::Builder::new().name("paint".into()).spawn(paint).ok().map(|_| Self(sender))
    }

    /// Has `canvas` drawn. The compositor must have released it.
    pub fn draw(&self, canvas: usize, progress: f32) {
        // If the thread has ended, its failure is on its way.
        let _ = self.0.send((canvas, progress));
    }
}

struct Job<'a> {
    from: Arc<Frame>,
    to: Arc<Frame>,
    blend: Blend,
    steps: mpsc::Receiver<(usize, f32)>,
    report: &'a dyn Fn(Painted),
}

impl Job<'_> {
    fn on_gpu(&self) -> anyhow::Result<()> {
        let origin = self.to.origin.as_ref().context("the frame has no device")?;
        let gpu = origin.gpus.get(origin.device)?;
        let drawn = self.draw_with(&gpu.streamer, origin.device);
        Ok(drawn.inspect_err(|error| _ = origin.gpus.blame(&gpu, error))?)
    }

    fn draw_with(&self, streamer: &Streamer, consumer: Option<u64>) -> Result<(), Error> {
        let (from, to) =
            (vulkan::import(streamer, &self.from)?, vulkan::import(streamer, &self.to)?);
        let route = self.to.route;
        let mut transition = streamer.transition(&from, &to, self.blend, vec![route.modifier.0])?;
        if let Some(node) = consumer {
            transition = transition.consumer(node);
        }
        // A canvas is made by drawing it. Later draws follow that one on the same queue.
        let mut canvases = Vec::new();
        for canvas in 0..CANVASES {
            let texture = transition.draw(canvas, 0.0)?;
            let buffer = texture.export()?;
            canvases.push(texture.export()?.planes.remove(0).fd);
            (self.report)(Painted::Canvas(vulkan::from_dmabuf(buffer, route)));
        }
        for (canvas, progress) in &self.steps {
            wait_for_readers(&canvases[canvas]);
            transition.draw(canvas, progress)?.fence().wait()?;
            (self.report)(Painted::Drawn(canvas));
        }
        Ok(())
    }

    /// Shared memory is blended where it lies. A trip through the GPU would only add two copies.
    fn on_cpu(&self) -> anyhow::Result<()> {
        let (from, to) = (shm::map(&self.from)?, shm::map(&self.to)?);
        let Frame { size, route, .. } = *self.to;
        let mut canvases = Vec::new();
        for _ in 0..CANVASES {
            let (frame, pixels) = Shm::new(size, route)?.into_canvas()?;
            canvases.push(pixels);
            (self.report)(Painted::Canvas(frame));
        }
        for (canvas, progress) in &self.steps {
            self.blend.draw(progress, size, route.format, &from, &to, &mut canvases[canvas]);
            (self.report)(Painted::Drawn(canvas));
        }
        Ok(())
    }
}

/// A compositor may release a buffer that its GPU is still reading. That read is fenced on the
/// DMA-BUF itself, where Vulkan does not look. Failing to wait costs at most one torn step.
fn wait_for_readers(dmabuf: &OwnedFd) {
    let _ = poll(&mut [PollFd::new(dmabuf.as_fd(), PollFlags::POLLOUT)], 1000u16);
}
