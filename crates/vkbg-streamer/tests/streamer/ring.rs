//! Slots, priorities, cancelling and shutdown.

use std::sync::mpsc::channel;

use vkbg_streamer::SlotState::{Empty, Ready};
use vkbg_streamer::{Error, Mode, Request, Size, Streamer};
use vkbg_testkit::{Gpu, PATIENCE, isolated, wait_until};

use crate::support::*;

fn with_streamer(body: impl FnOnce(&Streamer)) {
    // With one decoder, files reach the ring in order.
    isolated(Gpu::Discrete, &[], || body(&open_with(|options| options.decoders = 1)));
}

fn wait_until_full(streamer: &Streamer) {
    wait_until("a full ring", || streamer.slot_states() == [Ready; 3]);
}

#[test]
fn a_full_ring_makes_requests_wait_and_drops_none() {
    with_streamer(|streamer| {
        let requests: Vec<_> = (0..10).map(|seed| streamer.request(small(seed))).collect();
        wait_until_full(streamer);
        assert_eq!(streamer.pending_count(), 7);
        assert!(streamer.take(requests[3]).unwrap().is_none());

        for (&request, seed) in requests.iter().zip(0..) {
            read(streamer, &take(streamer, request).unwrap()).assert_matches(&numbered(seed), 0);
        }
        assert_eq!(streamer.slot_states(), [Empty; 3]);
    });
}

#[test]
fn requests_are_taken_in_order_though_later_ones_filled_the_ring() {
    with_streamer(|streamer| {
        let (gate, slow) = hanging(0);
        let slow = streamer.request(slow);
        let gate = gate.reached();
        let held = hold_uploads(streamer);
        let flood: Vec<_> = (0..12).map(|seed| streamer.request(small(seed))).collect();
        // These are not even read while so many wait for a slot.
        let unread = [1, 2].map(|seed| {
            streamer.request(Request::produced(move |_| Ok(pixels(&numbered(seed)))).priority(-1))
        });
        let urgent: Vec<_> =
            (0..15).map(|seed| streamer.request(small(seed).priority(1))).collect();
        drop(held);
        wait_until_full(streamer);
        drop(gate);

        wait_until("the spare slot", || streamer.slot_states() == [Ready; 4]);
        for (requests, first_seed) in [(&[slow][..], 0), (&flood, 0), (&unread, 1), (&urgent, 0)] {
            for (&request, seed) in requests.iter().zip(first_seed..) {
                read(streamer, &take(streamer, request).unwrap())
                    .assert_matches(&numbered(seed), 0);
            }
        }
        assert_eq!(streamer.slot_states(), [Empty; 3]);
    });
}

#[test]
fn looking_leaves_a_texture_and_taking_moves_it() {
    with_streamer(|streamer| {
        let request = streamer.request(small(1));
        wait_until("the slot", || streamer.is_ready(request));
        let image = streamer.peek(request).unwrap().image();
        assert_eq!(streamer.slot_states(), [Ready, Empty, Empty]);

        assert_eq!(streamer.take(request).unwrap().unwrap().image(), image);
        assert!(!streamer.is_ready(request) && streamer.peek(request).is_none());
        assert!(matches!(streamer.take(request), Err(Error::NoTexture(n)) if n == request));
    });
}

#[test]
fn a_request_is_awaited_though_the_ring_is_full_and_files_wait_before_it() {
    with_streamer(|streamer| {
        let path = Folder::new();
        let file = path.save("a.png", &numbered(7));
        let requests = [(); 20].map(|()| streamer.request_load(&file, Size::NATIVE, Mode::Cover));
        wait_until_full(streamer);
        read(streamer, &streamer.ready(requests[19]).wait().unwrap())
            .assert_matches(&numbered(7), 0);
        assert_eq!(streamer.pending_count(), 16);
    });
}

#[test]
fn taking_the_freshest_discards_the_older_whatever_their_state() {
    with_streamer(|streamer| {
        let (gate, request) = hanging(0);
        let slow = streamer.request(request);
        let [oldest, _, newest] = [1, 2, 3].map(|seed| streamer.request(small(seed)));
        wait_until_full(streamer);
        assert_eq!(streamer.freshest().unwrap().0, newest);

        let (sequence, texture) = streamer.take_freshest().unwrap();
        assert_eq!(sequence, newest);
        read(streamer, &texture).assert_matches(&numbered(3), 0);
        drop(gate);
        assert_eq!((streamer.slot_states(), streamer.pending_count()), (vec![Empty; 3], 0));
        assert!(streamer.take(slow).is_err() && streamer.take(oldest).is_err());
        assert!(streamer.take_freshest().is_none());
    });
}

