//! Equirectangular maps on the CPU, and the brute-force sum that the GPU's must match.

use std::f64::consts::PI;

use super::*;

pub type Direction = [f64; 3];

pub struct Map {
    pub size: Size,
    pub pixels: Vec<[f64; 3]>,
}

pub fn dot(a: Direction, b: Direction) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The direction through the middle of a pixel. The second axis is up.
pub fn direction(size: Size, x: u32, y: u32) -> Direction {
    let down = (f64::from(y) + 0.5) / f64::from(size.height) * PI;
    let round = (f64::from(x) + 0.5) / f64::from(size.width) * 2.0 * PI;
    [down.sin() * round.cos(), down.cos(), down.sin() * round.sin()]
}

pub fn positions(size: Size) -> impl Iterator<Item = (u32, u32)> {
    (0..size.height).flat_map(move |y| (0..size.width).map(move |x| (x, y)))
}

/// GGX's distribution at the half vector, times the cosine, as the split-sum method has it.
pub fn ggx(roughness: f64, cosine: f64) -> f64 {
    let (alpha2, half2) = (roughness.powi(4), (1.0 + cosine) / 2.0);
    let root = half2 * (alpha2 - 1.0) + 1.0;
    alpha2 / (PI * root * root) * cosine.max(0.0)
}

/// The integral of `of(cosine)` over the hemisphere.
pub fn hemisphere(of: impl Fn(f64) -> f64) -> f64 {
    let step = PI / 2.0 / 20_000.0;
    let angles = (0..20_000).map(|i| (f64::from(i) + 0.5) * step);
    angles.map(|angle| of(angle.cos()) * 2.0 * PI * angle.sin() * step).sum()
}

impl Map {
    pub fn from_pixels(size: Size, light: impl Fn(u32, u32) -> [f64; 3]) -> Self {
        Self { size, pixels: positions(size).map(|(x, y)| light(x, y)).collect() }
    }

    pub fn from_directions(size: Size, light: impl Fn(Direction) -> [f64; 3]) -> Self {
        Self::from_pixels(size, |x, y| light(direction(size, x, y)))
    }

    pub fn read(streamer: &Streamer, texture: &Texture, level: u32) -> Self {
        let mapped = streamer.read_back_level(texture, level).unwrap().wait().unwrap();
        assert_eq!(mapped.format(), Format::Rgba16Float);
        Self { size: mapped.size(), pixels: channels(mapped.bytes(), mapped.format()) }
    }

    /// The file's own pixels, as the loader sees them.
    pub fn open(source: &Source) -> Self {
        let pixels = Loader::new().prepare(source, &Fit::new(Size::NATIVE, Mode::Stretch)).unwrap();
        Self { size: pixels.size(), pixels: channels(&bytes(&pixels), pixels.format()) }
    }

    pub fn prepared(&self) -> Prepared {
        let values = self.pixels.iter().flat_map(|&[r, g, b]| [r, g, b, 1.0]);
        let bytes = values.flat_map(|value| f16::from_f64(value).to_le_bytes()).collect();
        Prepared::from_pixels(self.size, Format::Rgba16Float, bytes).unwrap()
    }

    /// Writes a Radiance file, which keeps eight bits of each pixel's brightest channel.
    pub fn save(&self, folder: &Folder) -> Source {
        let Size { width, height } = self.size;
        let header = format!("#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y {height} +X {width}\n");
        let pixels = self.pixels.iter().flat_map(|&[r, g, b]| {
            let exponent = r.max(g).max(b).max(1e-30).log2().floor() + 1.0;
            let [r, g, b] = [r, g, b].map(|value| (value * (8.0 - exponent).exp2()) as u8);
            [r, g, b, (exponent + 128.0) as u8]
        });
        let path = folder.path("sky.hdr");
        std::fs::write(&path, header.bytes().chain(pixels).collect::<Vec<_>>()).unwrap();
        Source::File(path)
    }

    pub fn at(&self, x: u32, y: u32) -> [f64; 3] {
        self.pixels[(y * self.size.width + x) as usize]
    }

    /// Each pixel that is not black: its direction, and its light times its solid angle.
    pub fn lights(&self) -> Vec<(Direction, [f64; 3])> {
        let equator = 2.0 * PI * PI / self.size.pixels() as f64;
        let lit = positions(self.size).zip(&self.pixels).filter(|(_, light)| **light != [0.0; 3]);
        lit.map(|((x, y), light)| {
            let way = direction(self.size, x, y);
            (way, light.map(|value| value * equator * way[0].hypot(way[2])))
        })
        .collect()
    }

    /// The light of the whole sphere in one channel.
    pub fn energy(&self, channel: usize) -> f64 {
        self.lights().iter().map(|(_, light)| light[channel]).sum()
    }

    /// The light that a surface reflects in any direction, summed over every pixel.
    pub fn brute_force(&self, roughness: f64) -> impl Fn(Direction) -> [f64; 3] {
        let (lights, total) = (self.lights(), hemisphere(|cosine| ggx(roughness, cosine)));
        move |normal| {
            lights.iter().fold([0.0; 3], |[r, g, b], (way, light)| {
                let weight = ggx(roughness, dot(normal, *way)) / total;
                [r + weight * light[0], g + weight * light[1], b + weight * light[2]]
            })
        }
    }

    /// The largest error in every `step`th pixel, as a share of the expected value plus `floor`.
    pub fn error(&self, step: usize, floor: f64, expected: impl Fn(Direction) -> [f64; 3]) -> f64 {
        let errors = positions(self.size).step_by(step).flat_map(|(x, y)| {
            let pairs = self.at(x, y).into_iter().zip(expected(direction(self.size, x, y)));
            pairs.map(move |(got, want)| (got - want).abs() / (want + floor))
        });
        errors.max_by(f64::total_cmp).unwrap()
    }
}
