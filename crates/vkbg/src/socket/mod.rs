//! The daemon's side of the protocol.

mod command;
mod connection;
mod listener;
mod outbox;
mod subscription;

pub use listener::Listener;
