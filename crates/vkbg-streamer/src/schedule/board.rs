//! Where callers, readers and the upload worker meet: moves requests from the table to the ring.
//!
//! The table's lock is held only to move entries. Pixels, textures and callbacks are dropped
//! outside it.

use std::cmp::Reverse;
use std::sync::Arc;

use parking_lot::Mutex;

use super::line::Rank;
use super::ready::Mailbox;
use super::ring::{Claim, Ring};
use super::signal::Signal;
use super::table::{Entry, Step, Table};
use crate::error::{Error, Result};
use crate::read::Load;
use crate::request::Callback;
use crate::upload::Upload;
use crate::{Sequence, Texture};

/// The answer to a worker that asks for work.
pub(super) enum Next<T> {
    Work(Sequence, T),
    /// There is work, but not for so many readers at once.
    Crowded,
    Nothing,
    Closed,
}

pub(crate) struct Board {
    ring: Ring<Texture>,
    table: Mutex<Table>,
    pub(super) dispatcher: Signal,
    pub uploader: Signal,
}

impl Board {
    pub fn new(ring_size: usize) -> Self {
        let (table, dispatcher, uploader) = Default::default();
        Self { ring: Ring::new(ring_size), table, dispatcher, uploader }
    }

    pub fn add(&self, step: Step, priority: i32, callback: Option<Callback>) -> Sequence {
        let worker = self.worker_for(&step);
        let mut table = self.table.lock();
        table.last += 1;
        let sequence = Sequence(table.last);
        if !table.closed {
            let rank = Rank { level_side: 0, priority: Reverse(priority), sequence };
            table.insert(Entry { rank, step: Some(step), callback, waiter: None });
        }
        drop(table);
        worker.raise();
        sequence
    }

    /// Puts a request that a thread was working on back in line, unless it has been cancelled.
    pub(super) fn advance(&self, sequence: Sequence, step: Step) {
        let (worker, level_side) = (self.worker_for(&step), step.level_side());
        let mut step = Some(step);
        self.table.lock().update(sequence, |entry| {
            (entry.step, entry.rank.level_side) = (step.take(), level_side);
        });
        worker.raise();
    }

    fn worker_for(&self, step: &Step) -> &Signal {
        match step {
            Step::Read(_) => &self.dispatcher,
            Step::Upload(_) => &self.uploader,
        }
    }

    fn wake_workers(&self) {
        self.dispatcher.raise();
        self.uploader.raise();
    }

    /// The oldest request, if it waits for this step and only the ring's spare slot can take it.
    fn shut_out(&self, table: &Table, waits_for: impl Fn(&Step) -> bool) -> Option<Rank> {
        let Entry { rank, step, .. } = table.oldest_unawaited()?;
        (step.as_ref().is_some_and(waits_for) && self.ring.has_shut_out(rank.sequence.0))
            .then_some(*rank)
    }

    /// The next request to read, given those being read. Past `decoders` at once, only a request
    /// that is more urgent than all of them starts, so that it need not wait for a prefetch.
    pub(super) fn next_read(&self, busy: &[Sequence], decoders: usize) -> Next<Load> {
        let mut table = self.table.lock();
        if table.closed {
            return Next::Closed;
        }
        let first = table.unread.first().filter(|&rank| table.read.has_room_for(rank, decoders));
        let passing = table.unread.first_direct().filter(|_| table.read.all_need_slots());
        let shut_out = || self.shut_out(&table, |step| matches!(step, Step::Read(_)));
        let Some(rank) = first.or(passing).or_else(shut_out) else { return Next::Nothing };
        let mut rivals = busy.iter().filter_map(|sequence| table.entries.get(sequence));
        let urgent = rivals.all(|rival| rank.priority < rival.rank.priority);
        if busy.len() >= if urgent { 2 * decoders } else { decoders } {
            return Next::Crowded;
        }
        match table.update(rank.sequence, |entry| entry.step.take()) {
            Some(Some(Step::Read(load))) => Next::Work(rank.sequence, load),
            _ => unreachable!("the unread line holds only requests to be read"),
        }
    }

    /// The next request to upload, with its slot if it needs one.
    pub(super) fn next_upload(&self) -> Next<(Option<Claim>, Result<Upload>)> {
        let mut table = self.table.lock();
        if table.closed {
            return Next::Closed;
        }
        let Some(first) = table.read.first() else { return Next::Nothing };
        let direct = table.read.first_direct();
        let in_ring = || Some((first, Some(self.ring.claim(first.sequence.0)?)));
        let in_spare = || {
            let rank = self.shut_out(&table, |step| matches!(step, Step::Upload(_)))?;
            Some((rank, Some(self.ring.claim_spare(rank.sequence.0)?)))
        };
        let slotless = direct.map(|rank| (rank, None));
        let chosen =
            if direct == Some(first) { slotless } else { in_ring().or(slotless).or_else(in_spare) };
        let Some((rank, claim)) = chosen else { return Next::Nothing };
        let Some(Some(Step::Upload(upload))) =
            table.update(rank.sequence, |entry| entry.step.take())
        else {
            unreachable!("the read line holds only requests to be uploaded");
        };
        let room_was_made = table.unread.first().is_some();
        drop(table);
        if room_was_made {
            self.dispatcher.raise();
        }
        Next::Work(rank.sequence, (claim, upload))
    }

