//! Nothing that happens in a folder blanks the screen, stops the rotation or uses up a turn.

use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use vkbg_testkit::wait_until;

use crate::desk::{Desk, color};

fn next<const N: usize>(desk: &Desk) -> [u8; N] {
    [(); N].map(|()| desk.after("next"))
}

#[test]
fn added_renamed_and_deleted_files_are_noticed() {
    let desk = Desk::new([1, 3, 5]);
    let (home, _daemon) = (&desk.home, desk.start_showing(1));
    desk.history();
    fs::rename(home.path("pics/3.png"), home.path("pics/9.png")).unwrap();
    fs::remove_file(home.path("pics/1.png")).unwrap();
    desk.paint("pics/2.png", 2);
    desk.paint("pics/new/deep/7.png", 7);
    desk.wait_for_count(4);
    assert!(desk.history().is_empty(), "the picture on screen changed");
    assert_eq!(next(&desk), [2, 5, 3, 7, 2]);
}

#[test]
fn a_half_copied_file_costs_one_warning_and_shows_once_whole() {
    let desk = Desk::new([1, 3]);
    let bytes = desk.png(2);
    let mut copy = fs::File::create(desk.home.path("pics/2.png")).unwrap();
    copy.write_all(&bytes[..45]).unwrap();
    let daemon = desk.start_showing(1);
    assert_eq!(next(&desk), [3, 1, 3, 1]);
    assert_eq!(daemon.log_lines("2.png").len(), 1);

    copy.write_all(&bytes[45..]).unwrap();
    drop(copy);
    desk.wait_for_count(3);
    assert_eq!(next(&desk), [2, 3]);
}

