//! `on_change`, and the link to each output's picture.

use std::fs;

use vkbg_testkit::wait_until;

use crate::desk::Desk;

const LINK: &str = ".local/state/vkbg/current/A";

#[test]
fn on_change_runs_once_a_change_with_no_shell_and_after_the_link() {
    let desk = Desk::new([1]);
    let awkward = desk.paint("pics/2 $(touch oops) {output} 'x'.png", 2);
    let script = format!(r#"echo "$1|$2|$(readlink {LINK})" >>changes"#);
    desk.configure(&format!(
        "on_change = ['sh', '-c', '{script}', 'sh', 'on {{output}}', '{{path}}']"
    ));
    let daemon = desk.start_showing(1);
    let changes = || fs::read_to_string(desk.home.path("changes")).unwrap_or_default();
    wait_until("the first run", || changes().ends_with('\n'));
    assert_eq!(["reload", "next", "pause"].map(|command| desk.after(command)), [1, 2, 2]);
    wait_until("the second run", || changes().matches('\n').count() >= 2);
    daemon.process().wait_until_asleep();

    let lines =
        [desk.home.path("pics/1.png"), awkward].map(|p| format!("on A|{0}|{0}\n", p.display()));
    assert_eq!(changes(), lines.concat());
    assert!(!desk.home.path("oops").exists());
}

#[test]
fn a_slow_program_is_not_waited_for_and_leaves_no_zombie() {
    let desk = Desk::new(1..=3);
    let script = "echo $$ >>pids; while test -e pics && ! test -e go; do sleep 0.1; done";
    desk.configure(&format!("on_change = ['sh', '-c', '{script}']"));
    let _daemon = desk.start_showing(1);
    assert_eq!(["next"; 2].map(|command| desk.after(command)), [2, 3]);
    let pids = || fs::read_to_string(desk.home.path("pids")).unwrap_or_default();
    wait_until("all three to run", || pids().matches('\n').count() == 3);
    desk.home.write("go", "");
    wait_until("them to be reaped", || {
        pids().lines().all(|p| !fs::exists(format!("/proc/{p}")).unwrap())
    });
}

#[test]
fn a_program_that_is_missing_or_fails_costs_one_warning() {
    for (program, cause) in [("no-such-program", "cannot be run"), ("false", "exit status: 1")] {
        let desk = Desk::new(1..=3);
        desk.configure(&format!("on_change = ['{program}']"));
        let daemon = desk.start_showing(1);
        assert_eq!(["next"; 2].map(|command| desk.after(command)), [2, 3]);
        assert!(daemon.wait_for_log(cause).contains(program));
        daemon.process().wait_until_asleep();
        assert_eq!(daemon.log_lines("WARN").len(), 1);
    }
}

#[test]
fn the_link_follows_the_picture_and_goes_with_it() {
    let desk = Desk::new([1, 2]);
    let (home, _daemon) = (&desk.home, desk.start_showing(1));
    desk.after("next");
    wait_until("the link", || home.path(LINK).read_link().ok() == Some(home.path("pics/2.png")));
    home.write_config("[background]\ncolor = '#123'");
    wait_until("the link to go", || !home.path(LINK).is_symlink());
}
