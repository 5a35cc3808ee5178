//! Memory for whole pictures and files.
//!
//! Buffers are mapped from the kernel, so dropping one gives its memory back whatever the
//! allocator does.

use std::{
    marker::PhantomData,
    ops::{Deref, DerefMut},
    slice::{ChunksExact, ChunksExactMut},
};

use bytemuck::Pod;
use memmap2::{Advice, MmapMut};

use crate::{ErrorKind, Size, error::Result};

const HUGE_PAGE: usize = 2 << 20;

/// Buffers this large go on huge pages, which take a few faults instead of many thousands.
///
/// A frame does not. It would gain a few milliseconds at best, and lose twenty in a virtual
/// machine that hands its free huge pages back to the host.
const HUGE_BUFFER: usize = 48 << 20;

/// Zeroed bytes, aligned for any pixel type.
pub(crate) struct Buffer {
    map: MmapMut,
    start: usize,
    len: usize,
}

impl Buffer {
    pub fn new(len: usize) -> Result<Self> {
        let huge = len >= HUGE_BUFFER;
        // Huge pages need aligned addresses. The spare part is never touched, so it is free.
        let mapped = if huge { len.next_multiple_of(HUGE_PAGE) + HUGE_PAGE } else { len.max(1) };
        let map = MmapMut::map_anon(mapped).map_err(|_| ErrorKind::OutOfMemory(len))?;
        let mut start = 0;
        if huge {
            start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
            // Only a hint: a kernel without huge pages refuses it.
            map.advise(Advice::HugePage).ok();
        }
        Ok(Self { map, start, len })
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map[self.start..][..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.map[self.start..][..self.len]
    }
}

/// Tight rows of pixels. It is never empty.
pub(crate) struct Image<P> {
    size: Size,
    bytes: Buffer,
    pixel: PhantomData<P>,
}

impl<P: Pod + Send> Image<P> {
    /// An image of zeros, which is transparent black.
    pub fn new(size: Size) -> Result<Self> {
        let bytes = Buffer::new(size.pixels() as usize * size_of::<P>())?;
        Ok(Self { size, bytes, pixel: PhantomData })
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn width(&self) -> usize {
        self.size.width as usize
    }

    pub fn pixels_mut(&mut self) -> &mut [P] {
        bytemuck::cast_slice_mut(&mut self.bytes)
    }

    pub fn row(&self, y: usize) -> &[P] {
        &bytemuck::cast_slice(&self.bytes)[y * self.width()..][..self.width()]
    }

    pub fn row_mut(&mut self, y: usize) -> &mut [P] {
        let width = self.width();
        &mut self.pixels_mut()[y * width..][..width]
    }

    pub fn rows(&self) -> ChunksExact<'_, P> {
        bytemuck::cast_slice(&self.bytes).chunks_exact(self.width())
    }

    pub fn rows_mut(&mut self) -> ChunksExactMut<'_, P> {
        let width = self.width();
        self.pixels_mut().chunks_exact_mut(width)
    }

    /// Calls `work` with each row and its number, on several threads if the image is big.
    pub fn par_rows(&mut self, work: impl Fn(usize, &mut [P]) + Sync) {
        let width = self.width();
        crate::guard::split(self.pixels_mut(), width, |first, rows| {
            rows.chunks_exact_mut(width).zip(first..).for_each(|(row, y)| work(y, row));
        });
    }

    pub fn into_bytes(self) -> Buffer {
        self.bytes
    }
}
