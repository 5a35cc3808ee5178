//! The two kinds of pixel that pictures are worked on in.
//!
//! Both are RGBA. Until a picture is flattened its alpha is premultiplied, so that transparent
//! pixels lend no colour to their neighbours.

use bytemuck::Pod;

use crate::{
    resample::{Taps, kernels},
    simd,
};

/// For 8-bit sources.
pub(crate) type Bytes = [u8; 4];

/// For deep and HDR sources. White is 1.
pub(crate) type Floats = [f32; 4];

/// What the pipeline does with either kind.
pub(crate) trait Pixel: Pod + Send + Sync {
    /// A filter weight.
    type Weight: Copy + Default + Send;

    fn to_floats(self) -> Floats;

    /// Converts, rounding up from `threshold`: 0.5 is to nearest, and noise dithers.
    fn from_floats(value: Floats, threshold: f32) -> Self;

    /// This pixel in front of another.
    fn over(self, behind: Self) -> Self;

    /// Multiplies colours by alpha. Returns whether any pixel was less than opaque.
    fn premultiply(row: &mut [Self]) -> bool;

    /// Converts a filter's weights, whose sum is 1, and keeps that sum.
    fn quantize(weights: &[f64], out: &mut [Self::Weight]);

    /// Filters one row across.
    fn filter_across(row: &[Self], taps: &Taps<Self::Weight>, out: &mut [Self]);

    /// Sums `rows`, each with its weight.
    fn filter_down(rows: &[&[Self]], weights: &[Self::Weight], out: &mut [Self]);
}

/// `a * b / 255`, rounded.
#[inline(always)]
fn scale(a: u8, b: u8) -> u8 {
    let product = u16::from(a) * u16::from(b) + 128;
    ((product + (product >> 8)) >> 8) as u8
}

impl Pixel for Bytes {
    type Weight = i16;

    #[inline(always)]
    fn to_floats(self) -> Floats {
        self.map(|value| f32::from(value) * (1.0 / 255.0))
    }

    #[inline(always)]
    fn from_floats(value: Floats, threshold: f32) -> Self {
        value.map(|value| quantize(value, 255.0, threshold) as u8)
    }

    #[inline(always)]
    fn over(self, behind: Self) -> Self {
        std::array::from_fn(|c| self[c].saturating_add(scale(behind[c], !self[3])))
    }

    fn premultiply(row: &mut [Self]) -> bool {
        let common = row.iter().fold(u32::MAX, |all, pixel| all & u32::from_le_bytes(*pixel));
        let translucent = common >> 24 != 255;
        if translucent {
            simd::each(row, |[r, g, b, a]| [scale(r, a), scale(g, a), scale(b, a), a]);
        }
        translucent
    }

    fn quantize(weights: &[f64], out: &mut [i16]) {
        // Rounding the running sum leaves no error to pile up over a wide filter.
        let (mut exact, mut given) = (0.0, 0);
        for (weight, out) in weights.iter().zip(out) {
            exact += weight * f64::from(1 << kernels::WEIGHT_BITS);
            *out = (exact.round() as i32 - given) as i16;
            given += i32::from(*out);
        }
    }

    fn filter_across(row: &[Self], taps: &Taps<i16>, out: &mut [Self]) {
        let done = simd::filter_across(row, taps, out);
        kernels::bytes_across(row, taps, done, out);
    }

    fn filter_down(rows: &[&[Self]], weights: &[i16], out: &mut [Self]) {
        let done = simd::filter_down(rows, weights, out);
        kernels::bytes_down(rows, weights, done, out);
    }
}

impl Pixel for Floats {
    type Weight = f32;

    #[inline(always)]
    fn to_floats(self) -> Floats {
        self
    }

    #[inline(always)]
    fn from_floats(value: Floats, _: f32) -> Self {
        value
    }

    #[inline(always)]
    fn over(self, behind: Self) -> Self {
        let clear = (1.0 - self[3]).clamp(0.0, 1.0);
        std::array::from_fn(|c| self[c] + behind[c] * clear)
    }

    fn premultiply(row: &mut [Self]) -> bool {
        let translucent = row.iter().any(|pixel| pixel[3] < 1.0);
        if translucent {
            simd::each(row, |[r, g, b, a]| [r * a, g * a, b * a, a]);
        }
        translucent
    }

    fn quantize(weights: &[f64], out: &mut [f32]) {
        out.iter_mut().zip(weights).for_each(|(out, weight)| *out = *weight as f32);
    }

    fn filter_across(row: &[Self], taps: &Taps<f32>, out: &mut [Self]) {
        kernels::floats_across(row, taps, out);
    }

    fn filter_down(rows: &[&[Self]], weights: &[f32], out: &mut [Self]) {
        kernels::floats_down(rows, weights, out);
    }
}

/// `value`, from 0 to 1, as a whole number from 0 to `max`, rounded up from `threshold`.
#[inline(always)]
pub(crate) fn quantize(value: f32, max: f32, threshold: f32) -> u32 {
    // Adding 2^23 leaves the rounded number in the low bits. Unlike `as`, that vectorises.
    const SHIFT: f32 = (1 << 23) as f32;
    let scaled = value * max + (0.5 - threshold);
    let floored = if scaled > 0.0 { scaled } else { 0.0 };
    let clamped = if floored < max { floored } else { max };
    (clamped + SHIFT).to_bits() & 0xffff
}

/// The rounding threshold that dithers the pixel at `x`, `y`.
///
/// It is a low-discrepancy sequence, which has little low-frequency noise and no visible grid. It
/// keeps clear of 0 and 1, so that a value that needs no rounding stays as it is.
#[inline(always)]
pub(crate) fn dither(x: usize, y: usize) -> f32 {
    let across = (x as u32).wrapping_mul(0xc13f_a9a9);
    let noise = across.wrapping_add((y as u32).wrapping_mul(0x91e1_0da5));
    0.02 + (noise >> 16) as i32 as f32 * (0.96 / 65_536.0)
}

/// Converts row `y` from floats, with dithering.
pub(crate) fn dither_row<P: Pixel>(row: &[Floats], y: usize, out: &mut [P]) {
    simd::map(row, out, |x, pixel| P::from_floats(pixel, dither(x, y)));
}
