//! Which paths a schedule has in effect at an instant, and when that next changes.

use std::path::PathBuf;

use jiff::civil::{DateTime, Time};
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{Timestamp, ToSpan};

use super::machine::Millis;
use crate::config::Playlist;

/// The paths in effect at `now`, and the instant at which others take over.
pub fn in_effect<'a>(
    playlist: &'a Playlist,
    zone: &TimeZone,
    now: Millis,
) -> (&'a [PathBuf], Option<Millis>) {
    let today = zone.to_datetime(Timestamp::from_millisecond(now).unwrap_or_default()).date();
    let switches = switches(playlist);
    let mut paths = &playlist.paths[..];
    // Instants are compared, not times of day, so an hour that comes twice switches once. Two days
    // either way cover a zone that skips a whole one.
    for day in (-2..=2).filter_map(|days| today.checked_add(days.days()).ok()) {
        for (time, next_paths) in &switches {
            match first_reached(zone, day.to_datetime(*time)) {
                Some(instant) if instant > now => return (paths, Some(instant)),
                _ => paths = next_paths,
            }
        }
    }
    (paths, None)
}

/// Every time of day at which the paths change, earliest first.
fn switches(playlist: &Playlist) -> Vec<(Time, &[PathBuf])> {
    let entries = &playlist.schedule;
    // Time from `a` forwards to `b`, as something to compare: past midnight is further.
    let distance = |a: Time, b: Time| (b <= a, b);
    let mut switches = Vec::new();
    for (entry, next) in entries.iter().zip(entries.iter().cycle().skip(1)) {
        switches.push((entry.from, &entry.paths[..]));
        // A lone entry would otherwise hide `path` for ever.
        let lone = entries.len() == 1 && !playlist.paths.is_empty();
        let until = entry.until.or(lone.then_some(Time::MIN));
        if let Some(until) = until
            && distance(entry.from, until) < distance(entry.from, next.from)
        {
            switches.push((until, &playlist.paths[..]));
        }
    }
    switches.sort_by_key(|(time, _)| *time);
    switches
}

/// When the local clock first shows `time`, or jumps over it.
fn first_reached(zone: &TimeZone, time: DateTime) -> Option<Millis> {
    let candidates = zone.to_ambiguous_timestamp(time);
    let earlier = candidates.earlier().ok()?;
    let instant = match candidates.offset() {
        AmbiguousOffset::Gap { .. } => zone.following(earlier).next()?.timestamp(),
        _ => earlier,
    };
    Some(instant.as_millisecond())
}
