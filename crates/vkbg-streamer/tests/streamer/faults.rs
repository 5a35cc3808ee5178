//! A lost device or a failed allocation, at each point in turn: an error, no hang and no leak.

use vkbg_streamer::{
    Error, Fit, Format, Mode, Request, Scaling, Size, SlotState, Source, Streamer,
};
use vkbg_testkit::{Gpu, Picture, discrete_log, isolated, isolated_output, validation_messages};

use crate::support::*;

/// What [`every_kind_of_work`] submits and allocates. A test below keeps these true.
const SUBMITS: usize = 9;
const ALLOCATIONS: usize = 9;

fn every_kind_of_work(streamer: &Streamer) -> Result<(), Error> {
    let (folder, grey) = (Folder::new(), |side| Picture::solid(side, side, [90; 3]));
    let check = |texture, side| {
        picture(&streamer.read_back(&texture)?.wait()?).assert_matches(&grey(side), 0);
        Ok::<_, Error>(texture)
    };
    let source = Source::File(folder.save("a.png", &grey(1300)));
    let request = |side| Request::new(source.clone(), Fit::new(Size::new(side, side), Mode::Cover));

    streamer.reserve(Size::new(600, 600), Format::Rgba8, false)?;
    let _plain = check(take(streamer, streamer.request(request(600)))?, 600)?;
    let _scaled = check(load(streamer, request(600).scaling(Scaling::Gpu))?, 600)?;
    let progressive = streamer.request_progressive(request(100))?;
    check(progressive.wait()?, 100).map(drop)
}

/// By the specification, a wait that reports a loss ends the work waited for. Older validation
/// layers still count its objects as in use, and only that complaint is let pass.
pub fn with_a_loss(variables: &[(&str, &str)], body: impl FnOnce()) {
    let output = isolated_output(Gpu::Discrete, variables, body).unwrap_or_default();
    let mut messages = validation_messages(&output);
    messages.retain(|message| !message.contains(" in use"));
    assert_eq!(messages, [""; 0], "with {variables:?}");
}

pub fn assert_all_given_back(streamer: Streamer) {
    assert_eq!((streamer.pending_count(), streamer.slot_states()), (0, vec![SlotState::Empty; 3]));
    drop(streamer);
    let log = discrete_log();
    assert_eq!((log.live_bytes(), log.count("device destroyed")), (0, 1));
}

#[test]
fn the_faults_below_cover_every_point() {
    isolated(Gpu::Discrete, &[], || {
        every_kind_of_work(&open()).unwrap();
        let log = discrete_log();
        assert_eq!(log.count("submit"), SUBMITS);
        // A second staging buffer is made only if two uploads happen to overlap.
        assert!([ALLOCATIONS, ALLOCATIONS + 1].contains(&log.count("allocate")), "{log:?}");
    });
}

#[test]
fn a_failed_allocation_costs_one_request() {
    for point in 1..=ALLOCATIONS {
        isolated(Gpu::Discrete, &[("DISCRETE_OOM_AT", &point.to_string())], || {
            let streamer = open();
            let error = every_kind_of_work(&streamer).unwrap_err();
            assert!(
                matches!(error, Error::OutOfMemory { .. }) && error.is_device_fault(),
                "{error}"
            );
            every_kind_of_work(&streamer).unwrap();
            assert_all_given_back(streamer);
        });
    }
}

#[test]
fn a_lost_device_fails_everything_and_a_new_one_works() {
    for point in 1..=SUBMITS {
        with_a_loss(&[("DISCRETE_LOSE_AT", &point.to_string())], || {
            let streamer = open();
            let error = every_kind_of_work(&streamer).unwrap_err();
            assert!(matches!(error, Error::DeviceLost) && error.is_device_fault(), "{error}");
            assert!(streamer.is_lost());
            assert!(matches!(load(&streamer, small(1)), Err(Error::DeviceLost)));
            assert_all_given_back(streamer);
            every_kind_of_work(&open()).unwrap();
        });
    }
}

#[test]
fn bands_end_at_their_first_error() {
    isolated(Gpu::Discrete, &[("DISCRETE_OOM_AT", "4")], || {
        let streamer = open();
        let texture = load(&streamer, Request::prepared(pixels(&Picture::pattern(1024, 1024, 1))));
        let texture = texture.unwrap();
        let bands: Vec<_> = streamer.read_in_bands(&texture).collect();
        assert!(matches!(bands[..], [Ok(_), Err(Error::OutOfMemory { .. })]), "{bands:?}");
    });
}

#[test]
fn work_in_flight_when_the_device_is_lost_is_answered() {
    with_a_loss(&[("DISCRETE_DELAY_MS", "1000"), ("DISCRETE_LOSE_AT", "4")], || {
        let streamer = open();
        let [first, second] = [1, 2].map(|seed| load(&streamer, small(seed)).unwrap());
        let readback = streamer.read_back(&first).unwrap();
        assert!(matches!(streamer.read_back(&second), Err(Error::DeviceLost)));

        assert!(matches!(second.fence().wait(), Err(Error::DeviceLost)));
        assert!(matches!(second.fence().sync_file(), Err(Error::DeviceLost)));
        assert!(second.fence().is_signalled());
        drop((readback.wait(), first, second));
        assert_all_given_back(streamer);
    });
}
