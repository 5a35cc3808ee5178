//! Lets the TIFF codec read palette images, which it refuses, by showing it their indices as grey.

use std::io::{self, Read, Seek, SeekFrom};

use crate::decode::Input;

const PHOTOMETRIC: u16 = 262;
const BLACK_IS_ZERO: u8 = 1;
const PALETTE: u16 = 3;

/// A file in which the photometric tag never says "palette".
pub(super) struct Patched<R> {
    file: R,
    position: u64,
    /// Where the low byte of the tag's value is, if it does say so.
    patch: Option<u64>,
}

impl<R> Patched<R> {
    /// `file` reads `input`, and is at its start.
    pub fn new(file: R, input: &Input) -> Self {
        Self { file, position: 0, patch: find_palette_tag(input) }
    }

    pub fn has_palette(&self) -> bool {
        self.patch.is_some()
    }
}

/// Looks through the first directory of a classic TIFF.
fn find_palette_tag(input: &Input) -> Option<u64> {
    let big_endian = input.array(0).ok()? == *b"MM";
    let short = |offset| {
        input.array(offset).ok().map(if big_endian {
            u16::from_be_bytes
        } else {
            u16::from_le_bytes
        })
    };
    let long = |offset| {
        input.array(offset).ok().map(if big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        })
    };
    let directory = u64::from(long(4).filter(|_| short(2) == Some(42))?);
    let mut entries = (0..u64::from(short(directory)?)).map(|index| directory + 2 + 12 * index);
    let value = entries.find(|&entry| short(entry) == Some(PHOTOMETRIC))? + 8;
    (short(value)? == PALETTE).then_some(value + u64::from(big_endian))
}

impl<R: Read> Read for Patched<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(out)?;
        let index = self.patch.and_then(|patch| patch.checked_sub(self.position));
        if let Some(byte) = index.and_then(|index| out[..count].get_mut(index as usize)) {
            *byte = BLACK_IS_ZERO;
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for Patched<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}
