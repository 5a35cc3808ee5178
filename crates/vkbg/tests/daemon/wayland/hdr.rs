//! HDR on Wayland. No sway in the tests has color-management-v1, so the scripted compositor stands
//! in.

use vkbg_testkit::compositor::{
    ColorSupport, Description, DmabufSupport, Features, LINEAR, Primaries, Surface,
    TransferFunction,
};
use vkbg_testkit::{Compositor, Daemon, Memory};

use crate::stage::{SCREEN, Stage, picture};

/// The sky's left half, in linear light: well past SDR white.
const BRIGHT: [f32; 3] = [4.0, 2.0, 1.0];
const DIM: [f32; 3] = [0.125, 0.25, 0.0625];

/// A Radiance file of 4x1 pixels: two bright, two dim.
fn sky() -> Vec<u8> {
    // Three mantissas in 256ths, and their exponent plus 128.
    let (bright, dim) = ([128, 64, 32, 131], [64, 128, 32, 127]);
    let header = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 1 +X 4\n";
    [&header[..], &bright, &bright, &dim, &dim].concat()
}

fn hdr_desktop(color: ColorSupport) -> Features {
    Features { shm_formats: vec!["XR24", "XB4H"], color: Some(color), ..Features::default() }
}

/// Goes from an SDR picture to the sky, and returns the surface that shows it.
fn show_sky(stage: &Stage, features: Features) -> (Surface, Compositor, Daemon) {
    let (compositor, daemon) = stage.start(features);
    stage.home.write("sky.hdr", sky());
    stage.home.ok(&["set", "sky.hdr"]);
    let surface = compositor.take_history().pop().unwrap().top().clone();
    assert_eq!(daemon.warnings(), [""; 0]);
    (surface, compositor, daemon)
}

#[track_caller]
fn assert_is_linear_sky(surface: &Surface) {
    let description = surface.description.expect("the surface states its colour space");
    assert_eq!(description.transfer_function, Some(TransferFunction::ExtLinear));
    assert_eq!(description.primaries, Some(Primaries::Srgb));
    for (x, expected) in [(0, BRIGHT), (3, DIM)] {
        let value = surface.pixels().value(x, 0);
        let is_close = value.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 0.02);
        assert!(is_close, "{value:?} is not {expected:?}");
    }
}

#[test]
fn an_hdr_output_gets_linear_half_floats_and_is_told_so() {
    for fourcc in ["XB4H", "AB4H"] {
        let shm_formats = vec!["XR24", fourcc];
        let features = Features { shm_formats, ..hdr_desktop(ColorSupport::default()) };
        let (surface, ..) = show_sky(&Stage::new(), features);
        assert_eq!(surface.pixels().fourcc, fourcc);
        assert_is_linear_sky(&surface);
    }
}

#[test]
fn an_sdr_picture_on_an_hdr_output_stays_in_8_bits_with_no_description() {
    let stage = Stage::new();
    let (_, compositor, _daemon) = show_sky(&stage, hdr_desktop(ColorSupport::default()));
    stage.home.ok(&["set", "pictures/2.png"]);
    let scene = compositor.wait_for_picture(SCREEN, &picture(2));
    assert_eq!((scene.top().pixels().fourcc.as_str(), scene.top().description), ("XR24", None));
}

#[test]
fn anything_less_than_a_full_match_gets_the_tone_mapped_picture() {
    let full = ColorSupport::default;
    let sdr_monitor = Description { luminances: Some([2000, 80, 80]), ..full().preferred };
    let lesser = [
        hdr_desktop(ColorSupport { parametric: false, ..full() }),
        hdr_desktop(ColorSupport {
            transfer_functions: vec![TransferFunction::St2084Pq],
            ..full()
        }),
        hdr_desktop(ColorSupport { primaries: vec![Primaries::Bt2020], ..full() }),
        hdr_desktop(ColorSupport { refuses: true, ..full() }),
        hdr_desktop(ColorSupport { preferred: sdr_monitor, ..full() }),
        Features { shm_formats: vec!["XR24"], ..hdr_desktop(full()) },
        Features { color: None, ..hdr_desktop(full()) },
    ];
    for features in lesser {
        let (surface, ..) = show_sky(&Stage::new(), features.clone());
        let pixels = surface.pixels();
        assert_eq!((pixels.fourcc.as_str(), surface.description), ("XR24", None), "{features:#?}");
        // Clipping would turn the bright half plain white.
        let ([red, green, blue], dim) = (pixels.value(0, 0), pixels.value(3, 0));
        assert!(red > green && green > blue && blue > dim[1], "{pixels:?}");
    }
}

#[test]
fn a_transition_never_shows_a_buffer_under_the_wrong_description() {
    for (kind, alpha_modifier) in [("fade", true), ("fade", false), ("grow", false)] {
        let stage =
            Stage::with_config(&format!("transition = '{kind}'\ntransition_duration = '300ms'"));
        let features = Features { alpha_modifier, ..hdr_desktop(ColorSupport::default()) };
        let (compositor, daemon) = stage.start(features);
        stage.home.write("sky.hdr", sky());
        stage.home.write("same-sky.hdr", sky());
        for name in ["sky.hdr", "same-sky.hdr", "pictures/2.png"] {
            stage.home.ok(&["set", name]);
            daemon.process().wait_until_asleep();
        }
        compositor.wait_for_picture(SCREEN, &picture(2));

        let surfaces: Vec<_> =
            compositor.take_history().into_iter().flat_map(|s| s.surfaces).collect();
        assert!(surfaces.iter().any(|surface| surface.description.is_some()));
        for surface in surfaces {
            assert_eq!(surface.pixels().fourcc == "XB4H", surface.description.is_some(), "{kind}");
        }
    }
}

mod dmabuf {
    use super::*;

    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn half_floats_go_as_a_dmabuf_where_the_compositor_imports_them() {
        let formats = vec![("XR24", LINEAR), ("AB4H", LINEAR)];
        let dmabuf = Some(DmabufSupport { formats, ..DmabufSupport::default() });
        let features = Features { dmabuf, ..hdr_desktop(ColorSupport::default()) };
        let (surface, ..) = show_sky(&Stage::new(), features);
        assert_eq!(
            (surface.pixels().memory, &surface.pixels().fourcc[..]),
            (Memory::Dmabuf, "AB4H")
        );
        assert_is_linear_sky(&surface);
    }
}
