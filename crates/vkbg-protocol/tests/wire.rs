//! The bytes on the wire, which every release must go on speaking.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socketpair};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use vkbg_protocol::packet::{self, MAX_BYTES, decode_request, encode_reply};
use vkbg_protocol::*;

fn pair() -> (OwnedFd, OwnedFd) {
    socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC).unwrap()
}

#[test]
fn a_subscription_reads_with_unknown_fields_and_wide_modifiers() {
    let packet = br#"{"type":"subscribe","id":1,"output":"DP-1","width":1366,"height":768,
        "memory":["dmabuf","carrier-pigeon","shm"],"later":{"a":1},"fence":true,
        "formats":[{"fourcc":"XR24","modifiers":["0x0","0x03000000004FE013"]}]}"#;
    let mut expected = Subscribe::new(1, "DP-1", 1366, 768);
    expected.memory = vec![Memory::Dmabuf, Memory::Unknown, Memory::Shm];
    let modifiers = vec![Modifier::LINEAR, Modifier(0x0300_0000_004f_e013)];
    expected.formats = vec![Format::new(Fourcc(0x3432_5258), modifiers)];
    expected.fence = true;
    assert_eq!(decode_request(packet), Ok(Request::Subscribe(expected)));
}

#[test]
fn a_frame_is_written_as_documented() {
    let mut frame = Frame::default();
    (frame.id, frame.sequence, frame.width, frame.height) = (1, 7, 1366, 768);
    (frame.memory, frame.fence) = (Memory::Dmabuf, true);
    (frame.transfer, frame.primaries) = ("srgb".into(), "srgb".into());
    frame.path = Path::new("/pictures/a.jpg").into();
    frame.planes = vec![Plane::new(0, 5504)];
    let written: Value = serde_json::from_slice(&encode_reply(&Reply::Frame(frame))[0]).unwrap();
    let expected = json!({"type":"frame","id":1,"sequence":7,"path":"/pictures/a.jpg",
        "memory":"dmabuf","width":1366,"height":768,"fourcc":"XR24","modifier":"0x0",
        "planes":[{"offset":0,"stride":5504}],"fence":true,"transfer":"srgb","primaries":"srgb"});
    assert_eq!(written, expected);
}

#[test]
fn a_path_that_is_not_utf8_has_its_bytes_in_hex() {
    let path = WirePath::from(Path::new(OsStr::from_bytes(b"/a\xff")));
    assert_eq!(json!(path), json!({"path": "/a\u{fffd}", "path_hex": "2f61ff"}));
}

#[test]
fn bad_requests_name_their_fault() {
    let cases: [(&[u8], _, _, _); 6] = [
        (b"", ErrorCode::Malformed, None, "not JSON"),
        (b"[\"status\"]", ErrorCode::Malformed, None, "not an object"),
        (br#"{"type":"dance","id":4}"#, ErrorCode::UnknownType, Some(4), "\"dance\""),
        (br#"{"type":"subscribe","id":2}"#, ErrorCode::Malformed, Some(2), "`output`"),
        (br#"{"type":"accept","sequence":-1}"#, ErrorCode::Malformed, None, "-1"),
        (&[b' '; MAX_BYTES + 1], ErrorCode::Malformed, None, "65536"),
    ];
    for (packet, code, id, cause) in cases {
        let refusal = decode_request(packet).unwrap_err();
        assert_eq!((refusal.code, refusal.id), (code, id), "{refusal}");
        assert!(refusal.message.contains(cause), "{refusal}");
    }
}

#[test]
fn replies_from_a_later_release_still_read() {
    let read = |text| serde_json::from_str::<Reply>(text).unwrap();
    assert_eq!(read(r#"{"type":"weather","sky":"blue"}"#), Reply::Unknown);
    let error = read(r#"{"type":"error","code":"new","message":"m"}"#);
    assert_eq!(error, Reply::Error(Refusal::new(ErrorCode::Unknown, "m")));
}

#[test]
fn descriptors_travel_with_their_packet() {
    let (ours, theirs) = pair();
    let (reader, mut writer) = std::io::pipe().unwrap();
    packet::send(ours.as_fd(), b"x", &[reader.as_fd()]).unwrap();
    let mut fds = Vec::new();
    assert_eq!(packet::receive(theirs.as_fd(), Some(&mut fds)).unwrap().unwrap(), b"x");
    writer.write_all(b"!").unwrap();
    let mut byte = [0];
    std::fs::File::from(fds.remove(0)).read_exact(&mut byte).unwrap();
    assert_eq!(&byte, b"!");
}

#[test]
fn an_empty_packet_is_not_a_hang_up() {
    let (ours, theirs) = pair();
    packet::send(ours.as_fd(), b"", &[]).unwrap();
    assert_eq!(packet::receive(theirs.as_fd(), None).unwrap(), Some(Vec::new()));
    drop(ours);
    assert_eq!(packet::receive(theirs.as_fd(), None).unwrap(), None);
}

const SUBSCRIBE: &[u8] = br#"{"type":"subscribe","id":1,"output":"a","width":8,"height":8,
    "formats":[{"fourcc":"XR24","modifiers":["0x0"]}],"blur":2.5,"kind":"specular"}"#;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_path_survives_the_wire(bytes: Vec<u8>) {
        let path = Path::new(OsStr::from_bytes(&bytes));
        let read: WirePath = serde_json::from_value(json!(WirePath::from(path))).unwrap();
        prop_assert_eq!(read.to_path().unwrap().into_os_string(), path.as_os_str());
    }

    #[test]
    fn a_damaged_request_is_refused_or_means_the_same_when_sent_again(
        damage in prop::collection::vec((0..SUBSCRIBE.len(), any::<u8>()), 1..3),
    ) {
        let mut packet = SUBSCRIBE.to_vec();
        damage.into_iter().for_each(|(at, byte)| packet[at] = byte);
        match decode_request(&packet) {
            Ok(request) => {
                prop_assert_eq!(decode_request(&serde_json::to_vec(&request).unwrap()), Ok(request));
            }
            Err(refusal) => {
                prop_assert!(matches!(refusal.code, ErrorCode::Malformed | ErrorCode::UnknownType));
            }
        }
    }

    #[test]
    fn a_long_reply_comes_in_parts_that_fit(unit in "[\"\\\\é😀\u{1}a]{1,3}", count in 0..40_000usize) {
        let reply = Reply::Error(Refusal::new(ErrorCode::Failed, unit.repeat(count)));
        let packets = encode_reply(&reply);
        prop_assert!(packets.iter().all(|packet| packet.len() <= MAX_BYTES));
        let whole = match &packets[..] {
            [one] => String::from_utf8(one.clone()).unwrap(),
            parts => parts.iter().map(|part| {
                serde_json::from_slice::<Value>(part).unwrap()["text"].as_str().unwrap().to_owned()
            }).collect(),
        };
        prop_assert_eq!(serde_json::from_str::<Reply>(&whole).unwrap(), reply);
    }
}
