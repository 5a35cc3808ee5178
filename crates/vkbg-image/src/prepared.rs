//! A fitted picture that only waits to be written out.

use std::{fmt, io, sync::Arc};

use crate::{
    Error, ErrorKind, Format, Region, Size,
    buffer::{Buffer, Image},
    cache::Key,
    color::srgb,
    error::Result,
    format::tame,
    guard, limits,
    pixel::{Bytes, Floats},
    resample::{Filter, Resampler},
    simd,
};

/// A finished picture in memory. Clones share it.
#[derive(Clone)]
pub struct Prepared {
    pixels: Arc<Pixels>,
    size: Size,
    format: Format,
    pub(crate) hdr: bool,
    pub(crate) cached: bool,
    /// Its name in the disk cache, if it may be kept there.
    pub(crate) key: Option<Key>,
}

/// Pixels stay as the pipeline left them. Converting them is part of the copy in `write`.
enum Pixels {
    /// Opaque and sRGB-encoded.
    Bytes(Image<Bytes>),
    /// Opaque, in the format's own transfer function, and tame.
    Floats(Image<Floats>),
    /// Tight rows in the format itself.
    Packed(Buffer),
}

impl Prepared {
    /// Wraps tight rows of opaque pixels that are already in `format`.
    pub fn from_pixels(size: Size, format: Format, pixels: Vec<u8>) -> Result<Self, Error> {
        let copy = || {
            limits::check_output(size)?;
            let (needed, given) = (size.pixels() as usize * format.bytes_per_pixel(), pixels.len());
            if given != needed {
                let problem = format!("{size} in {format:?} takes {needed} bytes, not {given}");
                return Err(ErrorKind::Invalid(problem));
            }
            let mut bytes = Buffer::new(needed)?;
            bytes.copy_from_slice(&pixels);
            Ok(Self { hdr: format.is_linear(), ..Self::from_packed(size, format, bytes) })
        };
        copy().map_err(|kind| kind.at(None))
    }

    pub(crate) fn from_packed(size: Size, format: Format, bytes: Buffer) -> Self {
        Self::new(size, format, Pixels::Packed(bytes))
    }

    pub(crate) fn from_bytes(image: Image<Bytes>, format: Format) -> Self {
        match format {
            Format::Rgba8 => Self::from_packed(image.size(), format, image.into_bytes()),
            _ => Self::new(image.size(), format, Pixels::Bytes(image)),
        }
    }

    /// `linear` says whether the image holds linear light; if so, `format` must too.
    pub(crate) fn from_floats(mut image: Image<Floats>, linear: bool, format: Format) -> Self {
        if linear {
            image.par_rows(|_, row| simd::each(row, |[r, g, b, _]| [r, g, b, 1.0].map(tame)));
        } else if format.is_linear() {
            let curve = srgb::Curve::new(srgb::decode);
            image.par_rows(|_, row| simd::each(row, |[r, g, b, _]| curve.apply([r, g, b, 1.0])));
        }
        Self::new(image.size(), format, Pixels::Floats(image))
    }

    fn new(size: Size, format: Format, pixels: Pixels) -> Self {
        Self { pixels: Arc::new(pixels), size, format, hdr: false, cached: false, key: None }
    }

    /// Its size.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The format that [`Self::write`] gives.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Whether the source had a high dynamic range, even if it has since been tone-mapped.
    pub fn is_hdr(&self) -> bool {
        self.hdr
    }

    /// Whether it came from the disk cache.
    pub fn is_cached(&self) -> bool {
        self.cached
    }

    /// Writes the pixels to `out`, with rows `stride` bytes apart.
    ///
    /// It never reads `out`, which may be write-combined, and leaves the bytes between rows alone.
    ///
    /// # Panics
    ///
    /// If `stride` is less than a row, or `out` is too short for the last row.
    pub fn write(&self, out: &mut [u8], stride: usize) {
        let row_bytes = self.row_bytes();
        let needed = stride * (self.size.height as usize - 1) + row_bytes;
        assert!(stride >= row_bytes && out.len() >= needed, "the buffer is too small for {self:?}");
        guard::split(&mut out[..needed], stride, |first, rows| {
            self.write_rows(first, rows, stride)
        });
    }

    /// Writes the pixels to a stream in tight rows. For a new file in memory, that is quicker than
    /// mapping it.
    pub fn write_to(&self, out: &mut impl io::Write) -> io::Result<()> {
        if let Pixels::Packed(bytes) = &*self.pixels {
            return out.write_all(bytes);
        }
        // A piece stays in the processor's cache between being converted and being written.
        let (stride, height) = (self.row_bytes(), self.size.height as usize);
        let rows = (256usize << 10).div_ceil(stride);
        let mut piece = vec![0; rows * stride];
        (0..height).step_by(rows).try_for_each(|y| {
            let piece = &mut piece[..rows.min(height - y) * stride];
            self.write_rows(y, piece, stride);
            out.write_all(piece)
        })
    }

