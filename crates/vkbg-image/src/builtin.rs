//! The built-in background: mountain ridges in mist, just after sunset.
//!
//! Distances are in canvas heights, with `x` from the centre and `y` down from the top, so the
//! scene has the same proportions at any size and joins up across outputs.

use crate::{
    Fit, Size,
    buffer::Image,
    error::Result,
    pixel::{Floats, Pixel, dither_row},
    placement, simd,
};

/// The size that it has when none is asked for.
pub(crate) const OWN_SIZE: Size = Size::new(1920, 1080);

/// The sky's colour at each height.
const SKY: [(f32, u32); 6] = [
    (0.00, 0x0b1030),
    (0.20, 0x1d2255),
    (0.36, 0x463a78),
    (0.48, 0x8f4f86),
    (0.57, 0xd9737f),
    (0.66, 0xf7a87c),
];

const GLOW: u32 = 0xffdca8;
const GLOW_HEIGHT: f32 = 0.61;

struct Ridge {
    /// The mean height of its crest, how far that varies, and how many peaks fit in a unit.
    level: f32,
    relief: f32,
    peaks: f32,
    /// Its colour at the crest, and in the mist at its foot.
    crest: u32,
    mist: u32,
}

/// From far to near.
const RIDGES: [Ridge; 5] = [
    Ridge { level: 0.615, relief: 0.075, peaks: 3.4, crest: 0x9a5f8c, mist: 0xd5868c },
    Ridge { level: 0.675, relief: 0.085, peaks: 2.7, crest: 0x66467e, mist: 0xa1648c },
    Ridge { level: 0.745, relief: 0.095, peaks: 2.1, crest: 0x3c3168, mist: 0x68487f },
    Ridge { level: 0.825, relief: 0.105, peaks: 1.6, crest: 0x1f1f4a, mist: 0x383066 },
    Ridge { level: 0.925, relief: 0.115, peaks: 1.2, crest: 0x0c0f28, mist: 0x141738 },
];

/// Draws the part of the scene that `fit` shows.
pub(crate) fn draw<P: Pixel>(fit: &Fit) -> Result<Image<P>> {
    let mut image = Image::new(fit.size)?;
    let canvas = placement::canvas(fit);
    let pixel = (1.0 / canvas.height) as f32;
    let centre = (canvas.x + canvas.width / 2.0) as f32;
    let xs: Vec<f32> = (0..fit.size.width).map(|x| (x as f32 + 0.5 - centre) * pixel).collect();
    let glow_x = 0.16 * canvas.width as f32 * pixel;
    let crests = [0, 1, 2, 3, 4].map(|index| Crest::new(index, &xs));

    image.par_rows(|row, out| {
        let y = (row as f32 + 0.5 - canvas.y as f32) * pixel;
        let mut colors = vec![[0.0; 4]; xs.len()];
        // Nothing behind the nearest ridge that fills this row can show.
        let solid = crests.iter().rposition(|crest| y > crest.lowest + pixel);
        if solid.is_none() {
            draw_sky(&xs, y, glow_x, &mut colors);
            draw_stars(&xs, y, pixel, &mut colors);
        }
        for (ridge, crest) in RIDGES.iter().zip(&crests).skip(solid.unwrap_or(0)) {
            if y > crest.highest - pixel {
                draw_ridge(ridge, &crest.heights, y, pixel, &mut colors);
            }
        }
        dither_row(&colors, row, out);
    });
    Ok(image)
}

/// A ridge's outline, with a height for each column.
struct Crest {
    heights: Vec<f32>,
    highest: f32,
    lowest: f32,
}

impl Crest {
    fn new(index: usize, xs: &[f32]) -> Self {
        let ridge = &RIDGES[index];
        let height = |x: &f32| {
            let octaves = (0..7).map(|octave| {
                let place = x * ridge.peaks * 2.1f32.powi(octave) + 0.37 * index as f32;
                noise(place, index as i32 * 16 + octave) * 0.46f32.powi(octave)
            });
            ridge.level + ridge.relief * octaves.sum::<f32>()
        };
        let heights: Vec<f32> = xs.iter().map(height).collect();
        let highest = heights.iter().copied().fold(f32::MAX, f32::min);
        let lowest = heights.iter().copied().fold(f32::MIN, f32::max);
        Self { heights, highest, lowest }
    }
}

