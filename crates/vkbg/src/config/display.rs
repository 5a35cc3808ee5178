//! Writes the settings in effect as a config file that reads back the same.

use std::ffi::OsStr;
use std::fmt::{self, Display, Formatter, Write};
use std::path::PathBuf;

use super::units::{show_duration, show_size};
use super::values::Keyword;
use super::{Config, ScheduleEntry, Settings};

impl Display for Config {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "[background]\n{}", self.background)?;
        for section in &self.sections {
            writeln!(f, "[output.{}]\n{}", quote(&section.pattern), section.settings)?;
        }
        writeln!(f, "[gpu]")?;
        writeln!(f, "backend = \"{}\"", self.gpu.backend)?;
        writeln!(f, "device = {}", quote(&self.gpu.device.to_string()))?;
        writeln!(f, "scaling = \"{}\"", self.gpu.scaling)?;
        writeln!(f, "ring_size = {}", self.gpu.ring_size)?;
        writeln!(f, "min_staging = \"{}\"", show_size(self.gpu.min_staging))?;
        writeln!(f, "\n[cache]\nsize = \"{}\"", show_size(self.cache_size))
    }
}

impl Display for Settings {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let playlist = &self.playlist;
        writeln!(f, "path = {}", paths(&playlist.paths))?;
        writeln!(f, "mode = \"{}\"", self.mode.word())?;
        // Naming the colour would turn the built-in background into a plain one.
        writeln!(f, "{}color = \"{}\"", if self.plain { "" } else { "# " }, self.color)?;
        writeln!(f, "interval = \"{}\"", playlist.interval)?;
        writeln!(f, "order = \"{}\"", playlist.order)?;
        writeln!(f, "recursive = {}", playlist.recursive)?;
        writeln!(f, "schedule = {}", list(playlist.schedule.iter().map(schedule_entry)))?;
        writeln!(f, "span = {}", self.span)?;
        writeln!(f, "independent = {}", playlist.independent)?;
        writeln!(f, "blur = {}", self.blur)?;
        writeln!(f, "backdrop = \"{}\"", self.backdrop.word())?;
        writeln!(f, "exposure = {}", self.exposure)?;
        writeln!(f, "transition = \"{}\"", self.transition.word())?;
        writeln!(f, "transition_duration = \"{}\"", show_duration(self.transition_duration))?;
        let words = self.on_change.iter().map(|word| quote(&word.to_string_lossy()));
        writeln!(f, "on_change = {}", list(words))
    }
}

fn schedule_entry(entry: &ScheduleEntry) -> String {
    let until = entry.until.map(|time| format!(" until = \"{time}\",")).unwrap_or_default();
    format!("{{ from = \"{}\",{until} path = {} }}", entry.from, paths(&entry.paths))
}

fn paths(paths: &[PathBuf]) -> String {
    let path = |path: &OsStr| quote(&path.to_string_lossy().replace('$', "$$"));
    match paths {
        [one] => path(one.as_os_str()),
        _ => list(paths.iter().map(|each| path(each.as_os_str()))),
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            _ if c.is_control() => drop(write!(quoted, "\\u{:04x}", u32::from(c))),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}
