//! Starting, stopping and finding the compositor, in any order. `systemd` has the real unit.

use std::os::unix::net::UnixDatagram;

use vkbg_testkit::compositor::{Features, Output};
use vkbg_testkit::{Compositor, PATIENCE, Subscriber};

use crate::desk::{Desk, STATE};

#[test]
fn it_attaches_when_a_compositor_appears_and_after_each_restart_without_polling() {
    for display_is_set in [true, false] {
        let Desk { home, compositor } = Desk::new([1]);
        drop(compositor);
        let launch = home.daemon(&["--backend", "cpu"]);
        let daemon =
            if display_is_set { launch } else { launch.env_remove("WAYLAND_DISPLAY") }.start();
        for _ in 0..3 {
            daemon.process().wait_until_asleep();
            let compositor =
                Compositor::start(&home, Features::default(), &[Output::new("A", 8, 6)]);
            Desk { home: home.clone(), compositor }.wait_for("A", 1);
        }
    }
}

#[test]
fn a_stale_socket_is_replaced() {
    let desk = Desk::new([1, 2]);
    desk.start_showing(1).kill();
    assert!(desk.home.socket().exists());
    let mut daemon = desk.start_showing(1);
    assert_eq!(desk.after("next"), 2);
    daemon.stop();
    assert!(!desk.home.socket().exists());
}

#[test]
fn a_second_daemon_is_refused_and_the_first_is_untouched() {
    let desk = Desk::new([1, 2]);
    desk.paint("other/7.png", 7);
    let daemon = desk.start_showing(1);
    let subscriber = Subscriber::connect(&desk.home);
    daemon.process().wait_until_asleep();
    let state = std::fs::read(desk.home.path(STATE)).unwrap();

    let second = desk.home.run(&["run", "other"]);
    assert!(second.code == Some(1) && second.stderr.contains("already running"), "{second:#?}");
    assert_eq!(std::fs::read(desk.home.path(STATE)).unwrap(), state);
    assert!(subscriber.round_trip().is_empty());
    assert_eq!(desk.after("next"), 2);
}

#[test]
fn the_service_manager_hears_of_readiness_and_stopping() {
    let desk = Desk::new([1]);
    let manager = UnixDatagram::bind(desk.home.path("run/notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut bytes = [0; 256];
        let length = manager.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..length]).lines().next().unwrap().to_owned()
    };
    let mut daemon = desk.daemon(&[]).env("NOTIFY_SOCKET", desk.home.path("run/notify")).spawn();
    assert_eq!(hear(), "READY=1");
    Subscriber::connect(&desk.home);
    daemon.stop();
    assert_eq!(hear(), "STOPPING=1");
}

#[test]
fn install_service_writes_the_units_and_keeps_an_edited_one() {
    let home = crate::home();
    let unit = home.write(".config/systemd/user/vkbg.service", "my own");
    for _ in 0..2 {
        assert!(
            home.ok(&["install-service"]).contains("systemctl --user enable --now vkbg.service")
        );
    }
    let read = |extension| std::fs::read_to_string(unit.with_extension(extension)).unwrap();
    let binary = std::fs::canonicalize(env!("CARGO_BIN_EXE_vkbg")).unwrap();
    assert!(read("service").contains(binary.to_str().unwrap()));
    assert!(read("socket").contains("ListenSequentialPacket=%t/vkbg.sock"));
    assert_eq!(read("service.bak"), "my own");
}
