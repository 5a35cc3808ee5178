//! Keeps a [`Library`] current for each list of paths in use, and knows which files have failed.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::Interest;

use super::library::Library;
use super::order::Pool;
use super::scan::{Roots, Scan, scan};
use crate::config::Order;
use crate::disk::{Changes, Errand, Evented};
use crate::task::sleep_until;

/// The least wait between a change and its scan, so that a burst of changes costs one.
const SETTLE: Duration = Duration::from_millis(100);
/// A scan this quick is worth waiting for, to pick from the folder as it is now.
const QUICK: Duration = Duration::from_millis(100);
/// A scan that has taken this long may never end.
const HUNG: Duration = Duration::from_secs(10);
/// Dropping a library of this many pictures frees enough memory to be worth handing back.
const LARGE: usize = 5000;

/// What is known about the pictures on disk.
#[derive(Default)]
pub struct Catalog {
    shelves: HashMap<Roots, Shelf>,
    empty: Library,
    /// Files that would not load. Each is forgiven when it changes.
    failed: HashSet<PathBuf>,
    /// How often each file was rewritten while it was in use.
    revisions: HashMap<PathBuf, u64>,
    in_use: Vec<PathBuf>,
    /// Signals mounts and unmounts, of which inotify knows only the second.
    mounts: Option<Evented<File>>,
}

/// One library, and the watching and scanning that keep it current.
#[derive(Default)]
struct Shelf {
    library: Option<Library>,
    changes: Option<Changes>,
    /// The scan under way, and when it began.
    scan: Option<(Errand<Scan>, Instant)>,
    rescan_at: Option<Instant>,
    last_took: Duration,
    blind: bool,
    troubles: BTreeSet<String>,
}

impl Catalog {
    /// Keeps libraries for exactly `wanted`, and tracks rewrites of the files `in_use`.
    pub fn keep(&mut self, mut wanted: HashSet<Roots>, in_use: Vec<PathBuf>) {
        for (_, shelf) in self.shelves.extract_if(|roots, _| !wanted.contains(roots)) {
            if let Some(library) = &shelf.library {
                self.failed.retain(|path| library.search(path).is_err());
            }
            Errand::start("unwatch", move || drop(shelf));
        }
        wanted.retain(|roots| !roots.paths.is_empty());
        if wanted.is_empty() {
            self.mounts = None;
        } else if self.mounts.is_none() {
            let table = File::open("/proc/self/mountinfo");
            self.mounts = table.and_then(|t| Evented::new(t, Interest::PRIORITY)).ok();
        }
        for roots in wanted {
            self.shelves.entry(roots).or_insert_with_key(|roots| {
                let mut shelf = Shelf::default();
                shelf.start_scan(roots);
                shelf
            });
        }
        self.in_use = in_use;
    }

