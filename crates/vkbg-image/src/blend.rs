//! The frames of a transition, drawn by the CPU.

use std::{fmt, ops::Range, str::FromStr};

use crate::{Format, ParseError, Size, guard, simd};

/// A way to go from one picture to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Blend {
    /// Stored values are mixed evenly.
    Fade,
    /// The new picture comes in from the left, behind a sharp edge.
    Wipe,
    /// The new picture is a circle that grows from the centre until it reaches the corners.
    Grow,
}

impl Blend {
    /// Draws the frame at `progress`, where 0 is exactly `from` and 1 is exactly `to`.
    ///
    /// # Panics
    ///
    /// If a buffer is too short for tight rows of `size` in `format`.
    pub fn draw(
        self,
        progress: f32,
        size: Size,
        format: Format,
        from: &[u8],
        to: &[u8],
        out: &mut [u8],
    ) {
        let progress = if progress.is_nan() { 0.0 } else { progress.clamp(0.0, 1.0) };
        let pixel = format.bytes_per_pixel();
        let stride = size.width as usize * pixel;
        let out = &mut out[..stride * size.height as usize];
        guard::split(out, stride.max(1), |first, rows| {
            for (y, out) in (first..).zip(rows.chunks_exact_mut(stride)) {
                let (from, to) = (&from[y * stride..][..stride], &to[y * stride..][..stride]);
                let Some(new) = self.revealed(progress, size, y) else {
                    mix(progress, format, from, to, out);
                    continue;
                };
                let (start, end) = (new.start * pixel, new.end * pixel);
                out[..start].copy_from_slice(&from[..start]);
                out[start..end].copy_from_slice(&to[start..end]);
                out[end..].copy_from_slice(&from[end..]);
            }
        });
    }

    /// The pixels of row `y` that show the new picture, or `None` if the two are mixed.
    fn revealed(self, progress: f32, size: Size, y: usize) -> Option<Range<usize>> {
        let (width, height) = (size.width as f32, size.height as f32);
        match self {
            Self::Fade if progress > 0.0 && progress < 1.0 => None,
            Self::Fade | Self::Wipe => Some(0..(progress * width).round() as usize),
            Self::Grow => {
                let radius = progress * width.hypot(height) / 2.0;
                let rise = y as f32 + 0.5 - height / 2.0;
                let half_chord = (radius * radius - rise * rise).max(0.0).sqrt();
                let start = (width / 2.0 - half_chord).round().max(0.0) as usize;
                Some(start..(size.width as usize - start).max(start))
            }
        }
    }
}

fn mix(progress: f32, format: Format, from: &[u8], to: &[u8], out: &mut [u8]) {
    if format.is_8_bit() {
        let weight = (progress * 256.0).round() as u16;
        return simd::wide(
            #[inline(always)]
            || {
                for ((out, &from), &to) in out.iter_mut().zip(from).zip(to) {
                    let sum = u16::from(from) * (256 - weight) + u16::from(to) * weight;
                    *out = ((sum + 128) >> 8) as u8;
                }
            },
        );
    }
    let [mut from, to] = [from, to].map(|row| {
        let mut floats = vec![[0.0; 4]; row.len() / format.bytes_per_pixel()];
        format.unpack(row, &mut floats);
        floats
    });
    for (from, to) in from.as_flattened_mut().iter_mut().zip(to.as_flattened()) {
        *from += (to - *from) * progress;
    }
    format.pack(&from, 0, out);
}

impl fmt::Display for Blend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fade => "fade",
            Self::Wipe => "wipe",
            Self::Grow => "grow",
        })
    }
}

impl FromStr for Blend {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "fade" => Ok(Self::Fade),
            "wipe" => Ok(Self::Wipe),
            "grow" => Ok(Self::Grow),
            _ => Err(ParseError::new(text, "transition", "fade, wipe or grow")),
        }
    }
}
