//! A Wayland wallpaper daemon that hands Vulkan textures to compositors as DMA-BUFs.
//!
//! Data flows one way. `config` and `rotation` choose each output's picture, the `daemon`'s core
//! orders it from `frames`, and the frame goes out through `wayland` or `socket`. `commands` has
//! the subcommands that are not the daemon.

mod cli;
mod commands;
mod config;
mod daemon;
mod disk;
mod frames;
mod process;
mod rotation;
mod service;
mod socket;
mod task;
#[cfg(test)]
mod testing;
mod wayland;

use std::io::{self, Write};

use crate::cli::Cli;

fn main() {
    let command = Cli::read();
    service::init_logging();
    match commands::run(command) {
        Err(error) if !is_broken_pipe(&error) => {
            let _ = writeln!(io::stderr(), "vkbg: {error:#}");
            process::exit(1)
        }
        _ => process::exit(0),
    }
}

/// As in `vkbg watch | head -1`: the reader has all that it wanted.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