    /// The pictures under `roots`; `None` stands for paths that are not known yet.
    pub fn pool(&self, roots: Option<&Roots>, order: Order) -> Pool<'_> {
        let library = roots.and_then(|roots| match self.shelves.get(roots) {
            Some(shelf) => shelf.library.as_ref(),
            None => roots.paths.is_empty().then_some(&self.empty),
        });
        Pool { library, failed: &self.failed, order }
    }

    /// Starts the scan that a change has called for at once, if it is a quick one.
    pub fn hurry(&mut self, roots: &Roots) {
        let Some(shelf) = self.shelves.get_mut(roots) else { return };
        if shelf.changes.as_ref().is_some_and(Changes::any) {
            shelf.mark_stale();
        }
        if shelf.rescan_at.is_some() && shelf.scan.is_none() && shelf.last_took < QUICK {
            shelf.start_scan(roots);
        }
    }

    /// Whether a pick should wait for a scan: the first, or a quick one.
    pub fn is_awaited(&self, roots: &Roots) -> bool {
        match self.shelves.get(roots) {
            Some(shelf) => shelf.scan.is_some() && shelf.last_took < QUICK,
            None => !roots.paths.is_empty(),
        }
    }

    /// Whether the scan that a pick would wait for seems to be stuck.
    pub fn is_hung(&self, roots: &Roots) -> bool {
        let scan = self.shelves.get(roots).and_then(|shelf| shelf.scan.as_ref());
        self.is_awaited(roots) && scan.is_some_and(|(_, began)| began.elapsed() >= HUNG)
    }

    /// Looks again at folders whose changes bring no events.
    pub fn revisit(&mut self, roots: &Roots) {
        if let Some(shelf) = self.shelves.get_mut(roots).filter(|shelf| shelf.blind) {
            shelf.mark_stale();
        }
    }

    /// Gives every file another chance, and looks at every folder again.
    pub fn start_afresh(&mut self) {
        self.failed.clear();
        self.shelves.values_mut().for_each(Shelf::mark_stale);
    }

    pub fn fail(&mut self, path: &Path) {
        self.failed.insert(path.to_owned());
    }

    pub fn forgive(&mut self, path: &Path) {
        self.failed.remove(path);
    }

    pub fn has_failed(&self, path: &Path) -> bool {
        self.failed.contains(path)
    }

    pub fn revision(&self, path: &Path) -> u64 {
        self.revisions.get(path).copied().unwrap_or(0)
    }

    /// Resolves when a scan has ended, or has come to seem stuck. Cancel-safe.
    pub async fn changed(&mut self) {
        loop {
            let idle = self.shelves.values().filter(|shelf| shelf.scan.is_none());
            let rescan_at = idle.filter_map(|shelf| shelf.rescan_at).min();
            let scans = self.shelves.values().filter_map(|shelf| shelf.scan.as_ref());
            let limits = scans.map(|(_, began)| *began + HUNG);
            let hung_at = limits.filter(|limit| *limit > Instant::now()).min();
            let Self { shelves, mounts, .. } = self;
            tokio::select! {
                event = std::future::poll_fn(|context| poll_shelves(shelves, context)) => {
                    if let Some((roots, scan)) = event {
                        return self.take_in(&roots, scan);
                    }
                }
                () = mounted(mounts.as_ref()) => shelves.values_mut().for_each(Shelf::mark_stale),
                () = sleep_until(hung_at) => return,
                () = sleep_until(rescan_at) => {
                    for (roots, shelf) in shelves {
                        if shelf.scan.is_none() && shelf.rescan_at == rescan_at {
                            shelf.start_scan(roots);
                        }
                    }
                }
            }
        }
    }

    fn take_in(&mut self, roots: &Roots, scan: Option<Scan>) {
        let Some(shelf) = self.shelves.get_mut(roots) else { return };
        let Some(Scan { library, watch, blind, troubles }) = scan else {
            // The thread could not start. Try again when a picture is next wanted.
            shelf.library.get_or_insert_default();
            shelf.blind = true;
            return;
        };
        for trouble in troubles.difference(&shelf.troubles).take(10) {
            tracing::warn!("{trouble}");
        }
        if let Some(old) = &shelf.library {
            let differs = |path: &Path| old.stamp(path) != library.stamp(path);
            let is_rewritten = |path: &&PathBuf| differs(path) && library.stamp(path).is_some();
            for path in self.in_use.iter().filter(is_rewritten) {
                *self.revisions.entry(path.clone()).or_default() += 1;
            }
            self.revisions.retain(|path, _| self.in_use.contains(path));
            let is_missed =
                |path: &PathBuf| self.in_use.contains(path) && library.stamp(path).is_none();
            self.failed.retain(|path| !differs(path) || is_missed(path));
        }
        if shelf.library.replace(library).is_some_and(|old| old.entries().len() > LARGE) {
            crate::process::release_heap();
        }
        shelf.changes = watch.listen();
        (shelf.blind, shelf.troubles) = (blind, troubles);
    }
}

impl Shelf {
    /// Waiting longer after a slow scan keeps a busy, large folder from taking a whole core.
    fn mark_stale(&mut self) {
        let wait = (self.last_took * 4).clamp(SETTLE, HUNG);
        self.rescan_at.get_or_insert_with(|| Instant::now() + wait);
    }

    fn start_scan(&mut self, roots: &Roots) {
        let (roots, spent) = (roots.clone(), self.changes.take());
        let errand = Errand::start("scan", move || {
            drop(spent);
            scan(&roots)
        });
        self.scan = Some((errand, Instant::now()));
        self.rescan_at = None;
    }
}

/// Ready with a scan that has ended, or with `None` when a shelf has gone stale.
fn poll_shelves(
    shelves: &mut HashMap<Roots, Shelf>,
    context: &mut Context<'_>,
) -> Poll<Option<(Roots, Option<Scan>)>> {
    for (roots, shelf) in shelves {
        if let Some((errand, began)) = &mut shelf.scan
            && let Poll::Ready(scan) = Pin::new(errand).poll(context)
        {
            shelf.last_took = began.elapsed();
            shelf.scan = None;
            return Poll::Ready(Some((roots.clone(), scan)));
        }
        let watching = shelf.changes.as_ref().filter(|_| shelf.rescan_at.is_none());
        if watching.is_some_and(|changes| changes.poll(context).is_ready()) {
            shelf.mark_stale();
            return Poll::Ready(None);
        }
    }
    Poll::Pending
}

async fn mounted(table: Option<&Evented<File>>) {
    if let Some(table) = table
        && let Ok(mut ready) = table.ready(Interest::PRIORITY).await
    {
        return ready.clear_ready();
    }
    std::future::pending().await
}
