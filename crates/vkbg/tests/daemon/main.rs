//! Tests of the real binary, a module for each topic. `docs/testing.md` describes the fixtures.

mod commands;
mod config;
mod consumer_faults;
mod control;
mod dead_mount;
mod desk;
mod effects;
mod idle;
mod rotation;
mod service;
mod socket;
mod systemd;

use vkbg_testkit::Home;

/// An empty home in which `vkbg` is the binary under test.
pub fn home() -> Home {
    Home::new(env!("CARGO_BIN_EXE_vkbg"))
}
