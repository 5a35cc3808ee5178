//! Packets that wait for a client to read.

use std::collections::VecDeque;
use std::io;
use std::io::ErrorKind::{BrokenPipe, ConnectionReset};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use vkbg_protocol::{Memory, Reply, packet};

use crate::daemon::limits::MAX_SUBSCRIPTIONS;
use crate::frames::{Frame, shm};

const MAX_BYTES: usize = 1 << 20;

struct Packet {
    bytes: Vec<u8>,
    attached: Option<Attached>,
}

/// The descriptors of a frame message.
pub struct Attached {
    pub subscription: u64,
    pub frame: Arc<Frame>,
    pub fence: bool,
}

#[derive(Default)]
pub struct Outbox {
    packets: VecDeque<Packet>,
    bytes: usize,
}

impl Outbox {
    pub fn push(&mut self, reply: &Reply, mut attached: Option<Attached>) {
        for bytes in packet::encode_reply(reply) {
            self.bytes += bytes.len();
            self.packets.push_back(Packet { bytes, attached: attached.take() });
        }
    }

    /// Drops the unsent frames of a subscription that has ended.
    pub fn withdraw(&mut self, subscription: u64) {
        self.packets.retain(|p| p.attached.as_ref().is_none_or(|a| a.subscription != subscription));
        self.bytes = self.packets.iter().map(|packet| packet.bytes.len()).sum();
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Whether the client must read before it is given more to read.
    pub fn is_full(&self) -> bool {
        self.bytes > MAX_BYTES || self.packets.len() > 2 * MAX_SUBSCRIPTIONS
    }

    /// Sends until it is empty, or fails with [`io::ErrorKind::WouldBlock`].
    pub fn flush(&mut self, socket: BorrowedFd) -> io::Result<()> {
        while let Some(packet) = self.packets.front() {
            match packet.send(socket) {
                // The client has left, but the commands that it sent first are still carried out.
                Err(error) if matches!(error.kind(), BrokenPipe | ConnectionReset) => {}
                sent => sent?,
            }
            self.bytes -= packet.bytes.len();
            self.packets.pop_front();
        }
        Ok(())
    }
}

impl Packet {
    fn send(&self, socket: BorrowedFd) -> io::Result<()> {
        let Some(Attached { frame, fence, .. }) = &self.attached else {
            return packet::send(socket, &self.bytes, &[]);
        };
        if frame.route.memory == Memory::Shm {
            return packet::send(
                socket,
                &self.bytes,
                &[shm::read_only(&frame.planes[0].fd)?.as_fd()],
            );
        }
        let planes = frame.planes.iter().map(|plane| &plane.fd);
        let fds: Vec<_> =
            planes.chain(frame.fence.iter().filter(|_| *fence)).map(AsFd::as_fd).collect();
        packet::send(socket, &self.bytes, &fds)
    }
}
