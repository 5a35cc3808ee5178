//! Environment maps, against closed forms and a brute-force sum.

use vkbg_streamer::{Environment, Error, Request};
use vkbg_testkit::{BLACK, WHITE};

use super::sky::*;
use super::*;

fn specular(roughness: f64) -> Environment {
    Environment::Specular { roughness: roughness as f32 }
}

fn make(streamer: &Streamer, source: &Source, size: Size, kind: Environment) -> Map {
    let request = Request::new(source.clone(), Fit::new(size, Mode::Contain)).environment(kind);
    let map = Map::read(streamer, &load(streamer, request).unwrap(), 0);
    assert_eq!(map.size, size);
    map
}

/// Red rises along one axis, green along another, and blue is uniform.
fn slopes([x, y, _]: Direction, steepness: f64) -> [f64; 3] {
    [1.0 + steepness * y, 1.0 + steepness * x, 1.0]
}

#[test]
fn irradiance_has_its_closed_forms() {
    promptly_and_late(|| {
        let streamer = open();
        let irradiance = |sky: Prepared| {
            let request = Request::prepared(sky).environment(Environment::Irradiance);
            Map::read(&streamer, &load(&streamer, request).unwrap(), 0)
        };
        // The cosine keeps two thirds of a slope, and a quarter of a second harmonic.
        let sky = |way: Direction, [first, second]: [f64; 2]| {
            [1.0 + first * way[1], 1.0 + second * (1.5 * way[0].powi(2) - 0.5), 1.0]
        };
        let map = irradiance(
            Map::from_directions(Size::new(250, 125), |way| sky(way, [1.0; 2])).prepared(),
        );
        assert_eq!(map.size, Size::new(64, 64));
        assert!(map.pixels.iter().all(|pixel| pixel[2] == 1.0));
        let error = map.error(1, 0.0, |way| sky(way, [2.0 / 3.0, 0.25]));
        assert!(error < 0.002, "{error}");

        // An encoded 188 is half the light of white. A surface sees (1 + cos) / 2 of the upper sky.
        let dome = Picture::from_fn(2, 2, |_, y| if y == 0 { [188; 3] } else { BLACK });
        let error =
            irradiance(pixels(&dome)).error(1, 0.5, |[_, y, _]| [0.5029 * (1.0 + y) / 2.0; 3]);
        assert!(error < 0.002, "{error}");
    });
}

#[test]
fn the_chain_has_its_closed_form_at_every_roughness() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        let sky = Map::from_directions(Size::new(512, 256), |way| slopes(way, 1.0));
        let request = Request::prepared(sky.prepared()).environment(Environment::SpecularChain);
        let chain = load(&streamer, request).unwrap();
        assert_eq!((chain.size(), chain.levels()), (Size::new(1024, 1024), 0..7));
        for level in chain.levels() {
            // A lobe keeps as much of a slope as its mean cosine.
            let lobe = |cosine| ggx(f64::from(level) / 6.0, cosine);
            let kept =
                if level == 0 { 1.0 } else { hemisphere(|c| c * lobe(c)) / hemisphere(lobe) };
            let error = Map::read(&streamer, &chain, level).error(7, 1.0, |way| slopes(way, kept));
            assert!(error < 0.004, "{error} in level {level}");
        }
    });
}

#[test]
fn a_uniform_sky_gives_one_at_any_size_and_roughness() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let source = Source::File(folder.save("a.png", &Picture::solid(700, 33, WHITE)));
        for (width, height) in [(1, 1), (3, 200), (130, 67)] {
            for roughness in [0.0, 0.02, 0.2, 1.0] {
                let map = make(&streamer, &source, Size::new(width, height), specular(roughness));
                assert_eq!(map.error(1, 0.0, |_| [1.0; 3]), 0.0, "{} at {roughness}", map.size);
            }
        }
    });
}

#[test]
fn a_busy_sky_matches_the_brute_force_sum() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let source = Map::from_pixels(Size::new(300, 150), |x, y| {
            let window = if (x / 20 + y / 15).is_multiple_of(3) { 9.0 } else { 0.2 };
            [window, 0.1 + f64::from((x * 7 + y * 13) % 5), if y < 4 { 30.0 } else { 0.5 }]
        })
        .save(&folder);
        let sky = Map::open(&source);
        for roughness in [0.2, 0.35, 0.6, 1.0] {
            let map = make(&streamer, &source, Size::new(100, 45), specular(roughness));
            let error = map.error(31, 0.0, sky.brute_force(roughness));
            assert!(error < 0.02, "{error} at {roughness}");
        }
    });
}