#[test]
fn only_pictures_count_and_they_are_known_by_content() {
    let desk = Desk::new([1]);
    let home = &desk.home;
    desk.paint("pics/2", 2);
    desk.paint("pics/3.txt", 3);
    for passed_over in [".4.png", ".thumbnails/5.png", "6.png.part", "7.png~"] {
        desk.paint(format!("pics/{passed_over}"), 9);
    }
    home.write("pics/1 notes.txt", "not a picture");
    home.write("pics/1 empty.png", "");
    nix::unistd::mkfifo(&home.path("pics/1 fifo.png"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let daemon = desk.start_showing(1);
    assert_eq!(next(&desk), [2, 3, 1]);
    assert_eq!(home.status()["pictures"], 3);
    assert_eq!(daemon.log_lines("WARN"), [""; 0]);
}

#[test]
fn symlinks_are_followed_and_loops_end() {
    let desk = Desk::new([1]);
    desk.paint("store/2.png", 2);
    desk.paint("album/4.png", 4);
    for (target, link) in [
        ("../store/2.png", "pics/2.png"),
        ("../store/3.png", "pics/3.png"),
        ("../album", "pics/album"),
        (".", "pics/again"),
        ("../pics", "album/back"),
        ("self.png", "pics/self.png"),
    ] {
        symlink(target, desk.home.path(link)).unwrap();
    }
    let _daemon = desk.start_showing(1);
    assert_eq!(next(&desk), [2, 4, 1]);

    desk.paint("store/3.png", 3);
    desk.wait_for_count(4);
    assert_eq!(next(&desk), [2, 3]);
}

#[test]
fn a_name_that_is_not_utf8_shows_and_is_restored() {
    let desk = Desk::new([1]);
    let path = desk.paint(OsStr::from_bytes(b"pics/caf\xe9.png"), 2);
    let mut daemon = desk.start_showing(1);
    assert_eq!(desk.after("next"), 2);
    let hex: String =
        path.as_os_str().as_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    daemon.kill();
    let _daemon = desk.start_showing(2);
    assert_eq!(desk.home.status()["path_hex"], hex);
}

#[test]
fn a_folder_of_folders_needs_recursive() {
    let desk = Desk::new([]);
    desk.paint("pics/a/b/1.png", 1);
    desk.configure("recursive = false");
    let daemon = desk.daemon(&[]).start();
    daemon.wait_for_log("recursive = false leaves subfolders out");
    desk.configure("");
    desk.wait_for("A", 1);
}

#[test]
fn a_folder_may_be_missing_or_empty_at_any_time() {
    let desk = Desk::new([]);
    let (home, daemon) = (&desk.home, desk.daemon(&[]).start());
    let built_in = desk.compositor.wait_for_scene("A", |_| true).picture();
    assert_ne!(built_in.pixel(0, 0), built_in.pixel(31, 23));
    let refused = home.run(&["next"]);
    assert!(refused.code == Some(1) && refused.stderr.contains("pics"), "{refused:#?}");

    fs::create_dir(home.path("pics")).unwrap();
    daemon.wait_for_log("no pictures in");
    desk.paint("pics/1.png", 1);
    desk.wait_for("A", 1);

    desk.history();
    fs::remove_dir_all(home.path("pics")).unwrap();
    desk.wait_for_count(0);
    assert!(desk.history().is_empty(), "the picture on screen changed");
    desk.paint("pics/2.png", 2);
    desk.wait_for_count(1);
    assert_eq!(desk.after("next"), 2);
}

#[test]
fn a_folder_of_broken_files_comes_to_rest() {
    let desk = Desk::new([]);
    for n in 1..=3 {
        desk.home.write(format!("pics/{n}.png"), &desk.png(n)[..45]);
    }
    desk.configure("interval = '10ms'");
    let daemon = desk.daemon(&[]).start();
    desk.compositor.wait_for_scene("A", |_| true);
    daemon.process().wait_until_asleep();
    assert_eq!(daemon.log_lines("WARN").len(), 3);
    desk.paint("pics/2.png", 2);
    desk.wait_for("A", 2);
}

#[test]
fn a_rewritten_picture_is_shown_afresh() {
    let desk = Desk::new([1, 2]);
    let daemon = desk.start_showing(1);
    daemon.process().wait_until_asleep();
    desk.paint("pics/2.png", 20);
    desk.paint("pics/1.png", 10);
    desk.wait_for("A", 10);
    assert_eq!(desk.after("next"), 20);

    desk.paint("live.png", 30);
    assert_eq!(desk.after("set live.png"), 30);
    daemon.process().wait_until_asleep();
    desk.paint("live.png", 40);
    desk.wait_for("A", 40);
}

#[test]
fn other_files_in_the_home_wake_nothing() {
    let desk = Desk::new([1, 2]);
    let daemon = desk.start_showing(1);
    daemon.process().wait_until_asleep();
    let before = daemon.process().wake_ups();
    for n in 0..200 {
        desk.home.write(format!("{n}.txt"), "");
        desk.home.write(format!(".config/vkbg/{n}.txt"), "");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    // A mount elsewhere on the machine may bring a few.
    assert!(daemon.process().wake_ups() - before < 50);
}

#[test]
fn a_hundred_thousand_files_fit_in_30_mb_and_do_not_delay_a_restored_picture() {
    let desk = Desk::new([1]);
    let mut daemon = desk.start_showing(1);
    daemon.process().wait_until_asleep();
    let without = daemon.process().memory("VmHWM");
    daemon.stop();
    for album in 0..100 {
        let first = desk.paint(format!("pics/Holiday photographs {album}/first.png"), 2);
        for n in 1..1000 {
            fs::hard_link(&first, first.with_file_name(format!("IMG_20240101_{n:06}.png")))
                .unwrap();
        }
    }

    desk.history();
    let daemon = desk.start_showing(1);
    assert_eq!(desk.history(), [color(1)]);
    desk.wait_for_count(100_001);
    // A second scan is the peak, since the first one's list is in use until it ends.
    desk.paint("pics/3.png", 3);
    wait_until("the second scan", || desk.home.status()["pictures"] == 100_002);
    assert_eq!(desk.after("next"), 3);
    let taken = daemon.process().memory("VmHWM").saturating_sub(without);
    assert!(taken < 30_000_000, "{taken} bytes");
}
