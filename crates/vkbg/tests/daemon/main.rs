//! Tests of the real binary, a module for each topic. `docs/testing.md` describes the fixtures.

mod cache_faults;
mod commands;
mod config;
mod consumer_faults;
mod consumers;
mod control;
mod dead_mount;
mod desk;
mod effects;
mod gpu_faults;
mod idle;
mod rotation;
mod service;
mod soak;
mod socket;
mod stage;
mod systemd;
mod wayland;

use vkbg_testkit::Home;

/// An empty home in which `vkbg` is the binary under test.
fn home() -> Home {
    Home::new(env!("CARGO_BIN_EXE_vkbg"))
}
