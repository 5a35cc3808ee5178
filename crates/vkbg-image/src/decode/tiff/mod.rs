//! TIFF's first page, a strip or a row of tiles at a time.

mod palette;
mod pixels;

use std::{fs::File, io::BufReader};

use tiff::{
    TiffError,
    decoder::{Decoder, Limits},
    tags::Tag,
};

use super::{Decode, Header, Input, Sink};
use crate::{ErrorKind, Size, color::Space, error::Result, limits, orientation::Orientation};
use palette::Patched;
use pixels::Pixels;

type Tiff = Decoder<Patched<BufReader<File>>>;

const DNG_VERSION: Tag = Tag::Unknown(50706);

pub(super) fn open(input: Input) -> Result<(Header, Decode)> {
    let mut most = Limits::default();
    most.decoding_buffer_size = limits::MAX_DECODED_BYTES as usize;
    most.intermediate_buffer_size = limits::MAX_FILE_BYTES as usize;
    most.ifd_value_size = 64 << 20;
    let file = Patched::new(input.reader()?, &input);
    let has_palette = file.has_palette();
    let mut tiff = Decoder::new(file)?.with_limits(most);
    if tiff.find_tag(DNG_VERSION)?.is_some() {
        return Err(ErrorKind::Unsupported("DNG raw".into()));
    }
    let (width, height) = tiff.dimensions()?;
    let size = Size::new(width, height);
    let icc = tiff.get_tag_u8_vec(Tag::IccProfile).ok();
    let pixels = Pixels::new(&mut tiff, has_palette, icc.as_deref())?;
    let (chunk_width, chunk_height) = tiff.chunk_dimensions();
    let band = Size::new(width.max(chunk_width), height.min(chunk_height));
    limits::check_image(size)?;
    limits::check_decoded(band, pixels.stored_bytes())?;

    let sample = pixels.layout(size).sample;
    let mut header = Header::new(size, sample);
    header.orientation = Orientation::from_tag(tiff.get_tag_u32(Tag::Orientation).unwrap_or(1));
    header.space = match sample.is_float() {
        true => Space::from_float_icc(icc.as_deref()),
        false => icc.as_deref().map(Space::from_icc).unwrap_or_default(),
    };
    Ok((header, Box::new(move |sink| decode(tiff, &pixels, size, input.len(), sink))))
}

fn decode(
    mut tiff: Tiff,
    pixels: &Pixels,
    size: Size,
    file_length: u64,
    sink: Sink<'_>,
) -> Result<()> {
    require_whole(&mut tiff, file_length)?;
    let (chunk_width, chunk_height) = tiff.chunk_dimensions();
    let (across, down) = (size.width.div_ceil(chunk_width), size.height.div_ceil(chunk_height));
    let (chunk_height, pixel_bytes) = (chunk_height as usize, pixels.stored_bytes());
    let mut stored = vec![0; size.width as usize * pixel_bytes];
    sink.stream(pixels.layout(size), |rows| {
        let wanted = rows.wanted();
        for band in wanted.start / chunk_height..wanted.end.div_ceil(chunk_height) {
            let mut chunks = Vec::new();
            for (plane, column) in
                (0..pixels.planes()).flat_map(|p| (0..across).map(move |c| (p, c)))
            {
                let index = (plane as u32 * down + band as u32) * across + column;
                let chunk = tiff.read_chunk(index)?;
                let left = (column * chunk_width) as usize;
                chunks.push((plane, left, tiff.chunk_data_dimensions(index), chunk));
            }
            let top = band * chunk_height;
            for y in top.max(wanted.start)..(top + chunk_height).min(wanted.end) {
                for (plane, left, (width, height), chunk) in &mut chunks {
                    let buffer = chunk.as_buffer(0);
                    let stride = buffer.byte_len() / *height as usize;
                    let line = &buffer.as_bytes()[(y - top) * stride..][..stride];
                    let out = &mut stored[*left * pixel_bytes..][..*width as usize * pixel_bytes];
                    pixels.interleave(line, *plane, out);
                }
                if let Some(out) = rows.row(y) {
                    pixels.convert(&stored, out);
                }
            }
        }
        Ok(())
    })
}

/// Notices a truncated file even when its last chunks are not needed.
fn require_whole(tiff: &mut Tiff, file_length: u64) -> Result<()> {
    let mut either = |a, b| tiff.get_tag_u64_vec(a).or_else(|_| tiff.get_tag_u64_vec(b));
    let offsets = either(Tag::StripOffsets, Tag::TileOffsets)?;
    let lengths = either(Tag::StripByteCounts, Tag::TileByteCounts)?;
    let mut ends =
        offsets.iter().zip(lengths).map(|(offset, length)| offset.saturating_add(length));
    if ends.all(|end| end <= file_length) { Ok(()) } else { Err(ErrorKind::truncated()) }
}

impl From<TiffError> for ErrorKind {
    fn from(error: TiffError) -> Self {
        match error {
            TiffError::IoError(error) => error.into(),
            TiffError::UnsupportedError(what) => Self::Unsupported(format!("this TIFF ({what})")),
            other => Self::damaged(other),
        }
    }
}
