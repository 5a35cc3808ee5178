//! Files to rows of pixels, with one module for each codec.
//!
//! Opening a file reads only its header. Decoding then pushes rows into a [`Sink`], which says
//! what part and what scale of the image are needed.

mod avif;
mod exr;
mod input;
mod jpeg;
mod jxl;
mod png;
mod simple;
mod sink;
mod sniff;
mod svg;
mod texture;
mod tiff;
mod webp;

use std::path::Path;

pub(crate) use input::Input;
pub(crate) use sink::{Channels, Consumer, Layout, Need, Sample, Sink};
use sniff::Kind;
pub(crate) use svg::Drawing;
pub use texture::{BlockFormat, Blocks};

use crate::{Error, Size, color::Space, error::Result, guard, limits, orientation::Orientation};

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
        Ok(Info { size: header.upright(), hdr: header.space.is_hdr(), format })
    };
    guard::catch(read).map_err(|kind| kind.at(path))
}

/// What the pipeline must know before any pixel is decoded.
pub(crate) struct Header {
    /// The size as stored.
    pub size: Size,
    pub orientation: Orientation,
    /// Whether samples have more than 8 bits.
    pub is_deep: bool,
    pub space: Space,
}

impl Header {
    /// An upright sRGB image.
    fn new(size: Size, sample: Sample) -> Self {
        Self {
            size,
            orientation: Orientation::default(),
            is_deep: sample != Sample::U8,
            space: Space::Srgb,
        }
    }

    pub fn upright(&self) -> Size {
        self.orientation.turn(self.size)
    }
}

/// The rest of a decode, after the header.
pub(crate) type Decode = Box<dyn FnOnce(Sink<'_>) -> Result<()>>;

/// What follows the header.
pub(crate) enum Content {
    Pixels(Decode),
    Drawing(Box<Drawing>),
}

/// A file whose header is read and within the limits.
pub(crate) struct Opened {
    pub header: Header,
    pub format: &'static str,
    pub content: Content,
}

fn identify(input: &Input) -> Result<Kind> {
    let kind = sniff::sniff(&input.head(sniff::BYTES)?)?;
    limits::check_file(input.len())?;
    Ok(kind)
}

pub(crate) fn open(input: Input) -> Result<Opened> {
    let (format, (header, decode)) = match identify(&input)? {
        Kind::Jpeg => ("JPEG", jpeg::open(input)?),
        Kind::Png => ("PNG", png::open(input)?),
        Kind::WebP => ("WebP", webp::open(input)?),
        Kind::Avif => ("AVIF", avif::open(input)?),
        Kind::JpegXl => ("JPEG XL", jxl::open(input)?),
        Kind::Tiff => ("TIFF", tiff::open(input)?),
        Kind::Bmp => ("BMP", simple::open_bmp(input)?),
        Kind::Qoi => ("QOI", simple::open_qoi(input)?),
        Kind::Gif => ("GIF", simple::open_gif(input)?),
        Kind::Radiance => ("Radiance HDR", simple::open_radiance(input)?),
        Kind::Exr => ("OpenEXR", exr::open(input)?),
        Kind::Dds => ("DDS", texture::read_dds(&input)?.open(input)),
        Kind::Ktx2 => ("KTX2", texture::read_ktx2(&input)?.open(input)),
        Kind::Svg => {
            let (header, drawing) = svg::open(input)?;
            return Ok(Opened {
                header,
                format: "SVG",
                content: Content::Drawing(Box::new(drawing)),
            });
        }
    };
    limits::check_image(header.size)?;
    Ok(Opened { header, format, content: Content::Pixels(decode) })
}

/// Opens a rough version of a large image, if the file has one that is far quicker to decode.
pub(crate) fn open_draft(input: Input) -> Option<Opened> {
    /// Anything smaller is decoded in full within a frame or two.
    const MIN_PIXELS: u64 = 2_000_000;
    identify(&input).ok().filter(|kind| *kind == Kind::Jpeg)?;
    let (header, decode) = jpeg::open_draft(input)?;
    let worthwhile = header.size.pixels() >= MIN_PIXELS && limits::check_image(header.size).is_ok();
    worthwhile.then_some(Opened { header, format: "JPEG", content: Content::Pixels(decode) })
}

/// The orientation in an EXIF block, with or without its `Exif` prefix.
fn exif_orientation(exif: &[u8]) -> Orientation {
    let tiff = exif.strip_prefix(b"Exif\0\0").unwrap_or(exif);
    let tag = libjpeg_turbo_rs::common::exif::parse_orientation(tiff);
    Orientation::from_tag(tag.unwrap_or(1).into())
}
