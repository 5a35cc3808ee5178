//! Turns a row of JPEG coding units into rows of pixels.

use libjpeg_turbo_rs::{
    ColorSpace,
    decode::{idct_scaled, marker::JpegMetadata},
    simd::{self, SimdRoutines},
};

use super::scan::{Block, Coefficients, Component, is_flat};
use crate::{
    ErrorKind,
    decode::{Layout, sink::Rows},
    error::Result,
};

/// One component's samples for a row of units.
struct Plane {
    quantizer: [u16; 64],
    /// The side of a transformed block.
    side: usize,
    /// Pixels for each sample, across and down.
    spread: (usize, usize),
    stride: usize,
    /// The last line of the row of units above, then this row's lines.
    samples: Vec<u8>,
    /// A line between two lines of samples, and a line at full width.
    between: Vec<u8>,
    widened: Vec<u8>,
}

pub(super) struct Planes {
    planes: Vec<Plane>,
    kernels: SimdRoutines,
    space: ColorSpace,
    width: usize,
    height: usize,
    /// Rows of pixels in a row of units.
    unit_height: usize,
}

impl Planes {
    /// `side` is the side of a full-resolution block once transformed: 8, 4, 2 or 1.
    pub fn new(
        metadata: &JpegMetadata,
        coefficients: &Coefficients,
        side: usize,
        layout: Layout,
        space: ColorSpace,
    ) -> Result<Self> {
        let unit = coefficients.unit;
        let mut planes = Vec::new();
        for (component, info) in coefficients.components.iter().zip(&metadata.frame.components) {
            let table = metadata.quant_tables.get(usize::from(info.quant_table_index));
            let Some(Some(table)) = table else {
                return Err(ErrorKind::damaged("a quantization table is missing"));
            };
            // Subsampled colour is reduced less, rather than reduced and spread out again.
            let (mut side, mut spread) =
                (side, (unit.0 / component.across, unit.1 / component.down));
            while side < 8 && spread.0 % 2 == 0 && spread.1 % 2 == 0 {
                (side, spread) = (side * 2, (spread.0 / 2, spread.1 / 2));
            }
            let stride = component.stride() * side;
            planes.push(Plane {
                quantizer: table.values,
                side,
                spread,
                stride,
                samples: vec![0; stride * (1 + component.down * side)],
                between: vec![0; stride],
                widened: vec![0; stride * spread.0],
            });
        }
        let (width, height) = (layout.size.width as usize, layout.size.height as usize);
        Ok(Self {
            planes,
            kernels: simd::detect(),
            space,
            width,
            height,
            unit_height: unit.1 * side,
        })
    }

    /// Whether row `row` of units must still be decoded.
    pub fn is_needed(&self, row: usize, rows: &Rows) -> bool {
        row * self.unit_height < self.height.min(rows.wanted().end + 1)
    }

    /// Gives the pixels of row `row` of units. Its last line is held back for the next call,
    /// since colour is interpolated from the line below.
    pub fn emit(&mut self, row: usize, coefficients: &Coefficients, rows: &mut Rows) {
        let (top, bottom) = (row * self.unit_height, (row + 1) * self.unit_height);
        if bottom < rows.wanted().start {
            return;
        }
        for (plane, component) in self.planes.iter_mut().zip(&coefficients.components) {
            plane.transform(component, &self.kernels);
        }
        let end = if bottom >= self.height { self.height } else { bottom - 1 };
        for y in top.saturating_sub(1)..end {
            if let Some(out) = rows.row(y) {
                self.convert(y, top, out);
            }
        }
    }

    fn convert(&mut self, y: usize, top: usize, out: &mut [u8]) {
        let (kernels, width) = (&self.kernels, self.width);
        let mut lines: [&[u8]; 4] = [&[]; 4];
        for (line, plane) in lines.iter_mut().zip(&mut self.planes) {
            *line = plane.line(y, top, (width, self.height), kernels);
        }
        let [a, b, c, black] = lines;
        match self.space {
            _ if b.is_empty() => out.copy_from_slice(a),
            ColorSpace::Rgb | ColorSpace::Cmyk => {
                for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                    *out = [a[x], b[x], c[x]];
                }
            }
            _ => kernels.ycbcr_to_rgb_row(a, b, c, out, width),
        }
        // Inks are stored inverted, except that YCCK's first three are not.
        let invert = if self.space == ColorSpace::Ycck { 255 } else { 0 };
        for (out, &black) in out.as_chunks_mut::<3>().0.iter_mut().zip(black) {
            *out = out.map(|ink| (u16::from(ink ^ invert) * u16::from(black) / 255) as u8);
        }
    }
}

impl Plane {
    fn transform(&mut self, component: &Component, kernels: &SimdRoutines) {
        let last = self.samples.len() - self.stride;
        self.samples.copy_within(last.., 0);
        match self.side {
            8 => self.place::<8, 64>(component, kernels.idct_islow),
            4 => self.place::<4, 16>(component, idct_scaled::idct_4x4),
            2 => self.place::<2, 4>(component, idct_scaled::idct_2x2),
            _ => self.place::<1, 1>(component, |block, quantizer, out| {
                out[0] = idct_scaled::idct_1x1(block, quantizer);
            }),
        }
    }

    fn place<const SIDE: usize, const AREA: usize>(
        &mut self,
        component: &Component,
        transform: impl Fn(&Block, &[u16; 64], &mut [u8; AREA]),
    ) {
        let strips = self.samples[self.stride..].chunks_exact_mut(self.stride * SIDE);
        for (strip, blocks) in strips.zip(component.blocks.chunks_exact(component.stride())) {
            for (index, block) in blocks.iter().enumerate() {
                let mut samples = [idct_scaled::idct_1x1(block, &self.quantizer); AREA];
                if !is_flat(block) {
                    transform(block, &self.quantizer, &mut samples);
                }
                for (y, line) in samples.as_chunks::<SIDE>().0.iter().enumerate() {
                    strip[y * self.stride + index * SIDE..][..SIDE].copy_from_slice(line);
                }
            }
        }
    }

    /// This component for each pixel in row `y` of an image of `size`. The row of units that it
    /// holds begins at `top`.
    fn line(
        &mut self,
        y: usize,
        top: usize,
        size: (usize, usize),
        kernels: &SimdRoutines,
    ) -> &[u8] {
        let (across, down) = self.spread;
        let (count, lines) = (size.0.div_ceil(across), size.1.div_ceil(down));
        let stored = |line: usize| &self.samples[(line + 1 - top / down) * self.stride..][..count];
        let mut line = stored(y / down);
        if down == 2 {
            let other = if y.is_multiple_of(2) { y.saturating_sub(1) } else { y + 1 };
            let pairs = line.iter().zip(stored((other / 2).min(lines - 1)));
            // Rounding up and down by turns leaves no bias.
            let bias = 1 + (y % 2) as u16;
            for (out, (&near, &far)) in self.between.iter_mut().zip(pairs) {
                *out = ((3 * u16::from(near) + u16::from(far) + bias) / 4) as u8;
            }
            line = &self.between[..count];
        }
        match across {
            1 => return line,
            2 if count > 2 => kernels.fancy_upsample_h2v1(line, count, &mut self.widened),
            _ => self.widened.chunks_mut(across).zip(line).for_each(|(out, &v)| out.fill(v)),
        }
        &self.widened[..size.0]
    }
}
