//! The way from a file to a texture, on GPUs with each kind of queue.

use vkbg_streamer::{
    DeviceChoice, Error, Mode, Options, QueueKind, Request, Size, Streamer, Verdict,
};
use vkbg_testkit::{Gpu, Picture, discrete_log, isolated, wait_for, wait_until};

use crate::support::*;

fn fifty_loads_hold_their_own_pixels() {
    let folder = Folder::new();
    // With no least size, staging must also grow while it is in flight.
    let streamer = open_with(|options| options.min_staging = 0);
    let pictures: Vec<_> =
        (0..50).map(|n| Picture::pattern(33 + n * 37 % 300, 19 + n * 7, n as u8)).collect();
    let paths = pictures.iter().zip(0..).map(|(p, n)| folder.save(&format!("{n}.png"), p));
    let paths: Vec<_> = paths.collect();
    let requests: Vec<_> =
        paths.iter().map(|path| streamer.request_load(path, Size::NATIVE, Mode::Cover)).collect();
    assert!(requests.is_sorted_by(|a, b| a < b));

    let textures: Vec<_> = requests.iter().map(|&n| streamer.ready(n).wait().unwrap()).collect();
    let readbacks: Vec<_> = textures.iter().map(|t| streamer.read_back(t).unwrap()).collect();
    for (readback, expected) in readbacks.into_iter().zip(&pictures) {
        picture(&readback.wait().unwrap()).assert_matches(expected, 0);
    }
    assert_eq!(streamer.pending_count(), 0);
}

#[test]
fn fifty_loads_on_a_slow_transfer_queue() {
    isolated(Gpu::Discrete, &DELAY, || {
        fifty_loads_hold_their_own_pixels();
        assert_eq!(discrete_log().count("submit transfer"), 50);
    });
}

#[test]
fn fifty_loads_with_whole_levels_only() {
    let variables = [DELAY[0], ("DISCRETE_GRANULARITY", "0")];
    isolated(Gpu::Discrete, &variables, fifty_loads_hold_their_own_pixels);
}

#[test]
fn fifty_loads_on_a_single_queue() {
    isolated(Gpu::Lavapipe, &[], fifty_loads_hold_their_own_pixels);
}

#[test]
fn two_uploads_are_ready_before_the_gpu_starts_on_either() {
    isolated(Gpu::Discrete, &[("DISCRETE_DELAY_MS", "2000")], || {
        let streamer = open();
        assert_eq!(streamer.info().upload_queue.kind, QueueKind::Transfer);
        assert_eq!(streamer.info().upload_queue.to_string(), "transfer-only (family 1)");

        let [first, second, third] = [1, 2, 3].map(|seed| streamer.request(small(seed)));
        wait_until("two slots to be ready", || {
            streamer.is_ready(first) && streamer.is_ready(second)
        });
        let fence = streamer.peek(first).unwrap().fence();
        assert!(!fence.is_signalled());
        assert_eq!(discrete_log().count("submit"), discrete_log().count("submit transfer"));

        // The third needs the staging of the first.
        wait_until("the third to be ready", || streamer.is_ready(third));
        assert!(fence.is_signalled());
    });
}

#[test]
fn a_readback_is_polled_without_waiting() {
    isolated(Gpu::Discrete, &[("DISCRETE_DELAY_MS", "1000")], || {
        let streamer = open();
        let texture = load(&streamer, small(1)).unwrap();
        let readback = streamer.read_back(&texture).unwrap();
        assert!(readback.try_map().unwrap().is_none());
        assert!(!texture.fence().is_signalled());

        // The copy keeps the image alive.
        drop(texture);
        let mapped = wait_for("the readback", || readback.try_map().unwrap());
        picture(&mapped).assert_matches(&numbered(1), 0);
    });
}

#[test]
fn bands_add_up_to_the_picture() {
    isolated(Gpu::Discrete, &[("DISCRETE_DELAY_MS", "50"), ("DISCRETE_GRANULARITY", "0")], || {
        let streamer = open();
        for (width, height, bands) in [(1366, 701, 4), (3, 1, 1)] {
            let pixels = pixels(&Picture::pattern(width, height, 1));
            let texture = load(&streamer, Request::prepared(pixels.clone())).unwrap();
            let found = streamer.read_in_bands(&texture).map(|band| band.unwrap().bytes().to_vec());
            let found: Vec<_> = found.collect();
            assert_eq!(found.len(), bands);
            assert!(found.concat() == bytes(&pixels));
        }
    });
}

#[test]
fn mapped_pixels_are_not_overwritten_by_later_readbacks() {
    on_both_gpus(|| {
        let streamer = open();
        let mapped = [1, 2, 3].map(|seed| {
            streamer.read_back(&load(&streamer, small(seed)).unwrap()).unwrap().wait().unwrap()
        });
        drop(streamer);
        for (mapped, seed) in mapped.iter().zip(1..) {
            picture(mapped).assert_matches(&numbered(seed), 0);
        }
    });
}

#[test]
fn a_texture_of_another_streamer_is_refused() {
    isolated(Gpu::Lavapipe, &[], || {
        let (first, second) = (open(), open());
        let texture = load(&first, small(1)).unwrap();
        let error = second.read_back(&texture).unwrap_err();
        assert_eq!(error.to_string(), "the texture belongs to another streamer");
    });
}

#[test]
fn a_device_is_chosen_by_name_or_refused_with_the_choices() {
    isolated(Gpu::Lavapipe, &[], || {
        let name =
            open_with(|options| options.device = DeviceChoice::Prefer(1)).info().name.clone();
        let by_name = open_with(|options| options.device = DeviceChoice::Name(name.to_uppercase()));
        assert_eq!(by_name.info().name, name);

        let mut options = Options::default();
        options.device = DeviceChoice::Name("Voodoo".into());
        let message = Streamer::new(options).unwrap_err().to_string();
        assert!(message.contains("Voodoo") && message.contains(&name), "{message}");
    });
}

#[test]
fn with_no_driver_the_error_says_what_to_install() {
    isolated(Gpu::Missing, &[], || {
        let error = Streamer::new(Options::default()).unwrap_err();
        assert!(matches!(error, Error::NoVulkan(_)), "{error}");
        assert!(matches!(vkbg_streamer::self_test(), Err(Error::NoVulkan(_))));
    });
}

#[test]
fn the_self_test_passes_and_tells_whether_there_is_export() {
    on_both_gpus(|| {
        let report = vkbg_streamer::self_test().unwrap().remove(0);
        assert!(report.passed(), "{report}");
        let exports = report.info.as_ref().unwrap().can_export().is_ok();
        let found: Vec<_> = report.checks.iter().map(|check| (check.name, check.verdict)).collect();
        let export = ("export", if exports { Verdict::Passed } else { Verdict::Unavailable });
        let [open, upload, scale, shader] =
            ["open", "upload", "scale", "shader"].map(|name| (name, Verdict::Passed));
        assert_eq!(found[..5], [open, upload, scale, shader, export]);
    });
}

#[test]
fn the_self_test_names_the_step_that_fails() {
    isolated(Gpu::Discrete, &[("DISCRETE_OOM_AT", "1")], || {
        let report = vkbg_streamer::self_test().unwrap().remove(0);
        assert!(!report.passed());
        let text = report.to_string();
        assert!(text.contains("FAIL  upload: vkAllocateMemory ran out of memory"), "{text}");
    });
}