    /// Delivers the outcome, and gives the request's callback. `None` if it had been cancelled.
    pub(super) fn finish(
        &self,
        sequence: Sequence,
        mut claim: Option<Claim>,
        outcome: Result<Texture>,
    ) -> Option<Option<Callback>> {
        let mut table = self.table.lock();
        let entry = table.remove(sequence);
        let mut outcome = Some(outcome);
        if entry.as_ref().is_some_and(|entry| entry.waiter.is_none()) {
            match (outcome.take(), claim.take()) {
                (Some(Ok(texture)), Some(slot)) => self.ring.publish(slot, texture),
                (Some(Err(error)), slot) => {
                    slot.iter().for_each(|slot| self.ring.fail(slot));
                    table.keep_error(sequence, error);
                    claim = slot;
                }
                _ => unreachable!("a texture that nobody awaits has a slot"),
            }
        }
        self.release(claim);
        // With this one gone, another is the oldest.
        let more_to_read = table.unread.first().is_some();
        drop(table);
        if more_to_read {
            self.dispatcher.raise();
        }
        let Entry { waiter, callback, .. } = entry?;
        if let Some((waiter, outcome)) = waiter.zip(outcome) {
            waiter.deliver(outcome);
        }
        Some(callback)
    }

    pub(super) fn release(&self, claim: Option<Claim>) {
        if let Some(slot) = claim {
            self.ring.release(slot);
            self.uploader.raise();
        }
    }

    /// The texture, or `None` while the request is unfinished.
    pub fn take(&self, sequence: Sequence) -> Result<Option<Texture>> {
        self.take_or_await(sequence, None)
    }

    /// As [`Self::take`], but an unfinished request will go to `waiter` and need no slot.
    pub(super) fn take_or_await(
        &self,
        sequence: Sequence,
        waiter: Option<&Arc<Mailbox>>,
    ) -> Result<Option<Texture>> {
        // A request enters the ring under this lock, so it is found in one place or the other.
        let mut table = self.table.lock();
        let Some(entry) = table.entries.get(&sequence) else {
            let absence = table.errors.remove(&sequence).unwrap_or_else(|| table.absence(sequence));
            drop(table);
            return self.take_ready(sequence).map(Some).ok_or(absence);
        };
        if let Some(waiter) = waiter {
            if entry.waiter.is_some() {
                return Err(Error::NoTexture(sequence));
            }
            table.update(sequence, |entry| entry.waiter = Some(waiter.clone()));
            drop(table);
            self.wake_workers();
        }
        Ok(None)
    }

    pub fn take_ready(&self, sequence: Sequence) -> Option<Texture> {
        let texture = self.ring.take(sequence.0)?;
        // Waking a thread is most of what a render thread pays for a take, so only do it for cause.
        let table = self.table.lock();
        let waiting = [&table.unread, &table.read].map(|line| line.first().is_some());
        drop(table);
        match waiting {
            [false, false] => {}
            [false, true] => self.uploader.raise(),
            [true, _] => self.wake_workers(),
        }
        Some(texture)
    }

    pub fn peek(&self, sequence: Sequence) -> Option<Texture> {
        self.ring.peek(sequence.0)
    }

    /// The requests that are Ready, in no order.
    pub fn ready(&self) -> impl Iterator<Item = Sequence> {
        self.ring.ready().map(Sequence)
    }

    pub fn slot_states(&self) -> Vec<super::SlotState> {
        self.ring.states()
    }

    pub fn pending_count(&self) -> usize {
        self.table.lock().entries.len()
    }

    pub(super) fn priority(&self, sequence: Sequence) -> Option<i32> {
        self.table.lock().entries.get(&sequence).map(|entry| entry.rank.priority.0)
    }

    pub fn set_priority(&self, sequence: Sequence, priority: i32) -> bool {
        let changed = self.table.lock().update(sequence, |entry| entry.rank.priority.0 = priority);
        changed.inspect(|()| self.wake_workers()).is_some()
    }

    /// Forgets a request that is unfinished or has failed.
    pub fn cancel(&self, sequence: Sequence) -> bool {
        let mut table = self.table.lock();
        let (entry, error) = (table.remove(sequence), table.errors.remove(&sequence));
        drop(table);
        let found = entry.is_some() || error.is_some();
        self.dismiss(entry, &Error::Cancelled);
        found
    }

    /// Forgets the unfinished requests before `sequence` that nobody awaits.
    pub fn cancel_before(&self, sequence: Sequence) {
        let mut table = self.table.lock();
        let unawaited = table.entries.range(..sequence).filter(|(_, entry)| entry.waiter.is_none());
        let older: Vec<_> = unawaited.map(|(&older, _)| older).collect();
        let entries: Vec<_> = older.into_iter().filter_map(|older| table.remove(older)).collect();
        drop(table);
        self.dismiss(entries, &Error::Cancelled);
    }

    /// Forgets everything, and tells the workers to stop.
    pub fn close(&self) {
        let mut table = self.table.lock();
        let closed = Table { last: table.last, closed: true, ..Table::default() };
        let old = std::mem::replace(&mut *table, closed);
        drop(table);
        self.dismiss(old.entries.into_values(), &Error::ShutDown);
        self.ready().for_each(|sequence| drop(self.take_ready(sequence)));
        self.wake_workers();
    }

    fn dismiss(&self, entries: impl IntoIterator<Item = Entry>, why: &Error) {
        for entry in entries {
            self.wake_workers();
            if let Some(waiter) = entry.waiter {
                waiter.deliver(Err(why.clone()));
            }
        }
    }
}
