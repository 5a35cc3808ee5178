//! How a frame's pixels are stored.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The kind of memory behind a frame's descriptors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Memory {
    /// A DMA-BUF, to import into a GPU.
    Dmabuf,
    /// A read-only memfd, sealed against resizing.
    #[default]
    Shm,
    /// A kind from a later release.
    #[serde(other)]
    Unknown,
}

/// A pixel format and the layouts in which a subscriber can import it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Format {
    /// The pixel format.
    pub fourcc: Fourcc,
    /// The layouts for a DMA-BUF. Shared memory is always linear.
    #[serde(default = "linear_only")]
    pub modifiers: Vec<Modifier>,
}

fn linear_only() -> Vec<Modifier> {
    vec![Modifier::LINEAR]
}

impl Format {
    /// `fourcc` in any of `modifiers`.
    pub fn new(fourcc: Fourcc, modifiers: Vec<Modifier>) -> Self {
        Self { fourcc, modifiers }
    }

    /// `fourcc` in plain rows.
    pub fn linear(fourcc: Fourcc) -> Self {
        Self::new(fourcc, linear_only())
    }
}

/// A DRM format code, as in `drm_fourcc.h`. On the wire it is its four characters.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Fourcc(pub u32);

impl Fourcc {
    /// Bytes blue, green, red, unused: Vulkan's `B8G8R8A8`.
    pub const XR24: Self = Self::from_bytes(*b"XR24");
    /// Bytes red, green, blue, unused: Vulkan's `R8G8B8A8`.
    pub const XB24: Self = Self::from_bytes(*b"XB24");
    /// Ten bits a channel, blue lowest: Vulkan's `A2R10G10B10`.
    pub const XR30: Self = Self::from_bytes(*b"XR30");
    /// Ten bits a channel, red lowest: Vulkan's `A2B10G10R10`.
    pub const XB30: Self = Self::from_bytes(*b"XB30");
    /// Half floats red, green, blue, unused, in linear light.
    pub const XB4H: Self = Self::from_bytes(*b"XB4H");
    /// [`Self::XB4H`] with an alpha of one.
    pub const AB4H: Self = Self::from_bytes(*b"AB4H");

    /// The code with these four characters.
    pub const fn from_bytes(name: [u8; 4]) -> Self {
        Self(u32::from_le_bytes(name))
    }
}

impl Default for Fourcc {
    fn default() -> Self {
        Self::XR24
    }
}

impl fmt::Display for Fourcc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0.to_le_bytes()))
    }
}

impl fmt::Debug for Fourcc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<Fourcc> for String {
    fn from(fourcc: Fourcc) -> Self {
        fourcc.to_string()
    }
}

impl TryFrom<String> for Fourcc {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        // DRM pads short names such as "R8" with spaces.
        match format!("{name:<4}").as_bytes().try_into() {
            Ok(bytes) if name.is_ascii() => Ok(Self::from_bytes(bytes)),
            _ => Err(format!("{name:?} is not a fourcc: write four characters, such as \"XR24\"")),
        }
    }
}

/// A DRM format modifier. On the wire it is a hex string, since JSON numbers lose 64-bit values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Modifier(pub u64);

impl Modifier {
    /// Plain rows, one after the other.
    pub const LINEAR: Self = Self(0);
}

impl fmt::Display for Modifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl From<Modifier> for String {
    fn from(modifier: Modifier) -> Self {
        modifier.to_string()
    }
}

impl TryFrom<String> for Modifier {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        u64::from_str_radix(text.to_ascii_lowercase().trim_start_matches("0x"), 16)
            .map(Self)
            .map_err(|_| format!("{text:?} is not a modifier: write it in hex, such as \"0x0\""))
    }
}
