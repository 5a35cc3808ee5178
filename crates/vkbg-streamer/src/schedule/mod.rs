//! Which request runs when. Nothing here calls Vulkan.
//!
//! ```text
//! request ─▶ unread ─▶ a reader thread ─▶ read ─▶ the upload worker ─▶ ring ─▶ take
//! ```

mod board;
mod line;
mod readers;
mod ready;
mod ring;
mod signal;
mod table;
mod ticket;

pub(crate) use board::Board;
pub(crate) use readers::dispatch;
pub use ready::Ready;
pub use ring::SlotState;
pub(crate) use table::Step;
pub(crate) use ticket::Ticket;

/// The ring names its primitives through this module, so that a test can put loom's here.
mod sync {
    pub use std::sync::Mutex;
    pub use std::sync::atomic::{AtomicU64, Ordering};
}
