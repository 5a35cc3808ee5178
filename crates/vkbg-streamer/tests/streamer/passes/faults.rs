//! A lost device or a failed allocation at each point of the passes, and a missing queue.

use std::time::Duration;

use vkbg_streamer::{Blend, Environment, Error, Request};
use vkbg_testkit::discrete_log;

use super::blur::blurred;
use super::*;
use crate::faults::{assert_all_given_back, with_a_loss};
use crate::renderer::Renderer;

/// What [`every_pass`] submits and allocates. A test below keeps these true.
const SUBMITS: usize = 7;
const ALLOCATIONS: usize = 14;

fn unsliced() -> Streamer {
    open_with(|options| options.slice_budget = Duration::MAX)
}

fn every_pass(streamer: &Streamer) -> Result<(), Error> {
    let request = Request::new(Source::Plain, blurred(Size::new(600, 600), Mode::Cover, 9.0));
    let picture = load(streamer, request)?;
    let frame = streamer.transition(&picture, &picture, Blend::Fade, Vec::new())?.draw(0, 0.5)?;
    assert_eq!(streamer.statistics(&frame)?.wait()?.histogram[0], 1.0);
    load(streamer, small(1).environment(Environment::Irradiance)).map(drop)
}

#[test]
fn the_faults_below_cover_every_point() {
    isolated(Gpu::Discrete, &[], || {
        every_pass(&unsliced()).unwrap();
        let log = discrete_log();
        assert_eq!((log.count("submit"), log.count("allocate")), (SUBMITS, ALLOCATIONS));
    });
}

#[test]
fn a_failed_allocation_costs_one_call() {
    for point in 1..=ALLOCATIONS {
        isolated(Gpu::Discrete, &[("DISCRETE_OOM_AT", &point.to_string())], || {
            let streamer = unsliced();
            assert!(matches!(every_pass(&streamer), Err(Error::OutOfMemory { .. })));
            every_pass(&streamer).unwrap();
            assert_all_given_back(streamer);
        });
    }
}

#[test]
fn a_lost_device_fails_each_pass() {
    for point in 1..=SUBMITS {
        with_a_loss(&[("DISCRETE_LOSE_AT", &point.to_string())], || {
            let streamer = unsliced();
            assert!(matches!(every_pass(&streamer), Err(Error::DeviceLost)));
            assert_all_given_back(streamer);
        });
    }
}

#[test]
fn a_loss_between_strips_fails_every_job() {
    with_a_loss(&[("DISCRETE_LOSE_AT", "30"), ("DISCRETE_DELAY_MS", "5")], || {
        let streamer = open_with(|options| options.slice_budget = Duration::ZERO);
        let request = |seed| streamer.request(small(seed).environment(Environment::Irradiance));
        for job in [1, 2, 3].map(|seed| streamer.ready(request(seed))) {
            assert!(matches!(job.wait(), Err(Error::DeviceLost)));
        }
        assert_all_given_back(streamer);
    });
}

#[test]
fn with_no_graphics_queue_the_cpu_blurs_and_the_rest_say_why_not() {
    isolated(Gpu::Discrete, &[], || {
        let renderer = Renderer::new();
        let streamer = renderer.lend(|_| ()).unwrap();
        let request = Request::new(Source::Builtin, blurred(Size::new(40, 40), Mode::Cover, 9.0));
        let picture = load(&streamer, request).unwrap();
        for error in [
            streamer.statistics(&picture).unwrap_err(),
            streamer.transition(&picture, &picture, Blend::Fade, Vec::new()).unwrap_err(),
            load(&streamer, small(1).environment(Environment::Irradiance)).unwrap_err(),
        ] {
            assert_eq!(error.to_string(), "this needs a graphics queue, and none was lent");
        }
        assert_eq!(discrete_log().count("submit graphics"), 0);
    });
}
