//! The contents of a frame's fd, as a consumer sees them.

use std::fmt;
use std::os::fd::{AsRawFd, BorrowedFd};

use half::f16;
use nix::sys::statfs::{FsType, fstatfs};

use crate::picture::Picture;
use crate::wait::{PATIENCE, is_readable};

/// `DMA_BUF_MAGIC` in `linux/magic.h`.
const DMA_BUF_FILESYSTEM: FsType = FsType(0x444d_4142);

/// What kind of memory an fd holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    /// A memfd or a file.
    Shm,
    /// A DMA-BUF.
    Dmabuf,
}

/// Where a linear picture lies in an fd.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub fourcc: String,
    pub width: u32,
    pub height: u32,
    pub offset: usize,
    pub stride: usize,
}

/// A copy of a frame's pixels.
#[derive(Clone, PartialEq, Eq)]
pub struct Pixels {
    /// What the kernel says the fd was, whatever its sender claimed.
    pub memory: Memory,
    /// The DRM format, such as `XR24`.
    pub fourcc: String,
    /// In pixels.
    pub width: u32,
    /// In pixels.
    pub height: u32,
    /// The rows, without padding.
    pub bytes: Vec<u8>,
}

impl Pixels {
    pub(crate) fn read(fd: BorrowedFd<'_>, layout: &Layout) -> Self {
        let is_dmabuf = fstatfs(fd).unwrap().filesystem_type() == DMA_BUF_FILESYSTEM;
        // A DMA-BUF polls readable once the writes that the kernel knows of are done.
        assert!(is_readable(fd, PATIENCE), "the frame's implicit fence never signalled");

        let &Layout { width, height, offset, stride, .. } = layout;
        let row = width as usize * bytes_per_pixel(&layout.fourcc);
        assert!(stride >= row, "rows overlap in {layout:?}");
        let length = offset + stride * (height as usize - 1) + row;
        // SAFETY: a frame does not change while its consumer holds it. A sender that breaks this
        // gives the test wrong bytes or a SIGBUS, and either fails it.
        let map = unsafe { memmap2::MmapOptions::new().len(length).map(fd.as_raw_fd()) }.unwrap();
        let rows: Vec<_> = map[offset..].chunks(stride).map(|padded| &padded[..row]).collect();
        Self {
            memory: if is_dmabuf { Memory::Dmabuf } else { Memory::Shm },
            fourcc: layout.fourcc.clone(),
            width,
            height,
            bytes: rows.concat(),
        }
    }

    /// Width and height.
    pub fn size(&self) -> (u32, u32) {
        (self.width, self.height)
    }

    /// The stored red, green and blue at `x`, `y`, with 1.0 as an integer format's largest value.
    pub fn value(&self, x: u32, y: u32) -> [f32; 3] {
        let size = bytes_per_pixel(&self.fourcc);
        let pixel = &self.bytes[(y as usize * self.width as usize + x as usize) * size..][..size];
        let word = u32::from_le_bytes([pixel[0], pixel[1], pixel[2], pixel[3]]);
        let mut channels = [0, 1, 2].map(|i| match &self.fourcc[2..] {
            "24" => f32::from(pixel[i]) / 255.0,
            "30" => (word >> (10 * i) & 1023) as f32 / 1023.0,
            "4H" => f16::from_le_bytes([pixel[2 * i], pixel[2 * i + 1]]).to_f32(),
            _ => panic!("unknown format {}", self.fourcc),
        });
        if self.is_blue_first() {
            channels.reverse();
        }
        channels
    }

    /// The stored values in 8 bits. Floats are clamped, and stay linear.
    pub fn picture(&self) -> Picture {
        if !self.fourcc.ends_with("24") {
            let color = |x, y| self.value(x, y).map(|value| (value * 255.0).round() as u8);
            return Picture::from_fn(self.width, self.height, color);
        }
        let (red, blue) = if self.is_blue_first() { (2, 0) } else { (0, 2) };
        Picture::from_fn(self.width, self.height, |x, y| {
            let pixel = &self.bytes[(y as usize * self.width as usize + x as usize) * 4..];
            [pixel[red], pixel[1], pixel[blue]]
        })
    }

    /// DRM names channels from the high bits down, so `XR24` has blue in its first byte.
    fn is_blue_first(&self) -> bool {
        &self.fourcc[1..2] == "R"
    }
}

impl fmt::Debug for Pixels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { memory, fourcc, width, height, .. } = self;
        let middle = self.value(width / 2, height / 2);
        write!(f, "{width}x{height} {fourcc} in {memory:?} with {middle:.2?} in the middle")
    }
}

fn bytes_per_pixel(fourcc: &str) -> usize {
    if fourcc.ends_with("4H") { 8 } else { 4 }
}
