//! Passes that read and write real DMA-BUFs, which are then read as another process would.

use vkbg_streamer::{Environment, LINEAR, Request, Statistics};

use super::blur::{blurred, scene};
use super::statistics::{assert_alike, landscape};
use super::transitions::{BLENDS, assert_frame, pair};
use super::*;
use crate::dmabuf::rows;

fn exported(streamer: &Streamer, request: Request) -> Texture {
    load(streamer, request.export(vec![LINEAR])).unwrap()
}

#[test]
#[ignore = "needs DMA-BUFs"]
fn exported_and_imported_textures_can_be_measured() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, other, pixels) = (open(), open(), pixels(&landscape(171, 600)));
        let texture = exported(&streamer, Request::prepared(pixels.clone()));
        let measuring = streamer.statistics(&texture).unwrap();
        assert_alike(&measuring.wait().unwrap(), &Statistics::of(&pixels));

        let buffer = texture.export().unwrap();
        let measuring = other.statistics(&other.import(&buffer).unwrap()).unwrap();
        assert_alike(&measuring.wait().unwrap(), &Statistics::of(&pixels));
        assert!(rows(&buffer) == bytes(&pixels));
    });
}

#[test]
#[ignore = "needs DMA-BUFs"]
fn blur_and_maps_are_the_same_when_exported() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open_with(|options| options.slice_budget *= 25);
        let folder = Folder::new();
        let source = Source::File(folder.save("a.png", &scene(60, 40)));
        let blur = || Request::new(source.clone(), blurred(Size::new(171, 50), Mode::Cover, 6.0));
        let map = || blur().environment(Environment::Specular { roughness: 0.5 });
        for request in [&blur as &dyn Fn() -> Request, &map] {
            let texture = exported(&streamer, request());
            texture.fence().wait().unwrap();
            let expected = read_bytes(&streamer, &load(&streamer, request()).unwrap());
            assert!(rows(&texture.export().unwrap()) == expected);
        }
    });
}

#[test]
#[ignore = "needs DMA-BUFs"]
fn a_transition_between_imports_redraws_its_exported_buffers() {
    promptly_and_late(|| {
        let pictures = pair(171, 50, Format::Bgra8);
        let maker = open();
        let buffers = pictures.clone().map(|pixels| {
            let texture = exported(&maker, Request::prepared(pixels));
            texture.fence().wait().unwrap();
            texture.export().unwrap()
        });
        drop(maker);

        let streamer = open();
        let [from, to] = buffers.each_ref().map(|buffer| streamer.import(buffer).unwrap());
        for blend in BLENDS {
            let mut transition = streamer.transition(&from, &to, blend, vec![LINEAR]).unwrap();
            let shown =
                [0, 1].map(|buffer| transition.draw(buffer, 0.0).unwrap().export().unwrap());
            for (buffer, progress) in [(0, 0.2), (1, 0.6), (0, 1.0)] {
                transition.draw(buffer, progress).unwrap().fence().wait().unwrap();
                assert_frame(&rows(&shown[buffer]), blend, progress, &pictures);
            }
        }
    });
}
