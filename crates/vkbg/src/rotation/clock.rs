//! The wall clock and the local time zone, and waking when either matters.

use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;

use super::machine::Millis;
use crate::disk::{self, Errand, Evented, FileWatcher, finished};

pub fn now() -> Millis {
    Timestamp::now().as_millisecond()
}

/// Rings at a wall-clock time. tokio's timers stand still during suspend; this does not, and it
/// also rings when the clock is set.
#[derive(Default)]
pub struct Alarm {
    timer: Option<Evented<TimerFd>>,
    time: Option<Millis>,
}

impl Alarm {
    pub fn set(&mut self, time: Option<Millis>) {
        if time == self.time {
            return;
        }
        self.time = time;
        self.timer = time.and_then(|time| {
            let warn = |error: &_| tracing::warn!("cannot make a wall-clock timer: {error}");
            timer_for(time).inspect_err(warn).ok()
        });
    }

    /// Cancel-safe. Afterwards the alarm is off until it is set again.
    pub async fn rung(&mut self) {
        match (&self.timer, self.time) {
            (Some(timer), _) => drop(timer.readable().await),
            // Out of fds: late after a suspend is better than never.
            (None, Some(time)) => tokio::time::sleep(span(time - now())).await,
            (None, None) => std::future::pending().await,
        }
        *self = Self::default();
    }
}

fn timer_for(time: Millis) -> std::io::Result<Evented<TimerFd>> {
    let timer = TimerFd::new(ClockId::CLOCK_REALTIME, TimerFlags::TFD_CLOEXEC)?;
    let flags = TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
    // Zero would turn it off.
    timer.set(Expiration::OneShot(span(time.max(1)).into()), flags)?;
    Evented::new(timer, Interest::READABLE)
}

/// A difference of times as a duration; zero if it is negative.
pub fn span(millis: Millis) -> Duration {
    Duration::from_millis(millis.max(0) as u64)
}

/// The local time zone, kept current as the user travels.
pub struct LocalZone {
    zone: Option<TimeZone>,
    watcher: Option<FileWatcher>,
    reading: Option<Errand<TimeZone>>,
}

impl LocalZone {
    pub fn new() -> Self {
        let reading = Some(Errand::start("zone", read_zone));
        Self { zone: None, watcher: zone_file().map(FileWatcher::deferred), reading }
    }

    /// `None` until it has been read.
    pub fn get(&self) -> Option<&TimeZone> {
        self.zone.as_ref()
    }

    /// Resolves when the zone has been read anew. Cancel-safe.
    pub async fn changed(&mut self) {
        if self.reading.is_none() {
            let Some(watcher) = &mut self.watcher else { return std::future::pending().await };
            watcher.changed().await;
            self.reading = Some(Errand::start("zone", read_zone));
        }
        let read = finished(&mut self.reading).await;
        self.zone = read.or(self.zone.take()).or(Some(TimeZone::UTC));
    }
}

/// The file that defines the zone, unless `TZ` gives a name or a rule, which cannot change.
fn zone_file() -> Option<PathBuf> {
    let Some(tz) = std::env::var_os("TZ") else { return Some("/etc/localtime".into()) };
    Some(PathBuf::from(tz.to_str()?.trim_start_matches(':'))).filter(|path| path.is_absolute())
}

/// The file is read here because jiff's own look-up keeps its answer for minutes.
fn read_zone() -> TimeZone {
    let from_file =
        |path: PathBuf| TimeZone::tzif("Local", &disk::read_small(&path, 1 << 20).ok()?).ok();
    zone_file().and_then(from_file).or_else(|| TimeZone::try_system().ok()).unwrap_or_else(|| {
        tracing::warn!("cannot find the local time zone, so the schedule follows UTC; set TZ");
        TimeZone::UTC
    })
}
