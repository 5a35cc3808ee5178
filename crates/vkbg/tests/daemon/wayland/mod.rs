//! The daemon as a Wayland client.

mod dmabuf;
mod faults;
mod hdr;
mod surfaces;
mod sway;
mod transitions;
