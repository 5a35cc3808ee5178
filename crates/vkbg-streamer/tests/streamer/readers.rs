//! Reading runs beside the upload worker, and a read that never ends holds up nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use vkbg_streamer::SlotState::{Empty, Ready};
use vkbg_streamer::{Error, Mode, Request, Size};
use vkbg_testkit::{Gpu, discrete_log, isolated, wait_until};

use crate::support::*;

const RELEASED: usize = 100;

#[test]
fn hung_reads_hold_no_slot_no_other_file_and_not_the_device() {
    isolated(Gpu::Discrete, &[], || {
        let (streamer, folder) = (open(), Folder::new());
        // More of them than there are decoders or slots.
        let _gates = [0, 1, 2, 3].map(|seed| {
            let (gate, request) = hanging(seed);
            streamer.request(request);
            gate.reached()
        });
        assert_eq!(streamer.slot_states(), [Empty; 3]);

        let path = folder.save("a.png", &numbered(9));
        let texture = take(&streamer, streamer.request_load(path, Size::NATIVE, Mode::Cover));
        read(&streamer, &texture.unwrap()).assert_matches(&numbered(9), 0);
        drop(streamer);
        assert_eq!(discrete_log().count("device destroyed"), 1);
    });
}

#[test]
fn an_urgent_request_does_not_wait_for_busy_decoders() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, started) = (open(), Arc::new(AtomicUsize::new(0)));
        // These keep the processor busy, so they never count as stalled.
        let prefetches = [(); 3].map(|()| {
            let started = started.clone();
            let decode = move |_: &_| {
                started.fetch_add(1, Ordering::Relaxed);
                while started.load(Ordering::Relaxed) < RELEASED {
                    std::hint::spin_loop();
                }
                Ok(pixels(&numbered(0)))
            };
            streamer.request(Request::produced(decode).priority(-1))
        });
        wait_until("both decoders to be busy", || started.load(Ordering::Relaxed) >= 2);
        let urgent = load(&streamer, Request::produced(|_| Ok(pixels(&numbered(1))))).unwrap();
        read(&streamer, &urgent).assert_matches(&numbered(1), 0);
        assert_eq!(streamer.pending_count(), 3);

        started.store(RELEASED, Ordering::Relaxed);
        prefetches.into_iter().for_each(|prefetch| drop(take(&streamer, prefetch).unwrap()));
    });
}

#[test]
fn a_read_that_comes_back_is_finished() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, (gate, request)) = (open(), hanging(5));
        let request = streamer.request(request);
        drop(gate.reached());
        read(&streamer, &take(&streamer, request).unwrap()).assert_matches(&numbered(5), 0);
    });
}

#[test]
fn a_full_ring_stops_the_decoding_too() {
    isolated(Gpu::Lavapipe, &[], || {
        let (streamer, decoded) = (open(), Arc::new(AtomicUsize::new(0)));
        let counted = || {
            let decoded = decoded.clone();
            streamer.request(Request::produced(move |_| {
                decoded.fetch_add(1, Ordering::Relaxed);
                Ok(pixels(&numbered(0)))
            }))
        };
        let requests = [(); 100].map(|()| counted());
        wait_until("a full ring", || streamer.slot_states()[..3] == [Ready; 3]);
        streamer.ready(requests[99]).wait().unwrap();
        assert!(decoded.load(Ordering::Relaxed) <= 12, "{decoded:?} were decoded");
    });
}

#[test]
fn a_reader_that_panics_costs_one_request() {
    isolated(Gpu::Lavapipe, &[], || {
        let streamer = open();
        let outcome = load(&streamer, Request::produced(|_| panic!("on purpose")));
        assert!(matches!(outcome, Err(Error::Panicked)));
        let next = load(&streamer, Request::produced(|_| Ok(pixels(&numbered(1))))).unwrap();
        read(&streamer, &next).assert_matches(&numbered(1), 0);
    });
}
