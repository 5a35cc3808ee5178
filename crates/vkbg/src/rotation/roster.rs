//! Which rotation each output follows.
//!
//! Outputs with equal playlists share one. An output has its own when its playlist is
//! `independent`, and for a while after it was steered alone.

use std::hash::{BuildHasher, RandomState};

use super::machine::Rotation;
use super::seat::Seat;
use crate::config::{Config, Output, Playlist};

/// How many outputs that are not there keep a rotation of their own.
const MAX_ABSENT: usize = 32;

/// Every rotation. After [`arrange`](Self::arrange), the first is that of `[background]`.
pub struct Roster {
    pub seats: Vec<Seat>,
}

impl Roster {
    /// Makes the seats that `config` and `outputs` call for, and drops those that they rule out.
    pub fn arrange(&mut self, config: &Config, outputs: &[Output]) {
        let sections = config.sections.iter().map(|s| section_of(config, &s.settings.playlist));
        let sections: Vec<_> = [None].into_iter().chain(sections).collect();
        self.seats.retain(|seat| {
            let independent = seat.playlist(config).independent;
            sections.contains(&seat.section.as_deref())
                && (seat.output.is_none() || seat.detached != independent)
        });
        // New paths are for all the outputs that share them, whatever one was told before.
        self.rejoin(|seat| !seat.rotation.is_configured_for(seat.playlist(config).all_paths()));
        for section in sections {
            if self.find(section, None).is_none() {
                // A new section carries on from the picture that its outputs had.
                let rotation = match self.find(None, None) {
                    Some(background) => self.seats[background].rotation.clone(),
                    None => Rotation::new(random_seed()),
                };
                self.seats.push(Seat::new(section, None, rotation));
            }
        }
        for seat in &mut self.seats {
            seat.rotation.configure(seat.playlist(config).all_paths());
        }
        self.seats.sort_by_key(|seat| (seat.output.is_some(), seat.section.is_some()));

        for output in outputs {
            let seat = &self.seats[self.seat_of(config, output)];
            if seat.output.is_none() && seat.playlist(config).independent {
                let rotation = seat.rotation.offshoot(random_seed());
                self.seats.push(Seat::new(seat.section.as_deref(), Some(&output.name), rotation));
            }
        }
        self.forget_absent(outputs);
    }

    /// The index of the seat that `output` follows.
    pub fn seat_of(&self, config: &Config, output: &Output) -> usize {
        let section = section_of(config, &config.settings(output).playlist);
        self.find(section, Some(&output.name)).or_else(|| self.find(section, None)).unwrap_or(0)
    }

    /// Whether an output with another name follows the same seat as `output`.
    pub fn is_shared(&self, config: &Config, outputs: &[Output], output: &Output) -> bool {
        let index = self.seat_of(config, output);
        outputs
            .iter()
            .any(|other| other.name != output.name && self.seat_of(config, other) == index)
    }

    /// Gives `output` a seat of its own, if it has none, and returns its index.
    pub fn detach(&mut self, config: &Config, output: &Output) -> usize {
        let index = self.seat_of(config, output);
        if self.seats[index].output.is_some() {
            return index;
        }
        let output = Some(output.name.clone());
        self.seats.push(Seat { output, detached: true, ..self.seats[index].clone() });
        self.seats.len() - 1
    }

    /// The index of the shared seat that `seat` was detached from, if it was.
    pub fn origin(&self, seat: &Seat) -> Option<usize> {
        self.find(seat.section.as_deref(), None).filter(|_| seat.detached)
    }

    /// Ends each detachment that is `over`, unless a pause or a folder keeps the two apart.
    pub fn rejoin(&mut self, over: impl Fn(&Seat) -> bool) {
        for index in (0..self.seats.len()).rev() {
            let seat = &self.seats[index];
            let Some(origin) = self.origin(seat) else { continue };
            let (own, shared) = (&seat.rotation, &self.seats[origin].rotation);
            if own.is_paused() == shared.is_paused()
                && own.folder() == shared.folder()
                && over(seat)
            {
                self.seats.remove(index);
            }
        }
    }

    /// Moves the seat at `to` on to where the one at `from` is in the same list of pictures.
    pub fn pass_position(&mut self, from: usize, to: usize) {
        if let Ok([from, to]) = self.seats.get_disjoint_mut([from, to]) {
            to.rotation.take_position(&from.rotation);
        }
    }

    fn find(&self, section: Option<&str>, output: Option<&str>) -> Option<usize> {
        let wanted = (section, output);
        self.seats
            .iter()
            .position(|seat| (seat.section.as_deref(), seat.output.as_deref()) == wanted)
    }

    /// Subscribers choose their own names, so the seats of those that left must not pile up.
    fn forget_absent(&mut self, outputs: &[Output]) {
        let absent = |seat: &Seat| {
            seat.output.as_ref().is_some_and(|name| outputs.iter().all(|o| o.name != *name))
        };
        let mut excess = self.seats.iter().filter(|s| absent(s)).count().saturating_sub(MAX_ABSENT);
        self.seats.retain(|seat| {
            let forget = excess > 0 && absent(seat);
            excess -= usize::from(forget);
            !forget
        });
    }
}

/// The first section that has `playlist`; `None` for `[background]`.
fn section_of<'a>(config: &'a Config, playlist: &Playlist) -> Option<&'a str> {
    if *playlist == config.background.playlist {
        return None;
    }
    let first = config.sections.iter().find(|section| section.settings.playlist == *playlist);
    first.map(|section| section.pattern.as_str())
}

fn random_seed() -> u64 {
    RandomState::new().hash_one(())
}
