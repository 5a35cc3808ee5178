//! A desk with screens and numbered pictures, for tests that ask only which picture is where.

use std::path::{Path, PathBuf};

use vkbg_testkit::compositor::{Features, Output};
use vkbg_testkit::{Compositor, Daemon, Home, Launch, Picture, Rgb, Value, wait_until};

/// Picture `n` is all this colour.
pub fn color(n: u8) -> Rgb {
    [n, 255 - n, 128]
}

/// A home whose config rotates `pics` by name, and a compositor.
pub struct Desk {
    pub home: Home,
    pub compositor: Compositor,
}

impl Desk {
    /// One screen, `A`, and `pics/N.png` for each of `pictures`.
    pub fn new(pictures: impl IntoIterator<Item = u8>) -> Self {
        Self::with_screens(&["A"], pictures)
    }

    pub fn with_screens(names: &[&str], pictures: impl IntoIterator<Item = u8>) -> Self {
        let home = crate::home();
        let outputs: Vec<_> = names.iter().map(|name| Output::new(name, 32, 24)).collect();
        let desk =
            Self { compositor: Compositor::start(&home, Features::default(), &outputs), home };
        desk.configure("");
        for n in pictures {
            desk.paint(format!("pics/{n}.png"), n);
        }
        desk
    }

    /// Writes the config, with `more` after its `path` and `order`.
    pub fn configure(&self, more: &str) {
        self.home.write_config(&format!("[background]\npath = '~/pics'\norder = 'name'\n{more}"));
    }

    /// Writes picture `n` as a PNG, whatever the file's name.
    pub fn paint(&self, path: impl AsRef<Path>, n: u8) -> PathBuf {
        self.home.write(path, self.png(n))
    }

    pub fn png(&self, n: u8) -> Vec<u8> {
        std::fs::read(self.home.save("scratch.png", &Picture::solid(8, 6, color(n)))).unwrap()
    }

    /// The daemon, on the CPU, which starts soonest.
    pub fn daemon(&self, arguments: &[&str]) -> Launch {
        self.home.daemon(&[&["--backend", "cpu"], arguments].concat())
    }

    /// Starts the daemon, and waits until screen `A` shows picture `n`.
    #[track_caller]
    pub fn start_showing(&self, n: u8) -> Daemon {
        let daemon = self.daemon(&[]).start();
        self.wait_for("A", n);
        daemon
    }

    #[track_caller]
    pub fn wait_for(&self, screen: &str, n: u8) {
        self.wait_for_color(screen, color(n));
    }

    #[track_caller]
    pub fn wait_for_color(&self, screen: &str, color: Rgb) {
        self.compositor.wait_for_scene(screen, |scene| scene.picture().center() == color);
    }

    /// Waits until the daemon counts this many pictures.
    #[track_caller]
    pub fn wait_for_count(&self, count: usize) {
        wait_until("the scan", || self.home.status()["pictures"] == count);
    }

    /// Runs a command, and returns the picture that `A` has when the command returns.
    #[track_caller]
    pub fn after(&self, command: &str) -> u8 {
        self.home.ok(&command.split(' ').collect::<Vec<_>>());
        self.showing("A")
    }

    /// The picture on `screen`, counting all that the daemon has sent so far.
    #[track_caller]
    pub fn showing(&self, screen: &str) -> u8 {
        self.compositor.take_history();
        self.compositor.scene(screen).expect("the screen is blank").picture().center()[0]
    }

    /// The colours that have reached a screen since the last look, without repeats.
    pub fn history(&self) -> Vec<Rgb> {
        let scenes = self.compositor.take_history();
        let mut colors: Vec<_> = scenes.iter().map(|scene| scene.picture().center()).collect();
        colors.dedup();
        colors
    }

    /// Rewrites the saved state of a daemon that has stopped.
    pub fn edit_state(&self, edit: impl FnOnce(&mut Value)) {
        let bytes = std::fs::read(self.home.path(STATE)).unwrap();
        let mut state = serde_json::from_slice(&bytes).unwrap();
        edit(&mut state);
        self.home.write(STATE, state.to_string());
    }
}

pub const STATE: &str = ".local/state/vkbg/state.json";
