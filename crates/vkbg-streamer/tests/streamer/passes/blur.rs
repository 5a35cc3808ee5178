//! Blur on the GPU, against a true Gaussian and against the CPU's.

use vkbg_streamer::{Backdrop, Color, Error, Request, Scaling, Span};
use vkbg_testkit::discrete_log;

use super::sky::Map;
use super::*;

/// Hard edges at several scales, and a bright line along the very edge for clamping to magnify.
pub fn scene(width: u32, height: u32) -> Picture {
    Picture::from_fn(width, height, |x, y| {
        let square = |side: u32| if (x / side + y / side).is_multiple_of(2) { 255 } else { 0 };
        if x == 0 || y == height - 1 { [255; 3] } else { [square(97), square(23), square(3)] }
    })
}

/// Sums every tap out to five sigma, in double precision.
fn true_gaussian(picture: &Picture, sigma: f64) -> Picture {
    let (width, height) = picture.size();
    let radius = (5.0 * sigma).ceil() as i64;
    let bell: Vec<_> =
        (-radius..=radius).map(|i| (-0.5 * (i as f64 / sigma).powi(2)).exp()).collect();
    let total: f64 = bell.iter().sum();
    // Blurs each line, and turns the lines into columns.
    let pass = |lines: Vec<Vec<[f64; 3]>>| -> Vec<Vec<[f64; 3]>> {
        let len = lines[0].len();
        let column = |at: usize| {
            let mut weights = vec![0.0; len];
            for (i, weight) in (at as i64 - radius..).zip(&bell) {
                weights[i.clamp(0, len as i64 - 1) as usize] += weight / total;
            }
            let near = at.saturating_sub(radius as usize)..len.min(at + radius as usize + 1);
            let sum = |line: &Vec<[f64; 3]>| {
                let mut sum = [0.0; 3];
                for i in near.clone() {
                    let (weight, [r, g, b]) = (weights[i], line[i]);
                    sum = [sum[0] + weight * r, sum[1] + weight * g, sum[2] + weight * b];
                }
                sum
            };
            lines.iter().map(sum).collect()
        };
        (0..len).map(column).collect()
    };
    let row = |y| (0..width).map(|x| picture.pixel(x, y).map(f64::from)).collect();
    let rows = pass(pass((0..height).map(row).collect()));
    Picture::from_fn(width, height, |x, y| rows[y as usize][x as usize].map(|v| v.round() as u8))
}

pub fn blurred(size: Size, mode: Mode, sigma: f32) -> Fit {
    let mut fit = Fit::new(size, mode);
    fit.blur = sigma;
    fit
}

/// The mean and largest difference from the CPU's picture, once the GPU is seen to have worked.
#[track_caller]
fn against_the_cpu(
    streamer: &Streamer,
    source: &Source,
    fit: &Fit,
    scaling: Scaling,
) -> (f64, f64) {
    let before = discrete_log().count("submit graphics");
    let texture =
        load(streamer, Request::new(source.clone(), fit.clone()).scaling(scaling)).unwrap();
    assert!(discrete_log().count("submit graphics") > before, "the CPU did {fit:?}");
    let expected = Loader::new().prepare(source, fit).unwrap();
    assert_eq!((texture.size(), texture.format()), (expected.size(), expected.format()));
    difference(&read_bytes(streamer, &texture), &bytes(&expected), texture.format())
}

#[test]
fn every_sigma_is_a_true_gaussian_with_clamped_edges() {
    on_both_gpus(|| {
        let (streamer, folder, picture) = (open(), Folder::new(), scene(203, 131));
        let source = Source::File(folder.save("a.png", &picture));
        for sigma in [0.001, 0.4, 1.0, 3.7, 3.8, 6.3, 20.0, 75.0, 400.0, 3000.0] {
            let request = Request::new(source.clone(), blurred(Size::NATIVE, Mode::Cover, sigma));
            let result = read(&streamer, &load(&streamer, request).unwrap());
            let expected = true_gaussian(&picture, sigma.into());
            assert!(result.mean_difference(&expected) < 0.6, "at {sigma}");
            result.assert_matches(&expected, 5);
        }
    });
}

