//! Cold start, restart, quality and peak memory, beside the peers.

use std::path::Path;

use image::imageops::FilterType;
use vkbg_testkit::{Gpu, Picture, Subscriber, Sway};

use crate::report::{self, geometric_mean, median, megabytes};
use crate::session::{Bench, FRAME_BYTES, SIZE, Session, Shown, vkbg};

/// A program's figures for one file.
#[derive(Default)]
struct Samples {
    times: Vec<f64>,
    peaks: Vec<f64>,
    /// Of its first run's screenshot, in decibels.
    quality: Option<f64>,
}

impl Samples {
    fn add(&mut self, mut shown: Shown, session: &Session, reference: &Picture) {
        self.times.push(shown.milliseconds);
        self.peaks.push(megabytes(shown.peak_bytes));
        self.quality.get_or_insert_with(|| session.sway.screenshot(Sway::OUTPUT).psnr(reference));
        shown.daemon.kill();
    }

    fn time(&self) -> f64 {
        median(self.times.iter().copied())
    }

    fn peak(&self) -> f64 {
        median(self.peaks.iter().copied())
    }

    fn quality(&self) -> f64 {
        self.quality.expect("there was a run")
    }
}

#[derive(Default)]
struct Row {
    cold: Samples,
    restart: Samples,
    multibg: Samples,
    swaybg: Samples,
}

impl Row {
    /// The programs take turns, so that a slow spell of the machine costs them all alike.
    fn measure(session: &Session, file: &Path) -> Self {
        let (mut row, reference) = (Self::default(), reference(file));
        // Debian's swaybg has no loader for WebP.
        let suits_swaybg = file.extension().is_some_and(|extension| extension != "webp");
        for _ in 0..session.bench.runs {
            let home = session.home();
            row.cold.add(session.show(vkbg(&home, file, &[])), session, &reference);
            row.restart.add(session.show(vkbg(&home, file, &[])), session, &reference);
            row.multibg.add(session.show(session.multibg(file)), session, &reference);
            if suits_swaybg {
                row.swaybg.add(session.show(session.swaybg(file)), session, &reference);
            }
        }
        row
    }

    /// The table cells of one figure for the two peers.
    fn peers(&self, figure: fn(&Samples) -> f64, decimals: usize) -> String {
        let cell = |samples: &Samples| match samples.quality {
            Some(_) => format!("{:.decimals$}", figure(samples)),
            None => "not run".into(),
        };
        format!("{} | {}", cell(&self.multibg), cell(&self.swaybg))
    }
}

fn reference(file: &Path) -> Picture {
    let fitted = image::open(file).unwrap().resize_to_fill(SIZE.0, SIZE.1, FilterType::Lanczos3);
    Picture::from_rgb(SIZE.0, SIZE.1, fitted.into_rgb8().into_raw())
}

/// The peak that opening Vulkan adds to a daemon whose only frame is tiny, in megabytes.
fn driver_memory(bench: &Bench) -> f64 {
    let peak = |backend| {
        let home = bench.home();
        let arguments = ["--no-wayland", "--color", "#123", "--backend", backend];
        let daemon = home.daemon(&arguments).gpu(Gpu::System).start();
        let subscriber = Subscriber::connect(&home);
        subscriber.subscribe(1, "tiny", 16, 16);
        subscriber.frame();
        daemon.process().wait_until_asleep();
        if backend == "vulkan" {
            println!("\nThe Vulkan device is {}.", home.status()["gpu"]["name"]);
        }
        megabytes(daemon.process().memory("VmHWM"))
    };
    peak("vulkan") - peak("cpu")
}

pub fn measure(bench: &Bench) {
    let session = Session::start(bench);
    let driver = driver_memory(bench);

    report::table(
        "Milliseconds to the final picture",
        "File | vkbg, cold | vkbg, restart | multibg-wayland | swaybg",
    );
    let mut rows = Vec::new();
    for wallpaper in &bench.wallpapers {
        let row = Row::measure(&session, &wallpaper.path);
        let (cold, restart, peers) =
            (row.cold.time(), row.restart.time(), row.peers(Samples::time, 0));
        println!("| {} | {cold:.0} | {restart:.1} | {peers} |", wallpaper.name);
        rows.push(row);
    }
    let named = || bench.wallpapers.iter().map(|wallpaper| wallpaper.name).zip(&rows);

    report::table("Quality, in dB", "File | vkbg, cold | vkbg, restart | multibg-wayland | swaybg");
    for (name, row) in named() {
        let (cold, restart) = (row.cold.quality(), row.restart.quality());
        println!("| {name} | {cold:.1} | {restart:.1} | {} |", row.peers(Samples::quality, 1));
    }

    let own = |row: &Row| row.cold.peak() - driver - megabytes(FRAME_BYTES);
    report::table(
        "Peak memory of a cold load, in MB",
        &format!(
            "File | vkbg | Less the driver's {driver:.0} and one frame | multibg-wayland | swaybg"
        ),
    );
    for (name, row) in named() {
        let (peak, peers) = (row.cold.peak(), row.peers(Samples::peak, 0));
        println!("| {name} | {peak:.0} | {:.0} | {peers} |", own(row));
    }

    report::targets("Targets for a start");
    let cold = || rows.iter().map(|row| row.cold.time() / row.multibg.time());
    report::share("Cold start", geometric_mean(cold()), 0.7);
    report::share("Cold start, on the worst file", cold().fold(0.0, f64::max), 1.0);
    let restart = rows.iter().map(|row| row.restart.time() / row.multibg.time());
    report::share("Restart", geometric_mean(restart), 0.2);
    let qualities = rows.iter().flat_map(|row| [row.cold.quality(), row.restart.quality()]);
    let worst = qualities.fold(f64::INFINITY, f64::min);
    report::verdict(
        "Quality, on the worst file",
        &format!("{worst:.1} dB"),
        "35 dB",
        worst >= 35.0,
    );
    let memory = geometric_mean(rows.iter().map(|row| own(row) / row.multibg.peak()));
    let measured = format!("{memory:.2} of multibg-wayland's");
    report::verdict("Peak memory, less the driver and a frame", &measured, "below 1", memory < 1.0);
}
