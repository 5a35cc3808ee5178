//! The daemon's one handle on rotation: events go in, and each output's picture comes out.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use vkbg_image::Source;

use super::announce::{Announcement, Announcer};
use super::catalog::Catalog;
use super::clock::{self, Alarm, LocalZone};
use super::machine::Millis;
use super::order::Pool;
use super::roster::Roster;
use super::scan::is_named_like_a_picture;
use super::seat::Seat;
use super::store::Store;
use super::{Steer, SteerError, schedule};
use crate::config::{Config, Output, Playlist};

/// Runs every rotation. It lives on the core task, inside the tokio runtime.
pub struct Director {
    config: Arc<Config>,
    outputs: Vec<Output>,
    roster: Roster,
    catalog: Catalog,
    alarm: Alarm,
    /// Only while a schedule needs it.
    zone: Option<LocalZone>,
    store: Store,
    announcer: Announcer,
    /// What each output has on it, by name, and the file's revision.
    showing: HashMap<String, (Source, u64)>,
    /// The last command was one that may have to wait for a scan.
    choosing: bool,
}

/// Where a rotation stands.
#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    /// Held by `pause`.
    pub paused: bool,
    /// `None` if no change is coming.
    pub next_change: Option<Duration>,
    /// `None` until the first scan has ended.
    pub pictures: Option<usize>,
    /// The current picture, if it is a file.
    pub path: Option<PathBuf>,
}

impl Director {
    /// Restores the state saved in `state_dir`, which is the one time it reads the disk itself.
    pub fn new(config: Arc<Config>, state_dir: Option<PathBuf>) -> Self {
        let (store, seats) = Store::open(state_dir.as_deref());
        let mut director = Self {
            config: config.clone(),
            outputs: Vec::new(),
            roster: Roster { seats },
            catalog: Catalog::default(),
            alarm: Alarm::default(),
            zone: None,
            announcer: Announcer::new(state_dir.as_deref(), store.trouble()),
            store,
            showing: HashMap::new(),
            choosing: false,
        };
        director.adopt(config);
        director
    }

    /// Takes a new config. Its folders are read again and replace any from `set`, and failed files
    /// get another chance.
    pub fn configure(&mut self, config: Arc<Config>) {
        self.roster.seats.iter_mut().for_each(|seat| seat.rotation.unset_folder());
        self.catalog.start_afresh();
        self.adopt(config);
        self.choosing = true;
    }

    fn adopt(&mut self, config: Arc<Config>) {
        let all = config.sections.iter().map(|s| &s.settings).chain([&config.background]);
        let has_schedule = all.flat_map(|settings| &settings.playlist.schedule).next().is_some();
        self.zone = has_schedule.then(|| self.zone.take().unwrap_or_else(LocalZone::new));
        self.config = config;
        self.roster.arrange(&self.config, &self.outputs);
        self.update();
    }

    /// Takes the outputs that exist now; there may be none.
    pub fn set_outputs(&mut self, outputs: &[Output]) {
        if outputs != self.outputs {
            self.outputs = outputs.to_vec();
            self.showing.retain(|name, _| outputs.iter().any(|output| output.name == *name));
            self.roster.arrange(&self.config, outputs);
            self.update();
        }
    }

    /// What `output` should show. `None` means to keep what it has.
    pub fn current(&self, output: &Output) -> Option<Source> {
        let seat = self.seat(Some(output));
        if let Some(picture) = self.picture(seat) {
            return Some(Source::File(picture.to_owned()));
        }
        self.pool(seat).library?;
        let has_paths = seat.roots.as_ref().is_some_and(|roots| !roots.paths.is_empty());
        let wants_a_picture = has_paths || seat.rotation.current().is_some();
        match self.showing.get(&output.name) {
            Some((Source::File(_), _)) if wants_a_picture => None,
            _ if self.config.settings(output).plain && !wants_a_picture => Some(Source::Plain),
            _ => Some(Source::Builtin),
        }
    }

    /// What `next` or the deadline would show on `output`.
    pub fn upcoming(&self, output: &Output) -> Option<PathBuf> {
        self.seat(Some(output)).upcoming.clone()
    }

