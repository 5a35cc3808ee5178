//! Decides which picture each output shows, and when it changes.
//!
//! The decisions are pure: `machine` is one rotation, `order` picks its next picture, `schedule`
//! its paths, and `roster` the outputs that follow it. The [`Director`] feeds them from the world
//! (`catalog` and `scan` for files, `clock` for time), and passes the results on to `store` and
//! `announce`. Apart from [`Director::new`], nothing here touches the disk on the caller's thread.

mod announce;
mod catalog;
mod clock;
mod director;
mod hash;
mod library;
mod machine;
mod natural;
mod order;
mod roster;
mod scan;
mod schedule;
mod seat;
mod steer;
mod store;
mod stored_path;
#[cfg(test)]
mod tests;

pub use director::{Director, Progress};
pub use steer::{Steer, SteerError};
