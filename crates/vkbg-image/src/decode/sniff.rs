//! Recognises a file format by its first bytes.

use crate::{ErrorKind, error::Result};

/// How much of a file is looked at.
pub(super) const BYTES: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Jpeg,
    Png,
}

pub(super) fn sniff(head: &[u8]) -> Result<Kind> {
    match head {
        [0xff, 0xd8, 0xff, ..] => Ok(Kind::Jpeg),
        [0x89, b'P', b'N', b'G', ..] => Ok(Kind::Png),
        _ => Err(ErrorKind::NotAnImage),
    }
}
