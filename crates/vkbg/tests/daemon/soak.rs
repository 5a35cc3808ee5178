//! Many changes of picture, over which the daemon must not grow. `tests/run soak` runs 10,000.

use vkbg_testkit::compositor::{DmabufSupport, Features, Output};
use vkbg_testkit::{Daemon, Gpu, Subscriber, json};

use crate::stage::{SCREEN, Stage, picture, picture_at};

/// A round ends on the picture that it began with.
const ROUND: usize = 12;
/// A leak shows in every leg of the run; a shader compiled late, or a new arena, in only one.
const LEGS: usize = 5;
/// What the heap may grow in a typical leg. In the full soak that is 500 bytes a change.
const HEAP_SLACK: u64 = 1 << 20;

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
/// Checks all but the heap, whose growth in each leg it returns, least first.
fn soak(changes: usize, features: Features) -> Vec<u64> {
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
    let rounds = changes.div_ceil(ROUND * LEGS);
    let leg = |_| {
        (0..rounds).for_each(|_| round());
        Holdings::of(&daemon, || compositor.counts().objects)
    };
    // The first leg only fills the pools, the arenas and the history.
    let legs: Vec<_> = (0..=LEGS).map(leg).collect();
    let (before, after) = (&legs[0], &legs[LEGS]);
    let mut growth: Vec<_> =
        legs.windows(2).map(|two| two[1].heap.saturating_sub(two[0].heap)).collect();
    growth.sort_unstable();

    let lines: Vec<_> = legs.iter().map(|holdings| format!("{holdings:?}")).collect();
    let report = format!("after each {} changes:\n{}", rounds * ROUND, lines.join("\n"));
    println!("{report}");
    // The margins are for spare images, which come and go. One leaked in each round would exceed them.
    assert!(after.fds <= before.fds + 4 && after.threads <= before.threads + 4, "{report}");
    assert!(after.mappings <= before.mappings + 40, "{report}");
    assert!(after.gpu_bytes <= before.gpu_bytes + before.gpu_bytes / 10, "{report}");
    assert_eq!(after.wayland_objects, before.wayland_objects, "{report}");
    assert_eq!(daemon.warnings(), [""; 0]);
    growth
}

#[test]
fn fds_memory_and_gpu_allocations_stay_flat() {
    let asked = std::env::var("VKBG_SOAK_CHANGES").ok();
    let changes = asked.map_or(300, |text| text.parse().expect("a number"));
    let growth = soak(changes, Features::default());
    assert!(growth[LEGS / 2] <= HEAP_SLACK, "the heap grew by {growth:?}");
}

mod dmabuf {
    use super::*;

    /// The virtual machine is too slow to reach the point at which the heap has settled.
    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn exported_frames_are_all_let_go() {
        soak(
            ROUND * LEGS,
            Features { dmabuf: Some(DmabufSupport::default()), ..Features::default() },
        );
    }
}
