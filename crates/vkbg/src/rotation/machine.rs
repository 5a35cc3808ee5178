//! One rotation as a pure state machine: it is told the time and the pictures, and does no I/O.
//!
//! Its fields are the saved state. Later releases must read them as they are, so a field is never
//! renamed or retyped, and a new one needs `#[serde(default)]`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::order::{Pool, Position};
use super::{hash, stored_path};
use crate::config::Interval;

/// Wall-clock time, in milliseconds since 1970.
pub type Millis = i64;

/// How far `previous` can go back.
pub const HISTORY: usize = 100;
/// How many lists of paths keep their position, so that a schedule resumes each where it left off.
const PLACES: usize = 24;

/// A picture, those before and after it, and when it is to change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rotation {
    /// Oldest first.
    #[serde(with = "stored_path::list")]
    past: Vec<PathBuf>,
    #[serde(with = "stored_path::option")]
    current: Option<PathBuf>,
    /// What `previous` has walked back over, nearest last.
    #[serde(with = "stored_path::list")]
    future: Vec<PathBuf>,
    /// When the current picture's turn began.
    since: Millis,
    paused: bool,
    /// The current picture came from `set`.
    chosen: bool,
    /// A folder from `set`, which stands in for the configured paths.
    #[serde(with = "stored_path::option")]
    folder: Option<PathBuf>,
    /// The schedule has moved on, and the picture has yet to follow.
    due: bool,
    /// The hash of every configured path, to notice a change of config.
    configured: u64,
    /// The hash of the paths that the schedule has in effect.
    scheduled: u64,
    /// The hash of the paths that `position` is in.
    place: u64,
    position: Position,
    /// Other places with their positions, least recent first.
    places: Vec<(u64, Position)>,
    /// The last move and the state before it, kept until its picture proves to load.
    #[serde(skip)]
    undo: Option<(Move, Box<Rotation>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Move {
    Forward,
    Back,
    Set,
}

impl Rotation {
    pub fn new(seed: u64) -> Self {
        Self {
            past: Vec::new(),
            current: None,
            future: Vec::new(),
            since: 0,
            paused: false,
            chosen: false,
            folder: None,
            due: false,
            configured: 0,
            scheduled: 0,
            place: 0,
            position: Position::start(seed),
            places: Vec::new(),
            undo: None,
        }
    }

    /// A rotation with a shuffle of its own, which keeps only what the user has asked of this one.
    pub fn offshoot(&self, seed: u64) -> Self {
        Self {
            current: self.current.clone().filter(|_| self.chosen),
            since: self.since,
            paused: self.paused,
            chosen: self.chosen,
            folder: self.folder.clone(),
            configured: self.configured,
            scheduled: self.scheduled,
            ..Self::new(seed)
        }
    }

    pub fn current(&self) -> Option<&Path> {
        self.current.as_deref()
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    /// Whether it will change as soon as there are pictures to pick from.
    pub fn needs_a_picture(&self) -> bool {
        self.current.is_none() || (self.due && !self.paused)
    }

    pub fn is_paused(&self) -> bool {
        self.paused
    }

    /// A pause does not stop the clock: a turn that ran out meanwhile ends on resuming.
    pub fn set_paused(&mut self, paused: bool) {
        self.paused = paused;
    }

    /// Whether `paths` are the ones that it was last configured with.
    pub fn is_configured_for<'a>(&self, paths: impl Iterator<Item = &'a PathBuf>) -> bool {
        self.configured == hash::of_paths(paths)
    }

    /// Follows the config's paths. If they have changed, a picture from elsewhere goes at once.
    pub fn configure<'a>(&mut self, paths: impl Iterator<Item = &'a PathBuf> + Clone) {
        let configured = hash::of_paths(paths.clone());
        if std::mem::replace(&mut self.configured, configured) != configured {
            (self.folder, self.undo, self.chosen) = (None, None, false);
            self.future.clear();
            if !self.is_from(paths) {
                self.retire();
            }
        }
    }

    /// Follows the paths that the schedule has in effect; with no schedule, the configured ones.
    pub fn follow(&mut self, paths: &[PathBuf]) {
        let scheduled = hash::of_paths(paths);
        if std::mem::replace(&mut self.scheduled, scheduled) != scheduled {
            (self.folder, self.undo) = (None, None);
            self.future.clear();
            self.due = !self.is_from(paths);
        }
        if paths.is_empty() && self.folder.is_none() && self.due && !self.paused {
            self.retire();
            self.due = false;
        }
        self.move_to(self.folder.as_ref().map_or(scheduled, |folder| hash::of_paths([folder])));
    }

    /// Shows the next picture. False if there is no other.
    pub fn next(&mut self, pool: Pool<'_>, now: Millis) -> bool {
        let before = self.snapshot();
        let revisited = self.nearest(&self.future, pool);
        let picture = match revisited {
            Some(index) => self.future.drain(index..).next(),
            None => {
                let Some(position) = self.pick(pool) else { return false };
                self.future.clear();
                self.position = position;
                self.position.picture().map(Path::to_owned)
            }
        };
        if self.current().is_some_and(|current| pool.failed.contains(current)) {
            self.current = None;
        }
        self.retire();
        self.begin(picture, now, (Move::Forward, before));
        true
    }

    /// Shows the picture before this one. False if the history has none.
    pub fn previous(&mut self, pool: Pool<'_>, now: Millis) -> bool {
        let Some(index) = self.nearest(&self.past, pool) else { return false };
        let before = self.snapshot();
        let picture = self.past.drain(index..).next();
        self.future.extend(self.current.take());
        self.begin(picture, now, (Move::Back, before));
        true
    }

    /// Shows `picture` for a full turn.
    pub fn set(&mut self, picture: PathBuf, now: Millis) {
        let before = self.snapshot();
        if self.current.as_ref() != Some(&picture) {
            self.retire();
            self.future.clear();
        }
        self.begin(Some(picture), now, (Move::Set, before));
        self.chosen = true;
    }

    /// Rotates `folder`, until it is unset, or the config's paths or the schedule change.
    pub fn set_folder(&mut self, folder: PathBuf) {
        if !self.is_from([&folder]) {
            self.retire();
        }
        self.future.clear();
        self.move_to(hash::of_paths([&folder]));
        (self.folder, self.undo, self.chosen, self.due) = (Some(folder), None, false, false);
    }

    /// Returns to the configured paths after [`set_folder`](Self::set_folder).
    pub fn unset_folder(&mut self) {
        if self.folder.take().is_some() {
            (self.undo, self.due) = (None, true);
            self.future.clear();
        }
    }

    /// Picks on from where `other` has reached, if both pick from the same paths.
    pub fn take_position(&mut self, other: &Self) {
        if self.place == other.place {
            self.position.clone_from(&other.position);
        }
    }

    /// The current picture has loaded, so it belongs to the history whatever befalls it.
    pub fn confirm(&mut self) {
        self.undo = None;
    }

    /// What [`next`](Self::next) would show.
    pub fn upcoming(&self, pool: Pool<'_>) -> Option<PathBuf> {
        match self.nearest(&self.future, pool) {
            Some(index) => Some(self.future[index].clone()),
            None => self.pick(pool)?.picture().map(Path::to_owned),
        }
    }

    /// When the current picture's turn ends.
    pub fn deadline(&self, pool: Pool<'_>, interval: Interval) -> Option<Millis> {
        // With one configured picture nothing rotates, so nothing should undo a `set`.
        let held = self.chosen && pool.count().is_none_or(|count| count < 2);
        match interval {
            _ if self.paused => None,
            _ if self.due => Some(self.since),
            Interval::Every(turn) if !held => {
                Some(self.since.saturating_add(turn.as_millis() as _))
            }
            _ => None,
        }
    }

    /// Catches up with the clock and the pictures. However late it is, that is one change.
    pub fn update(&mut self, pool: Pool<'_>, interval: Interval, now: Millis) {
        // The clock was set back. Waiting for it to catch up could take years.
        self.since = self.since.min(now);

        let broken = |this: &Self| this.current().is_some_and(|path| pool.failed.contains(path));
        if broken(self)
            && let Some((last, before)) = self.undo.take()
        {
            *self = Self { paused: self.paused, ..*before };
            match last {
                Move::Forward if pool.library.is_none() => self.due = true,
                Move::Forward => _ = self.next(pool, now),
                Move::Back => _ = self.previous(pool, now),
                Move::Set => {}
            }
        }
        if self.current.is_none() || self.deadline(pool, interval).is_some_and(|end| end <= now) {
            self.next(pool, now);
        } else if broken(self) {
            // Its stand-in gets what is left of its turn.
            self.next(pool, self.since);
        }
    }

    fn pick(&self, pool: Pool<'_>) -> Option<Position> {
        pool.after(&self.position, self.current())
    }

    /// The last of `pictures` that would be a change and is still there.
    fn nearest(&self, pictures: &[PathBuf], pool: Pool<'_>) -> Option<usize> {
        pictures.iter().rposition(|path| Some(path) != self.current.as_ref() && pool.allows(path))
    }

    fn is_from<'a>(&self, paths: impl IntoIterator<Item = &'a PathBuf>) -> bool {
        self.current()
            .is_some_and(|current| paths.into_iter().any(|path| current.starts_with(path)))
    }

    fn snapshot(&self) -> Box<Self> {
        Box::new(Self { undo: None, ..self.clone() })
    }

    fn begin(&mut self, picture: Option<PathBuf>, now: Millis, undo: (Move, Box<Self>)) {
        (self.current, self.since, self.undo) = (picture, now, Some(undo));
        (self.chosen, self.due) = (false, false);
    }

    /// Moves the current picture into the past.
    pub fn retire(&mut self) {
        self.past.extend(self.current.take());
        self.past.drain(..self.past.len().saturating_sub(HISTORY));
        self.chosen = false;
    }

    /// Puts the position away, and takes up the one last held in `place`.
    fn move_to(&mut self, place: u64) {
        if place == self.place {
            return;
        }
        let position = match self.places.iter().position(|(known, _)| *known == place) {
            Some(index) => self.places.remove(index).1,
            None => self.position.restarted(),
        };
        let left = std::mem::replace(&mut self.position, position);
        if left.picture().is_some() {
            self.places.push((self.place, left));
            self.places.drain(..self.places.len().saturating_sub(PLACES));
        }
        self.place = place;
    }
}
