//! An open regular file.
//!
//! Files are read and never mapped: one that shrinks under a mapping kills the process.

use std::{
    fs::{self, File, Metadata},
    io::BufReader,
    ops::Range,
    os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt},
    path::Path,
};

use nix::fcntl::OFlag;

use crate::{ErrorKind, buffer::Buffer, error::Result};

pub(crate) struct Input {
    file: File,
    metadata: Metadata,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        // Merely opening a device or a FIFO has effects. The flags and the second look are for a
        // file that is swapped for one in between.
        require_regular(&fs::metadata(path)?)?;
        let flags = (OFlag::O_NONBLOCK | OFlag::O_NOCTTY).bits();
        let file = File::options().read(true).custom_flags(flags).open(path)?;
        let metadata = file.metadata()?;
        require_regular(&metadata)?;
        Ok(Self { file, metadata })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// As it was on opening.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    pub fn len(&self) -> u64 {
        self.metadata.len()
    }

    /// The first `count` bytes, or all of a shorter file.
    pub fn head(&self, count: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len().min(count as u64) as usize];
        self.file.read_exact_at(&mut bytes, 0)?;
        Ok(bytes)
    }

    pub fn array<const N: usize>(&self, offset: u64) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.file.read_exact_at(&mut bytes, offset)?;
        Ok(bytes)
    }

    /// Nothing is allocated for a range that is not in the file.
    pub fn read(&self, range: Range<u64>) -> Result<Buffer> {
        if range.start > range.end || range.end > self.len() {
            return Err(ErrorKind::truncated());
        }
        let mut bytes = Buffer::new((range.end - range.start) as usize)?;
        self.file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes)
    }

    pub fn read_all(&self) -> Result<Buffer> {
        self.read(0..self.len())
    }

    /// A stream from the start. Only one may be in use, since they share a position.
    pub fn reader(&self) -> Result<BufReader<File>> {
        let mut file = self.file.try_clone()?;
        std::io::Seek::rewind(&mut file)?;
        Ok(BufReader::with_capacity(64 << 10, file))
    }
}

fn require_regular(metadata: &Metadata) -> Result<()> {
    Err(ErrorKind::NotAFile(match metadata.file_type() {
        kind if kind.is_file() => return Ok(()),
        kind if kind.is_dir() => "a folder",
        kind if kind.is_fifo() => "a FIFO",
        kind if kind.is_socket() => "a socket",
        _ => "a device",
    }))
}
