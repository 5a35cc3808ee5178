use std::path::PathBuf;

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use crate::config::{Playlist, ScheduleEntry, Settings};
use crate::rotation::schedule::in_effect;
use crate::testing::seeded;

/// Summer time runs from 01:00 UTC on 29 March 2026 to 01:00 UTC on 25 October.
const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

/// Each entry is `FROM` or `FROM-UNTIL`, and its path is its own text.
fn playlist(entries: &[&str]) -> Playlist {
    let entry = |text: &&str| {
        let mut times = text.split('-').map(|time| time.parse::<Time>().unwrap());
        ScheduleEntry { from: times.next().unwrap(), until: times.next(), paths: vec![text.into()] }
    };
    let schedule = entries.iter().map(entry).collect();
    Playlist { paths: vec!["base".into()], schedule, ..Settings::default().playlist }
}

/// Times are UTC in 2026, as `MM-DD HH:MM`.
#[track_caller]
fn check(zone: &str, entries: &[&str], now: &str, path: &str, until: &str) {
    let utc = |time| format!("2026-{time}Z").parse::<Timestamp>().unwrap().as_millisecond();
    let playlist = playlist(entries);
    let found = in_effect(&playlist, &TimeZone::posix(zone).unwrap(), utc(now));
    assert_eq!(found, (&[PathBuf::from(path)][..], Some(utc(until))));
}

#[test]
fn an_entry_lasts_until_the_next_even_past_midnight() {
    let day_and_night = &["07:00", "20:00"];
    check("UTC0", day_and_night, "01-10 03:00", "20:00", "01-10 07:00");
    check("UTC0", day_and_night, "01-10 07:00", "07:00", "01-10 20:00");
    check("UTC0", day_and_night, "01-10 23:00", "20:00", "01-11 07:00");
}

#[test]
fn the_plain_path_returns_when_an_entry_ends() {
    check("UTC0", &["20:00-07:00"], "01-10 03:00", "20:00-07:00", "01-10 07:00");
    check("UTC0", &["20:00-07:00"], "01-10 12:00", "base", "01-10 20:00");
    check("UTC0", &["20:00"], "01-10 21:00", "20:00", "01-11 00:00");
    check("UTC0", &["20:00"], "01-10 03:00", "base", "01-10 20:00");
    check("UTC0", &["08:00-18:00", "12:00"], "01-10 19:00", "12:00", "01-11 08:00");
}

#[test]
fn the_same_instant_differs_by_zone() {
    check(BERLIN, &["07:00", "20:00"], "07-01 18:30", "20:00", "07-02 05:00");
    check("EST5", &["07:00", "20:00"], "07-01 18:30", "07:00", "07-02 01:00");
}

#[test]
fn the_night_is_shorter_when_summer_time_begins() {
    check(BERLIN, &["07:00", "20:00"], "03-28 19:00", "20:00", "03-29 05:00");
}

#[test]
fn a_time_that_is_skipped_begins_at_the_jump() {
    check(BERLIN, &["02:30", "03:15"], "03-29 00:59", "03:15", "03-29 01:00");
    check(BERLIN, &["02:30", "03:15"], "03-29 01:00", "02:30", "03-29 01:15");
}

#[test]
fn a_time_that_comes_twice_switches_once() {
    check(BERLIN, &["02:30", "20:00"], "10-25 00:10", "20:00", "10-25 00:30");
    check(BERLIN, &["02:30", "20:00"], "10-25 01:10", "02:30", "10-25 19:00");
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn nothing_changes_before_the_announced_switch(
        minutes in prop::collection::btree_set(0..300u32, 1..5),
        change in prop::sample::select(&[1_774_746_000_000_i64, 1_792_890_000_000][..]),
        offset in -20_000_000..20_000_000_i64,
    ) {
        let times: Vec<_> = minutes.iter().map(|m| format!("{:02}:{:02}", m / 60, m % 60)).collect();
        let playlist = playlist(&times.iter().map(String::as_str).collect::<Vec<_>>());
        let (zone, now) = (TimeZone::posix(BERLIN).unwrap(), change + offset);
        let (paths, switch) = in_effect(&playlist, &zone, now);
        let end = switch.unwrap();
        prop_assert!(end > now && end - now <= 25 * 3_600_000);
        for later in [now.midpoint(end), end - 1] {
            prop_assert_eq!(in_effect(&playlist, &zone, later), (paths, switch));
        }
    }
}
