//! Finds the pictures under a list of paths, and watches what it has read. Blocks.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sys::statfs::{self, FsType};

use super::hash;
use super::library::{Builder, Library, is_passed_over};
use crate::disk::Watch;

/// What to scan.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Roots {
    pub paths: Vec<PathBuf>,
    pub recursive: bool,
}

/// What a scan found.
pub struct Scan {
    pub library: Library,
    pub watch: Watch,
    /// Some changes will bring no event: a network mount, or too many folders to watch.
    pub blind: bool,
    /// Warnings for the user.
    pub troubles: BTreeSet<String>,
}

/// Reads `roots`. Never fails: what cannot be read is left out, and named in the troubles.
pub fn scan(roots: &Roots) -> Scan {
    let mut walk = Walk {
        builder: Builder::default(),
        watch: Watch::new(),
        recursive: roots.recursive,
        folders: VecDeque::new(),
        visited: HashSet::new(),
        remote: false,
        troubles: BTreeSet::new(),
    };
    for root in &roots.paths {
        walk.root(root);
    }
    while let Some(folder) = walk.folders.pop_front() {
        if let Err(error) = walk.folder(&folder) {
            walk.troubles.insert(format!("cannot read {}: {error}", folder.display()));
        }
    }

    let Walk { builder, watch, remote, mut troubles, .. } = walk;
    let library = builder.finish();
    if library.entries().is_empty() && troubles.is_empty() {
        let hint = if roots.recursive { "" } else { " (recursive = false leaves subfolders out)" };
        let paths: Vec<_> = roots.paths.iter().map(|path| path.to_string_lossy()).collect();
        troubles.insert(format!("no pictures in {}{hint}; waiting for some", paths.join(", ")));
    }
    if watch.is_exhausted() {
        troubles.insert(
            "cannot watch every folder, so new pictures are found only at each change; \
             raise the fs.inotify limits with sysctl"
                .into(),
        );
    }
    Scan { library, blind: remote || watch.is_exhausted(), watch, troubles }
}

/// Whether the name alone is reason enough to try the file as a picture.
pub fn is_named_like_a_picture(path: &Path) -> bool {
    const EXTENSIONS: &[&str] = &[
        "jpg", "jpeg", "png", "webp", "avif", "jxl", "tif", "tiff", "bmp", "qoi", "gif", "svg",
        "hdr", "exr", "dds", "ktx2",
    ];
    path.extension()
        .is_some_and(|ext| EXTENSIONS.iter().any(|known| ext.eq_ignore_ascii_case(known)))
}

struct Walk {
    builder: Builder,
    watch: Watch,
    recursive: bool,
    /// Still to be read. Links go last, so that a folder is known by its real name if it has one.
    folders: VecDeque<PathBuf>,
    /// Device and inode of each folder read, which is what ends a loop of links.
    visited: HashSet<(u64, u64)>,
    remote: bool,
    troubles: BTreeSet<String>,
}

impl Walk {
    fn root(&mut self, path: &Path) {
        self.watch.route(path);
        match fs::metadata(path) {
            Ok(metadata) if metadata.is_dir() => self.folders.push_back(path.to_owned()),
            // Named by the user, so if it is no picture, loading it will tell them why.
            Ok(metadata) => self.add(path, &metadata),
            Err(error) => {
                self.troubles.insert(format!("cannot read {}: {error}", path.display()));
            }
        }
    }

    fn folder(&mut self, folder: &Path) -> std::io::Result<()> {
        let metadata = fs::metadata(folder)?;
        if !self.visited.insert((metadata.dev(), metadata.ino())) {
            return Ok(());
        }
        self.watch.folder(folder);
        self.remote = self.remote || is_remote(folder);
        let entries = fs::read_dir(folder)?;
        self.builder.list(folder);
        for entry in entries {
            let entry = entry?;
            if is_passed_over(entry.file_name().as_bytes()) {
                continue;
            }
            let path = entry.path();
            let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
            match if is_link { fs::metadata(&path) } else { entry.metadata() } {
                Ok(found) if found.is_dir() && self.recursive => match is_link {
                    true => self.folders.push_back(path),
                    false => self.folders.push_front(path),
                },
                Ok(found) if found.is_file() && found.len() > 0 && may_be_a_picture(&path) => {
                    self.add(&path, &found);
                }
                Err(_) if is_link => self.watch.route(&path),
                _ => {}
            }
        }
        Ok(())
    }

    fn add(&mut self, path: &Path, file: &Metadata) {
        let nanoseconds =
            |seconds: i64, rest| seconds.saturating_mul(1_000_000_000).saturating_add(rest);
        let modified = nanoseconds(file.mtime(), file.mtime_nsec());
        let changed = nanoseconds(file.ctime(), file.ctime_nsec());
        let facts = [file.ino(), file.len(), modified as u64, changed as u64];
        let stamp = facts.into_iter().fold(0, |stamp, fact| hash::mix(stamp ^ fact));
        self.builder.add(path, modified, stamp as u32);
    }
}

/// Only oddly named files are opened, which keeps a large scan quick. A format that is known but
/// unsupported stays in, so that loading it names the format.
fn may_be_a_picture(path: &Path) -> bool {
    is_named_like_a_picture(path)
        || !vkbg_image::probe(path).is_err_and(|error| error.is_not_an_image())
}

/// Whether another machine can change the folder unseen.
fn is_remote(folder: &Path) -> bool {
    const CIFS: FsType = FsType(0xff53_4d42_u32 as _);
    const SMB2: FsType = FsType(0xfe53_4d42_u32 as _);
    const REMOTE: [FsType; 4] = [statfs::NFS_SUPER_MAGIC, statfs::FUSE_SUPER_MAGIC, CIFS, SMB2];
    statfs::statfs(folder).is_ok_and(|found| REMOTE.contains(&found.filesystem_type()))
}
