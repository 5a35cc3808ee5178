//! Where decoders put their rows.
//!
//! Rows are gathered in bands and handed to a second thread, so that one band is resampled while
//! the next is decoded. The bands are few, small and reused.

use std::{
    mem,
    ops::Range,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
};

use crate::{ErrorKind, Region, Size, error::Result, guard};

const BAND_BYTES: usize = 256 << 10;

/// How far the decoder may run ahead, as when another program has the second core.
const QUEUED_BANDS: usize = 8;

/// The channels of a decoded pixel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Channels {
    Gray,
    GrayAlpha,
    Rgb,
    Rgba,
}

impl Channels {
    pub fn count(self) -> usize {
        match self {
            Self::Gray => 1,
            Self::GrayAlpha => 2,
            Self::Rgb => 3,
            Self::Rgba => 4,
        }
    }

    pub fn has_alpha(self) -> bool {
        matches!(self, Self::GrayAlpha | Self::Rgba)
    }
}

/// The type of each channel, in the machine's byte order unless it says otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sample {
    U8,
    U16,
    U16BigEndian,
    F16,
    F32,
}

impl Sample {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::U16 | Self::U16BigEndian | Self::F16 => 2,
            Self::F32 => 4,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32)
    }
}

/// The shape of the rows that a decoder gives.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub size: Size,
    pub channels: Channels,
    pub sample: Sample,
    pub premultiplied: bool,
    /// Decoded pixels for each stored one; below 1 if the codec reduces.
    pub scale: f64,
    /// The stored pixel at the top left; not 0, 0 if the codec crops.
    pub origin: (u32, u32),
}

impl Layout {
    /// The whole image at full scale, with alpha not premultiplied.
    pub fn new(size: Size, channels: Channels, sample: Sample) -> Self {
        Self { size, channels, sample, premultiplied: false, scale: 1.0, origin: (0, 0) }
    }

    pub fn pixel_bytes(&self) -> usize {
        self.channels.count() * self.sample.bytes()
    }

    pub fn row_bytes(&self) -> usize {
        self.size.width as usize * self.pixel_bytes()
    }

    pub fn image_bytes(&self) -> usize {
        self.row_bytes() * self.size.height as usize
    }

    /// Where a part of the stored image is in the decoded rows.
    pub fn locate(&self, part: Region) -> Region {
        let (x, y) = (part.x - f64::from(self.origin.0), part.y - f64::from(self.origin.1));
        Region { x, y, ..part }.scaled(self.scale, self.scale)
    }
}

/// What a decoder may leave out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Need {
    /// The fewest decoded pixels for each stored one that lose no detail.
    pub scale: f64,
    /// The stored pixels that are read.
    pub part: Region,
}

/// What takes the rows.
pub(crate) trait Consumer: Send {
    /// Gets ready, and says which rows it wants.
    fn begin(&mut self, layout: Layout) -> Result<Range<usize>>;

    fn push(&mut self, y: usize, row: &[u8]);
}

/// A decoder's way to the consumer.
pub(crate) struct Sink<'a> {
    pub need: Need,
    pub consumer: &'a mut dyn Consumer,
}

impl Sink<'_> {
    /// Runs `decode`, which must fill at least the rows that are wanted.
    pub fn stream(
        self,
        layout: Layout,
        decode: impl FnOnce(&mut Rows) -> Result<()>,
    ) -> Result<()> {
        let wanted = self.consumer.begin(layout)?;
        let row_bytes = layout.row_bytes();
        let (full, to_consume) = mpsc::sync_channel::<Vec<u8>>(QUEUED_BANDS);
        let (consumed, empty) = mpsc::channel();
        let mut next = wanted.start;
        let consume = move || {
            for band in to_consume {
                for row in band.chunks_exact(row_bytes) {
                    self.consumer.push(next, row);
                    next += 1;
                }
                // The decoder may have finished, and want no more bands.
                consumed.send(band).ok();
            }
            next
        };
        thread::scope(|scope| {
            let consumer = guard::spawn(scope, consume)?;
            let band = Vec::new();
            let mut rows = Rows { wanted: wanted.clone(), row_bytes, band, used: 0, full, empty };
            let decoded = decode(&mut rows);
            rows.flush();
            drop(rows);
            let end = guard::join(consumer);
            decoded.and(if end == wanted.end { Ok(()) } else { Err(ErrorKind::truncated()) })
        })
    }

    /// Takes an image that was decoded whole, in tight rows.
    pub fn whole(self, layout: Layout, pixels: &[u8]) -> Result<()> {
        let rows = pixels.chunks_exact(layout.row_bytes());
        let wanted = self.consumer.begin(layout)?;
        if rows.len() < wanted.end {
            return Err(ErrorKind::truncated());
        }
        let wanted = rows.enumerate().take(wanted.end).skip(wanted.start);
        wanted.for_each(|(y, row)| self.consumer.push(y, row));
        Ok(())
    }
}

/// Hands out memory for rows, from the top down.
pub(crate) struct Rows {
    wanted: Range<usize>,
    row_bytes: usize,
    band: Vec<u8>,
    used: usize,
    full: SyncSender<Vec<u8>>,
    empty: Receiver<Vec<u8>>,
}

impl Rows {
    pub fn wanted(&self) -> Range<usize> {
        self.wanted.clone()
    }

    /// The memory to decode row `y` into, if that row is wanted.
    pub fn row(&mut self, y: usize) -> Option<&mut [u8]> {
        if !self.wanted.contains(&y) {
            return None;
        }
        if self.used == self.band.len() {
            self.flush();
            let length = BAND_BYTES.next_multiple_of(self.row_bytes);
            self.band = self.empty.try_recv().unwrap_or_else(|_| vec![0; length]);
        }
        self.used += self.row_bytes;
        Some(&mut self.band[self.used - self.row_bytes..self.used])
    }

    fn flush(&mut self) {
        let mut band = mem::take(&mut self.band);
        band.truncate(mem::take(&mut self.used));
        if !band.is_empty() {
            // It fails only if the consumer panicked, which joining it reports.
            self.full.send(band).ok();
        }
    }
}
