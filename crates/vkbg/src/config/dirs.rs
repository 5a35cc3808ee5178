//! vkbg's folders under the XDG base directories. `None` means that there is no home folder.

use std::path::PathBuf;

/// `$XDG_CONFIG_HOME`, which also holds systemd's user units.
pub fn config_home() -> Option<PathBuf> {
    base("XDG_CONFIG_HOME", ".config")
}

/// `$XDG_STATE_HOME/vkbg`.
pub fn state() -> Option<PathBuf> {
    Some(base("XDG_STATE_HOME", ".local/state")?.join("vkbg"))
}

/// `$XDG_CACHE_HOME/vkbg`.
pub fn cache() -> Option<PathBuf> {
    Some(base("XDG_CACHE_HOME", ".cache")?.join("vkbg"))
}

fn base(variable: &str, under_home: &str) -> Option<PathBuf> {
    // The specification says to ignore a relative path, which includes an empty one.
    let set = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    set.or_else(|| Some(std::env::home_dir()?.join(under_home)))
}
