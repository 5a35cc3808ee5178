//! Messages as packets on a `SOCK_SEQPACKET` socket. [`Client`](crate::Client) and the daemon
//! are built on this.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{ErrorCode, Refusal, Reply, Request};

/// The most bytes in one packet.
pub const MAX_BYTES: usize = 64 * 1024;

/// The kernel's limit on descriptors in one packet.
const MAX_FDS: usize = 253;

/// A piece of a reply that is too long for one packet. The texts, joined, are the reply's JSON.
#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Piece {
    Part { text: String, more: bool },
}

pub(crate) fn to_json(message: &impl Serialize) -> String {
    serde_json::to_string(message).expect("wire types have only string keys")
}

/// The packets that carry `reply`: one, unless it is too long.
pub fn encode_reply(reply: &Reply) -> Vec<Vec<u8>> {
    let json = to_json(reply);
    if json.len() <= MAX_BYTES {
        return vec![json.into_bytes()];
    }
    let mut packets = Vec::new();
    let mut rest = json.as_str();
    while !rest.is_empty() {
        // Quoting JSON at most doubles it.
        let (text, after) = rest.split_at(rest.floor_char_boundary(MAX_BYTES / 2 - 64));
        let part = Piece::Part { text: text.to_owned(), more: !after.is_empty() };
        packets.push(to_json(&part).into_bytes());
        rest = after;
    }
    packets
}

/// The request in `packet`, which is never [`Request::Unknown`], or the error to answer it with.
pub fn decode_request(packet: &[u8]) -> Result<Request, Refusal> {
    let malformed = |message: String| Refusal::new(ErrorCode::Malformed, message);
    if packet.len() > MAX_BYTES {
        return Err(malformed(format!("the packet is longer than {MAX_BYTES} bytes")));
    }
    let json: Value = serde_json::from_slice(packet)
        .map_err(|error| malformed(format!("the packet is not JSON: {error}")))?;
    let refusal = match (json["type"].as_str(), Request::deserialize(&json)) {
        (None, _) => malformed("the packet is not an object with a \"type\"".into()),
        (Some(name), Ok(Request::Unknown)) => {
            Refusal::new(ErrorCode::UnknownType, format!("unknown message type {name:?}"))
        }
        (Some(_), Ok(request)) => return Ok(request),
        (Some(name), Err(error)) => malformed(format!("in {name:?}: {error}")),
    };
    Err(Refusal { id: json["id"].as_u64(), ..refusal })
}

/// Sends one packet with `fds` attached.
pub fn send(socket: BorrowedFd, bytes: &[u8], fds: &[BorrowedFd]) -> io::Result<()> {
    let fds: Vec<RawFd> = fds.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = [ControlMessage::ScmRights(&fds)];
    let control = if fds.is_empty() { &[] } else { &rights[..] };
    let slices = [IoSlice::new(bytes)];
    uninterrupted(|| {
        sendmsg::<()>(socket.as_raw_fd(), &slices, control, MsgFlags::MSG_NOSIGNAL, None).map(drop)
    })
}

/// Receives one packet, or `None` once the peer has hung up. A packet past [`MAX_BYTES`] is cut
/// to one byte more.
///
/// Its descriptors are added to `fds`. Without `fds` they never enter this process.
pub fn receive(socket: BorrowedFd, fds: Option<&mut Vec<OwnedFd>>) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = vec![0; MAX_BYTES + 1];
    let mut control = fds.is_some().then(|| nix::cmsg_space!([RawFd; MAX_FDS]));
    let mut arrived = Vec::new();
    let length = uninterrupted(|| {
        let mut slices = [IoSliceMut::new(&mut bytes)];
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        let packet = recvmsg::<()>(socket.as_raw_fd(), &mut slices, control.as_deref_mut(), flags)?;
        if fds.is_some() {
            // There is room for any number, so they are cut short only at the process's limit.
            for message in packet.cmsgs().map_err(|_| Errno::EMFILE)? {
                if let ControlMessageOwned::ScmRights(raw) = message {
                    // SAFETY: the kernel has just opened these for us, and nothing else has them.
                    arrived.extend(raw.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
                }
            }
        }
        Ok(packet.bytes)
    })?;
    if let Some(fds) = fds {
        fds.append(&mut arrived);
    }
    // An empty packet and the end of the connection both read as no bytes.
    if length == 0 && has_hung_up(socket)? {
        return Ok(None);
    }
    bytes.truncate(length);
    Ok(Some(bytes))
}

fn has_hung_up(socket: BorrowedFd) -> io::Result<bool> {
    let mut watched = [PollFd::new(socket, PollFlags::from_bits_retain(nix::libc::POLLRDHUP))];
    Ok(uninterrupted(|| poll(&mut watched, PollTimeout::ZERO))? > 0)
}

fn uninterrupted<T>(mut call: impl FnMut() -> nix::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return Ok(result?),
        }
    }
}
