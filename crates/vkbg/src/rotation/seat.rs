//! A rotation in its place: whose it is, and what it picks from.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::machine::{Millis, Rotation};
use super::scan::Roots;
use crate::config::{Config, Playlist};

/// A rotation, and whose it is. Saved, like [`Rotation`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seat {
    /// The first section with this playlist; `None` is `[background]`.
    pub section: Option<String>,
    /// The one output that it is for; `None` if it is shared.
    pub output: Option<String>,
    /// Split from the shared rotation by a command for one output, and due to rejoin it.
    pub detached: bool,
    pub rotation: Rotation,
    /// What it picks from at present; `None` while it is unused or the time zone is unknown.
    #[serde(skip)]
    pub roots: Option<Roots>,
    #[serde(skip)]
    pub upcoming: Option<PathBuf>,
    /// `next` commands that wait for a scan.
    #[serde(skip)]
    pub owed: usize,
}

impl Seat {
    pub fn new(section: Option<&str>, output: Option<&str>, rotation: Rotation) -> Self {
        let (section, output) = (section.map(str::to_owned), output.map(str::to_owned));
        Self { section, output, detached: false, rotation, roots: None, upcoming: None, owed: 0 }
    }

    pub fn playlist<'a>(&self, config: &'a Config) -> &'a Playlist {
        let section = config.sections.iter().find(|s| Some(&s.pattern) == self.section.as_ref());
        &section.map_or(&config.background, |section| &section.settings).playlist
    }

    /// Moves on to `now`, with `paths` in effect.
    pub fn advance(
        &mut self,
        playlist: &Playlist,
        paths: &[PathBuf],
        catalog: &mut Catalog,
        now: Millis,
    ) {
        let rotation = &mut self.rotation;
        let before = rotation.current().map(Path::to_owned);
        rotation.follow(paths);
        let paths = rotation.folder().map_or_else(|| paths.to_vec(), |folder| vec![folder.into()]);
        let roots = Roots { paths, recursive: playlist.recursive };

        let pool = catalog.pool(Some(&roots), playlist.order);
        if !catalog.is_awaited(&roots) {
            for _ in 0..std::mem::take(&mut self.owed) {
                rotation.next(pool, now);
            }
        }
        rotation.update(pool, playlist.interval, now);
        self.upcoming = rotation.upcoming(pool);
        if before.is_some() && rotation.current() != before.as_deref() {
            catalog.revisit(&roots);
        }
        self.roots = Some(roots);
    }

    /// Stands still, because no output follows it or its `paths` are not known yet.
    pub fn rest(&mut self, paths: Option<&[PathBuf]>) {
        (self.roots, self.upcoming) = (None, None);
        if let Some(paths) = paths {
            self.rotation.follow(paths);
            self.owed = 0;
        }
    }

    /// What must be scanned for it. That includes a picture from `set`, which a script may rewrite.
    pub fn watched(&self) -> Vec<Roots> {
        let Some(roots) = &self.roots else { return Vec::new() };
        let is_outside = |path: &&Path| !roots.paths.iter().any(|root| path.starts_with(root));
        let outside = self.rotation.current().filter(is_outside);
        let alone = outside.map(|path| Roots { paths: vec![path.into()], recursive: false });
        alone.into_iter().chain([roots.clone()]).collect()
    }

    /// The files that the daemon may have loaded for it.
    pub fn in_use(&self) -> impl Iterator<Item = PathBuf> {
        self.rotation.current().map(Path::to_owned).into_iter().chain(self.upcoming.clone())
    }
}
