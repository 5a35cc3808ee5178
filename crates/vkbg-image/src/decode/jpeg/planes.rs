//! Turns a row of JPEG coding units into rows of pixels.

use libjpeg_turbo_rs::{
    ColorSpace,
    decode::{idct_scaled, marker::JpegMetadata},
    simd::{self, SimdRoutines},
};

use super::{
    Colors,
    reduce::Reducer,
    scan::{Block, Coefficients, Component, is_flat},
};
use crate::{
    ErrorKind,
    decode::{Layout, sink::Rows},
    error::Result,
};

/// One component's samples for a row of units.
struct Plane {
    quantizer: [u16; 64],
    transform: Transform,
    /// Pixels for each sample, across and down.
    spread: (usize, usize),
    stride: usize,
    /// The last line of the row of units above, then this row's lines.
    samples: Vec<u8>,
    /// A line between two lines of samples, and a line at full width.
    between: Vec<u8>,
    widened: Vec<u8>,
}

/// How a block becomes samples.
enum Transform {
    Full,
    Half(Box<Reducer<4>>),
    Quarter(Box<Reducer<2>>),
    Mean,
}

pub(super) struct Planes {
    planes: Vec<Plane>,
    kernels: SimdRoutines,
    colors: Colors,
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
        colors: Colors,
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
                transform: match side {
                    8 => Transform::Full,
                    4 => Transform::Half(Reducer::new(&table.values).into()),
                    2 => Transform::Quarter(Reducer::new(&table.values).into()),
                    _ => Transform::Mean,
                },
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
            colors,
            width,
            height,
            unit_height: unit.1 * side,
        })
    }

    /// How many rows of units must be decoded.
    pub fn rows_needed(&self, rows: &Rows) -> usize {
        self.height.min(rows.wanted().end + 1).div_ceil(self.unit_height)
    }

    /// Whether the picture is as good without a scan of a component's detail.
    ///
    /// The scans that add the last bit are often half of the file. In a finely quantized picture
    /// that is being reduced, they change a sample by about one level.
    pub fn can_spare(&self, component: usize, is_last_bit: bool) -> bool {
        let plane = &self.planes[component];
        let side = match plane.transform {
            Transform::Full => return false,
            Transform::Half(_) => 4,
            Transform::Quarter(_) => 2,
            Transform::Mean => return true,
        };
        let kept = plane.quantizer.as_chunks::<8>().0[..side].iter().flat_map(|line| &line[..side]);
        is_last_bit && kept.skip(1).map(|&step| u64::from(step).pow(2)).sum::<u64>() <= 144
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
        match self.colors.space {
            _ if b.is_empty() => out.copy_from_slice(a),
            ColorSpace::Rgb | ColorSpace::Cmyk => {
                for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                    *out = [a[x], b[x], c[x]];
                }
            }
            _ => kernels.ycbcr_to_rgb_row(a, b, c, out, width),
        }
        if let Some(inks) = &self.colors.inks {
            // Inks are stored inverted, except for the three that YCCK has just given.
            let flip = if self.colors.space == ColorSpace::Ycck { 0 } else { 255 };
            let pixels = out.as_chunks().0.iter().zip(black);
            let cmyk: Vec<_> =
                pixels.map(|([c, m, y], k)| [c ^ flip, m ^ flip, y ^ flip, !k]).collect();
            inks.convert(&cmyk, out);
        }
    }
}

impl Plane {
    fn transform(&mut self, component: &Component, kernels: &SimdRoutines) {
        let last = self.samples.len() - self.stride;
        self.samples.copy_within(last.., 0);
        let (out, quantizer) = (&mut self.samples[self.stride..], &self.quantizer);
        let mean = |block: &Block| idct_scaled::idct_1x1(block, quantizer);
        match &self.transform {
            Transform::Full => place::<8>(component, out, mean, |block| {
                let mut samples = [0; 64];
                (kernels.idct_islow)(block, quantizer, &mut samples);
                bytemuck::cast(samples)
            }),
            Transform::Half(by) => match &by.vectorised {
                Some(fast) => place(
                    component,
                    out,
                    mean,
                    #[inline(always)]
                    |block| fast.transform(block),
                ),
                None => place(component, out, mean, |block| by.transform(block)),
            },
            Transform::Quarter(by) => place(
                component,
                out,
                mean,
                #[inline(always)]
                |block| by.transform(block),
            ),
            Transform::Mean => place(component, out, mean, |block| [[mean(block)]]),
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

/// Transforms each of a component's blocks into its place in tight lines of samples.
#[inline(always)]
fn place<const SIDE: usize>(
    component: &Component,
    out: &mut [u8],
    mean: impl Fn(&Block) -> u8,
    transform: impl Fn(&Block) -> [[u8; SIDE]; SIDE],
) {
    let across = component.stride();
    let strips = out.as_chunks_mut::<SIDE>().0.chunks_exact_mut(across * SIDE);
    crate::simd::wide(
        #[inline(always)]
        || {
            for (strip, blocks) in strips.zip(component.blocks.chunks_exact(across)) {
                for (x, block) in blocks.iter().enumerate() {
                    let samples =
                        if is_flat(block) { [[mean(block); SIDE]; SIDE] } else { transform(block) };
                    for (y, line) in samples.into_iter().enumerate() {
                        strip[y * across + x] = line;
                    }
                }
            }
        },
    );
}
