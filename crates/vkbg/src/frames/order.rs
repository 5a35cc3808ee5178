//! A full description of a frame that somebody wants.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use tokio::sync::oneshot;
use vkbg_image::{Fit, Format, Source};

use super::Route;

/// What to make of a picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Product {
    Picture,
    /// The picture in shared memory, if the disk cache has it. It needs no Vulkan.
    Cached,
    /// A small picture, if one can be had quickly.
    Preview,
    Irradiance,
    Specular {
        roughness: f32,
    },
}

impl Product {
    /// Whether it only stands in until the picture is ready.
    pub fn is_stand_in(self) -> bool {
        matches!(self, Self::Cached | Self::Preview)
    }

    pub fn is_environment(self) -> bool {
        matches!(self, Self::Irradiance | Self::Specular { .. })
    }
}

/// Everything that decides a frame. Targets with equal orders share one frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    pub source: Source,
    /// Rises when the file is rewritten.
    pub revision: u64,
    pub fit: Fit,
    pub product: Product,
    /// The frame takes the first of these that works.
    pub routes: Arc<[Route]>,
    /// The DRM node that will import it.
    pub device: Option<u64>,
}

// The config and the protocol both refuse NaN, so every order equals itself.
impl Eq for Order {}

impl Hash for Order {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.source, self.fit.size, self.fit.blur as u32).hash(state);
    }
}

impl Order {
    pub fn fit_in(&self, format: Format) -> Fit {
        let mut fit = self.fit.clone();
        fit.format = Some(format);
        fit
    }
}

/// When a frame is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Whenever it is done. Nothing waits for it.
    Leisure,
    /// After the next change.
    Ahead,
    Now,
}

/// An order that has been given out. It comes back with the result.
pub struct Ticket {
    pub order: Order,
    wanted: oneshot::Sender<()>,
}

impl Ticket {
    /// The frame is wanted for as long as the receiver is kept.
    pub fn new(order: Order) -> (Self, oneshot::Receiver<()>) {
        let (wanted, keep) = oneshot::channel();
        (Self { order, wanted }, keep)
    }

    pub fn is_wanted(&self) -> bool {
        !self.wanted.is_closed()
    }

    /// Blocks on `work`, but drops it as soon as the frame is no longer wanted.
    pub fn wait_for<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        pollster::block_on(async {
            tokio::select! {
                done = work => Some(done),
                () = self.wanted.closed() => None,
            }
        })
    }
}
