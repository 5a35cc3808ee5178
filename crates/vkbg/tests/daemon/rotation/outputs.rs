//! Several outputs: together, steered alone, independent, and spanned.

use std::os::unix::fs::MetadataExt;

use vkbg_testkit::compositor::Output;
use vkbg_testkit::{Picture, RED, Subscriber, Sway, wait_until};

use crate::desk::Desk;

/// Runs a command, and returns the pictures on `A` and `B`.
fn after(desk: &Desk, command: &str) -> [u8; 2] {
    [desk.after(command), desk.showing("B")]
}

fn two_screens(config: &str) -> (Desk, vkbg_testkit::Daemon) {
    let desk = Desk::with_screens(&["A", "B"], 1..=6);
    desk.paint("chosen.png", 9);
    desk.configure(config);
    let daemon = desk.start_showing(1);
    desk.compositor.wait_for_scene("B", |_| true);
    (desk, daemon)
}

#[test]
fn outputs_with_one_playlist_move_together_and_a_new_one_joins_in() {
    let (desk, _daemon) = two_screens("[output.B]\nmode = 'stretch'");
    assert_eq!(after(&desk, "next"), [2, 2]);
    desk.compositor.plug(&Output::new("C", 20, 20));
    desk.wait_for("C", 2);
}

#[test]
fn outputs_with_one_picture_and_size_share_one_buffer() {
    let desk = Desk::new([1]);
    let _daemon = desk.start_showing(1);
    let subscriber = Subscriber::connect(&desk.home);
    let inodes = [(1, "X", 64), (2, "Y", 64), (3, "Z", 65)].map(|(id, name, width)| {
        subscriber.subscribe(id, name, width, 48);
        std::fs::File::from(subscriber.frame().fds.remove(0)).metadata().unwrap().ino()
    });
    assert!(inodes[0] == inodes[1] && inodes[0] != inodes[2], "{inodes:?}");
}

#[test]
fn a_section_has_its_own_pictures_or_a_plain_colour() {
    let (desk, _daemon) = two_screens(
        "[output.'acme *']\npath = '~/chosen.png'\n[output.B]\npath = []\ncolor = '#f00'",
    );
    desk.wait_for_color("B", RED);
    desk.compositor.plug(&Output { description: "Acme 27".into(), ..Output::new("X", 8, 8) });
    desk.wait_for("X", 9);
    assert_eq!(after(&desk, "next"), [2, RED[0]]);
    assert_eq!(desk.showing("X"), 9);
}

#[test]
fn an_output_steered_alone_rejoins_at_the_next_command_for_all() {
    let (desk, _daemon) = two_screens("");
    assert_eq!(after(&desk, "next --output B"), [1, 2]);
    assert_eq!(after(&desk, "next"), [3, 3]);
    assert_eq!(after(&desk, "set chosen.png --output A"), [9, 3]);
    assert_eq!(after(&desk, "previous --output A"), [3, 3]);
    assert_eq!(after(&desk, "set chosen.png"), [9, 9]);
    assert_eq!(after(&desk, "previous"), [3, 3]);

    let refused = desk.home.run(&["next", "--output", "DP-9"]);
    assert!(refused.code == Some(1) && refused.stderr.contains("A, B"), "{refused:#?}");
}

#[test]
fn an_output_steered_alone_rejoins_when_its_turn_is_up() {
    let (desk, _daemon) = two_screens("");
    assert_eq!(after(&desk, "set chosen.png --output B"), [1, 9]);
    desk.configure("interval = '20ms'");
    wait_until("its turn to end", || desk.showing("B") != 9);
    desk.configure("");
    let [a, b] = after(&desk, "reload");
    assert_eq!(a, b);
}

#[test]
fn an_output_steered_alone_rejoins_when_the_path_changes() {
    let (desk, _daemon) = two_screens("");
    desk.paint("other/7.png", 7);
    desk.paint("other/8.png", 8);
    assert_eq!(after(&desk, "set chosen.png --output B"), [1, 9]);
    desk.home.write_config("[background]\npath = '~/other'\norder = 'name'");
    assert_eq!(after(&desk, "reload"), [7, 7]);
}

#[test]
fn an_output_paused_alone_stays_while_the_others_turn() {
    let (desk, _daemon) = two_screens("");
    desk.after("pause --output B");
    desk.configure("interval = '20ms'");
    let mut seen = Vec::new();
    wait_until("A to go round", || {
        seen.push(desk.showing("A"));
        assert_eq!(desk.showing("B"), 1);
        seen.contains(&3) && seen.contains(&6)
    });
    desk.after("resume --output B");
    wait_until("B to turn", || desk.showing("B") != 1);
}

#[test]
fn a_choice_for_one_output_survives_unplugging_and_a_kill() {
    let (desk, mut daemon) = two_screens("");
    assert_eq!(after(&desk, "set chosen.png --output B"), [1, 9]);
    desk.compositor.unplug("B");
    daemon.kill();
    let _daemon = desk.start_showing(1);
    desk.compositor.plug(&Output::new("B", 32, 24));
    desk.wait_for("B", 9);
}

#[test]
fn independent_outputs_keep_their_own_positions() {
    let (desk, mut daemon) = two_screens("independent = true");
    assert_eq!(after(&desk, "next --output B"), [1, 2]);
    assert_eq!(after(&desk, "next"), [2, 3]);
    daemon.kill();
    let _daemon = desk.start_showing(2);
    desk.wait_for("B", 3);
    assert_eq!(after(&desk, "previous"), [1, 2]);

    desk.configure("");
    let [a, b] = after(&desk, "reload");
    assert_eq!(a, b);
}

#[test]
fn span_lays_one_picture_over_mixed_scales_on_sway() {
    let home = crate::home();
    let ramp = |x: f64, y: f64| [(x * 0.4).round() as u8, y.round() as u8, 0];
    home.save("wide.png", &Picture::from_fn(600, 250, |x, y| ramp(x.into(), y.into())));
    home.write_config("[background]\npath = '~/wide.png'\nspan = true");
    let sway = Sway::start(&home);
    sway.set_mode(Sway::OUTPUT, 400, 200);
    let second = sway.plug(400, 400);
    sway.command(&format!("output {} position 100 100", Sway::OUTPUT));
    sway.command(&format!("output {second} scale 2 position 500 150"));
    let _daemon = home.daemon(&[]).start();

    let left = Picture::from_fn(400, 200, |x, y| ramp(x.into(), y.into()));
    let half = |n: u32| f64::from(n) / 2.0;
    let right = Picture::from_fn(400, 400, |x, y| ramp(400.0 + half(x), 50.0 + half(y)));
    for (output, expected) in [(Sway::OUTPUT, left), (&second, right)] {
        wait_until(output, || sway.screenshot(output).max_difference(&expected) <= 2);
    }
}
