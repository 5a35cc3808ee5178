//! Work that the GPU does on pictures: blur, environment maps, statistics and transitions.
//!
//! ```text
//! a reader: Effect ─▶ the upload worker: its inputs ─▶ the scheduler: Job, in strips ─▶ Ready
//! ```
//!
//! Blur and environment maps are long, and go through the [`Scheduler`]. Statistics and the frames
//! of a transition are each one short submission, made by the caller.
//!
//! Everything is a compute shader from `shaders/`. Shaders write only the three formats that
//! Vulkan requires to be storable, and never an exported image, which may allow only copies.

mod blur;
mod copy;
mod dispatch;
mod effect;
mod environment;
mod job;
mod kernel;
mod pace;
mod plan;
mod scheduler;
mod statistics;
mod stopwatch;
mod transition;

pub(crate) use effect::Effect;
pub use environment::Environment;
pub(crate) use kernel::Pipelines;
pub(crate) use scheduler::Scheduler;
pub use statistics::Measuring;
pub use transition::Transition;
