//! Disks that arrive late, fill up, turn read-only or hang. The daemon has a mount namespace of its
//! own, which not every host allows a user.

use std::fs;

use vkbg_testkit::{Daemon, Outcome, Subscriber, wait_until};

use crate::desk::{Desk, STATE};

/// Runs the shell commands `prepare` in a new namespace, and then the daemon.
fn start_after(desk: &Desk, prepare: &str) -> Daemon {
    let script = format!("set -e; {prepare}; exec \"$0\" run --backend cpu");
    let arguments = ["--map-root-user", "--mount", "sh", "-c", &script, env!("CARGO_BIN_EXE_vkbg")];
    let daemon = desk.home.program("unshare", &arguments).spawn();
    wait_until("the daemon", || Subscriber::try_connect(&desk.home.socket()).is_ok());
    daemon
}

/// Runs shell commands in the daemon's namespace.
fn beside(desk: &Desk, daemon: &Daemon, script: &str) {
    let mut nsenter = desk.home.command("nsenter");
    nsenter.args(["--user", "--mount", "--preserve-credentials", "--target"]);
    nsenter.arg(daemon.process().0.to_string());
    let outcome = Outcome::of(nsenter.args(["sh", "-ec", &format!("cd; {script}")]));
    assert_eq!(outcome.code, Some(0), "{outcome:#?}");
}

#[test]
#[ignore = "needs the systemd machine"]
fn a_folder_mounted_later_shows_and_unmounting_it_keeps_the_picture() {
    let desk = Desk::new([]);
    desk.paint("disk/1.png", 1);
    desk.paint("disk/2.png", 2);
    let daemon = start_after(&desk, "mkdir pics");
    daemon.wait_for_log("no pictures in");
    beside(&desk, &daemon, "mount --bind disk pics");
    desk.wait_for("A", 1);

    beside(&desk, &daemon, "umount --lazy pics");
    desk.wait_for_count(0);
    assert_eq!(desk.showing("A"), 1);
    beside(&desk, &daemon, "mount --bind disk pics");
    desk.wait_for_count(2);
    assert_eq!(desk.after("next"), 2);
}

#[test]
#[ignore = "needs the systemd machine"]
fn a_full_or_read_only_disk_costs_one_warning_and_saving_resumes() {
    for (spoil, mend) in [
        ("head -c 64k /dev/zero >.local/filler", "rm .local/filler"),
        ("mount -o remount,bind,ro .local", "mount -o remount,bind,rw .local"),
    ] {
        let desk = Desk::new(1..=5);
        let prepare = format!("mkdir .local; mount -t tmpfs -o size=64k disk .local; {spoil}");
        let daemon = start_after(&desk, &prepare);
        desk.wait_for("A", 1);
        assert_eq!(["next"; 3].map(|command| desk.after(command)), [2, 3, 4]);
        daemon.process().wait_until_asleep();
        assert_eq!(daemon.log_lines("WARN").len(), 1, "{}", daemon.log());

        beside(&desk, &daemon, mend);
        assert_eq!(desk.after("next"), 5);
        let state = format!("/proc/{}/cwd/{STATE}", daemon.process().0);
        wait_until("a save", || fs::read_to_string(&state).is_ok_and(|s| s.contains("5.png")));
    }
}

/// A FUSE mount whose server never answers: the daemon holds the connection, and does not know it.
const HANG: &str = "mount -i -t fuse -o fd=9,rootmode=40000,user_id=0,group_id=0 dead";

#[test]
#[ignore = "needs the systemd machine"]
fn a_hung_folder_holds_up_neither_a_restored_picture_nor_control_nor_shutdown() {
    let desk = Desk::new([1]);
    desk.paint("chosen.png", 9);
    fs::create_dir(desk.home.path("pics/server")).unwrap();
    desk.start_showing(1).stop();

    let mut daemon = start_after(&desk, &format!("exec 9<>/dev/fuse; {HANG} pics/server"));
    desk.wait_for("A", 1);
    let commands = ["pause", "resume", "reload", "set chosen.png"];
    assert_eq!(commands.map(|command| desk.after(command)), [1, 1, 1, 9]);
    assert!(desk.home.status()["pictures"].is_null(), "the scan did not hang");
    daemon.stop();
}

#[test]
#[ignore = "needs the systemd machine"]
fn a_folder_that_never_answers_is_named_and_can_be_configured_away() {
    let desk = Desk::new([]);
    desk.paint("other/7.png", 7);
    let _daemon = start_after(&desk, &format!("mkdir pics; exec 9<>/dev/fuse; {HANG} pics"));
    desk.home.ok(&["reload"]);
    let refused = desk.home.run(&["next"]);
    assert!(refused.code == Some(1) && refused.stderr.contains("still reading"), "{refused:#?}");
    desk.home.write_config("[background]\npath = '~/other'");
    desk.wait_for("A", 7);
}

#[test]
#[ignore = "needs the systemd machine"]
fn a_hung_state_folder_holds_up_neither_control_nor_shutdown() {
    let desk = Desk::new(1..=3);
    let mut daemon = start_after(&desk, "mkdir .local");
    desk.wait_for("A", 1);
    let server = "while test -e pics/1.png; do sleep 1; done &";
    beside(&desk, &daemon, &format!("exec 9<>/dev/fuse; {HANG} .local; {server}"));
    assert_eq!(["next"; 2].map(|command| desk.after(command)), [2, 3]);
    daemon.stop();
    daemon.wait_for_log("the disk does not answer");
}
