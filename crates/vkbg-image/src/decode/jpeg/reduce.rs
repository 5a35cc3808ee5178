//! Turns a block's coefficients straight into fewer than 8x8 samples.
//!
//! The codec's reduced transforms average neighbouring samples. Folding Lanczos3 into the inverse
//! transform costs no more, and comes about 4 dB nearer to a full decode followed by Lanczos3.

use std::f64::consts::PI;

use super::scan::Block;
use crate::{pixel::quantize, resample::Filter, simd::HalfTransform};

/// The transform to `SIDE` by `SIDE` samples.
pub(super) struct Reducer<const SIDE: usize> {
    /// What each frequency adds to each sample, along one axis.
    basis: [[f32; SIDE]; 8],
    quantizer: [[f32; 8]; 8],
    /// The same transform in vector instructions, for the common side of 4.
    pub vectorised: Option<HalfTransform>,
}

impl<const SIDE: usize> Reducer<SIDE> {
    pub fn new(quantizer: &[u16; 64]) -> Self {
        let step = (8 / SIDE) as f64;
        let share = |frequency: usize, sample: usize| {
            // Each cosine carries on past the block's edge as its own mirror image.
            let centre = (sample as f64 + 0.5) * step;
            let reach = Filter::Lanczos3.radius(step) as i32;
            let (mut sum, mut total) = (0.0, 0.0);
            for place in (-reach..reach).map(|offset| centre + f64::from(offset) + 0.5) {
                let weight = Filter::Lanczos3.weight((place - centre).abs(), step);
                sum += weight * (place * frequency as f64 * PI / 8.0).cos();
                total += weight;
            }
            (sum / total * if frequency == 0 { 0.125f64.sqrt() } else { 0.5 }) as f32
        };
        let basis: [[f32; SIDE]; 8] =
            std::array::from_fn(|frequency| std::array::from_fn(|i| share(frequency, i)));
        let of_four =
            bytemuck::try_cast_slice(basis.as_flattened()).ok().and_then(|it| it.try_into().ok());
        let vectorised = of_four.and_then(|basis| HalfTransform::new(basis, quantizer));
        Self { basis, quantizer: bytemuck::cast(quantizer.map(f32::from)), vectorised }
    }

    #[inline(always)]
    pub fn transform(&self, block: &Block) -> [[u8; SIDE]; SIDE] {
        let mut lines = [[0.0; 8]; SIDE];
        for (v, coefficients) in block.as_chunks::<8>().0.iter().enumerate() {
            for (line, share) in lines.iter_mut().zip(self.basis[v]) {
                for u in 0..8 {
                    line[u] += f32::from(coefficients[u]) * self.quantizer[v][u] * share;
                }
            }
        }
        let mut out = [[0; SIDE]; SIDE];
        for (out, line) in out.iter_mut().zip(&lines) {
            let mut samples = [128.0; SIDE];
            for (amount, shares) in line.iter().zip(&self.basis) {
                for x in 0..SIDE {
                    samples[x] += amount * shares[x];
                }
            }
            for x in 0..SIDE {
                out[x] = quantize(samples[x] * (1.0 / 255.0), 255.0, 0.5) as u8;
            }
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_flat_block_keeps_its_level() {
        let mut block = [0; 64];
        block[0] = 50;
        // A level is an eighth of the first coefficient, from 128.
        assert_eq!(Reducer::<4>::new(&[8; 64]).transform(&block), [[178; 4]; 4]);
        assert_eq!(Reducer::<2>::new(&[8; 64]).transform(&block), [[178; 2]; 2]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_vector_transform_agrees(block in prop::array::uniform::<_, 64>(-25i16..25), step in 1u16..8) {
            let reducer = Reducer::<4>::new(&[step; 64]);
            let plain = reducer.transform(&block);
            #[cfg(target_arch = "x86_64")]
            prop_assert_eq!(reducer.vectorised.is_some(), is_x86_feature_detected!("avx2"));
            let fast = reducer.vectorised.map_or(plain, |fast| fast.transform(&block));
            for (fast, plain) in fast.as_flattened().iter().zip(plain.as_flattened()) {
                prop_assert!(fast.abs_diff(*plain) <= 1);
            }
        }
    }
}
