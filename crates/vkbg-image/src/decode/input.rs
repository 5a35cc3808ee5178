//! An open regular file.
//!
//! Files are read and never mapped: one that shrinks under a mapping kills the process.

use std::{
    fs::{self, File, Metadata},
    io::BufReader,
    os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt},
    path::Path,
};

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
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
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

    pub fn read_all(&self) -> Result<Buffer> {
        let mut bytes = Buffer::new(self.len() as usize)?;
        self.file.read_exact_at(&mut bytes, 0)?;
        Ok(bytes)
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
