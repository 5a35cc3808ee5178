//! GPU scaling gives what CPU scaling gives, in every mode.

use std::path::Path;

use vkbg_streamer::{Color, Error, Fit, Mode, Request, Scaling, Size, Source, Span, Streamer};
use vkbg_testkit::{Gpu, Picture, discrete_log, isolated};

use crate::support::*;

const MODES: [Mode; 5] = [Mode::Cover, Mode::Contain, Mode::Stretch, Mode::Tile, Mode::Center];

fn render(streamer: &Streamer, path: &Path, fit: &Fit, scaling: Scaling) -> Picture {
    let request = Request::new(Source::File(path.into()), fit.clone()).scaling(scaling);
    read(streamer, &load(streamer, request).unwrap())
}

/// Smooth, so that filters agree on it, and unlike itself when shifted or mirrored.
fn slopes(width: u32, height: u32) -> Picture {
    Picture::from_fn(width, height, |x, y| {
        [x * 255 / width, y * 255 / height, (x + y) * 255 / (width + height)].map(|v| v as u8)
    })
}

fn compare(streamer: &Streamer, path: &Path, mut fit: Fit) {
    fit.color = Color::new(10, 200, 90);
    println!("{} with {fit:?}", path.display());
    let unscaled = matches!(fit.mode, Mode::Tile | Mode::Center);
    let cpu = render(streamer, path, &fit, Scaling::Cpu);
    render(streamer, path, &fit, Scaling::Gpu).assert_matches(&cpu, if unscaled { 0 } else { 4 });
}

#[test]
fn every_mode_matches_the_cpu_when_enlarging_and_reducing() {
    on_both_gpus(|| {
        let (streamer, folder) = (open(), Folder::new());
        for (width, height) in [(61, 83), (341, 192), (400, 150), (2003, 701)] {
            let path = folder.save(&format!("{width}.png"), &slopes(width, height));
            for mode in MODES {
                compare(&streamer, &path, Fit::new(Size::new(341, 192), mode));
            }
        }
    });
}

#[test]
fn each_part_of_a_span_matches_the_cpu() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let path = folder.save("a.png", &slopes(130, 170));
        for (mode, left) in
            MODES.into_iter().flat_map(|mode| [0.0, 200.0, 400.0].map(|x| (mode, x)))
        {
            let mut fit = Fit::new(Size::new(200, 120), mode);
            fit.span = Some(Span::new(left, 30.0, 200.0, 120.0, 600.0, 150.0));
            compare(&streamer, &path, fit);
        }
    });
}

/// Extreme shapes, where rounding could leave a gap or reach outside an image.
#[test]
fn odd_shapes_cover_the_same_pixels_as_on_the_cpu() {
    isolated(Gpu::Discrete, &[("DISCRETE_MAX_IMAGE", "2048")], || {
        let (streamer, folder) = (open(), Folder::new());
        for (width, height) in [(1, 1), (2, 3), (1, 997), (2047, 2), (130, 127)] {
            let path = folder.save(
                &format!("{width}x{height}.png"),
                &Picture::solid(width, height, [200, 0, 50]),
            );
            for (width, height) in [(1, 1), (3, 500), (1366, 1), (65, 64)] {
                for mode in MODES {
                    compare(&streamer, &path, Fit::new(Size::new(width, height), mode));
                }
            }
        }
    });
}

#[test]
fn the_picture_crosses_from_the_transfer_queue_to_the_graphics_queue() {
    isolated(Gpu::Discrete, &DELAY, || {
        let (streamer, folder) = (open(), Folder::new());
        let source = Source::File(folder.save("a.png", &Picture::solid(900, 700, [1, 2, 3])));
        let request = Request::new(source, Fit::new(Size::new(90, 70), Mode::Cover));
        let texture = load(&streamer, request.scaling(Scaling::Gpu)).unwrap();
        let log = discrete_log();
        let submits: Vec<_> = log.lines().filter(|line| line.starts_with("submit")).collect();
        assert_eq!(submits, ["submit transfer", "submit graphics"]);
        read(&streamer, &texture).assert_matches(&Picture::solid(90, 70, [1, 2, 3]), 0);
    });
}

#[test]
fn a_large_reduction_does_not_alias() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        // One line in eight is white: a single blit would hit it or miss it.
        let lines = Picture::from_fn(1999, 1001, |x, _| [if x % 8 == 0 { 255 } else { 0 }; 3]);
        for (picture, grey) in [(Picture::checkerboard(1999, 1001), 128), (lines, 32)] {
            let path = folder.save(&format!("{grey}.png"), &picture);
            let found =
                render(&streamer, &path, &Fit::new(Size::new(97, 53), Mode::Stretch), Scaling::Gpu);
            found.assert_matches(&Picture::solid(97, 53, [grey; 3]), 2);
        }
    });
}

#[test]
fn a_tile_of_one_pixel_fills_the_output() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let path = folder.save("a.png", &Picture::solid(1, 1, [9, 8, 7]));
        let found =
            render(&streamer, &path, &Fit::new(Size::new(1366, 768), Mode::Tile), Scaling::Gpu);
        found.assert_matches(&Picture::solid(1366, 768, [9, 8, 7]), 0);
    });
}

#[test]
fn a_picture_past_the_texture_limit_shows_with_either_scaling() {
    isolated(Gpu::Discrete, &[("DISCRETE_MAX_IMAGE", "512")], || {
        let (streamer, folder) = (open(), Folder::new());
        let path = folder.save("panorama.png", &slopes(2800, 380));
        for mode in MODES {
            compare(&streamer, &path, Fit::new(Size::new(480, 270), mode));
        }
        for scaling in [Scaling::Cpu, Scaling::Gpu] {
            let native = render(&streamer, &path, &Fit::new(Size::NATIVE, Mode::Center), scaling);
            native.assert_matches(&slopes(512, 69), 4);
        }

        let too_large = streamer.request_load(&path, Size::new(513, 10), Mode::Cover);
        assert!(matches!(take(&streamer, too_large), Err(Error::TooLarge { limit: 512, .. })));
        let too_large = Request::prepared(pixels(&slopes(10, 513)));
        assert!(matches!(load(&streamer, too_large), Err(Error::TooLarge { limit: 512, .. })));
    });
}
