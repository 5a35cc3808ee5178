//! What a subscriber can have besides the plain picture: HDR, blur, lighting, statistics, previews.

use vkbg_testkit::{BLACK, Gpu, Home, Picture, RED, Subscriber, Value, WHITE, json, wait_for};

const BACKENDS: [&str; 2] = ["vulkan", "cpu"];

/// Writes a Radiance picture whose grey at each row is a power of two.
fn save_sky(home: &Home, exponent: impl Fn(u32) -> Option<i8>) {
    let mut file = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 64 +X 128\n".to_vec();
    for y in 0..64 {
        let pixel = exponent(y).map_or([0; 4], |e| [128, 128, 128, 129u8.wrapping_add_signed(e)]);
        file.extend(pixel.repeat(128));
    }
    home.write("sky.hdr", file);
}

fn half_floats(kind: &str) -> Value {
    json!({"kind": kind, "roughness": 0.1, "formats": [{"fourcc": "XR24"}, {"fourcc": "AB4H"}]})
}

#[test]
fn an_hdr_picture_keeps_its_range_in_half_floats_and_its_order_in_bytes() {
    let home = crate::home();
    save_sky(&home, |y| Some([-2, 0, 2, 4][y as usize / 16]));
    for backend in BACKENDS {
        let _daemon = home.daemon(&["sky.hdr", "--backend", backend]).gpu(Gpu::Discrete).start();
        let subscriber = Subscriber::connect(&home);
        let bands = |id, fourcc| {
            subscriber.subscribe_with(
                id,
                "DP-1",
                128,
                64,
                json!({"formats": [{"fourcc": fourcc}]}),
            );
            let pixels = subscriber.frame().pixels();
            [8, 24, 40, 56].map(|y| pixels.value(64, y)[1])
        };
        assert_eq!(bands(1, "XB4H"), [0.25, 1.0, 4.0, 16.0], "{backend}");
        let mapped = bands(2, "XR24");
        assert!(mapped[0] > 0.05 && mapped.is_sorted_by(|a, b| a < b), "{backend}: {mapped:?}");
    }
}

#[test]
fn one_output_can_have_a_sharp_and_a_blurred_subscription() {
    let home = crate::home();
    let edge = Picture::from_fn(200, 20, |x, _| if x < 100 { BLACK } else { WHITE });
    home.save("a.png", &edge);
    for backend in BACKENDS {
        let _daemon =
            home.daemon(&["a.png", "--backend", backend, "--blur", "3"]).gpu(Gpu::Discrete).start();
        let subscriber = Subscriber::connect(&home);
        let picture = |id, changes| {
            subscriber.subscribe_with(id, "DP-1", 200, 20, changes);
            subscriber.frame().picture()
        };
        assert_eq!(picture(1, json!({"blur": 0})), edge);
        // One sigma into the white, 84% of the weight is white.
        for (id, changes, x) in [(2, json!({"blur": 20.5}), 120), (3, json!({}), 103)] {
            let found = picture(id, changes).pixel(x, 10)[0];
            assert!((210..=228).contains(&found), "{found} at {x} on {backend}");
        }
    }
}

#[test]
fn a_blurred_backdrop_fills_the_bars() {
    let home = crate::home();
    home.save("a.png", &Picture::solid(20, 40, RED));
    home.write_config("[background]\npath = '~/a.png'\nmode = 'contain'\nbackdrop = 'blur'");
    for backend in BACKENDS {
        let _daemon = home.daemon(&["--backend", backend]).gpu(Gpu::Discrete).start();
        let subscriber = Subscriber::connect(&home);
        subscriber.subscribe(1, "DP-1", 120, 40);
        subscriber.frame().picture().assert_matches(&Picture::solid(120, 40, RED), 1);
    }
}

#[test]
fn environment_maps_of_a_half_lit_sky_have_their_closed_forms() {
    let home = crate::home();
    save_sky(&home, |y| (y < 32).then_some(2));
    let _daemon = home.daemon(&["sky.hdr"]).gpu(Gpu::Discrete).start();
    let subscriber = Subscriber::connect(&home);
    let column = |id, kind| {
        subscriber.subscribe_with(id, "DP-1", 20, 9, half_floats(kind));
        let frame = subscriber.frame();
        assert_eq!(frame.message["fourcc"], "AB4H");
        let pixels = frame.pixels();
        (0..9).map(move |y| pixels.value(7, y)[0]).zip(0u8..)
    };
    for (found, y) in column(1, "irradiance") {
        let due = 2.0 * (1.0 + ((f32::from(y) + 0.5) / 9.0 * std::f32::consts::PI).cos());
        assert!((found - due).abs() < 0.05, "irradiance {found} in row {y}, not {due}");
    }
    for (found, y) in column(2, "specular") {
        let due = [4.0, 4.0, 4.0, 4.0, 2.0, 0.0, 0.0, 0.0, 0.0][usize::from(y)];
        assert!((found - due).abs() < 0.1, "specular {found} in row {y}, not {due}");
    }
}

