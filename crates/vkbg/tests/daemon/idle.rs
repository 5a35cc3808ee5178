//! What the daemon holds once it has been left alone.

use vkbg_testkit::{GREEN, Gpu, Picture, RED, Subscriber, wait_until};

#[test]
fn after_a_quiet_spell_the_device_and_threads_are_gone_and_the_next_frame_is_ready() {
    let home = crate::home();
    home.save("pics/1.png", &Picture::solid(8, 8, RED));
    let green = home.save("pics/2.png", &Picture::solid(8, 8, GREEN));
    home.save("pics/3.png", &Picture::solid(8, 8, RED));
    let daemon =
        home.daemon(&["pics", "--order", "name", "--no-wayland"]).gpu(Gpu::Discrete).start();
    let subscriber = Subscriber::connect(&home);
    subscriber.subscribe(1, "DP-1", 64, 48);
    let first = subscriber.frame();

    wait_until("the device to close", || daemon.discrete_log().count("device destroyed") == 1);
    wait_until("the threads to end", || daemon.process().threads() == 1);
    daemon.process().wait_until_asleep();
    assert_eq!(daemon.discrete_log().live_bytes(), 0);
    assert_eq!(home.status()["gpu"]["open"], false);
    assert_eq!(first.picture(), Picture::solid(64, 48, RED));

    // Written through a second name, the file changes with no event in the watched folder, so
    // only a frame that was made ahead can still be green.
    std::fs::hard_link(green, home.path("second.png")).unwrap();
    home.write("second.png", "no longer a picture");
    home.ok(&["next"]);
    assert_eq!(subscriber.frame().picture(), Picture::solid(64, 48, GREEN));

    // Loading ahead opens the device again. Its threads serve urgent loads too.
    wait_until("the device to open", || home.status()["gpu"]["open"] == true);
    let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process().0)).unwrap();
    let stats: Vec<_> =
        threads.filter_map(|t| std::fs::read_to_string(t.ok()?.path().join("stat")).ok()).collect();
    let niceness = |name| stats.iter().find(|stat| stat.contains(name)).unwrap().split(' ').nth(18);
    assert_eq!(niceness("(vkbg-upload)"), niceness("(vkbg)"));
}