#[test]
fn a_flat_colour_stays_exactly_itself_at_any_size() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        for (width, height) in [(1, 1), (1, 300), (1366, 3), (130, 70)] {
            for sigma in [2.0, 30.0, f32::MAX] {
                let mut fit = blurred(Size::new(width, height), Mode::Cover, sigma);
                fit.color = Color::new(201, 3, 130);
                let texture = load(&streamer, Request::new(Source::Plain, fit)).unwrap();
                let flat = Picture::solid(width, height, [201, 3, 130]);
                read(&streamer, &texture).assert_matches(&flat, 0);
            }
        }
    });
}

#[test]
fn every_mode_and_backdrop_matches_the_cpu_with_either_scaling() {
    promptly_and_late(|| {
        let (streamer, folder) = (open(), Folder::new());
        let source = Source::File(folder.save("a.png", &true_gaussian(&scene(150, 200), 2.0)));
        for (mode, backdrop, sigma, span) in [
            (Mode::Cover, Backdrop::Color, 9.0, None),
            (Mode::Tile, Backdrop::Blur, 2.0, None),
            (Mode::Contain, Backdrop::Color, 14.0, None),
            (Mode::Contain, Backdrop::Blur, 0.0, None),
            (Mode::Center, Backdrop::Blur, 5.0, None),
            (Mode::Contain, Backdrop::Blur, 0.0, Some(Span::new(0.0, 0.0, 7.0, 2.0, 14.5, 2.0))),
            (Mode::Center, Backdrop::Blur, 0.0, Some(Span::new(0.0, 0.0, 7.0, 2.0, 21.0, 2.0))),
        ] {
            let mut fit = blurred(Size::new(700, 200), mode, sigma);
            (fit.backdrop, fit.color, fit.span) = (backdrop, Color::new(90, 0, 30), span);
            for scaling in [Scaling::Cpu, Scaling::Gpu] {
                let (mean, most) = against_the_cpu(&streamer, &source, &fit, scaling);
                assert!(mean < 1.5 && most < 8.0, "{mean} and {most} with {scaling:?} for {fit:?}");
            }
        }
    });
}

#[test]
fn every_format_matches_the_cpu() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let source = Source::File(folder.save("a.png", &scene(130, 70)));
        for (format, sigma) in
            FORMATS.into_iter().flat_map(|format| [(format, 2.0), (format, 11.0)])
        {
            let mut fit = blurred(Size::NATIVE, Mode::Cover, sigma);
            fit.format = Some(format);
            if format.is_linear() {
                // Its values must be blurred while still encoded, which only the CPU can do.
                let texture = load(&streamer, Request::new(source.clone(), fit.clone())).unwrap();
                let expected = Loader::new().prepare(&source, &fit).unwrap();
                assert!(read_bytes(&streamer, &texture) == bytes(&expected));
            } else {
                let (mean, most) = against_the_cpu(&streamer, &source, &fit, Scaling::Cpu);
                assert!(mean < 0.7 && most < 4.0, "{mean} and {most} for {fit:?}");
            }
        }
    });
}

#[test]
fn hdr_is_blurred_as_light() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder, size) = (open(), Folder::new(), Size::new(160, 120));
        let lamp =
            Map::from_pixels(size, |x, y| [if (x / 8, y / 8) == (9, 7) { 64.0 } else { 0.0 }; 3]);
        let source = lamp.save(&folder);
        for sigma in [2.0, 12.0] {
            let fit = blurred(size, Mode::Cover, sigma);
            let (mean, _) = against_the_cpu(&streamer, &source, &fit, Scaling::Cpu);
            assert!(mean < 2.0, "{mean} at {sigma}");
        }
    });
}

#[test]
fn a_sigma_that_is_no_size_is_refused() {
    isolated(Gpu::Lavapipe, &[], || {
        let streamer = open();
        for sigma in [-1.0, f32::NAN, f32::INFINITY] {
            let request =
                Request::new(Source::Builtin, blurred(Size::new(9, 9), Mode::Cover, sigma));
            let error = load(&streamer, request).unwrap_err();
            assert!(
                matches!(error, Error::Image(_)) && error.to_string().contains("blur"),
                "{error}"
            );
        }
    });
}
