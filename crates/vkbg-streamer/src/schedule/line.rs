//! Requests that wait for the same thing, most urgent first.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::Sequence;

/// A place in line. The lesser goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// The longer side of a progressive texture's next level, and 0 for all other work.
    pub level_side: u32,
    pub priority: Reverse<i32>,
    pub sequence: Sequence,
}

#[derive(Default)]
pub(super) struct Line {
    all: BTreeSet<Rank>,
    /// Those that need no slot, and so may pass the others when the ring is full.
    direct: BTreeSet<Rank>,
}

impl Line {
    pub fn insert(&mut self, rank: Rank, direct: bool) {
        self.all.insert(rank);
        if direct {
            self.direct.insert(rank);
        }
    }

    pub fn remove(&mut self, rank: Rank) {
        self.all.remove(&rank);
        self.direct.remove(&rank);
    }

    pub fn first(&self) -> Option<Rank> {
        self.all.first().copied()
    }

    pub fn first_direct(&self) -> Option<Rank> {
        self.direct.first().copied()
    }

    /// Whether a request may be read, if this is the line that it then joins. Decoded pixels are
    /// large, so only a few may wait; an urgent request may pass more than a few, but not many.
    pub fn has_room_for(&self, rank: Rank, few: usize) -> bool {
        self.all.range(..rank).nth(few - 1).is_none() && self.all.len() < 4 * few
    }

    /// Whether the line is held up by a full ring, and not merely by the upload worker's pace.
    pub fn all_need_slots(&self) -> bool {
        self.direct.is_empty()
    }
}
