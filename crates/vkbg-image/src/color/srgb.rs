//! The sRGB transfer function, exactly and from tables.

use std::sync::LazyLock;

use half::f16;

/// The linear light of each 8-bit value, as the bytes of a half float.
pub(crate) static HALVES: LazyLock<[[u8; 2]; 256]> = LazyLock::new(|| {
    std::array::from_fn(|i| f16::from_f32(decode(i as f32 / 255.0)).to_ne_bytes())
});

/// Linear light from an encoded value.
pub(crate) fn decode(value: f32) -> f32 {
    if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) }
}

/// An encoded value from linear light.
pub(crate) fn encode(light: f32) -> f32 {
    if light <= 0.003_130_8 { light * 12.92 } else { 1.055 * light.powf(1.0 / 2.4) - 0.055 }
}

/// The luminance of linear light with sRGB primaries.
#[inline(always)]
pub(crate) fn luminance([r, g, b, _]: [f32; 4]) -> f32 {
    0.2126 * r + 0.7152 * g + 0.0722 * b
}

/// A smooth function on 0 to 1, interpolated from a table. Inputs outside that are clamped.
pub(crate) struct Curve(Box<[f32; Self::STEPS + 2]>);

impl Curve {
    /// A multiple of 255, so that 8-bit values fall on entries.
    const STEPS: usize = 4080;

    pub fn new(function: impl Fn(f32) -> f32) -> Self {
        let entry = |index: usize| function(index.min(Self::STEPS) as f32 / Self::STEPS as f32);
        Self(Box::new(std::array::from_fn(entry)))
    }

    #[inline(always)]
    pub fn at(&self, value: f32) -> f32 {
        let place = value.clamp(0.0, 1.0) * Self::STEPS as f32;
        let index = (place as u32 as usize).min(Self::STEPS);
        self.0[index] + (self.0[index + 1] - self.0[index]) * (place - index as f32)
    }

    /// Applies it to the colour of a pixel, and leaves alpha.
    #[inline(always)]
    pub fn apply(&self, [r, g, b, a]: [f32; 4]) -> [f32; 4] {
        [self.at(r), self.at(g), self.at(b), a]
    }
}
