//! Mip chains that arrive smallest first.

use std::sync::mpsc::channel;

use vkbg_streamer::{
    Color, Error, Fit, LINEAR, Loader, Mode, Request, Size, Source, Streamer, Texture,
};
use vkbg_testkit::{Gpu, PATIENCE, Picture, isolated, wait_for, wait_until};

use crate::support::*;

fn assert_chain_of(streamer: &Streamer, texture: &Texture, picture: &Picture) {
    let mut expected = pixels(picture);
    for level in 0..texture.levels().end {
        if texture.levels().contains(&level) {
            let found = streamer.read_back_level(texture, level).unwrap().wait().unwrap();
            assert!(found.bytes() == bytes(&expected), "level {level} of {texture:?}");
        }
        expected = expected.halved().unwrap();
    }
}

#[test]
fn each_step_adds_a_level_and_all_hold_the_right_pixels() {
    on_both_gpus(|| {
        let (streamer, (grown, steps)) = (open(), channel());
        let picture = Picture::pattern(301, 170, 1);
        let request = Request::prepared(pixels(&picture))
            .on_level(move |_, texture| grown.send(texture.clone()).unwrap());
        let progressive = streamer.request_progressive(request).unwrap();
        for first in [3, 2, 1, 0] {
            let texture = steps.recv_timeout(PATIENCE).unwrap();
            assert_eq!(texture.levels(), first..9);
            texture.descriptor_set().unwrap();
            assert_chain_of(&streamer, &texture, &picture);
        }
        assert_eq!(progressive.levels(), Some(0..9));
        assert_eq!(progressive.wait().unwrap().size(), Size::new(301, 170));
    });
}

#[test]
fn there_is_a_placeholder_before_any_level_and_after_a_failure() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        let gate = hold_uploads(&streamer);
        let mut fit = Fit::new(Size::new(64, 64), Mode::Cover);
        fit.color = Color::new(1, 2, 3);
        let request = Request::new(Source::File(Folder::new().path("missing.png")), fit);
        let progressive = streamer.request_progressive(request).unwrap();
        assert!(progressive.levels().is_none() && progressive.error().is_none());
        read(&streamer, &progressive.texture()).assert_matches(&Picture::solid(1, 1, [1, 2, 3]), 0);

        drop(gate);
        assert!(matches!(wait_for("the error", || progressive.error()), Error::Image(_)));
        assert_eq!(progressive.texture().size(), Size::new(1, 1));
        let exported = streamer.request_progressive(small(1).export(vec![LINEAR]));
        assert!(matches!(exported, Err(Error::CannotExport(_))));
    });
}

#[test]
fn small_levels_go_first_and_then_priorities_which_may_change() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, (grown, steps)) = (open(), channel());
        let gate = hold_uploads(&streamer);
        let start = |side, priority| {
            let grown = grown.clone();
            let (reading, pass) = Gate::new();
            let produce = move |_: &Loader| {
                pass();
                Ok(pixels(&Picture::pattern(side, side, 1)))
            };
            let request =
                Request::produced(produce).priority(priority).on_level(move |n, texture| {
                    grown.send((n, side >> texture.levels().start)).unwrap()
                });
            let progressive = streamer.request_progressive(request).unwrap();
            drop(reading.reached());
            wait_until("the read to end", || threads("vkbg-read").is_empty());
            progressive
        };
        let textures = [start(256, 10), start(128, 20)];
        let [a, b] = [0, 1].map(|index| textures[index].sequence());
        streamer.set_priority(a, 30);
        drop(gate);
        let order = [(); 5].map(|()| steps.recv_timeout(PATIENCE).unwrap());
        assert_eq!(order, [(a, 64), (b, 64), (a, 128), (b, 128), (a, 256)]);
    });
}

#[test]
fn levels_from_the_disk_cache_hold_the_same_pixels() {
    isolated(Gpu::Discrete, &[], || {
        let (folder, picture) = (Folder::new(), Picture::pattern(300, 200, 1));
        let loader = Loader::with_cache(folder.path("cache"), 1 << 30);
        let streamer = open_with(|options| options.loader = loader.clone());
        let (source, fit) =
            (Source::File(folder.save("a.png", &picture)), Fit::new(Size::NATIVE, Mode::Cover));
        let stream =
            || streamer.request_progressive(Request::new(source.clone(), fit.clone())).unwrap();
        stream().wait().unwrap();
        wait_for("the smallest level to be stored", || loader.cached_level(&source, &fit, 3));

        assert_chain_of(&streamer, &stream().wait().unwrap(), &picture);
    });
}

#[test]
fn dropping_it_stops_the_levels_and_keeps_those_taken() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, picture) = (open(), Picture::pattern(256, 256, 1));
        let (gate, pass) = Gate::new();
        let pass = std::sync::Mutex::new(Some(pass));
        let request = Request::prepared(pixels(&picture))
            .on_level(move |_, _| pass.lock().unwrap().take().unwrap()());
        let progressive = streamer.request_progressive(request).unwrap();
        let gate = gate.reached();
        let texture = progressive.texture();
        drop((progressive, gate));

        load(&streamer, small(1)).unwrap();
        assert_eq!((texture.levels(), streamer.pending_count()), (2..9, 0));
        assert_chain_of(&streamer, &texture, &picture);
        assert!(matches!(streamer.read_back_level(&texture, 1), Err(Error::Unsupported(_))));
    });
}
