//! JPEG, a row of blocks at a time and at the smallest scale that loses no detail.
//!
//! The codec's own entry points hold the whole image, and a progressive one's coefficients too.
//! So its marker parser, entropy decoder and transforms are driven from here instead: [`scan`]
//! steps through all scans side by side, and [`planes`] turns each finished row into pixels.

mod coded;
mod planes;
mod reduce;
mod scan;
mod stream;

use libjpeg_turbo_rs::{ColorSpace, DecodeLimits, Decoder, JpegError, PixelFormat};

use super::{Channels, Decode, Header, Input, Layout, Sample, Sink, exif_orientation};
use crate::{
    ErrorKind, Size,
    color::{Inks, Space},
    error::Result,
    limits,
};
use stream::stream;

/// Encoders write about ten. Each one costs a pass over the image, however short it is.
const MAX_SCANS: usize = 256;

/// The crate's limits are checked instead of the codec's.
const NO_LIMITS: DecodeLimits = DecodeLimits {
    max_width: usize::MAX,
    max_height: usize::MAX,
    max_pixels: u64::MAX,
    max_scans: MAX_SCANS,
    max_memory: None,
};

/// What the components are.
struct Colors {
    space: ColorSpace,
    inks: Option<Inks>,
}

pub(super) fn open(input: Input) -> Result<(Header, Decode)> {
    let head = read_head(&input)?;
    let parsed = Decoder::new_header_only(&head, NO_LIMITS)?;
    let (header, layout, colors) = describe(&parsed)?;
    if is_ordinary(&parsed) && !parsed.header().is_progressive && !parsed.has_multiple_scans() {
        drop(parsed);
        return Ok((
            header,
            Box::new(move |sink| stream(&head, Some(&input), layout, colors, false, sink)),
        ));
    }
    if is_ordinary(&parsed) {
        return Ok((
            header,
            Box::new(move |sink| stream(&input.read_all()?, None, layout, colors, false, sink)),
        ));
    }
    // Pixels, planes and coefficients.
    limits::check_decoded(header.size, 4 * layout.pixel_bytes())?;
    Ok((header, Box::new(move |sink| decode_whole(&input.read_all()?, layout, sink))))
}

/// A rough picture that takes a small part of the time: the first scans of a progressive file, or
/// else the camera's thumbnail.
pub(super) fn open_draft(input: Input) -> Option<(Header, Decode)> {
    let head = read_head(&input).ok()?;
    let parsed = Decoder::new_header_only(&head, NO_LIMITS).ok()?;
    let (header, layout, colors) = describe(&parsed).ok()?;
    if parsed.header().is_progressive && is_ordinary(&parsed) {
        return Some((
            header,
            Box::new(move |sink| stream(&input.read_all()?, None, layout, colors, true, sink)),
        ));
    }
    let thumbnail = libjpeg_turbo_rs::extract_embedded_jpeg(parsed.exif_data()?).ok()?;
    let parsed = Decoder::new_header_only(&thumbnail, NO_LIMITS).ok().filter(is_ordinary)?;
    let (_, mut small, colors) = describe(&parsed).ok()?;
    small.scale = f64::from(small.size.width) / f64::from(header.size.width);
    // One of another shape has bars, or shows the picture before it was cropped.
    let alike =
        (f64::from(header.size.height) * small.scale - f64::from(small.size.height)).abs() <= 1.0;
    drop(parsed);
    alike.then(|| {
        (
            header,
            Box::new(move |sink: Sink<'_>| stream(&thumbnail, None, small, colors, false, sink))
                as Decode,
        )
    })
}

/// The file up to its first scan. Metadata of any length may come before that.
fn read_head(input: &Input) -> Result<Vec<u8>> {
    let mut length = 64 << 10;
    loop {
        let head = input.head(length)?;
        if head.len() < length
            || length >= 64 << 20
            || Decoder::new_header_only(&head, NO_LIMITS).is_ok()
        {
            return Ok(head);
        }
        length *= 4;
    }
}

fn describe(parsed: &Decoder<'_>) -> Result<(Header, Layout, Colors)> {
    let frame = parsed.header();
    let size = Size::new(frame.width.into(), frame.height.into());
    let icc = parsed.icc_profile().ok().flatten();
    let mut header = Header::new(size, Sample::U8);
    header.orientation = parsed.exif_data().map(exif_orientation).unwrap_or_default();
    header.space = icc.as_deref().map(Space::from_icc).unwrap_or_default();
    let (channels, inks) = match frame.components.len() {
        1 => (Channels::Gray, None),
        3 => (Channels::Rgb, None),
        4 => (Channels::Rgb, Some(Inks::new(icc.as_deref()))),
        count => return Err(ErrorKind::Unsupported(format!("JPEG with {count} channels"))),
    };
    let colors = Colors { space: parsed.jpeg_color_space(), inks };
    Ok((header, Layout::new(size, channels, Sample::U8), colors))
}

/// All but the rare kinds: arithmetic-coded, lossless and 12-bit.
fn is_ordinary(parsed: &Decoder<'_>) -> bool {
    parsed.header().precision == 8 && !parsed.header().is_lossless && !parsed.is_arithmetic()
}

fn decode_whole(data: &[u8], layout: Layout, sink: Sink<'_>) -> Result<()> {
    let mut decoder = Decoder::new_with_limits(data, NO_LIMITS)?;
    decoder.set_output_format(match layout.channels {
        Channels::Gray => PixelFormat::Grayscale,
        _ => PixelFormat::Rgb,
    });
    sink.whole(layout, &decoder.decode_image()?.data)
}

impl From<JpegError> for ErrorKind {
    fn from(error: JpegError) -> Self {
        match error {
            JpegError::UnexpectedEof => Self::truncated(),
            JpegError::Unsupported(what) => Self::Unsupported(format!("this JPEG ({what})")),
            JpegError::CorruptData(what) => Self::damaged(what),
            other => Self::damaged(other),
        }
    }
}
