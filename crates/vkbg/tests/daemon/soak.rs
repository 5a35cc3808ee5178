//! Many changes of picture, over which the daemon must not grow. `tests/run soak` runs 10,000.

use vkbg_testkit::compositor::{DmabufSupport, Features, Output};
use vkbg_testkit::{Daemon, Gpu, Subscriber, json};

use crate::stage::{SCREEN, Stage, picture, picture_at};

/// A round ends on the picture that it began with.
const ROUND: usize = 30;
/// What the allocator may keep or give back by chance. A leak of 300 bytes a change passes this in
/// the full soak.
const HEAP_SLACK: u64 = 3 << 20;

#[derive(Debug)]
struct Holdings {
    fds: usize,
    threads: usize,
    mappings: usize,
    heap: u64,
    gpu_bytes: u64,
    wayland_objects: usize,
}

impl Holdings {
    fn of(daemon: &Daemon, wayland_objects: impl Fn() -> usize) -> Self {
        let process = daemon.process();
        process.wait_until_asleep();
        let gpu_bytes = daemon.discrete_log().live_bytes();
        Self {
            fds: process.fds(),
            threads: process.threads(),
            mappings: process.mappings(),
            heap: process.memory("RssAnon"),
            gpu_bytes,
            wayland_objects: wayland_objects(),
        }
    }
}

/// Changes the picture with transitions under way, while an output and a subscriber come and go.
fn soak(changes: usize, features: Features) {
    // The cache has room for a few frames only, so it is read, written and pruned throughout.
    let config = "transition = 'grow'\ntransition_duration = '20ms'\n[cache]\nsize = '100KiB'";
    let stage = Stage::with_config(config);
    let compositor = stage.compositor(features);
    let daemon = stage.daemon().gpu(Gpu::Discrete).start();
    compositor.wait_for_picture(SCREEN, &picture(1));
    let control = Subscriber::connect(&stage.home);

    let round = || {
        compositor.plug(&Output::new("DP-2", 70, 50));
        let subscriber = Subscriber::connect(&stage.home);
        subscriber.subscribe_with(1, "other", 64, 48, json!({"memory": ["dmabuf", "shm"]}));
        subscriber.frame();
        for change in 1..=ROUND {
            control.command("next");
            assert_eq!(subscriber.frame().picture(), picture_at(1 + (change % 3) as u8, (64, 48)));
        }
        compositor.unplug("DP-2");
        compositor.wait_for_picture(SCREEN, &picture(1));
        compositor.take_history();
    };
    let rounds = changes.div_ceil(ROUND);
    let holdings = || Holdings::of(&daemon, || compositor.counts().objects);

    // Pools, arenas and the history fill up first.
    (0..rounds.div_ceil(3).min(20)).for_each(|_| round());
    let before = holdings();
    (0..rounds).for_each(|_| round());
    let after = holdings();

    let report = format!("over {} changes:\nbefore {before:?}\nafter  {after:?}", rounds * ROUND);
    println!("{report}");
    assert!(after.fds <= before.fds && after.threads <= before.threads + 4, "{report}");
    assert!(after.mappings <= before.mappings + 40, "{report}");
    assert!(after.heap <= before.heap + HEAP_SLACK, "{report}");
    assert!(after.gpu_bytes <= before.gpu_bytes + before.gpu_bytes / 10, "{report}");
    assert_eq!(after.wayland_objects, before.wayland_objects, "{report}");
    assert_eq!(daemon.warnings(), [""; 0]);
}

#[test]
fn fds_memory_and_gpu_allocations_stay_flat() {
    let asked = std::env::var("VKBG_SOAK_CHANGES").ok();
    soak(asked.map_or(300, |text| text.parse().expect("a number")), Features::default());
}

mod dmabuf {
    use super::*;

    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn exported_frames_are_all_let_go() {
        soak(60, Features { dmabuf: Some(DmabufSupport::default()), ..Features::default() });
    }
}
