//! `vkbg next`, from starting the command to the commit.

use std::thread;
use std::time::Duration;

use vkbg_testkit::{Daemon, Gpu, Home, Subscriber, json};

use crate::report::{self, geometric_mean, median, milliseconds};
use crate::session::{Bench, Session};

/// The size of a specular map that keeps the GPU busy for well over [`HEAD_START`].
const MAP: (u32, u32) = (4096, 2048);
/// Long enough for the job to have decoded its picture and reached the GPU.
const HEAD_START: Duration = Duration::from_millis(1500);

/// The milliseconds that `next` takes to reach each wallpaper, from a cold start each time.
fn times(session: &Session, step: impl Fn(&Home, &Daemon) -> f64) -> Vec<f64> {
    let count = session.bench.wallpapers.len();
    let mut samples = vec![Vec::new(); count];
    for _ in 0..session.bench.runs {
        let home = session.home();
        let daemon = session.show(session.bench.rotating(&home, "vulkan")).daemon;
        for arrival in 1..=count {
            session.settle();
            samples[arrival % count].push(step(&home, &daemon));
        }
    }
    samples.into_iter().map(median).collect()
}

pub fn measure(bench: &Bench) {
    let session = Session::start(bench);
    let next = |home: &Home| home.program(&bench.vkbg, &["next"]).gpu(Gpu::System).spawn();

    let at_rest = times(&session, |home, daemon| {
        let command = next(home);
        session.time_to_last_commit(command.started, daemon)
    });
    let during_a_job = times(&session, |home, daemon| {
        let subscriber = Subscriber::connect(home);
        let map = json!({"kind": "specular", "roughness": 0.3, "formats": [{"fourcc": "AB4H"}]});
        subscriber.subscribe_with(1, "sky", MAP.0, MAP.1, map);
        thread::sleep(HEAD_START);
        if subscriber.has_packet() {
            eprintln!("the job was over too soon: {}", subscriber.receive().unwrap().message);
            return f64::NAN;
        }
        let command = next(home);
        let time = milliseconds(session.next_commit() - command.started);
        drop((subscriber, command));
        daemon.process().wait_until_asleep();
        time
    });

    report::table(
        "Milliseconds for `vkbg next`",
        "File | At rest | During an environment job | multibg-wayland's start",
    );
    let mut peer = Vec::new();
    for (index, wallpaper) in bench.wallpapers.iter().enumerate() {
        let start = bench.median(|| session.show(session.multibg(&wallpaper.path)).milliseconds);
        let (rest, job) = (at_rest[index], during_a_job[index]);
        println!("| {} | {rest:.1} | {job:.1} | {start:.0} |", wallpaper.name);
        peer.push(start);
    }
    report::targets("Targets for `vkbg next`");
    let share =
        |times: &[f64]| geometric_mean(times.iter().zip(&peer).map(|(own, peer)| own / peer));
    report::share("`vkbg next`", share(&at_rest), 0.05);
    report::share("`vkbg next` during an environment job", share(&during_a_job), 0.05);
}
