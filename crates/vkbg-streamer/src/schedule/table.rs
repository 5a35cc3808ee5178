//! The unfinished requests, each in the line for what it needs next, and the uncollected errors.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::line::{Line, Rank};
use super::ready::Mailbox;
use crate::Sequence;
use crate::error::{Error, Result};
use crate::read::Load;
use crate::request::Callback;
use crate::upload::{Content, Upload};

/// A caller that learns of errors by callback may never collect them, so only so many are kept.
const MAX_ERRORS: usize = 1024;

/// What a request needs next.
pub(crate) enum Step {
    Read(Load),
    /// An error goes this way too, so that the upload worker runs every callback.
    Upload(Result<Upload>),
}

impl Step {
    pub fn level_side(&self) -> u32 {
        match self {
            Self::Read(Load { growth: Some(growth), .. }) => growth.next_side(),
            Self::Upload(Ok(Upload { content: Content::Levels(levels), .. })) => {
                levels.growth.next_side()
            }
            _ => 0,
        }
    }
}

pub(super) struct Entry {
    pub rank: Rank,
    /// `None` while a thread works on it.
    pub step: Option<Step>,
    pub callback: Option<Callback>,
    pub waiter: Option<Arc<Mailbox>>,
}

impl Entry {
    fn is_direct(&self) -> bool {
        self.waiter.is_some() || matches!(self.step, Some(Step::Upload(Err(_))))
    }
}

#[derive(Default)]
pub(super) struct Table {
    pub last: u64,
    pub entries: BTreeMap<Sequence, Entry>,
    pub unread: Line,
    pub read: Line,
    pub errors: BTreeMap<Sequence, Error>,
    pub closed: bool,
}

impl Table {
    pub fn insert(&mut self, entry: Entry) {
        match entry.step {
            Some(Step::Read(_)) => self.unread.insert(entry.rank, entry.is_direct()),
            Some(Step::Upload(_)) => self.read.insert(entry.rank, entry.is_direct()),
            None => {}
        }
        self.entries.insert(entry.rank.sequence, entry);
    }

    pub fn remove(&mut self, sequence: Sequence) -> Option<Entry> {
        let entry = self.entries.remove(&sequence)?;
        self.unread.remove(entry.rank);
        self.read.remove(entry.rank);
        Some(entry)
    }

    /// Changes an entry, and puts it in the line and the place where it then belongs.
    pub fn update<T>(
        &mut self,
        sequence: Sequence,
        change: impl FnOnce(&mut Entry) -> T,
    ) -> Option<T> {
        let mut entry = self.remove(sequence)?;
        let result = change(&mut entry);
        self.insert(entry);
        Some(result)
    }

    /// The oldest request that needs a slot.
    pub fn oldest_unawaited(&self) -> Option<&Entry> {
        self.entries.values().find(|entry| entry.waiter.is_none())
    }

    pub fn keep_error(&mut self, sequence: Sequence, error: Error) {
        self.errors.insert(sequence, error);
        if self.errors.len() > MAX_ERRORS {
            self.errors.pop_first();
        }
    }

    pub fn absence(&self, sequence: Sequence) -> Error {
        if self.closed { Error::ShutDown } else { Error::NoTexture(sequence) }
    }
}
