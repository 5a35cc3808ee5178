//! Fixtures for vkbg's tests. `docs/testing.md` shows how they fit together.
//!
//! Everything here panics, with what it knows, where a library would return an error.

mod gpu;
mod isolate;
mod wait;

pub use gpu::{DiscreteLog, Gpu, validation_messages};
pub use isolate::{discrete_log, isolated, isolated_output};
pub use wait::{PATIENCE, wait_for, wait_until};
