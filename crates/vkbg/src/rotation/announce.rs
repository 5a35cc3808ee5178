//! Tells the rest of the desktop what is showing: a link for each output, then `on_change`.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, io};

use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::disk::{Errand, Trouble, finished};
use crate::service::private_variables;

/// A program that never exits must not fill the machine with copies of itself.
const MAX_RUNNING: usize = 256;

/// A change on one output.
pub struct Announcement {
    pub output: String,
    /// `None` for a background that is no file.
    pub picture: Option<PathBuf>,
    pub on_change: Vec<OsString>,
}

/// How the link went, and how starting the program did.
type Outcome = (io::Result<()>, Result<(), String>);

/// Makes announcements in order, off the event loop.
pub struct Announcer {
    links: Option<PathBuf>,
    queue: VecDeque<Announcement>,
    under_way: Option<Errand<Outcome>>,
    running: Arc<Semaphore>,
    link_trouble: Trouble,
    launch_trouble: Trouble,
    exit_trouble: Arc<Mutex<Trouble>>,
}

impl Announcer {
    /// Keeps the links in `state_dir/current`.
    pub fn new(state_dir: Option<&Path>, link_trouble: Trouble) -> Self {
        Self {
            links: state_dir.map(|folder| folder.join("current")),
            queue: VecDeque::new(),
            under_way: None,
            running: Arc::new(Semaphore::new(MAX_RUNNING)),
            link_trouble,
            launch_trouble: Trouble::default(),
            exit_trouble: Arc::default(),
        }
    }

    pub fn announce(&mut self, announcement: Announcement) {
        // Behind a hung disk, only the newest changes are worth keeping.
        if self.queue.len() >= MAX_RUNNING {
            self.queue.pop_front();
        }
        self.queue.push_back(announcement);
        self.begin();
    }

    /// Keeps the queue moving. Never resolves; cancel-safe.
    pub async fn work(&mut self) {
        loop {
            if let Some((linked, launched)) = finished(&mut self.under_way).await {
                let links = self.links.as_deref().unwrap_or(Path::new("")).display();
                self.link_trouble.note(
                    linked.map_err(|error| format!("cannot update the links in {links}: {error}")),
                );
                self.launch_trouble.note(launched);
            }
            self.begin();
        }
    }

    fn begin(&mut self) {
        if self.under_way.is_some() {
            return;
        }
        let Some(change) = self.queue.pop_front() else { return };
        let (links, runtime) = (self.links.clone(), Handle::current());
        let (running, trouble) = (self.running.clone(), self.exit_trouble.clone());
        self.under_way = Some(Errand::start("announce", move || {
            let _inside = runtime.enter();
            let linked = links.map_or(Ok(()), |links| link(&links, &change));
            (linked, launch(&change, running, trouble))
        }));
    }
}

/// Replaces the output's link by a rename, so that a reader never finds it missing.
fn link(folder: &Path, change: &Announcement) -> io::Result<()> {
    let link = folder.join(link_name(&change.output));
    let Some(picture) = &change.picture else {
        return if link.is_symlink() { fs::remove_file(link) } else { Ok(()) };
    };
    if link.read_link().is_ok_and(|target| target == *picture) {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    let draft = folder.join(".new");
    if draft.is_symlink() {
        fs::remove_file(&draft)?;
    }
    std::os::unix::fs::symlink(picture, &draft)?;
    fs::rename(draft, link)
}

/// A subscriber can call its output anything; the link must stay one plain name in its folder.
pub fn link_name(output: &str) -> String {
    let name = output[..output.floor_char_boundary(200)].replace(['/', '\0'], "_");
    if name.is_empty() || name.starts_with('.') { format!("_{name}") } else { name }
}

/// Starts `on_change`, and leaves a task to collect its exit status.
fn launch(
    change: &Announcement,
    running: Arc<Semaphore>,
    trouble: Arc<Mutex<Trouble>>,
) -> Result<(), String> {
    let (Some(picture), [program, arguments @ ..]) = (&change.picture, &change.on_change[..])
    else {
        return Ok(());
    };
    let name = format!("on_change: {}", program.display());
    let place = running
        .try_acquire_owned()
        .map_err(|_| format!("{name} is skipped while {MAX_RUNNING} copies of it are running"))?;
    let mut command = tokio::process::Command::new(program);
    command.args(arguments.iter().map(|word| fill_in(word, picture, &change.output)));
    for variable in private_variables() {
        command.env_remove(variable);
    }
    let spawned = command.stdin(Stdio::null()).spawn();
    let mut child = spawned.map_err(|error| format!("{name} cannot be run: {error}"))?;
    tokio::spawn(async move {
        let failure = child.wait().await.ok().filter(|status| !status.success());
        let result = failure.map_or(Ok(()), |status| Err(format!("{name} ended with {status}")));
        trouble.lock().unwrap_or_else(PoisonError::into_inner).note(result);
        drop(place);
    });
    Ok(())
}

/// Replaces `{path}` and `{output}` in one pass, so that braces in a file's name stay as they are.
pub fn fill_in(word: &OsStr, picture: &Path, output: &str) -> OsString {
    let (mut filled, mut rest) = (Vec::new(), word.as_bytes());
    while let [first, after @ ..] = rest {
        if let Some(after) = rest.strip_prefix(b"{path}") {
            filled.extend(picture.as_os_str().as_bytes());
            rest = after;
        } else if let Some(after) = rest.strip_prefix(b"{output}") {
            filled.extend(output.as_bytes());
            rest = after;
        } else {
            filled.push(*first);
            rest = after;
        }
    }
    OsString::from_vec(filled)
}
