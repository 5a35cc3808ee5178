//! The layer-shell client: each output of the compositor becomes a target of the core.
//!
//! `attach` finds a compositor, and `session` runs one connection to it. The session's `state`
//! holds a `screen` for each output, which shows frames through a `layer` and animates between
//! them with a `transition`.

mod attach;
mod color;
mod dmabuf;
mod geometry;
mod globals;
mod import;
mod layer;
mod output;
mod probe;
mod screen;
mod session;
mod state;
mod transition;

pub use attach::run;
pub use probe::Probe;
