//! The config file and the flags that override it, checked and resolved into [`Config`].
//!
//! [`ConfigSource`] reads the file, `text` decodes it, and `parse` walks its tables, with `field`
//! turning each TOML value into a setting or into an error that points at its line.

pub mod dirs;
mod display;
mod error;
mod field;
mod parse;
mod paths;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod units;
mod values;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use jiff::civil::Time;
use vkbg_image::{Backdrop, Blend, Color, Mode};
use wildmatch::WildMatch;

pub use crate::disk::FileWatcher as ConfigWatcher;
pub use error::ConfigError;
pub use source::{ConfigSource, Overrides};
pub use values::{Backend, Device, Interval, Order, Scaling};

/// Everything in effect. `Display` writes it as a config file.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// `[background]`: for outputs that no section matches.
    pub background: Settings,
    /// The `[output."..."]` sections in file order, each filled in from `[background]`.
    pub sections: Vec<Section>,
    /// `[gpu]`.
    pub gpu: Gpu,
    /// The disk cache's limit in bytes; 0 turns it off.
    pub cache_size: u64,
}

/// One `[output."pattern"]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Section {
    /// A name, or a glob on name or description.
    pub pattern: String,
    /// What matching outputs get.
    pub settings: Settings,
}

/// What one output shows, and how.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Which pictures, and when.
    pub playlist: Playlist,
    /// How the picture is fitted.
    pub mode: Mode,
    /// Behind bars and transparency.
    pub color: Color,
    /// A colour was asked for, so it stands in for the built-in background.
    pub plain: bool,
    /// The Gaussian's sigma in output pixels; 0 is sharp.
    pub blur: f32,
    /// What fills the bars.
    pub backdrop: Backdrop,
    /// Stops added to an HDR picture's exposure.
    pub exposure: f32,
    /// One picture across the outputs.
    pub span: bool,
    /// How one picture gives way to the next; `None` is a cut.
    pub transition: Option<Blend>,
    /// How long that takes.
    pub transition_duration: Duration,
    /// A program and its arguments, or nothing.
    pub on_change: Vec<OsString>,
}

/// The settings that decide the picture. Outputs with equal playlists show the same one.
#[derive(Clone, Debug, PartialEq)]
pub struct Playlist {
    /// Absolute paths of files and folders.
    pub paths: Vec<PathBuf>,
    /// Times of day at which other paths take over, earliest first.
    pub schedule: Vec<ScheduleEntry>,
    /// How long each picture stays.
    pub interval: Interval,
    /// Which comes next.
    pub order: Order,
    /// Whether subfolders count.
    pub recursive: bool,
    /// Whether each output has a position of its own.
    pub independent: bool,
}

/// Paths for part of the day.
#[derive(Clone, Debug, PartialEq)]
pub struct ScheduleEntry {
    /// The local time at which it begins.
    pub from: Time,
    /// When the playlist's own paths return, if before the next entry.
    pub until: Option<Time>,
    /// Absolute paths of files and folders.
    pub paths: Vec<PathBuf>,
}

/// `[gpu]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Gpu {
    /// Whether to use Vulkan.
    pub backend: Backend,
    /// Which GPU.
    pub device: Device,
    /// Where pictures are resized.
    pub scaling: Scaling,
    /// The streamer's slots.
    pub ring_size: usize,
    /// The least staging memory, in bytes.
    pub min_staging: u64,
}

/// A Wayland output or a socket subscription, as the config sees it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Output {
    /// Such as `DP-1`.
    pub name: String,
    /// Make, model and serial; may be empty.
    pub description: String,
}

impl Config {
    /// The settings for `output`: an exact name wins, then the longest glob, then the first.
    pub fn settings(&self, output: &Output) -> &Settings {
        let matching = self.sections.iter().rev().filter(|section| section.matches(output));
        let best = matching.max_by_key(|section| {
            (section.pattern.eq_ignore_ascii_case(&output.name), section.pattern.chars().count())
        });
        best.map_or(&self.background, |section| &section.settings)
    }
}

impl Section {
    fn matches(&self, output: &Output) -> bool {
        let glob = WildMatch::new_case_insensitive(&self.pattern);
        glob.matches(&output.name) || glob.matches(&output.description)
    }
}

impl Playlist {
    /// Every path that it ever draws from.
    pub fn all_paths(&self) -> impl Iterator<Item = &PathBuf> + Clone {
        self.paths.iter().chain(self.schedule.iter().flat_map(|entry| &entry.paths))
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            background: Settings::default(),
            sections: Vec::new(),
            gpu: Gpu::default(),
            cache_size: 512 << 20,
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            playlist: Playlist {
                paths: Vec::new(),
                schedule: Vec::new(),
                interval: Interval::Every(Duration::from_secs(30 * 60)),
                order: Order::Shuffle,
                recursive: true,
                independent: false,
            },
            mode: Mode::Cover,
            color: Color::BLACK,
            plain: false,
            blur: 0.0,
            backdrop: Backdrop::Color,
            exposure: 0.0,
            span: false,
            transition: None,
            transition_duration: Duration::from_millis(500),
            on_change: Vec::new(),
        }
    }
}

impl Default for Gpu {
    fn default() -> Self {
        Self {
            backend: Backend::Auto,
            device: Device::Auto,
            scaling: Scaling::Cpu,
            ring_size: 3,
            min_staging: 32 << 20,
        }
    }
}
