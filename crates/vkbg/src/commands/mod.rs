//! What each subcommand does.

mod control;
mod doctor;
mod manual;
mod png;
mod render;
mod snapshot;
mod status;

use std::io::{self, Write};

use vkbg_protocol::Request;

use crate::cli::Command;
use crate::config::{ConfigSource, Overrides};
use crate::{daemon, service};

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Run { paths, flags } => {
            let use_wayland = !flags.no_wayland;
            daemon::run(flags.config_source(paths), use_wayland)
        }
        Command::Next(to) => control::steer(Request::Next, to, None),
        Command::Previous(to) => control::steer(Request::Previous, to, None),
        Command::Pause(to) => control::steer(Request::Pause, to, None),
        Command::Resume(to) => control::steer(Request::Resume, to, None),
        Command::Set { path, narrow } => control::steer(Request::Set, narrow, Some(&path)),
        Command::Reload => control::reload(),
        Command::Status { json } => status::run(json),
        Command::Watch => control::watch(),
        Command::Snapshot(arguments) => snapshot::run(arguments),
        Command::Render(arguments) => render::run(arguments),
        Command::Check { config } => {
            let config = ConfigSource::new(config, Overrides::default()).load()?;
            Ok(write!(io::stdout(), "{config}")?)
        }
        Command::Doctor => doctor::run(),
        Command::InstallService => service::install(),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::man_page(),
    }
}
