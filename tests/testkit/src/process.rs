//! What a running process holds and does, read from `/proc`.

use std::fs;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use crate::wait::wait_until;

/// A running process, by id.
#[derive(Clone, Copy, Debug)]
pub struct Process(pub u32);

impl Process {
    /// How many files it has open.
    pub fn fds(self) -> usize {
        self.entries("fd").len()
    }

    /// How many threads it has.
    pub fn threads(self) -> usize {
        self.entries("task").len()
    }

    /// How many mappings of memory or files it has.
    pub fn mappings(self) -> usize {
        fs::read_to_string(self.path("maps")).unwrap().lines().count()
    }

    /// A figure from its `status` file, such as `RssAnon` or `VmHWM`, in bytes.
    pub fn memory(self, name: &str) -> u64 {
        1024 * field(&fs::read_to_string(self.path("status")).unwrap(), name).unwrap()
    }

    /// How often its living threads have been switched out: once at least for each wake-up.
    pub fn wake_ups(self) -> u64 {
        let switches = |task: PathBuf| {
            let status = fs::read_to_string(task.join("status")).ok()?;
            let voluntary = field(&status, "voluntary_ctxt_switches")?;
            Some(voluntary + field(&status, "nonvoluntary_ctxt_switches")?)
        };
        self.entries("task").into_iter().filter_map(switches).sum()
    }

    /// The processor time it has used, in the kernel's ticks of 10 ms.
    pub fn cpu_ticks(self) -> u64 {
        let stat = fs::read_to_string(self.path("stat")).unwrap();
        let after_name = stat.rsplit_once(") ").unwrap().1;
        after_name.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    /// Waits until a third of a second passes in which no thread runs. A busy loop never gets there.
    #[track_caller]
    pub fn wait_until_asleep(self) {
        wait_until("the process to fall asleep", || {
            let before = (self.wake_ups(), self.cpu_ticks());
            thread::sleep(Duration::from_millis(333));
            before == (self.wake_ups(), self.cpu_ticks())
        });
    }

    fn path(self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.0).into()
    }

    fn entries(self, folder: &str) -> Vec<PathBuf> {
        fs::read_dir(self.path(folder)).unwrap().flatten().map(|entry| entry.path()).collect()
    }
}

fn field(status: &str, name: &str) -> Option<u64> {
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    line.split_whitespace().next()?.parse().ok()
}
