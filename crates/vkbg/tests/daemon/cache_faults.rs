//! A disk cache that is damaged, can't be written, or is cut off in mid-write. It only ever saves
//! time, so none of this may change a pixel.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use vkbg_testkit::compositor::Features;
use vkbg_testkit::{Subscriber, wait_for};

use crate::stage::{SCREEN, Stage, assert_one_warning, picture, picture_at};

const CACHE: &str = ".cache/vkbg";

fn entries(stage: &Stage) -> Vec<PathBuf> {
    let entries = fs::read_dir(stage.home.path(CACHE)).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).collect()
}

#[test]
fn a_damaged_entry_is_made_again() {
    let stage = Stage::new();
    let show_every_commit_right = || {
        let (compositor, mut daemon) = stage.start(Features::default());
        daemon.process().wait_until_asleep();
        assert!(compositor.take_history().iter().all(|scene| scene.picture() == picture(1)));
        assert_eq!(daemon.warnings(), [""; 0]);
        daemon.stop();
    };
    show_every_commit_right();
    let read_all = |paths: &[PathBuf]| Vec::from_iter(paths.iter().map(|p| fs::read(p).unwrap()));
    let paths = entries(&stage);
    let sound = read_all(&paths);
    assert_eq!(sound.len(), 2, "the picture on screen and the next");

    type Damage = fn(&[u8], &[u8]) -> Vec<u8>;
    let damages: [Damage; 4] = [
        |_, _| Vec::new(),
        |own, _| own[..own.len() / 2].into(),
        // After a power cut, a file can have its length and not its contents.
        |own, _| [&own[..4096], &vec![0; own.len() - 4096]].concat(),
        |_, other| other.into(),
    ];
    for damage in damages {
        fs::write(&paths[0], damage(&sound[0], &sound[1])).unwrap();
        fs::write(&paths[1], damage(&sound[1], &sound[0])).unwrap();
        show_every_commit_right();
        assert!(read_all(&paths) == sound, "the entries were not mended");
    }
}

#[test]
fn a_cache_that_cannot_be_written_costs_one_warning() {
    // Neither depends on permissions, which root ignores.
    let obstacles: [fn(&Path); 2] = [
        |path| fs::write(path, "a file, not a folder").unwrap(),
        |path| symlink("an unmounted disk/cache", path).unwrap(),
    ];
    for obstruct in obstacles {
        let stage = Stage::new();
        fs::create_dir(stage.home.path(".cache")).unwrap();
        obstruct(&stage.home.path(CACHE));
        let (compositor, daemon) = stage.start(Features::default());
        for n in [2, 3, 1] {
            stage.advance_to(n, &compositor);
        }
        assert_one_warning(&daemon, CACHE);
    }
}

#[test]
fn the_cache_may_be_deleted_at_any_time() {
    let stage = Stage::new();
    let (compositor, daemon) = stage.start(Features::default());
    daemon.process().wait_until_asleep();
    fs::remove_dir_all(stage.home.path(".cache")).unwrap();
    stage.advance_to(2, &compositor);
    daemon.process().wait_until_asleep();
    assert!(!entries(&stage).is_empty());
    assert_eq!(daemon.warnings(), [""; 0]);
}

#[test]
fn a_kill_in_mid_write_leaves_nothing_that_is_believed() {
    const LARGE: (u32, u32) = (3840, 2160);
    let stage = Stage::new();
    let subscribe = || {
        let daemon = stage.home.daemon(&["--backend", "cpu", "--no-wayland"]).start();
        let subscriber = Subscriber::connect(&stage.home);
        subscriber.subscribe(1, SCREEN, LARGE.0, LARGE.1);
        let frame = subscriber.frame();
        (daemon, subscriber, frame)
    };
    // The write follows the frame, and the kill follows the first sign of it. Nothing can hold
    // the daemon there, so it is tried until a write has really been cut short.
    wait_for("a kill that lands in a write", || {
        _ = fs::remove_dir_all(stage.home.path(CACHE));
        let (mut daemon, _subscriber, _) = subscribe();
        wait_for("a write", || entries(&stage).pop());
        daemon.kill();
        entries(&stage).into_iter().find(|path| path.extension().is_some_and(|e| e == "partial"))
    });
    let (daemon, _subscriber, frame) = subscribe();
    frame.picture().assert_matches(&picture_at(1, LARGE), 0);
    assert_eq!(daemon.warnings(), [""; 0]);
}