#[test]
fn environment_maps_are_refused_with_no_vulkan() {
    let home = crate::home();
    let _daemon = home.daemon(&["--backend", "cpu"]).start();
    let subscriber = Subscriber::connect(&home);
    subscriber.subscribe_with(1, "DP-1", 8, 8, half_floats("irradiance"));
    let error = subscriber.expect("error").message;
    assert!(error["message"].as_str().unwrap().contains("need Vulkan"), "{error}");
}

#[test]
fn statistics_follow_the_picture_in_watch_and_status() {
    for backend in BACKENDS {
        let home = crate::home();
        let path =
            home.save("a.png", &Picture::from_fn(64, 64, |x, _| if x < 48 { RED } else { WHITE }));
        let _daemon = home.daemon(&["a.png", "--backend", backend]).gpu(Gpu::Discrete).start();
        let (watcher, subscriber) = (Subscriber::connect(&home), Subscriber::connect(&home));
        watcher.send(&json!({"type": "watch"}));
        watcher.expect("done");
        subscriber.subscribe(1, "DP-1", 64, 64);
        subscriber.frame();

        assert_eq!(watcher.expect("event").message["event"], "changed");
        let event = watcher.expect("event").message;
        assert_eq!(
            json!([event["event"], event["output"], event["path"]]),
            json!(["statistics", "DP-1", path])
        );
        let statistics = &event["statistics"];
        let dominant =
            json!([{"color": "#ff0000", "share": 0.75}, {"color": "#ffffff", "share": 0.25}]);
        assert_eq!(
            (&statistics["dominant"], &statistics["histogram"][15]),
            (&dominant, &json!(0.25))
        );
        let luminance = statistics["mean_luminance"].as_f64().unwrap();
        assert!((luminance - (0.75 * 0.2126 + 0.25)).abs() < 0.005, "{luminance} on {backend}");
        assert_eq!(home.status()["outputs"][0]["statistics"], *statistics);
    }
}

/// A JPEG whose Exif data holds a small JPEG.
fn with_thumbnail(picture: &[u8], thumbnail: &[u8]) -> Vec<u8> {
    let entry = |tag: u16, value: u32| {
        [&tag.to_le_bytes()[..], &[4, 0, 1, 0, 0, 0], &value.to_le_bytes()].concat()
    };
    let (offset, length) = (entry(0x201, 44), entry(0x202, thumbnail.len() as u32));
    // An empty first directory leads to the thumbnail's, at 14.
    let exif =
        [b"Exif\0\0II*\0\x08\0\0\0\0\0\x0e\0\0\0\x02\0", &offset[..], &length, &[0; 4], thumbnail]
            .concat();
    [b"\xff\xd8\xff\xe1", &(exif.len() as u16 + 2).to_be_bytes()[..], &exif, &picture[2..]].concat()
}

#[test]
fn a_preview_comes_first_only_when_it_was_asked_for_and_is_sooner() {
    let home = crate::home();
    let jpeg = |width, height| {
        std::fs::read(home.save("plain.jpg", &Picture::solid(width, height, [200, 60, 20])))
            .unwrap()
    };
    home.write("camera.jpg", with_thumbnail(&jpeg(4000, 3000), &jpeg(160, 120)));
    home.save("drawing.png", &Picture::solid(40, 30, RED));
    home.write_config("[cache]\nsize = '0MiB'");
    let frames = |file, preview| {
        let _daemon = home.daemon(&[file, "--backend", "cpu"]).start();
        let subscriber = Subscriber::connect(&home);
        subscriber.subscribe_with(1, "DP-1", 1600, 1200, json!({"preview": preview}));
        let mut frames = Vec::new();
        wait_for("the full frame", || {
            let frame = subscriber.frame();
            frames.push((frame.message["preview"] == true, frame.picture().size()));
            assert!(frame.picture().center()[0] > 190);
            (frame.message["preview"] != true).then_some(())
        });
        frames
    };
    let full = (false, (1600, 1200));
    assert_eq!(frames("camera.jpg", true), [(true, (400, 300)), full]);
    assert_eq!(frames("camera.jpg", false), [full]);
    assert_eq!(frames("drawing.png", true), [full]);
}
