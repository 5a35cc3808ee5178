//! JPEG, a row of blocks at a time and at the smallest scale that loses no detail.
//!
//! The codec's own entry points hold the whole image, and a progressive one's coefficients too.
//! So its marker parser, entropy decoder and transforms are driven from here instead: [`scan`]
//! steps through all scans side by side, and [`planes`] turns each finished row into pixels.

mod planes;
mod scan;

use libjpeg_turbo_rs::{
    ColorSpace, DecodeLimits, Decoder, JpegError, PixelFormat, decode::marker::MarkerReader,
};

use super::{Channels, Decode, Depth, Header, Input, Layout, Sample, Sink, exif_orientation};
use crate::{ErrorKind, Size, error::Result, limits};
use planes::Planes;
use scan::{Coefficients, Scan};

/// Encoders write about ten. Each one costs a pass over the image, however short it is.
const MAX_SCANS: usize = 256;

/// The crate's limits are checked instead of the codec's.
fn no_limits() -> DecodeLimits {
    let (max_width, max_height) = (usize::MAX, usize::MAX);
    DecodeLimits {
        max_width,
        max_height,
        max_pixels: u64::MAX,
        max_scans: MAX_SCANS,
        max_memory: None,
    }
}

pub(super) fn open(input: Input) -> Result<(Header, Decode)> {
    // Metadata of any length may come before the frame header.
    let mut length = 64 << 10;
    loop {
        let head = input.head(length)?;
        match Decoder::new_header_only(&head, no_limits()) {
            Ok(parsed) => return describe(&parsed, input),
            Err(JpegError::UnexpectedEof | JpegError::CorruptData(_))
                if head.len() == length && length < 64 << 20 =>
            {
                length *= 4
            }
            Err(error) => return Err(error.into()),
        }
    }
}

fn describe(parsed: &Decoder<'_>, input: Input) -> Result<(Header, Decode)> {
    let frame = parsed.header();
    let size = Size::new(frame.width.into(), frame.height.into());
    let mut header = Header::new(size, Depth::Eight);
    header.orientation = parsed.exif_data().map(exif_orientation).unwrap_or_default();

    let space = parsed.jpeg_color_space();
    let channels = match frame.components.len() {
        1 => Channels::Gray,
        3 | 4 => Channels::Rgb,
        count => return Err(ErrorKind::Unsupported(format!("JPEG with {count} channels"))),
    };
    let layout = Layout::new(size, channels, Sample::U8);
    let ordinary = frame.precision == 8 && !frame.is_lossless && !parsed.is_arithmetic();
    if ordinary {
        return Ok((header, Box::new(move |sink| stream(&input.read_all()?, layout, space, sink))));
    }
    // Pixels, planes and coefficients.
    limits::check_decoded(size, 4 * layout.pixel_bytes())?;
    Ok((header, Box::new(move |sink| decode_whole(&input.read_all()?, layout, sink))))
}

fn stream(data: &[u8], mut layout: Layout, space: ColorSpace, sink: Sink<'_>) -> Result<()> {
    let mut markers = MarkerReader::new(data);
    markers.set_scan_cap(MAX_SCANS);
    let metadata = markers.read_markers()?;

    let reduction = reduction(sink.need.scale);
    let Size { width, height } = layout.size;
    layout.size = Size::new(width.div_ceil(reduction), height.div_ceil(reduction));
    layout.scale = 1.0 / f64::from(reduction);

    let mut coefficients = Coefficients::new(&metadata.frame)?;
    let mut planes = Planes::new(&metadata, &coefficients, 8 / reduction as usize, layout, space)?;
    let mut scans = Scan::all(data, &metadata)?;
    sink.stream(layout, |rows| {
        let mut row = 0;
        while planes.is_needed(row, rows) {
            coefficients.clear();
            for scan in &mut scans {
                scan.decode_row(row, &mut coefficients)?;
            }
            planes.emit(row, &coefficients, rows);
            row += 1;
        }
        let whole = row == coefficients.rows() || scans.last().is_some_and(Scan::has_end);
        if whole { Ok(()) } else { Err(ErrorKind::truncated()) }
    })
}

/// By how much the transform itself should reduce, for an image that is wanted at `scale`.
fn reduction(scale: f64) -> u32 {
    [8, 4, 2].into_iter().find(|&by| scale * f64::from(by) <= 1.0 + 1e-9).unwrap_or(1)
}

/// For the rare kinds: arithmetic-coded, lossless and 12-bit.
fn decode_whole(data: &[u8], layout: Layout, sink: Sink<'_>) -> Result<()> {
    let mut decoder = Decoder::new_with_limits(data, no_limits())?;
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