    /// Carries out a command, for every output or for the named one.
    pub fn steer(&mut self, steer: Steer, output: Option<&str>) -> Result<(), SteerError> {
        let seats = match output {
            Some(name) => self.seats_for_one(&steer, name)?,
            None => self.seats_for_all(&steer),
        };
        let (now, followed) = (clock::now(), self.followed());
        let mut results = Vec::new();
        for index in seats {
            let seat = &mut self.roster.seats[index];
            let playlist = seat.playlist(&self.config);
            let result = steer.apply(seat, &mut self.catalog, playlist, now);
            if followed.is_empty() || followed.contains(&index) {
                results.push(result);
            }
        }
        if output.is_none() && matches!(steer, Steer::Set(_) | Steer::SetFolder { .. }) {
            self.roster.rejoin(|_| true);
        }
        self.choosing = matches!(steer, Steer::Next | Steer::SetFolder { .. });
        self.update();
        // One output with a lone picture must not fail a command that moved the others.
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))
    }

    /// False while the last command waits for a scan, or for its effect to be saved.
    pub fn is_settled(&self) -> bool {
        let waits = |seat: &Seat| {
            let unchosen = seat.rotation.needs_a_picture() && self.pool(seat).library.is_none();
            let scanning = seat.roots.as_ref().is_some_and(|roots| !self.catalog.is_hung(roots));
            seat.owed > 0 || (unchosen && scanning)
        };
        self.store.is_settled() && !(self.choosing && self.roster.seats.iter().any(waits))
    }

    /// `path` would not load. It costs no turn, and is tried again once it changes.
    pub fn failed(&mut self, path: &Path) {
        self.catalog.fail(path);
        self.update();
    }

    /// `source` is on `output` now. If that is news, its link is updated and `on_change` runs.
    pub fn shown(&mut self, output: &Output, source: &Source) {
        let picture = if let Source::File(path) = source { Some(path.clone()) } else { None };
        let index = self.roster.seat_of(&self.config, output);
        let rotation = &mut self.roster.seats[index].rotation;
        if rotation.current() == picture.as_deref() {
            rotation.confirm();
        }
        let now_showing = (source.clone(), picture.as_ref().map_or(0, |path| self.revision(path)));
        if self.showing.insert(output.name.clone(), now_showing.clone()) != Some(now_showing) {
            let on_change = self.config.settings(output).on_change.clone();
            self.announcer.announce(Announcement {
                output: output.name.clone(),
                picture,
                on_change,
            });
        }
    }

    /// Rises when a current or upcoming file is rewritten.
    pub fn revision(&self, path: &Path) -> u64 {
        self.catalog.revision(path)
    }

    /// Where the rotation of `output` stands; with `None`, that of `[background]`.
    pub fn progress(&self, output: Option<&Output>) -> Progress {
        let (seat, now) = (self.seat(output), clock::now());
        let paused = seat.rotation.is_paused();
        let next_change = self.next_event(seat, now).filter(|_| !paused);
        Progress {
            paused,
            next_change: next_change.map(|time| clock::span(time - now)),
            pictures: self.pool(seat).count(),
            path: self.picture(seat).map(Path::to_owned),
        }
    }

    /// Resolves once something has happened that may change an answer. Cancel-safe.
    pub async fn changed(&mut self) {
        let zone_changed = async {
            match &mut self.zone {
                Some(zone) => zone.changed().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = self.alarm.rung() => {}
            () = self.catalog.changed() => {}
            () = zone_changed => {}
            () = self.announcer.work() => {}
            () = self.store.changed() => return,
        }
        self.update();
    }

    /// Finishes the last save, within a time limit.
    pub async fn shutdown(self) {
        self.store.close().await;
    }

    /// Brings every rotation in use up to date, then what depends on them: scans, alarm, state.
    fn update(&mut self) {
        let now = clock::now();
        let config = self.config.clone();
        // An output that was steered alone rejoins the others when its turn is up.
        self.roster.rejoin(|seat| {
            let playlist = seat.playlist(&config);
            let pool = self.catalog.pool(seat.roots.as_ref(), playlist.order);
            seat.rotation.deadline(pool, playlist.interval).is_some_and(|end| end <= now)
        });

        let active = self.active();
        for index in (0..self.roster.seats.len()).rev() {
            let playlist = self.roster.seats[index].playlist(&config);
            let paths = self.scheduled(playlist, now).map(|(paths, _)| paths);
            // A detached seat deals from the shared deck, so that rejoining brings no repeat.
            let origin = self.roster.origin(&self.roster.seats[index]).unwrap_or(index);
            self.roster.pass_position(origin, index);
            let seat = &mut self.roster.seats[index];
            match paths {
                Some(paths) if active.contains(&index) => {
                    seat.advance(playlist, paths, &mut self.catalog, now);
                }
                _ => seat.rest(paths),
            }
            self.roster.pass_position(index, origin);
        }
        let wanted = self.roster.seats.iter().flat_map(Seat::watched).collect();
        let in_use = self.roster.seats.iter().flat_map(Seat::in_use).collect();
        self.catalog.keep(wanted, in_use);

        let events = active.iter().filter_map(|&i| self.next_event(&self.roster.seats[i], now));
        self.alarm.set(events.min());
        self.store.save(&self.roster.seats);
    }

    /// The seats that outputs follow.
    fn followed(&self) -> BTreeSet<usize> {
        self.outputs.iter().map(|output| self.roster.seat_of(&self.config, output)).collect()
    }

    /// The seats that keep time: those followed, those to be rejoined, and `[background]`'s.
    fn active(&self) -> BTreeSet<usize> {
        let followed = self.followed();
        let origins = followed.iter().filter_map(|&i| self.roster.origin(&self.roster.seats[i]));
        origins.chain(followed.iter().copied()).chain([0]).collect()
    }

    fn seats_for_one(&mut self, steer: &Steer, name: &str) -> Result<BTreeSet<usize>, SteerError> {
        let Self { roster, config, outputs, .. } = self;
        let mut seats = BTreeSet::new();
        for output in outputs.iter().filter(|output| output.name == name) {
            // A step leaves nothing behind that an output plugged in later should be spared.
            let in_place = steer.is_step() && !roster.is_shared(config, outputs, output);
            let seat = roster.seat_of(config, output);
            seats.insert(if in_place { seat } else { roster.detach(config, output) });
        }
        if seats.is_empty() {
            let known: BTreeSet<_> = outputs.iter().map(|output| output.name.clone()).collect();
            return Err(SteerError::UnknownOutput {
                name: name.into(),
                known: Vec::from_iter(known),
            });
        }
        Ok(seats)
    }

    /// A step for all outputs brings back those that were steered alone.
    fn seats_for_all(&mut self, steer: &Steer) -> BTreeSet<usize> {
        if steer.is_step() {
            self.roster.rejoin(|_| true);
            return self.active();
        }
        // The rest also hold for an output that is plugged in later.
        (0..self.roster.seats.len()).collect()
    }

    fn seat(&self, output: Option<&Output>) -> &Seat {
        &self.roster.seats[output.map_or(0, |output| self.roster.seat_of(&self.config, output))]
    }

    fn pool(&self, seat: &Seat) -> Pool<'_> {
        self.catalog.pool(seat.roots.as_ref(), seat.playlist(&self.config).order)
    }

    /// The seat's picture, unless it has failed. A lone file does not wait for its scan.
    fn picture<'a>(&self, seat: &'a Seat) -> Option<&'a Path> {
        let lone_file = || match &seat.roots.as_ref()?.paths[..] {
            [path] if self.pool(seat).library.is_none() => {
                is_named_like_a_picture(path).then_some(path.as_path())
            }
            _ => None,
        };
        seat.rotation.current().or_else(lone_file).filter(|path| !self.catalog.has_failed(path))
    }

    /// The paths in effect and when they next change; `None` until the time zone is known.
    fn scheduled<'a>(
        &self,
        playlist: &'a Playlist,
        now: Millis,
    ) -> Option<(&'a [PathBuf], Option<Millis>)> {
        if playlist.schedule.is_empty() {
            return Some((&playlist.paths, None));
        }
        Some(schedule::in_effect(playlist, self.zone.as_ref()?.get()?, now))
    }

    /// When the seat's turn ends, if there is a picture to change to.
    fn deadline(&self, seat: &Seat) -> Option<Millis> {
        seat.upcoming.as_ref()?;
        seat.rotation.deadline(self.pool(seat), seat.playlist(&self.config).interval)
    }

    fn next_event(&self, seat: &Seat, now: Millis) -> Option<Millis> {
        let switch = self.scheduled(seat.playlist(&self.config), now).and_then(|(_, time)| time);
        self.deadline(seat).into_iter().chain(switch).min()
    }
}
