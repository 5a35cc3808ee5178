//! Block-compressed textures as they are stored, for a GPU that can sample them.

use std::{fmt, path::Path};

use super::{Encoding, read_dds, read_ktx2};
use crate::{
    Error, Size,
    buffer::Buffer,
    decode::{Input, identify, sniff::Kind},
    error::Result,
    guard,
    orientation::Orientation,
};

/// A compression in blocks of 4x4 texels. Colours are sRGB-encoded, and there may be alpha.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BlockFormat {
    /// BC1, or DXT1.
    Bc1,
    /// BC3, or DXT5.
    Bc3,
    /// BC7.
    Bc7,
}

impl BlockFormat {
    /// The size of one block.
    pub const fn block_bytes(self) -> usize {
        if matches!(self, Self::Bc1) { 8 } else { 16 }
    }
}

/// A texture's blocks, with every mip level that its file has.
pub struct Blocks {
    format: BlockFormat,
    size: Size,
    levels: Vec<Buffer>,
}

impl Blocks {
    /// Reads a DDS or KTX2 file. `None` means an image that has to be decoded instead: it is in
    /// another format, or is not stored upright.
    pub fn read(path: &Path) -> Result<Option<Self>, Error> {
        guard::catch(|| Self::from_input(&Input::open(path)?)).map_err(|kind| kind.at(path))
    }

    fn from_input(input: &Input) -> Result<Option<Self>> {
        let texture = match identify(input)? {
            Kind::Dds => read_dds(input)?,
            Kind::Ktx2 => read_ktx2(input)?,
            _ => return Ok(None),
        };
        let format = match texture.encoding {
            _ if texture.orientation != Orientation::default() => return Ok(None),
            Encoding::Bc1 => BlockFormat::Bc1,
            Encoding::Bc3 => BlockFormat::Bc3,
            Encoding::Bc7 => BlockFormat::Bc7,
            _ => return Ok(None),
        };
        let levels = (0..texture.levels.len()).map(|level| texture.read_level(input, level));
        Ok(Some(Self { format, size: texture.size, levels: levels.collect::<Result<_>>()? }))
    }

    /// The compression.
    pub fn format(&self) -> BlockFormat {
        self.format
    }

    /// The size of the first level, in texels.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Tight rows of blocks for each level, the largest first. [`Size::mip`] gives their sizes.
    pub fn levels(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.levels.iter().map(|level| &level[..])
    }
}

impl fmt::Debug for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Blocks({} {:?}, {} levels)", self.size, self.format, self.levels.len())
    }
}