    pub(crate) fn row_bytes(&self) -> usize {
        self.size.width as usize * self.format.bytes_per_pixel()
    }

    /// Fills `out` with rows from `first` on.
    fn write_rows(&self, first: usize, out: &mut [u8], stride: usize) {
        let row_bytes = self.row_bytes();
        let rows = (first..).zip(out.chunks_mut(stride).map(|row| &mut row[..row_bytes]));
        match &*self.pixels {
            Pixels::Packed(bytes) => {
                rows.for_each(|(y, out)| out.copy_from_slice(&bytes[y * row_bytes..][..row_bytes]));
            }
            Pixels::Floats(image) => {
                rows.for_each(|(y, out)| self.format.pack(image.row(y), y, out))
            }
            Pixels::Bytes(image) => {
                convert_bytes(rows.map(|(y, out)| (image.row(y), out)), self.format)
            }
        }
    }

    /// Row `y` in the format's own transfer function.
    pub(crate) fn read_row(&self, y: usize, out: &mut [Floats]) {
        if let Pixels::Floats(image) = &*self.pixels {
            return out.copy_from_slice(image.row(y));
        }
        let mut packed = vec![0; self.row_bytes()];
        self.write_rows(y, &mut packed, self.row_bytes());
        self.format.unpack(&packed, out);
    }

    /// The next mip level: [`Size::mip`] of 1, each pixel the mean of those it covers.
    ///
    /// [`Loader::store`](crate::Loader::store) keeps it for
    /// [`Loader::cached_level`](crate::Loader::cached_level).
    pub fn halved(&self) -> Result<Self, Error> {
        let half = if self.format.is_8_bit() { self.halve_bytes() } else { self.halve_floats() };
        let key = self.key.as_ref().map(Key::next_level);
        half.map(|half| Self { hdr: self.hdr, key, ..half }).map_err(|kind| kind.at(None))
    }

    fn halve_bytes(&self) -> Result<Self> {
        let half = self.halve(|y, row: &mut [Bytes]| {
            self.write_rows(y, row.as_flattened_mut(), self.row_bytes());
        })?;
        Ok(Self::from_packed(half.size(), self.format, half.into_bytes()))
    }

    fn halve_floats(&self) -> Result<Self> {
        let half = self.halve(|y, row| self.read_row(y, row))?;
        Ok(Self::from_floats(half, self.format.is_linear(), self.format))
    }

    fn halve<P: crate::pixel::Pixel>(&self, read: impl Fn(usize, &mut [P])) -> Result<Image<P>> {
        let mut half = Image::new(self.size.mip(1))?;
        let mut resampler =
            Resampler::new(self.size, Region::whole(self.size), half.size(), Filter::Area)?;
        let mut row = vec![P::zeroed(); self.size.width as usize];
        for y in resampler.rows() {
            read(y, &mut row);
            resampler.push(y, &row, |y, row| half.row_mut(y).copy_from_slice(row));
        }
        Ok(half)
    }
}

/// Converts rows of 8-bit pixels, which every format holds with no need for dither.
fn convert_bytes<'a>(rows: impl Iterator<Item = (&'a [Bytes], &'a mut [u8])>, format: Format) {
    let ten = |channels: [u8; 3]| {
        let [a, b, c] = channels.map(|value| (u32::from(value) * 1023 + 127) / 255);
        (a | b << 10 | c << 20 | 3 << 30).to_le_bytes()
    };
    let swap = |pixel: Bytes| (u32::from_be_bytes(pixel) >> 8 | 255 << 24).to_le_bytes();
    for (row, out) in rows {
        let words = out.as_chunks_mut::<4>().0;
        match format {
            Format::Rgba8 => words.copy_from_slice(row),
            Format::Bgra8 => simd::map(row, words, |_, pixel| swap(pixel)),
            Format::Bgr10 => simd::map(row, words, |_, [r, g, b, _]| ten([b, g, r])),
            Format::Rgb10 => simd::map(row, words, |_, [r, g, b, _]| ten([r, g, b])),
            Format::Rgba16Float => {
                let halves = &*srgb::HALVES;
                simd::map(row.as_flattened(), out.as_chunks_mut().0, |_, v| halves[usize::from(v)]);
            }
        }
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Prepared({} {:?})", self.size, self.format)
    }
}
