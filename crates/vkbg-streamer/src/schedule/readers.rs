//! Starts a thread for each file to be read, a few at a time.
//!
//! A read from a dead network mount can neither be interrupted nor joined. So readers hold
//! nothing of the GPU's, nobody waits for them to end, and one that has stalled is not counted.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::board::Next;
use super::{Board, Step};
use crate::error::{Error, Result};
use crate::read::{Load, Reading};
use crate::{Sequence, thread};

/// A reader that has used no processor time for this long has stalled.
const PATIENCE: Duration = Duration::from_millis(200);
/// With so many stalled, further requests wait for one to come back.
const MAX_READERS: usize = 256;

struct Reader {
    sequence: Sequence,
    thread: JoinHandle<()>,
    done: Arc<AtomicBool>,
    looked: Instant,
    cpu_time: Option<Duration>,
    stalled: bool,
}

impl Reader {
    fn start(
        board: &Arc<Board>,
        reading: &Arc<Reading>,
        sequence: Sequence,
        load: Load,
    ) -> Result<Self> {
        let done = Arc::new(AtomicBool::new(false));
        let thread = thread::spawn("vkbg-read", {
            let (board, reading, done) = (board.clone(), reading.clone(), done.clone());
            move || {
                let upload = catch_unwind(AssertUnwindSafe(|| reading.read(load)));
                let upload = upload.unwrap_or(Err(Error::Panicked));
                let fresh =
                    upload.as_ref().map(|upload| upload.content.to_cache()).unwrap_or_default();
                board.advance(sequence, Step::Upload(upload));
                reading.store(fresh);
                done.store(true, Ordering::Release);
                board.dispatcher.raise();
            }
        })?;
        Ok(Self { sequence, thread, done, looked: Instant::now(), cpu_time: None, stalled: false })
    }

    fn check_progress(&mut self) {
        if self.looked.elapsed() >= PATIENCE {
            let cpu_time = thread::cpu_time(&self.thread);
            self.stalled = cpu_time == self.cpu_time;
            (self.cpu_time, self.looked) = (cpu_time, Instant::now());
        }
    }
}

/// Runs until the board closes. It wakes by the clock only while requests wait for a reader.
pub(crate) fn dispatch(board: &Arc<Board>, reading: &Arc<Reading>, decoders: usize) {
    thread::defer_to_wakers();
    let mut readers: Vec<Reader> = Vec::new();
    loop {
        readers.retain(|reader| !reader.done.load(Ordering::Acquire));
        readers.iter_mut().for_each(Reader::check_progress);
        let counts = |reader: &&Reader| !reader.stalled || readers.len() >= MAX_READERS;
        let busy: Vec<_> = readers.iter().filter(counts).map(|reader| reader.sequence).collect();
        match board.next_read(&busy, decoders) {
            Next::Work(sequence, load) => match Reader::start(board, reading, sequence, load) {
                Ok(reader) => readers.push(reader),
                Err(error) => board.advance(sequence, Step::Upload(Err(error))),
            },
            Next::Crowded => board.dispatcher.wait_at_most(PATIENCE),
            Next::Nothing => board.dispatcher.wait(),
            Next::Closed => return,
        }
    }
}
