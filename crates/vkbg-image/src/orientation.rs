//! The eight ways in which stored pixels can be turned and mirrored.
//!
//! Images are resampled as stored and turned afterwards, when there is less to turn.

use crate::{Region, Size, buffer::Image, error::Result, pixel::Pixel};

/// What makes stored pixels upright: first the flips, then the transposition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Orientation {
    flip_x: bool,
    flip_y: bool,
    transpose: bool,
}

impl Orientation {
    /// From the value of the EXIF and TIFF tag. Values other than 1 to 8 mean upright.
    pub fn from_tag(value: u32) -> Self {
        Self {
            flip_x: matches!(value, 2 | 3 | 7 | 8),
            flip_y: matches!(value, 3 | 4 | 6 | 7),
            transpose: matches!(value, 5..=8),
        }
    }

    /// This change followed by `next`.
    pub fn then(self, next: Self) -> Self {
        // After a transposition, a flip across is a flip down of the stored pixels.
        let (x, y) =
            if self.transpose { (next.flip_y, next.flip_x) } else { (next.flip_x, next.flip_y) };
        Self {
            flip_x: self.flip_x ^ x,
            flip_y: self.flip_y ^ y,
            transpose: self.transpose ^ next.transpose,
        }
    }

    /// The upright size for a stored one, or the other way round.
    pub fn turn(self, size: Size) -> Size {
        if self.transpose { Size::new(size.height, size.width) } else { size }
    }

    /// Where a part of the upright image is in the stored one, whose size is `stored`.
    pub fn locate(self, mut part: Region, stored: Size) -> Region {
        if self.transpose {
            part = Region { x: part.y, y: part.x, width: part.height, height: part.width };
        }
        if self.flip_x {
            part.x = f64::from(stored.width) - part.x - part.width;
        }
        if self.flip_y {
            part.y = f64::from(stored.height) - part.y - part.height;
        }
        part
    }

    /// Turns stored pixels upright.
    pub fn apply<P: Pixel>(self, mut image: Image<P>) -> Result<Image<P>> {
        if self.flip_y {
            image.pixels_mut().reverse();
        }
        if self.flip_x != self.flip_y {
            image.rows_mut().for_each(<[P]>::reverse);
        }
        if !self.transpose {
            return Ok(image);
        }
        // Sixteen columns at a time use every cache line that is fetched.
        const STRIP: usize = 16;
        let mut turned = Image::new(self.turn(image.size()))?;
        let width = turned.width();
        for (strip, rows) in turned.pixels_mut().chunks_mut(STRIP * width).enumerate() {
            for (x, stored) in image.rows().enumerate() {
                for (row, pixel) in rows.chunks_exact_mut(width).zip(&stored[strip * STRIP..]) {
                    row[x] = *pixel;
                }
            }
        }
        Ok(turned)
    }
}
