//! A client of the daemon's socket that shares no code with it, and can misbehave.

use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType, UnixAddr,
    connect, recvmsg, sendmsg, socket,
};
use serde_json::{Value, json};

use crate::home::Home;
use crate::picture::Picture;
use crate::pixels::{Layout, Pixels};
use crate::wait::{PATIENCE, is_readable};

/// One connection to the daemon.
#[derive(Debug)]
pub struct Subscriber(OwnedFd);

/// One message from the daemon.
#[derive(Debug)]
pub struct Packet {
    /// The JSON object.
    pub message: Value,
    /// The fds that came with it.
    pub fds: Vec<OwnedFd>,
}

impl Subscriber {
    /// Connects to the daemon of `home`, and exchanges `hello`.
    #[track_caller]
    pub fn connect(home: &Home) -> Self {
        let subscriber = Self::try_connect(&home.socket()).expect("the daemon listens");
        subscriber.send(&json!({"type": "hello", "version": 1}));
        subscriber.expect("hello");
        subscriber
    }

    /// Connects, and says nothing.
    pub fn try_connect(path: &Path) -> nix::Result<Self> {
        let fd = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
        connect(fd.as_raw_fd(), &UnixAddr::new(path)?)?;
        Ok(Self(fd))
    }

    /// Subscribes to `XR24` frames in shared memory.
    pub fn subscribe(&self, id: u32, output: &str, width: u32, height: u32) {
        self.subscribe_with(id, output, width, height, json!({}));
    }

    /// Like [`Subscriber::subscribe`], with the fields of `changes` added or replaced.
    pub fn subscribe_with(&self, id: u32, output: &str, width: u32, height: u32, changes: Value) {
        let mut message = json!({
            "type": "subscribe", "id": id, "output": output, "width": width, "height": height,
            "memory": ["shm"], "formats": [{"fourcc": "XR24", "modifiers": ["0x0"]}],
        });
        for (name, value) in changes.as_object().expect("the changes are an object") {
            message[name] = value.clone();
        }
        self.send(&message);
    }

    /// Sends a message.
    #[track_caller]
    pub fn send(&self, message: &Value) {
        self.send_raw(message.to_string().as_bytes(), &[]).expect("the daemon takes a packet");
    }

    /// Sends any bytes and fds as one packet.
    pub fn send_raw(&self, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> nix::Result<()> {
        let fds: Vec<RawFd> = fds.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&fds)];
        let control = if fds.is_empty() { &[][..] } else { &rights };
        let flags = MsgFlags::MSG_NOSIGNAL;
        sendmsg::<()>(self.0.as_raw_fd(), &[IoSlice::new(bytes)], control, flags, None).map(drop)
    }

    /// Whether a message, or the end of the connection, is waiting.
    pub fn has_packet(&self) -> bool {
        is_readable(&self.0, Duration::ZERO)
    }

    /// Waits for the next message. `None` means that the daemon hung up.
    #[track_caller]
    pub fn receive(&self) -> Option<Packet> {
        assert!(is_readable(&self.0, PATIENCE), "the daemon sent nothing");
        let mut bytes = vec![0; 64 * 1024];
        let mut control = nix::cmsg_space!([RawFd; 8]);
        let mut buffers = [IoSliceMut::new(&mut bytes)];
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        let received =
            match recvmsg::<()>(self.0.as_raw_fd(), &mut buffers, Some(&mut control), flags) {
                Err(Errno::ECONNRESET) => return None,
                result => result.unwrap(),
            };
        assert!(!received.flags.contains(MsgFlags::MSG_TRUNC), "a packet was over 64 KiB");
        let mut fds = Vec::new();
        for control in received.cmsgs().unwrap() {
            if let ControlMessageOwned::ScmRights(raw) = control {
                // SAFETY: the kernel has just opened these fds, and nothing else knows them.
                fds.extend(raw.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
            }
        }
        let length = received.bytes;
        (length > 0).then(|| Packet {
            message: serde_json::from_slice(&bytes[..length]).expect("a packet is JSON"),
            fds,
        })
    }

    /// Waits for the next message, which must be of this type.
    #[track_caller]
    pub fn expect(&self, kind: &str) -> Packet {
        let Some(packet) = self.receive() else { panic!("the daemon hung up before a {kind}") };
        assert_eq!(packet.message["type"], kind, "{}", packet.message);
        packet
    }

    /// Answers a frame with `accept`.
    pub fn accept(&self, frame: &Packet) {
        self.send(&json!({"type": "accept", "sequence": frame.message["sequence"]}));
    }

    /// Answers a frame with `reject`.
    pub fn reject(&self, frame: &Packet) {
        self.send(&json!({"type": "reject", "sequence": frame.message["sequence"]}));
    }

    /// Waits for the next message, which must be a frame, and accepts it.
    #[track_caller]
    pub fn frame(&self) -> Packet {
        let frame = self.expect("frame");
        self.accept(&frame);
        frame
    }

    /// Sends a command such as `next`, and waits until it is done. It is quicker than the program.
    #[track_caller]
    pub fn command(&self, name: &str) {
        self.send(&json!({"type": name}));
        self.expect("done");
    }

    /// Returns once the daemon has read all that was sent, with what it sent in the meantime.
    #[track_caller]
    pub fn round_trip(&self) -> Vec<Packet> {
        self.send(&json!({"type": "hello", "version": 1}));
        let packets = std::iter::repeat_with(|| self.receive().expect("the connection stays"));
        packets.take_while(|packet| packet.message["type"] != "hello").collect()
    }
}

impl AsFd for Subscriber {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Packet {
    /// Waits for a frame's fence, if it has one, and reads its pixels.
    #[track_caller]
    pub fn pixels(&self) -> Pixels {
        let message = &self.message;
        let fenced = message["fence"] == true;
        assert_eq!(self.fds.len(), 1 + usize::from(fenced), "the fds of {message}");
        assert!(!fenced || is_readable(&self.fds[1], PATIENCE), "the fence never signalled");
        let number = |value: &Value| value.as_u64().unwrap_or_else(|| panic!("in {message}"));
        let layout = Layout {
            fourcc: message["fourcc"].as_str().expect("a frame has a format").into(),
            width: number(&message["width"]) as u32,
            height: number(&message["height"]) as u32,
            offset: number(&message["planes"][0]["offset"]) as usize,
            stride: number(&message["planes"][0]["stride"]) as usize,
        };
        Pixels::read(self.fds[0].as_fd(), &layout)
    }

    /// A frame's pixels, in 8 bits.
    #[track_caller]
    pub fn picture(&self) -> Picture {
        self.pixels().picture()
    }
}
