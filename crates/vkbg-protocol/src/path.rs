//! File names in JSON, which holds only Unicode.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// A file name as the fields `path` and, when it is not UTF-8, `path_hex`.
///
/// The default names no file, as for the built-in background or a plain colour.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WirePath {
    path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path_hex: Option<String>,
}

impl WirePath {
    /// The exact name, if there is one and it is well formed.
    pub fn to_path(&self) -> Option<PathBuf> {
        let Some(hex) = &self.path_hex else {
            return self.path.as_ref().map(PathBuf::from);
        };
        let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
        let bytes: Option<Vec<u8>> = (0..hex.len()).step_by(2).map(byte).collect();
        Some(OsString::from_vec(bytes?).into())
    }
}

impl From<&Path> for WirePath {
    fn from(path: &Path) -> Self {
        let hex = || path.as_os_str().as_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
        Self {
            path: Some(path.to_string_lossy().into_owned()),
            path_hex: path.to_str().is_none().then(hex),
        }
    }
}