fn draw_sky(xs: &[f32], y: f32, glow_x: f32, out: &mut [Floats]) {
    // The mean of nearby heights rounds off the corners between the gradient's stops.
    let nearby = (-8..=8).map(|step| sky_at(y + step as f32 * 0.008));
    let sky = nearby.zip(1..).fold([0.0; 4], |mean, (next, n)| mix(mean, next, 1.0 / n as f32));
    let rise = (y - GLOW_HEIGHT).powi(2) * 70.0;
    simd::map(xs, out, |_, x| {
        let falloff = 1.0 + (x - glow_x) * (x - glow_x) * 4.5 + rise;
        mix(sky, rgb(GLOW), 0.92 / (falloff * falloff))
    });
}

fn sky_at(y: f32) -> Floats {
    let below = SKY.iter().position(|stop| stop.0 > y).unwrap_or(SKY.len() - 1).max(1);
    let ((top, upper), (bottom, lower)) = (SKY[below - 1], SKY[below]);
    mix(rgb(upper), rgb(lower), ((y - top) / (bottom - top)).clamp(0.0, 1.0))
}

/// Puts one star in each cell of a grid. Most are too faint to see.
fn draw_stars(xs: &[f32], y: f32, pixel: f32, out: &mut [Floats]) {
    const CELL: f32 = 0.03;
    const RADIUS: f32 = 0.0011;
    let radius = RADIUS.max(pixel);
    let darkness = (1.0 - y / 0.45).max(0.0) * (RADIUS / radius).powi(2);
    let cell = |place: f32| (place / CELL).floor() as i32;
    for column in cell(xs[0])..=cell(xs[xs.len() - 1]) {
        let chance = |salt: i32| random(column, cell(y) * 3 + salt + 1000);
        let star_x = (column as f32 + 0.1 + 0.8 * chance(0)) * CELL;
        let star_y = (cell(y) as f32 + 0.1 + 0.8 * chance(1)) * CELL;
        if (y - star_y).abs() < radius {
            let first = xs.partition_point(|&x| x < star_x - radius);
            let near = xs[first..].iter().take_while(|&&x| x < star_x + radius);
            for (x, out) in near.zip(&mut out[first..]) {
                let cover = (1.0 - (x - star_x).hypot(y - star_y) / radius).max(0.0);
                *out = mix(*out, [1.0; 4], (1.6 * cover * darkness * chance(2).powi(5)).min(1.0));
            }
        }
    }
}

fn draw_ridge(ridge: &Ridge, heights: &[f32], y: f32, pixel: f32, out: &mut [Floats]) {
    let (crest, mist) = (rgb(ridge.crest), rgb(ridge.mist));
    let low = ((y - ridge.level + ridge.relief * 0.6) / 0.16).clamp(0.0, 1.0);
    let color = mix(crest, mist, low * low * (3.0 - 2.0 * low));
    for (out, height) in out.iter_mut().zip(heights) {
        *out = mix(*out, color, ((y - height) / pixel + 0.5).clamp(0.0, 1.0));
    }
}

/// Value noise from -0.5 to 0.5, half smoothed so that peaks stay a little sharp.
fn noise(place: f32, seed: i32) -> f32 {
    let (cell, t) = (place.floor() as i32, place - place.floor());
    let eased = (t + t * t * (3.0 - 2.0 * t)) / 2.0;
    random(cell, seed) * (1.0 - eased) + random(cell + 1, seed) * eased - 0.5
}

/// A fixed, random-looking number from 0 to 1.
fn random(a: i32, b: i32) -> f32 {
    let mut bits =
        (a as u32).wrapping_mul(0x9e37_79b1) ^ (b as u32 ^ 0x5bd1).wrapping_mul(0x85eb_ca77);
    for _ in 0..2 {
        bits = (bits ^ bits >> 15).wrapping_mul(0x2c1b_3c6d);
    }
    (bits >> 8) as f32 / (1 << 24) as f32
}

#[inline(always)]
fn rgb(hex: u32) -> Floats {
    (hex << 8 | 255).to_be_bytes().to_floats()
}

#[inline(always)]
fn mix(from: Floats, to: Floats, amount: f32) -> Floats {
    std::array::from_fn(|c| from[c] + (to[c] - from[c]) * amount)
}
