//! The user's commands, and what each does to one rotation.

use std::path::PathBuf;

use super::catalog::Catalog;
use super::machine::Millis;
use super::scan::{Roots, scan};
use super::seat::Seat;
use crate::config::{Order, Playlist};

/// A command for the rotation. Paths are absolute.
#[derive(Clone, Debug, PartialEq)]
pub enum Steer {
    /// Forward through the history, then on to a new picture.
    Next,
    /// Back through the history.
    Previous,
    /// Hold the picture against the interval and the schedule.
    Pause,
    /// Let it go again.
    Resume,
    /// Show this file for a full turn.
    Set(PathBuf),
    /// Rotate this folder in place of the configured paths.
    SetFolder {
        /// The folder.
        path: PathBuf,
        /// All its pictures are in subfolders.
        nested: bool,
    },
}

/// Why a command changed nothing.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SteerError {
    /// `--output` names none.
    #[error("no output is named `{name}`; {}", list_outputs(known))]
    UnknownOutput {
        /// As given.
        name: String,
        /// The names there are.
        known: Vec<String>,
    },
    /// No path is configured.
    #[error("there is nothing to rotate; set `path` in the config, or run `vkbg set FOLDER`")]
    NoPath,
    /// The paths hold nothing that loads.
    #[error("there is no picture that can be shown in {}", .0.display())]
    NoPictures(PathBuf),
    /// The pictures are out of the playlist's reach.
    #[error("{} has pictures only in subfolders, which `recursive = false` leaves out", .0.display())]
    NotRecursive(PathBuf),
    /// The history is used up.
    #[error("there is no earlier picture")]
    NoHistory,
    /// A scan seems to be stuck.
    #[error("still reading {}; is its disk or server there?", .0.display())]
    StillReading(PathBuf),
}

fn list_outputs(known: &[String]) -> String {
    match known {
        [] => "there are no outputs at present".into(),
        _ => format!("there are: {}", known.join(", ")),
    }
}

impl Steer {
    /// The command to rotate `path`, if there is a picture in it. Blocks.
    pub fn to_folder(path: PathBuf) -> Result<Self, SteerError> {
        let has_a_picture = |recursive| {
            let library = scan(&Roots { paths: vec![path.clone()], recursive }).library;
            (0..library.entries().len()).any(|i| vkbg_image::probe(&library.path(i)).is_ok())
        };
        let nested = !has_a_picture(false);
        if nested && !has_a_picture(true) {
            return Err(SteerError::NoPictures(path));
        }
        Ok(Self::SetFolder { path, nested })
    }

    /// Whether it is `next` or `previous`.
    pub(super) fn is_step(&self) -> bool {
        matches!(self, Self::Next | Self::Previous)
    }

    /// Carries the command out on one seat; a `next` that needs a scan is left owing.
    pub(super) fn apply(
        &self,
        seat: &mut Seat,
        catalog: &mut Catalog,
        playlist: &Playlist,
        now: Millis,
    ) -> Result<(), SteerError> {
        let order = playlist.order;
        if !matches!(self, Self::Next | Self::Pause | Self::Resume) {
            seat.owed = 0;
        }
        match self {
            Self::Next => return next(seat, catalog, order),
            Self::Previous => {
                if !seat.rotation.previous(catalog.pool(seat.roots.as_ref(), order), now) {
                    return Err(SteerError::NoHistory);
                }
            }
            Self::Pause => seat.rotation.set_paused(true),
            Self::Resume => seat.rotation.set_paused(false),
            Self::Set(picture) => {
                catalog.forgive(picture);
                seat.rotation.set(picture.components().collect(), now);
            }
            Self::SetFolder { path, nested: true } if !playlist.recursive => {
                return Err(SteerError::NotRecursive(path.clone()));
            }
            Self::SetFolder { path, .. } => seat.rotation.set_folder(path.components().collect()),
        }
        Ok(())
    }
}

fn next(seat: &mut Seat, catalog: &mut Catalog, order: Order) -> Result<(), SteerError> {
    if let Some(roots) = &seat.roots {
        catalog.hurry(roots);
        let is_empty = catalog.pool(Some(roots), order).count() == Some(0);
        let is_stuck = is_empty && seat.upcoming.is_none() && !catalog.is_awaited(roots);
        match roots.paths.first() {
            None if is_stuck => {
                // After a picture from `set`, what comes next is the plain or built-in background.
                seat.rotation.current().ok_or(SteerError::NoPath)?;
                seat.rotation.retire();
                return Ok(());
            }
            Some(path) if is_stuck => {
                catalog.revisit(roots);
                return Err(SteerError::NoPictures(path.clone()));
            }
            Some(path) if catalog.is_hung(roots) => {
                return Err(SteerError::StillReading(path.clone()));
            }
            _ => {}
        }
    }
    seat.owed += 1;
    Ok(())
}
