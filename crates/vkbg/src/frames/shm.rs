//! Frames in shared memory.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{FileExt, PermissionsExt};

use memmap2::{Mmap, MmapMut, MmapOptions};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use vkbg_image::{Prepared, Size};

use super::{Frame, Plane, Route};

/// A memfd with room for a frame in tight rows, sealed against resizing.
pub struct Shm {
    file: File,
    size: Size,
    route: Route,
}

impl Shm {
    pub fn new(size: Size, route: Route) -> io::Result<Self> {
        let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
        let shm = Self { file: memfd_create("vkbg-frame", flags)?.into(), size, route };
        shm.file.set_len(shm.stride() as u64 * u64::from(size.height))?;
        // No seal against writes: compositors map a `wl_shm` pool writable, and that would fail.
        // The mode keeps a consumer from opening its read-only descriptor again for writing.
        let seals = SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_SEAL;
        fcntl(&shm.file, FcntlArg::F_ADD_SEALS(seals))?;
        shm.file.set_permissions(Permissions::from_mode(0o400))?;
        Ok(shm)
    }

    fn stride(&self) -> usize {
        self.size.width as usize * self.route.format.bytes_per_pixel()
    }

    /// A frame that is drawn on again and again, and the way to draw on it.
    pub fn into_canvas(self) -> io::Result<(Frame, MmapMut)> {
        // SAFETY: the seals keep the file from shrinking under the mapping. This is our only
        // mapping of it, and the compositor has no reason to write to it.
        let pixels = unsafe { MmapOptions::new().map_mut(&self.file) }?;
        Ok((self.into_frame(), pixels))
    }

    /// A frame of `pixels`, with no GPU involved.
    pub fn from_pixels(pixels: &Prepared, route: Route) -> io::Result<Frame> {
        let shm = Self::new(pixels.size(), route)?;
        pixels.write_to(&mut &shm.file)?;
        Ok(shm.into_frame())
    }

    /// Copies in tight rows from `top` down. The kernel fills fresh pages faster than it can clear
    /// and map them.
    pub fn copy_rows(&self, top: u32, rows: &[u8]) -> io::Result<()> {
        self.file.write_all_at(rows, u64::from(top) * self.stride() as u64)
    }

    pub fn into_frame(self) -> Frame {
        let plane = Plane { stride: self.stride() as u32, offset: 0, fd: self.file.into() };
        Frame::new(self.size, self.route, vec![plane])
    }
}

/// The pixels of a frame in shared memory.
pub fn map(frame: &Frame) -> io::Result<Mmap> {
    // SAFETY: the memfd is sealed against shrinking, and a frame's pixels never change.
    unsafe { MmapOptions::new().map(&frame.planes[0].fd) }
}

/// The same memory through a descriptor that cannot write, with a file position of its own.
pub fn read_only(fd: &OwnedFd) -> io::Result<OwnedFd> {
    Ok(File::open(format!("/proc/self/fd/{}", fd.as_raw_fd()))?.into())
}
