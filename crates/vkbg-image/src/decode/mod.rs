//! Files to rows of pixels, with one module for each codec.
//!
//! Opening a file reads only its header. Decoding then pushes rows into a [`Sink`], which says
//! what part and what scale of the image are needed.

mod input;
mod jpeg;
mod png;
mod sink;
mod sniff;

use std::path::Path;

pub(crate) use input::Input;
pub(crate) use sink::{Channels, Consumer, Layout, Need, Sample, Sink};
use sniff::Kind;

use crate::{Error, Size, error::Result, guard, limits, orientation::Orientation};

/// What a file's header says.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The size when upright.
    pub size: Size,
    /// Whether it has a high dynamic range.
    pub hdr: bool,
    /// The name of the file format, such as `JPEG`.
    pub format: &'static str,
}

/// Reads a file's header and checks it against the limits. The pixels may still be damaged.
pub fn probe(path: &Path) -> Result<Info, Error> {
    let read = || {
        let Opened { header, format, .. } = open(Input::open(path)?)?;
        Ok(Info { size: header.upright(), hdr: header.depth == Depth::Hdr, format })
    };
    guard::catch(read).map_err(|kind| kind.at(path))
}

/// How much precision and range a source needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Eight,
    Deep,
    Hdr,
}

/// What the pipeline must know before any pixel is decoded.
pub(crate) struct Header {
    /// The size as stored.
    pub size: Size,
    pub orientation: Orientation,
    pub depth: Depth,
}

impl Header {
    /// An upright sRGB image.
    fn new(size: Size, depth: Depth) -> Self {
        Self { size, orientation: Orientation::default(), depth }
    }

    pub fn upright(&self) -> Size {
        self.orientation.turn(self.size)
    }
}

/// The rest of a decode, after the header.
pub(crate) type Decode = Box<dyn FnOnce(Sink<'_>) -> Result<()>>;

/// A file whose header is read and within the limits.
pub(crate) struct Opened {
    pub header: Header,
    pub format: &'static str,
    pub decode: Decode,
}

pub(crate) fn open(input: Input) -> Result<Opened> {
    let kind = sniff::sniff(&input.head(sniff::BYTES)?)?;
    limits::check_file(input.len())?;
    let (format, (header, decode)) = match kind {
        Kind::Jpeg => ("JPEG", jpeg::open(input)?),
        Kind::Png => ("PNG", png::open(input)?),
    };
    limits::check_image(header.size)?;
    Ok(Opened { header, format, decode })
}

/// The orientation in an EXIF block, with or without its `Exif` prefix.
fn exif_orientation(exif: &[u8]) -> Orientation {
    let tiff = exif.strip_prefix(b"Exif\0\0").unwrap_or(exif);
    let tag = libjpeg_turbo_rs::common::exif::parse_orientation(tiff);
    Orientation::from_tag(tag.unwrap_or(1).into())
}