#[test]
fn a_bad_file_costs_one_error_with_its_path_and_no_slot() {
    with_streamer(|streamer| {
        let folder = Folder::new();
        std::fs::write(folder.path("broken.png"), b"\x89PNG\r\n\x1a\nnonsense").unwrap();
        (0..3).for_each(|seed| _ = streamer.request(small(seed)));
        wait_until_full(streamer);

        for path in ["missing.png", "broken.png"].map(|name| folder.path(name)) {
            let request = streamer.request_load(&path, Size::new(8, 8), Mode::Cover);
            let error = take(streamer, request).unwrap_err();
            assert!(matches!(error, Error::Image(_)) && !error.is_device_fault());
            assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
        }
        assert_eq!(streamer.slot_states(), [Ready; 3]);
    });
}

#[test]
fn an_upload_that_fails_frees_its_slot() {
    with_streamer(|streamer| {
        for _ in 0..5 {
            let request = streamer.request(small(1).export(vec![0xbad]));
            assert!(matches!(take(streamer, request), Err(Error::CannotExport(_))));
        }
        assert_eq!(streamer.slot_states(), [Empty; 3]);
    });
}

#[test]
fn higher_priorities_go_first_and_can_change_while_waiting() {
    with_streamer(|streamer| {
        let (gate, (finished, order)) = (hold_uploads(streamer), channel());
        let [low, first, second, high, raised] = [-1, 0, 0, 5, -9].map(|priority| {
            let finished = finished.clone();
            streamer.request(small(1).priority(priority).on_ready(move |streamer, sequence, _| {
                streamer.cancel(sequence);
                finished.send(sequence).unwrap();
            }))
        });
        assert!(streamer.set_priority(raised, 9));
        drop(gate);
        let order = [(); 5].map(|()| order.recv_timeout(PATIENCE).unwrap());
        assert_eq!(order, [raised, high, first, second, low]);
        assert!(!streamer.set_priority(raised, 0));
    });
}

#[test]
fn cancelling_frees_the_slot_or_the_place_in_line() {
    with_streamer(|streamer| {
        let [ready, _, _, waiting, last] =
            [0, 1, 2, 3, 4].map(|seed| streamer.request(small(seed)));
        wait_until_full(streamer);
        assert!(streamer.cancel(waiting) && streamer.cancel(ready));
        assert!(!streamer.cancel(ready));
        read(streamer, &take(streamer, last).unwrap()).assert_matches(&numbered(4), 0);
        assert_eq!(streamer.pending_count(), 0);
    });
}

#[test]
fn a_waiter_hears_of_a_cancel_and_dropping_it_cancels() {
    with_streamer(|streamer| {
        let _gate = hold_uploads(streamer);
        let [cancelled, dropped] = [1, 2].map(|seed| streamer.request(small(seed)));
        let waiter = streamer.ready(cancelled);
        assert!(matches!(streamer.ready(cancelled).wait(), Err(Error::NoTexture(_))));
        assert!(streamer.cancel(cancelled));
        assert!(matches!(waiter.wait(), Err(Error::Cancelled)));

        drop(streamer.ready(dropped));
        assert_eq!(streamer.pending_count(), 0);
    });
}

#[test]
fn shutdown_waits_for_the_gpu_and_answers_everyone() {
    isolated(Gpu::Discrete, &DELAY, || {
        let streamer = open();
        let (_gate, request) = hanging(0);
        let waiter = streamer.ready(streamer.request(request));
        let texture = load(&streamer, small(1)).unwrap();
        streamer.shutdown();

        assert!(texture.fence().is_signalled());
        assert!(matches!(waiter.wait(), Err(Error::ShutDown)));
        assert!(matches!(load(&streamer, small(2)), Err(Error::ShutDown)));
        assert!(matches!(streamer.read_back(&texture), Err(Error::ShutDown)));
    });
}

#[test]
fn many_threads_request_cancel_and_take_at_once() {
    with_streamer(|streamer| {
        let work = |thread: u8| {
            for seed in (0..40).map(|round| thread * 40 + round) {
                let request = streamer.request(small(seed).priority((seed % 3).into()));
                let texture = match seed % 4 {
                    0 => {
                        assert!(streamer.cancel(request));
                        continue;
                    }
                    1 => take(streamer, request),
                    _ => streamer.ready(request).wait(),
                };
                read(streamer, texture.as_ref().unwrap()).assert_matches(&numbered(seed), 0);
                streamer.recycle(texture.unwrap());
            }
        };
        std::thread::scope(|scope| (0..6).for_each(|thread| _ = scope.spawn(move || work(thread))));
        wait_until("an empty ring", || streamer.slot_states() == [Empty; 3]);
    });
}
