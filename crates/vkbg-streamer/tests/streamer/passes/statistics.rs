//! Statistics from the GPU, against known values and against the CPU's.

use vkbg_streamer::{BlockFormat, Color, Error, Request, Size, Statistics};
use vkbg_testkit::{Gpu, Picture, isolated, wait_for};

use super::sky::Map;
use super::*;

pub fn assert_alike(measured: &Statistics, expected: &Statistics) {
    let close = |a: f32, b: f32| (a - b).abs() < 0.01;
    let light = close(measured.mean_luminance / expected.mean_luminance, 1.0);
    let bins = measured.histogram.iter().zip(&expected.histogram).all(|(&a, &b)| close(a, b));
    let colors = measured.dominant.len() == expected.dominant.len()
        && measured.dominant.iter().zip(&expected.dominant).all(|((a, x), (b, y))| {
            let gaps = [a.r.abs_diff(b.r), a.g.abs_diff(b.g), a.b.abs_diff(b.b)];
            gaps.iter().all(|&gap| gap <= 2) && close(*x, *y)
        });
    assert!(light && bins && colors, "{measured:?} is not {expected:?}");
}

/// Three colours in unequal parts, with a little texture.
pub fn landscape(width: u32, height: u32) -> Picture {
    Picture::from_fn(width, height, |x, y| {
        let grain = ((x * 7 + y * 13) % 11) as u8;
        match (y * 10 / height, x * 4 / width) {
            (0..5, _) => [70, 130, 200 + grain],
            (_, 0) => [200 + grain, 40, 10],
            _ => [10, 100 + grain, 40],
        }
    })
}

#[test]
fn known_pictures_have_known_statistics() {
    on_both_gpus(|| {
        let streamer = open();
        let measure = |picture: Picture| {
            let texture = load(&streamer, Request::prepared(pixels(&picture))).unwrap();
            streamer.statistics(&texture).unwrap().wait().unwrap()
        };
        let grey = measure(Picture::solid(1, 1, [188; 3]));
        assert!((grey.mean_luminance - 0.5029).abs() < 1e-3, "{grey:?}");
        assert_eq!(grey.histogram[11], 1.0);
        assert_eq!(grey.dominant, [(Color::new(188, 188, 188), 1.0)]);

        let flag =
            measure(Picture::from_fn(400, 9, |x, _| [[255, 0, 0], [0, 0, 255]][x as usize / 300]));
        assert!((flag.mean_luminance - (0.75 * 0.2126 + 0.25 * 0.0722)).abs() < 1e-4, "{flag:?}");
        assert_eq!((flag.histogram[7], flag.histogram[4]), (0.75, 0.25));
        assert_eq!(flag.dominant, [(Color::new(255, 0, 0), 0.75), (Color::new(0, 0, 255), 0.25)]);

        // Neither a mean colour nor every second pixel would give this.
        let board = measure(Picture::checkerboard(1024, 1024));
        for half in [board.mean_luminance, board.histogram[0], board.histogram[15]] {
            assert!((half - 0.5).abs() < 1e-3, "{board:?}");
        }
    });
}

#[test]
fn every_format_agrees_with_the_cpu() {
    promptly_and_late(|| {
        let streamer = open();
        for format in FORMATS {
            let pixels = in_format(&landscape(1366, 768), format);
            let texture = load(&streamer, Request::prepared(pixels.clone())).unwrap();
            let measured = streamer.statistics(&texture).unwrap().wait().unwrap();
            assert_alike(&measured, &Statistics::of(&pixels));
        }
    });
}

#[test]
fn a_thin_bright_light_counts_in_the_mean() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        let sky =
            Map::from_pixels(Size::new(2000, 4), |x, _| [if x == 0 { 8000.0 } else { 0.0 }; 3]);
        let texture = load(&streamer, Request::prepared(sky.prepared())).unwrap();
        let mean = streamer.statistics(&texture).unwrap().wait().unwrap().mean_luminance;
        assert!((mean - 4.0).abs() < 0.02, "{mean}");
    });
}

#[test]
fn a_texture_with_levels_is_measured_by_its_largest() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, pixels) = (open(), pixels(&Picture::checkerboard(200, 200)));
        let chain = streamer.request_progressive(Request::prepared(pixels.clone())).unwrap();
        let measured = streamer.statistics(&chain.wait().unwrap()).unwrap().wait().unwrap();
        assert_alike(&measured, &Statistics::of(&pixels));
    });
}

#[test]
fn a_compressed_texture_is_measured_as_it_is() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let red = crate::formats::save_dds(&folder, BlockFormat::Bc7, 98);
        let texture =
            take(&streamer, streamer.request_load(red, Size::NATIVE, Mode::Cover)).unwrap();
        assert_eq!(texture.compression(), Some(BlockFormat::Bc7));
        let measured = streamer.statistics(&texture).unwrap().wait().unwrap();
        assert_eq!(measured.dominant, [(Color::new(255, 0, 0), 1.0)]);
    });
}

#[test]
fn asking_does_not_wait_for_the_gpu() {
    isolated(Gpu::Discrete, &[("DISCRETE_DELAY_MS", "1000")], || {
        let (streamer, pixels) = (open(), pixels(&landscape(80, 60)));
        let texture = load(&streamer, Request::prepared(pixels.clone())).unwrap();
        let measuring = streamer.statistics(&texture).unwrap();
        assert_eq!(measuring.try_get().unwrap(), None);
        assert!(matches!(open().statistics(&texture), Err(Error::Unsupported(_))));
        drop(texture);
        let measured = wait_for("the statistics", || measuring.try_get().unwrap());
        assert_alike(&measured, &Statistics::of(&pixels));
    });
}
