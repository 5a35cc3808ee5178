//! What the daemon costs while nothing happens.

use std::thread;
use std::time::Duration;

use vkbg_testkit::Gpu;

use crate::report::{self, megabytes};
use crate::session::{Bench, FRAME_BYTES, Session};

const SETTLING: Duration = Duration::from_secs(20);
const WATCHED: Duration = Duration::from_secs(10);

pub fn measure(bench: &Bench) {
    // They only sleep, so they can do it side by side. The layer counts the third one's GPU memory.
    let kinds = [("vulkan", Gpu::System), ("cpu", Gpu::System), ("vulkan", Gpu::Discrete)];
    let [vulkan, cpu, counted] = kinds.map(|(backend, gpu)| {
        let session = Session::start(bench);
        let home = session.home();
        let daemon = session.show(bench.rotating(&home, backend).gpu(gpu)).daemon;
        for _ in &bench.wallpapers {
            home.ok(&["next"]);
        }
        (daemon, home, session)
    });
    thread::sleep(SETTLING);
    let watched = [("Vulkan", vulkan.0.process(), 20.0), ("`--backend cpu`", cpu.0.process(), 4.0)];
    let before = watched.map(|(_, process, _)| (process.wake_ups(), process.memory("RssAnon")));
    thread::sleep(WATCHED);

    report::targets("Idle, 20 s after the last change");
    for ((name, process, limit), (wake_ups, anonymous)) in watched.into_iter().zip(before) {
        let (wake_ups, anonymous) = (process.wake_ups().abs_diff(wake_ups), megabytes(anonymous));
        let threads = process.threads();
        let measured = format!("{wake_ups}; threads: {threads}");
        report::verdict(&format!("Wake-ups in 10 s, {name}"), &measured, "none", wake_ups == 0);
        let (measured, target) = (format!("{anonymous:.1} MB"), format!("at most {limit} MB"));
        report::verdict(
            &format!("Anonymous memory, {name}"),
            &measured,
            &target,
            anonymous <= limit,
        );
    }
    let live = counted.0.discrete_log().live_bytes();
    let target = format!("two frames, {:.1} MB", megabytes(2 * FRAME_BYTES));
    let measured = format!("{:.1} MB", megabytes(live));
    report::verdict("GPU memory", &measured, &target, live <= 2 * FRAME_BYTES);

    let (daemon, home, session) = &vulkan;
    session.settle();
    let command = home.program(&bench.vkbg, &["next"]).gpu(Gpu::System).spawn();
    let time = session.time_to_last_commit(command.started, daemon);
    println!("\nThe first `vkbg next` after that rest takes {time:.1} ms.");
}
