//! From an [`Order`] to a [`Frame`]. Everything here blocks, and runs off the event loop.
//!
//! The [`Maker`] decodes a picture once for all its orders, while `gpus` opens Vulkan. Each order's
//! `work` then takes the first [`Route`] that works: through `vulkan` to a DMA-BUF or shared memory, or
//! from the CPU straight into `shm`.

mod frame;
mod gpus;
pub mod hybrid;
mod maker;
mod order;
mod painter;
mod route;
pub mod shm;
mod vulkan;
mod work;

pub use frame::{Failure, Frame, Plane};
pub use gpus::Unavailable;
pub use maker::{Maker, Report};
pub use order::{Order, Product, Ticket, Urgency};
pub use painter::{Painted, Painter};
pub use route::Route;
