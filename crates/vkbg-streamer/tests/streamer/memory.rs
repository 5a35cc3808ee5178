//! Memory is made on first use, reused, and all given back; and an idle streamer sleeps.

use std::time::Duration;

use vkbg_streamer::{Format, Mode, Prepared, Request, Size};
use vkbg_testkit::{Gpu, discrete_log, isolated, wait_until};

use crate::support::*;

const MIB: u64 = 1 << 20;

/// A picture of this many mebibytes.
fn large(mebibytes: u32, fill: u8) -> Request {
    let size = Size::new(1024, 256 * mebibytes);
    let bytes = vec![fill; size.pixels() as usize * 4];
    Request::prepared(Prepared::from_pixels(size, Format::Rgba8, bytes).unwrap())
}

#[test]
fn staging_is_made_on_first_use_grown_by_a_quarter_and_kept() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open_with(|options| options.min_staging = 8 * MIB);
        assert_eq!(discrete_log().count("allocate"), 0);
        for (mebibytes, staging) in [(2, 8), (16, 20), (20, 20), (2, 20)] {
            load(&streamer, large(mebibytes, 255)).unwrap().fence().wait().unwrap();
            wait_until("only staging to be left", || discrete_log().live_bytes() == staging * MIB);
        }
        assert_eq!(discrete_log().count("allocate"), 4 + 2);
    });
}

#[test]
fn a_recycled_texture_is_reused_once_nobody_holds_it() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        let first = load(&streamer, small(1)).unwrap();
        let image = first.image();
        streamer.recycle(first.clone());
        let second = load(&streamer, small(2)).unwrap();
        assert_ne!(second.image(), image);
        read(&streamer, &first).assert_matches(&numbered(1), 0);

        drop(first);
        assert_ne!(load(&streamer, large(2, 255)).unwrap().image(), image);
        let third = load(&streamer, small(3)).unwrap();
        assert_eq!(third.image(), image);
        read(&streamer, &third).assert_matches(&numbered(3), 0);
    });
}

#[test]
fn a_texture_that_was_never_drawn_is_reused_too() {
    isolated(Gpu::Discrete, &DELAY, || {
        let streamer = open();
        let unused = load(&streamer, small(1)).unwrap();
        let image = unused.image();
        unused.fence().wait().unwrap();
        streamer.recycle(unused);
        let next = load(&streamer, small(2)).unwrap();
        assert_eq!((next.image(), discrete_log().count("allocate")), (image, 2));
        read(&streamer, &next).assert_matches(&numbered(2), 0);
    });
}

#[test]
fn a_texture_in_flight_is_neither_reused_nor_destroyed() {
    isolated(Gpu::Discrete, &DELAY, || {
        let streamer = open();
        let first = load(&streamer, small(1)).unwrap();
        let readback = streamer.read_back(&first).unwrap();
        streamer.recycle(first);
        drop(load(&streamer, small(2)).unwrap());
        streamer.trim();
        picture(&readback.wait().unwrap()).assert_matches(&numbered(1), 0);
    });
}

#[test]
fn spare_textures_are_bounded() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open_with(|options| options.min_staging = 2 * MIB);
        let textures = [(); 40].map(|()| load(&streamer, large(2, 255)).unwrap());
        textures.into_iter().for_each(|texture| streamer.recycle(texture));
        wait_until("most to be freed", || discrete_log().live_bytes() <= (12 + 2) * 2 * MIB);
    });
}

#[test]
fn after_reserve_a_load_and_its_readback_allocate_nothing() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        streamer.reserve(Size::new(1024, 1024), Format::Rgba8, true).unwrap();
        let allocations = discrete_log().count("allocate");
        let texture = load(&streamer, large(4, 255)).unwrap();
        let mut bands = streamer.read_in_bands(&texture);
        assert!(bands.all(|band| band.unwrap().bytes().iter().all(|&byte| byte == 255)));
        assert_eq!(discrete_log().count("allocate"), allocations);
    });
}

#[test]
fn trim_leaves_only_the_textures_and_the_device_goes_with_the_last() {
    isolated(Gpu::Discrete, &[], || {
        let streamer = open();
        let (kept, spare) =
            (load(&streamer, large(2, 255)).unwrap(), load(&streamer, small(1)).unwrap());
        read(&streamer, &spare);
        streamer.recycle(spare);
        streamer.trim();
        wait_until("only the texture to be left", || discrete_log().live_bytes() == 2 * MIB);

        read(&streamer, &load(&streamer, small(2)).unwrap()).assert_matches(&numbered(2), 0);
        drop(streamer);
        assert_eq!(discrete_log().live_bytes(), 2 * MIB);
        kept.view().unwrap();
        drop(kept);
        assert_eq!((discrete_log().live_bytes(), discrete_log().count("device destroyed")), (0, 1));
    });
}

/// How often each of the streamer's threads has been switched out.
fn switches() -> Vec<String> {
    threads("vkbg-")
        .iter()
        .map(|status| status.lines().filter(|line| line.contains("ctxt_switches")).collect())
        .collect()
}

#[test]
fn no_thread_wakes_while_idle_and_none_outlives_the_streamer() {
    // Validation starts threads, which would take the name of the streamer's that started them.
    isolated(Gpu::Unvalidated, &[], || {
        let (streamer, folder) = (open_with(|options| options.decoders = 1), Folder::new());
        let path = folder.save("a.png", &numbered(1));
        // Some stay in line behind the full ring, which is idle too.
        (0..20).for_each(|_| _ = streamer.request_load(&path, Size::NATIVE, Mode::Cover));
        wait_until("a second with no wake-up", || {
            let before = switches();
            std::thread::sleep(Duration::from_secs(1));
            !before.is_empty() && switches() == before
        });
        assert_eq!(streamer.pending_count(), 17);
        drop(streamer);
        wait_until("the threads to end", || switches().is_empty());
    });
}
