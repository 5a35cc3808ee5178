//! A scan's compressed bytes: all in memory, or a window that slides over the file.

use std::{borrow::Cow, os::unix::fs::FileExt};

use libjpeg_turbo_rs::decode::bitstream::{BitReader, BitReaderState};

use crate::{ErrorKind, decode::Input, error::Result};

const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];

/// The most that a block can take: 64 codes of 32 bits, with every byte escaped.
const MAX_BLOCK_BYTES: usize = 512;

pub(super) struct Coded<'a> {
    window: Cow<'a, [u8]>,
    state: BitReaderState,
    /// The file and the offset in it of what follows the window, if anything does.
    rest: Option<(&'a Input, u64)>,
}

impl<'a> Coded<'a> {
    /// The scan at `offset`, in a file of which `head` is the start or all.
    pub fn new(head: &'a [u8], offset: usize, file: Option<&'a Input>) -> Self {
        let read = head.len() as u64;
        let rest = file.filter(|file| file.len() > read).map(|file| (file, read));
        Self { window: head[offset..].into(), state: BitReader::new(&[]).state(), rest }
    }

    /// Lets `decode` read up to `blocks` blocks.
    #[inline(always)]
    pub fn read(
        &mut self,
        blocks: usize,
        decode: impl FnOnce(&mut BitReader<'_>) -> Result<()>,
    ) -> Result<()> {
        self.slide(blocks * MAX_BLOCK_BYTES)?;
        let mut bits = BitReader::resume_windowed(&self.window, self.state, true);
        let decoded = decode(&mut bits);
        self.state = bits.state();
        if bits.insufficient_data() { Err(ErrorKind::truncated()) } else { decoded }
    }

    /// Whether the end-of-image marker is still to come.
    pub fn has_end(&mut self) -> Result<bool> {
        loop {
            let unread = self.window.get(self.state.pos..).unwrap_or_default();
            let found = unread.windows(2).rev().any(|pair| pair == END_OF_IMAGE);
            if found || self.rest.is_none() {
                return Ok(found);
            }
            self.state.pos = self.window.len().saturating_sub(1);
            self.slide(1 << 20)?;
        }
    }

    /// Makes sure that `needed` unread bytes are in the window, if the file has them.
    fn slide(&mut self, needed: usize) -> Result<()> {
        let Some((file, offset)) =
            self.rest.filter(|_| self.window.len() < self.state.pos + needed)
        else {
            return Ok(());
        };
        let window = self.window.to_mut();
        window.drain(..std::mem::take(&mut self.state.pos));
        let (kept, count) = (window.len(), (file.len() - offset).min(2 * needed as u64));
        window.resize(kept + count as usize, 0);
        file.file().read_exact_at(&mut window[kept..], offset)?;
        self.rest = (offset + count < file.len()).then_some((file, offset + count));
        Ok(())
    }
}