/// A sun of one pixel in each channel: off every grid, on the seam, and at the pole.
fn suns(size: Size) -> Map {
    let places = [(size.width * 2 / 7, size.height * 3 / 8 + 1), (0, size.height * 7 / 8), (9, 0)];
    Map::from_pixels(size, |x, y| places.map(|place| if place == (x, y) { 49152.0 } else { 0.0 }))
}

#[test]
fn a_small_bright_sun_leaves_no_speckles() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let source = suns(Size::new(1000, 500)).save(&folder);
        let sky = Map::open(&source);
        for roughness in [0.13, 0.2, 0.28, 0.5, 1.0] {
            let map = make(&streamer, &source, Size::new(256, 128), specular(roughness));
            // Every pixel counts, far into the tails. The cosine alone has no tail but a sharp
            // horizon, which the grid rounds off.
            let floor = if roughness < 1.0 { 0.01 } else { 0.1 };
            let error = map.error(1, floor, sky.brute_force(roughness));
            assert!(error < 0.1, "{error} at {roughness}");
        }
    });
}

#[test]
fn a_lobe_too_narrow_for_any_grid_keeps_its_tails() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, folder, size) = (open(), Folder::new(), Size::new(256, 128));
        let source =
            Map::from_pixels(size, |x, y| [if (x, y) == (70, 50) { 49152.0 } else { 0.0 }; 3]);
        let (map, sun) =
            (make(&streamer, &source.save(&folder), size, specular(0.05)), direction(size, 70, 50));
        let expected = source.brute_force(0.05);
        // Nearer than this, a sun as large as a pixel is not a point.
        for (x, y) in positions(size).filter(|&(x, y)| dot(direction(size, x, y), sun) < 0.98) {
            let (got, want) = (map.at(x, y)[0], expected(direction(size, x, y))[0]);
            assert!((got - want).abs() < 0.1 * (want + 0.01), "{got} is not {want} at {x},{y}");
        }
    });
}

#[test]
fn a_sun_keeps_its_energy_when_the_lobe_is_narrower_than_a_pixel() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        let source = suns(Size::new(1000, 500)).save(&folder);
        let sky = Map::open(&source);
        for roughness in [0.0, 0.03, 0.08, 0.15] {
            let map = make(&streamer, &source, Size::new(60, 27), specular(roughness));
            for channel in 0..3 {
                let kept = map.energy(channel) / sky.energy(channel);
                assert!((kept - 1.0).abs() < 0.03, "{kept} of sun {channel} at {roughness}");
            }
        }
    });
}

#[test]
fn a_mirror_is_the_whole_picture_whatever_the_fit_says() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, folder, size) = (open(), Folder::new(), Size::new(90, 70));
        let source = Map::from_directions(size, |way| slopes(way, 0.9)).save(&folder);
        let mut fit = Fit::new(size, Mode::Tile);
        (fit.blur, fit.format, fit.exposure) = (9.0, Some(Format::Bgra8), 1.0);
        let request = Request::new(source.clone(), fit).environment(specular(0.0));
        let map = Map::read(&streamer, &load(&streamer, request).unwrap(), 0);
        let doubled: Vec<_> =
            Map::open(&source).pixels.iter().map(|p| p.map(|v| 2.0 * v)).collect();
        assert!(map.pixels == doubled);
    });
}

#[test]
fn impossible_maps_are_refused_with_the_reason() {
    isolated(Gpu::Discrete, &[("DISCRETE_MAX_IMAGE", "256")], || {
        let streamer = open();
        let request = |width, kind| {
            Request::new(Source::Builtin, Fit::new(Size::new(width, 64), Mode::Cover))
                .environment(kind)
        };
        for (request, reason) in [
            (request(64, specular(1.5)), "roughness is 1.5"),
            (request(64, specular(f64::NAN)), "roughness is NaN"),
            (request(0, Environment::Irradiance), "cannot be 0x64"),
            (request(257, Environment::Irradiance), "limit of 256"),
            (request(20, Environment::SpecularChain), "at least 32x32"),
            (request(64, Environment::SpecularChain).export(vec![0]), "several levels"),
        ] {
            let error = load(&streamer, request).unwrap_err();
            assert!(error.to_string().contains(reason), "{error}");
        }
        let progressive = streamer.request_progressive(request(64, Environment::Irradiance));
        assert!(matches!(progressive.unwrap().wait(), Err(Error::Unsupported(_))));
        // The sky and the grids are reduced to what the device can hold.
        load(&streamer, request(256, specular(0.1))).unwrap();
    });
}
