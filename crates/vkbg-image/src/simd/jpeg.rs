//! The AVX2 transform from a JPEG block to 4x4 samples, in 16-bit fixed point.

use std::arch::x86_64::*;

use bytemuck::cast;

/// Coefficients are carried with this many bits of fraction, and weights with `WEIGHT_BITS`.
const FRACTION_BITS: i32 = 3;
const WEIGHT_BITS: i32 = 15;

/// A transform's tables. One exists only on a processor that has AVX2.
pub(crate) struct HalfTransform {
    /// For each vertical frequency, in both lanes.
    quantizer: [__m256i; 8],
    /// What each vertical frequency adds to line 0 in the low lane, and to line 1 in the high.
    down: [__m256i; 8],
    /// What the eight horizontal frequencies add to each sample, in both lanes.
    across: [__m256i; 4],
}

impl HalfTransform {
    /// `basis` has what each frequency adds to each of four samples. Like any cosine, it is
    /// symmetric for even frequencies and antisymmetric for odd ones.
    pub fn new(basis: &[[f32; 4]; 8], quantizer: &[u16; 64]) -> Option<Self> {
        let basis = basis.map(|row| row.map(|it| (it * (1 << WEIGHT_BITS) as f32).round() as i16));
        let steps: [[u16; 8]; 8] = cast(quantizer.map(|step| step << FRACTION_BITS));
        is_x86_feature_detected!("avx2").then(|| Self {
            quantizer: steps.map(|row| cast([row; 2])),
            down: basis.map(|row| cast([[row[0]; 8], [row[1]; 8]])),
            across: [0, 1, 2, 3].map(|sample| cast([basis.map(|row| row[sample]); 2])),
        })
    }

    #[inline(always)]
    pub fn transform(&self, block: &[i16; 64]) -> [[u8; 4]; 4] {
        // SAFETY: `new` found AVX2.
        unsafe { self.run(block) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn run(&self, block: &[i16; 64]) -> [[u8; 4]; 4] {
        let mut sums = [_mm256_setzero_si256(); 2];
        for (v, row) in block.as_chunks::<8>().0.iter().enumerate() {
            let row =
                _mm256_mullo_epi16(_mm256_broadcastsi128_si256(cast(*row)), self.quantizer[v]);
            sums[v % 2] = _mm256_adds_epi16(sums[v % 2], _mm256_mulhrs_epi16(row, self.down[v]));
        }
        let [even, odd] = sums;
        let (top, bottom) = (_mm256_adds_epi16(even, odd), _mm256_subs_epi16(even, odd));
        let words = _mm256_packs_epi32(self.samples(top), self.samples(bottom));
        // The low lane has lines 0 and 3, and the high lane lines 1 and 2.
        let lines: [[u8; 4]; 8] = cast(_mm256_packus_epi16(words, words));
        [lines[0], lines[4], lines[5], lines[1]]
    }

    /// Four samples from the line in each lane.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn samples(&self, lines: __m256i) -> __m256i {
        const SHIFT: i32 = FRACTION_BITS + WEIGHT_BITS;
        let [a, b, c, d] = self.across;
        let left = _mm256_hadd_epi32(_mm256_madd_epi16(lines, a), _mm256_madd_epi16(lines, b));
        let right = _mm256_hadd_epi32(_mm256_madd_epi16(lines, c), _mm256_madd_epi16(lines, d));
        let level_and_half = _mm256_set1_epi32(257 << (SHIFT - 1));
        _mm256_srai_epi32::<SHIFT>(_mm256_add_epi32(_mm256_hadd_epi32(left, right), level_and_half))
    }
}
