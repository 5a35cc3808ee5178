//! Where the config comes from: a file, and the flags that override it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use vkbg_image::{Color, Mode};

use super::paths::Surroundings;
use super::{Backend, Config, ConfigError, Interval, Order, dirs, parse, text};
use crate::disk;

const MAX_FILE: u64 = 1 << 20;

/// Settings from the command line. They win over every section of the file.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// Replaces `path` and `schedule`, unless empty.
    pub paths: Vec<PathBuf>,
    /// `--mode`.
    pub mode: Option<Mode>,
    /// `--color`.
    pub color: Option<Color>,
    /// `--interval`.
    pub interval: Option<Interval>,
    /// `--order`.
    pub order: Option<Order>,
    /// `--blur`.
    pub blur: Option<f32>,
    /// `--backend`.
    pub backend: Option<Backend>,
}

/// Makes the [`Config`], at start and at each reload.
#[derive(Clone, Debug)]
pub struct ConfigSource {
    path: PathBuf,
    /// The user named the file, so it must exist.
    required: bool,
    overrides: Overrides,
}

impl ConfigSource {
    /// Reads `explicit_file`, or else `$XDG_CONFIG_HOME/vkbg/config.toml` if there is one.
    pub fn new(explicit_file: Option<PathBuf>, mut overrides: Overrides) -> Self {
        let required = explicit_file.is_some();
        let path = explicit_file.unwrap_or_else(|| {
            dirs::config_home().unwrap_or_else(|| "/etc/xdg".into()).join("vkbg/config.toml")
        });
        overrides.paths = overrides.paths.iter().map(|path| absolute(path)).collect();
        Self { path: absolute(&path), required, overrides }
    }

    /// The file, which need not exist.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Reads the file and applies the flags. Blocks.
    pub fn load(&self) -> Result<Config, ConfigError> {
        let bytes = match disk::read_small(&self.path, MAX_FILE) {
            Ok(bytes) => bytes,
            Err(cause) if cause.kind() == ErrorKind::NotFound && !self.required => Vec::new(),
            Err(cause) => return Err(ConfigError::Read { file: self.path.clone(), cause }),
        };
        let text = text::decode(&bytes);
        let folder = self.path.parent().unwrap_or(Path::new("/"));
        let around = Surroundings { folder, variable };
        let mut config = parse::parse(&text, around).map_err(|m| m.locate(&self.path, &text))?;
        self.overrides.apply(&mut config);
        Ok(config)
    }
}

impl Overrides {
    pub(super) fn apply(&self, config: &mut Config) {
        config.gpu.backend = self.backend.unwrap_or(config.gpu.backend);
        let sections = config.sections.iter_mut().map(|section| &mut section.settings);
        for settings in sections.chain([&mut config.background]) {
            let playlist = &mut settings.playlist;
            if !self.paths.is_empty() {
                playlist.paths.clone_from(&self.paths);
                playlist.schedule.clear();
            }
            playlist.interval = self.interval.unwrap_or(playlist.interval);
            playlist.order = self.order.unwrap_or(playlist.order);
            settings.mode = self.mode.unwrap_or(settings.mode);
            settings.blur = self.blur.unwrap_or(settings.blur);
            settings.color = self.color.unwrap_or(settings.color);
            settings.plain |= self.color.is_some();
        }
    }
}

fn variable(name: &str) -> Option<std::ffi::OsString> {
    match name {
        "HOME" => std::env::home_dir().map(PathBuf::into_os_string),
        _ => std::env::var_os(name),
    }
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).map_or_else(|_| path.to_owned(), |path| path.components().collect())
}
