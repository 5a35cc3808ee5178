//! What slicing costs: the specular chain in strips and in one piece, how long the strips take,
//! and how long an upload takes beside them. It also times blur and statistics.
//!
//! It fails if slicing costs over 15%, or if over 1% of strips take twice their budget.

#[path = "../tests/streamer/passes/strips.rs"]
mod strips;

use std::process::ExitCode;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use vkbg_streamer::{
    Environment, Error, Fit, Format, Loader, Mode, Options, Prepared, Request, Size, Source,
    Streamer, Texture,
};

const ROUNDS: usize = 11;
const SCREEN: Size = Size::new(1920, 1080);

fn main() -> Result<ExitCode, Error> {
    let (tell, heard) = channel();
    strips::listen(move |strip| {
        let _ = tell.send(strip["microseconds"] as f64 / 1000.0);
    });
    let mut options = Options::default();
    let budget = milliseconds(options.slice_budget);
    let sliced = Streamer::new(options.clone())?;
    options.slice_budget = Duration::MAX;
    let whole = Streamer::new(options)?;
    println!(
        "{} ({}), a budget of {budget} ms\n\n| Measure | Result |\n|---|---|",
        sliced.info().name,
        sliced.info().driver
    );

    let sky = generated(Size::new(2048, 1024), Format::Rgba16Float)?;
    let chain = || Request::prepared(sky.clone()).environment(Environment::SpecularChain);
    // The first job compiles the shaders, and has no measurements to go by.
    let first = time(|| load(&sliced, chain()))?;
    println!("| First specular chain, with shaders to compile | {first:.0} ms |");
    println!("| Its strips | {} |", Spread::of(heard.try_iter(), budget));
    load(&whole, chain())?;

    let (mut in_strips, mut in_one, mut strips) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        in_one.push(time(|| load(&whole, chain()))?);
        heard.try_iter().for_each(drop);
        in_strips.push(time(|| load(&sliced, chain()))?);
        strips.extend(heard.try_iter());
    }
    // Comparing within each round cancels slow changes in the machine's load.
    let ratio = median(in_strips.iter().zip(&in_one).map(|(a, b)| a / b).collect());
    let (in_strips, in_one, spread) =
        (median(in_strips), median(in_one), Spread::of(strips, budget));
    println!("| Specular chain, unsliced | {in_one:.0} ms |");
    println!("| Specular chain, sliced | {in_strips:.0} ms, {ratio:.2} times |");
    println!("| Its strips | {spread} |");

    let picture = generated(SCREEN, Format::Bgra8)?;
    let upload = || load(&sliced, Request::prepared(picture.clone())).map(|t| sliced.recycle(t));
    let alone = typical(upload)?;
    let jobs: Vec<_> = (0..ROUNDS).map(|_| sliced.ready(sliced.request(chain()))).collect();
    heard.iter().take(20).for_each(drop);
    println!(
        "| Upload of {SCREEN} | {alone:.1} ms alone, {:.1} ms during a job |",
        typical(upload)?
    );
    drop(jobs);

    other_passes(&sliced, &picture, &sky)?;
    Ok(if ratio <= 1.15 && spread.within >= 0.99 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn other_passes(streamer: &Streamer, picture: &Prepared, sky: &Prepared) -> Result<(), Error> {
    let irradiance = || Request::prepared(sky.clone()).environment(Environment::Irradiance);
    println!("| Irradiance | {:.0} ms |", typical(|| load(streamer, irradiance()))?);
    for sigma in [2.0, 8.0, 32.0, 128.0, 512.0] {
        let mut fit = Fit::new(SCREEN, Mode::Cover);
        fit.blur = sigma;
        let took = typical(|| load(streamer, Request::new(Source::Plain, fit.clone())))?;
        println!("| Blur of {SCREEN}, sigma {sigma} | {took:.0} ms |");
    }
    let texture = load(streamer, Request::prepared(picture.clone()))?;
    let measure = || streamer.statistics(&texture)?.wait();
    println!(
        "| Statistics of {SCREEN} | {:.1} ms at first, then {:.1} ms |",
        time(measure)?,
        typical(measure)?
    );
    Ok(())
}

fn generated(size: Size, format: Format) -> Result<Prepared, Error> {
    let mut fit = Fit::new(size, Mode::Cover);
    fit.format = Some(format);
    Ok(Loader::new().prepare(&Source::Builtin, &fit)?)
}

/// From the request until the GPU has finished.
fn load(streamer: &Streamer, request: Request) -> Result<Texture, Error> {
    let texture = streamer.ready(streamer.request(request)).wait()?;
    texture.fence().wait().map(|()| texture)
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

fn time<T>(work: impl Fn() -> Result<T, Error>) -> Result<f64, Error> {
    let started = Instant::now();
    work().map(|_| milliseconds(started.elapsed()))
}

fn typical<T>(work: impl Fn() -> Result<T, Error>) -> Result<f64, Error> {
    (0..ROUNDS).map(|_| time(&work)).collect::<Result<_, _>>().map(median)
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// The GPU times of some strips.
struct Spread {
    sorted: Vec<f64>,
    /// The share that took at most twice the budget.
    within: f64,
}

impl Spread {
    fn of(strips: impl IntoIterator<Item = f64>, budget: f64) -> Self {
        let mut sorted: Vec<_> = strips.into_iter().collect();
        sorted.sort_by(f64::total_cmp);
        let within = sorted.partition_point(|&time| time <= 2.0 * budget);
        Self { within: within as f64 / sorted.len() as f64, sorted }
    }
}

impl std::fmt::Display for Spread {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (count, within) = (self.sorted.len(), 100.0 * self.within);
        let [median, high, most] = [50, 99, 100].map(|p| self.sorted[(count - 1) * p / 100]);
        write!(f, "{count} strips: median {median:.1} ms, 99th percentile {high:.1} ms, ")?;
        write!(f, "longest {most:.1} ms, {within:.2}% within twice the budget")
    }
}
