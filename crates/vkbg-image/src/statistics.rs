//! A picture's brightness and main colours, for themes that follow the wallpaper.

use crate::{Color, Prepared, color::srgb, pixel::quantize};

/// Bins whose colours are nearer than this, in 8-bit units, count as one colour.
const SAME_COLOR: f64 = 48.0;

/// A summary of a picture.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// The mean luminance in linear light, where 1 is SDR white.
    pub mean_luminance: f32,
    /// The share of pixels in each of 16 equal steps of sRGB-encoded luminance, darkest first.
    pub histogram: Vec<f32>,
    /// Up to five distinct colours with their shares of the picture, the commonest first.
    pub dominant: Vec<(Color, f32)>,
}

impl Statistics {
    /// Measures a picture, from a grid of a few hundred rows and columns.
    pub fn of(picture: &Prepared) -> Self {
        let (decode, encode) = (srgb::Curve::new(srgb::decode), srgb::Curve::new(srgb::encode));
        let size = picture.size();
        let (mut light, mut histogram, mut colors) = (0.0, [0; 16], [[0; 4]; 512]);
        let mut row = vec![[0.0; 4]; size.width as usize];
        // An odd step sees both kinds of line in a fine pattern.
        let lines = |side: u32| {
            let step = (side as usize / 320) | 1;
            (step / 2..side as usize).step_by(step)
        };
        for y in lines(size.height) {
            picture.read_row(y, &mut row);
            for pixel in lines(size.width).map(|x| row[x]) {
                let (linear, encoded) = match picture.format().is_linear() {
                    true => (pixel, encode.apply(pixel)),
                    false => (decode.apply(pixel), pixel),
                };
                let luminance = srgb::luminance(linear);
                light += f64::from(luminance);
                histogram[((encode.at(luminance) * 16.0) as usize).min(15)] += 1;
                let [r, g, b, _] = encoded.map(|value| u64::from(quantize(value, 255.0, 0.5)));
                let bin = &mut colors[((r >> 5) << 6 | (g >> 5) << 3 | b >> 5) as usize];
                *bin = [bin[0] + 1, bin[1] + r, bin[2] + g, bin[3] + b];
            }
        }
        let count = histogram.iter().sum::<u64>() as f64;
        Self::from_bins((light / count) as f32, &histogram, &colors)
    }

    /// Finishes counts that were made elsewhere, such as on a GPU.
    ///
    /// `histogram` counts pixels. Each of `colors` is a small cell of the colour cube (eight a side
    /// works well): the number of pixels in it, then the sums of their 8-bit red, green and blue.
    pub fn from_bins(mean_luminance: f32, histogram: &[u64; 16], colors: &[[u64; 4]]) -> Self {
        let total = histogram.iter().sum::<u64>().max(1) as f32;
        let histogram = histogram.iter().map(|&count| count as f32 / total).collect();
        Self { mean_luminance, histogram, dominant: dominant(colors) }
    }
}

/// Joins each bin to the fullest one that looks like it, and gives the largest groups.
fn dominant(bins: &[[u64; 4]]) -> Vec<(Color, f32)> {
    let mean = |bin: &[u64; 4]| [1, 2, 3].map(|c| bin[c] as f64 / bin[0] as f64);
    let alike = |a: [f64; 3], b: [f64; 3]| {
        a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt() < SAME_COLOR
    };
    let mut bins: Vec<_> = bins.iter().filter(|bin| bin[0] > 0).collect();
    bins.sort_by_key(|bin| std::cmp::Reverse(bin[0]));
    let total: u64 = bins.iter().map(|bin| bin[0]).sum();

    let mut groups: Vec<([f64; 3], [u64; 4])> = Vec::new();
    for bin in bins {
        match groups.iter_mut().find(|(first, _)| alike(*first, mean(bin))) {
            Some((_, sums)) => *sums = std::array::from_fn(|c| sums[c] + bin[c]),
            None => groups.push((mean(bin), *bin)),
        }
    }
    groups.sort_by_key(|(_, sums)| std::cmp::Reverse(sums[0]));
    let describe = |(_, sums): &([f64; 3], [u64; 4])| {
        let [r, g, b] = mean(sums).map(|value| value.round() as u8);
        (Color::new(r, g, b), sums[0] as f32 / total as f32)
    };
    groups.iter().take(5).map(describe).collect()
}
