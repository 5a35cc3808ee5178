//! The many ways in which TIFF stores a pixel, brought to the few that the pipeline reads.

use tiff::{ColorType, tags::Tag};

use super::Tiff;
use crate::{
    ErrorKind, Size,
    color::Inks,
    decode::{Channels, Layout, Sample},
    error::Result,
};

/// What stored samples mean.
enum Model {
    Direct(Channels),
    /// A colour for each value: a palette, or greys of fewer than 8 bits.
    Indexed(Vec<[u8; 3]>),
    Cmyk(Inks),
    YCbCr,
}

pub(super) struct Pixels {
    model: Model,
    sample: Sample,
    bits: usize,
    /// Samples in a pixel, as the codec gives them.
    count: usize,
    planar: bool,
    premultiplied: bool,
}

impl Pixels {
    pub fn new(tiff: &mut Tiff, has_palette: bool, icc: Option<&[u8]>) -> Result<Self> {
        let color = tiff.colortype()?;
        let mut first = |tag| tiff.get_tag_u16_vec(tag).ok().and_then(|all| all.first().copied());
        let number_format = first(Tag::SampleFormat).unwrap_or(1);
        let planar = first(Tag::PlanarConfiguration) == Some(2);
        let premultiplied = first(Tag::ExtraSamples) == Some(1);
        let unsupported = || ErrorKind::Unsupported(format!("TIFF with these {color:?} samples"));

        let bits = usize::from(color.bit_depth());
        let sample = match (number_format, bits) {
            (1, 1 | 2 | 4 | 8) => Sample::U8,
            (1, 16) => Sample::U16,
            (3, 16) => Sample::F16,
            (3, 32) => Sample::F32,
            _ => return Err(unsupported()),
        };
        let (model, count) = match color {
            ColorType::Gray(..=8) if has_palette => {
                let map = tiff.get_tag_u16_vec(Tag::ColorMap)?;
                let entry = |index: usize| map.get(index).map_or(0, |value| (value >> 8) as u8);
                let colors = (0..1 << bits).map(|i| [0, 1, 2].map(|c| entry((c << bits) + i)));
                (Model::Indexed(colors.collect()), 1)
            }
            ColorType::Gray(..8) => {
                let greys = (0..1 << bits).map(|i| [(i * 255 / ((1 << bits) - 1)) as u8; 3]);
                (Model::Indexed(greys.collect()), 1)
            }
            _ if bits < 8 || has_palette => return Err(unsupported()),
            ColorType::Gray(_) => (Model::Direct(Channels::Gray), 1),
            ColorType::GrayA(_) | ColorType::Multiband { num_samples: 2, .. } => {
                (Model::Direct(Channels::GrayAlpha), 2)
            }
            ColorType::RGB(_) => (Model::Direct(Channels::Rgb), 3),
            ColorType::RGBA(_) => (Model::Direct(Channels::Rgba), 4),
            ColorType::CMYK(_) if !sample.is_float() => (Model::Cmyk(Inks::new(icc)), 4),
            ColorType::YCbCr(8) => (Model::YCbCr, 3),
            _ => return Err(unsupported()),
        };
        Ok(Self { model, sample, bits, count, planar, premultiplied })
    }

    /// The rows that [`Self::convert`] gives.
    pub fn layout(&self, size: Size) -> Layout {
        match self.model {
            Model::Direct(channels) => Layout {
                premultiplied: self.premultiplied,
                ..Layout::new(size, channels, self.sample)
            },
            _ => Layout::new(size, Channels::Rgb, Sample::U8),
        }
    }

    pub fn planes(&self) -> usize {
        if self.planar { self.count } else { 1 }
    }

    /// The size of a pixel once it is interleaved.
    pub fn stored_bytes(&self) -> usize {
        self.count * self.sample.bytes()
    }

    /// Puts a line of one plane of a chunk into whole pixels.
    pub fn interleave(&self, line: &[u8], plane: usize, out: &mut [u8]) {
        let (bits, bytes) = (self.bits, self.sample.bytes());
        if bits < 8 {
            for (x, out) in out.iter_mut().enumerate() {
                *out = line[x * bits / 8] << (x * bits % 8) >> (8 - bits);
            }
        } else if self.planar {
            for (out, sample) in
                out.chunks_exact_mut(self.stored_bytes()).zip(line.chunks_exact(bytes))
            {
                out[plane * bytes..][..bytes].copy_from_slice(sample);
            }
        } else {
            out.copy_from_slice(&line[..out.len()]);
        }
    }

    pub fn convert(&self, stored: &[u8], out: &mut [u8]) {
        match &self.model {
            Model::Direct(_) => out.copy_from_slice(stored),
            Model::Indexed(colors) => {
                let pixels = out.as_chunks_mut().0.iter_mut().zip(stored);
                pixels.for_each(|(out, &index)| *out = colors[usize::from(index)]);
            }
            Model::Cmyk(inks) if self.sample == Sample::U8 => {
                inks.convert(stored.as_chunks().0, out)
            }
            Model::Cmyk(inks) => {
                let high = |&value| (u16::from_ne_bytes(value) >> 8) as u8;
                let bytes: Vec<u8> = stored.as_chunks().0.iter().map(high).collect();
                inks.convert(bytes.as_chunks().0, out);
            }
            Model::YCbCr => {
                let plane = |c: usize| stored[c..].iter().step_by(3).copied().collect::<Vec<u8>>();
                let kernels = libjpeg_turbo_rs::simd::detect();
                kernels.ycbcr_to_rgb_row(&plane(0), &plane(1), &plane(2), out, stored.len() / 3);
            }
        }
    }
}
