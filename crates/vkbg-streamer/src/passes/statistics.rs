//! A texture's brightness and colours, counted on the GPU into a small table that is read back.
//!
//! The table's first four rows have a column for each cell of the colour cube: its pixels, and the
//! sums of their red, green and blue. The fifth is the histogram. The sixth has the luminance of
//! each column of samples, as a float.

use std::pin::Pin;
use std::task::{Context, Poll};

use vkbg_image::{Format, Size, Statistics};

use super::copy::copy_rows;
use super::dispatch::{Dispatch, Level};
use super::kernel::{Kernel, kernel, storage};
use crate::error::Error;
use crate::thread::block_on;
use crate::vulkan::{ImageSpec, Texels};
use crate::{Mapped, Readback, Streamer, Texture};

const TALLY: Kernel = kernel!("tally.counts");
const TABLE: Size = Size::new(512, 6);

impl Streamer {
    /// Starts measuring a texture, whose fence need not have signalled.
    ///
    /// It looks at a lattice of a few hundred pixels a side, so a large texture costs no more than
    /// a small one. The first call compiles a shader.
    pub fn statistics(&self, texture: &Texture) -> Result<Measuring, Error> {
        let gpu = &self.shared.gpu;
        let queue = gpu.queue_to_read(texture).and(gpu.graphics())?;
        let picture = Level::from(texture);
        let Size { width, height } = picture.size();
        let rows = lattice(height);
        // A DMA-BUF may allow only copies, so the rows that count are taken out of it.
        let excerpt = (picture.image.spec.sharing)
            .map(|_| ImageSpec::new(Size::new(width, rows.len() as u32), picture.format()))
            .map(|spec| gpu.image(spec).map(Level::from))
            .transpose()?;
        let table = Level::from(gpu.image(storage(TABLE, Texels::words(Format::Rgba8)))?);
        let tally = Dispatch::new(gpu, TALLY, &[excerpt.as_ref().unwrap_or(&picture)], &table)?;
        let row_step = if excerpt.is_some() { 1 } else { step(height) };
        let settings = [step(width), row_step, picture.format().is_linear().into()];

        let fence = queue.submit(|recorder| {
            texture.acquire(recorder);
            if let Some(excerpt) = &excerpt {
                recorder.begin(&excerpt.image, 0..1);
                let runs = rows.map(|row| row..row + 1).zip(0..);
                copy_rows(recorder, &picture, excerpt, 0..width, runs);
            }
            recorder.begin(&table.image, 0..1);
            recorder.clear(&table.image, [0.0; 4]);
            recorder.barrier();
            tally.record(recorder, 0..1, &settings);
            recorder.barrier();
        })?;
        Ok(Measuring(self.read_back(&gpu.texture(table.image, fence))?))
    }
}

/// Odd, so that it sees both halves of a fine pattern, and such that a side has under 512 samples.
fn step(side: u32) -> u32 {
    (side / 256) | 1
}

fn lattice(side: u32) -> impl ExactSizeIterator<Item = u32> {
    (step(side) / 2..side).step_by(step(side) as usize)
}

/// Statistics on their way from the GPU. Poll them with [`try_get`](Self::try_get), await them, or
/// [`wait`](Self::wait) for them.
#[derive(Debug)]
#[must_use = "the statistics are of no use unless they are collected"]
pub struct Measuring(Readback);

impl Measuring {
    /// The statistics, or `None` while the GPU is at work. Never blocks.
    pub fn try_get(&self) -> Result<Option<Statistics>, Error> {
        Ok(self.0.try_map()?.map(summarise))
    }

    /// Blocks until the statistics are there.
    pub fn wait(self) -> Result<Statistics, Error> {
        block_on(self)
    }
}

impl Future for Measuring {
    type Output = Result<Statistics, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map_ok(summarise)
    }
}

fn summarise(table: Mapped) -> Statistics {
    let (words, columns) = (table.bytes().as_chunks().0, TABLE.width as usize);
    let word = |row: usize, column: usize| u32::from_ne_bytes(words[row * columns + column]);
    let colors: Vec<[u64; 4]> =
        (0..columns).map(|cell| std::array::from_fn(|row| word(row, cell).into())).collect();
    let histogram: [u64; 16] = std::array::from_fn(|bin| word(4, bin).into());
    let light: f64 = (0..columns).map(|column| f64::from(f32::from_bits(word(5, column)))).sum();
    let samples: u64 = histogram.iter().sum();
    Statistics::from_bins((light / samples as f64) as f32, &histogram, &colors)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_side_has_samples_and_they_fit_the_table() {
        for side in 1..=32_768 {
            let samples = lattice(side).len() as u32;
            assert!((side.min(170)..=TABLE.width).contains(&samples), "{samples} in {side}");
        }
    }
}
