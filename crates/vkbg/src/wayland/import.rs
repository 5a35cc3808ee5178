//! Turns frames into `wl_buffer`s.

use std::os::fd::AsFd;

use vkbg_protocol::{Fourcc, Memory};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_shm::Format;
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::{
    Connection, Dispatch, Proxy, QueueHandle, delegate_noop, event_created_child,
};
use wayland_protocols::wp::linux_dmabuf::zv1::client::zwp_linux_buffer_params_v1::{
    self as params, ZwpLinuxBufferParamsV1,
};

use super::globals::Globals;
use super::state::{Link, State};
use crate::frames::Frame;

/// Says what a late event is about: an output, the offer being shown on it, and which buffer.
#[derive(Clone, Copy, Debug)]
pub struct Tag {
    pub output: u32,
    pub sequence: u64,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The offered frame.
    Picture,
    /// The frame before it, on top while it goes.
    Overlay,
    /// One of the buffers that a transition is drawn into.
    Canvas(usize),
}

/// A `wl_buffer`. Dropping it before its release is allowed, since its memory is not reused.
pub struct Buffer(pub WlBuffer);

impl Drop for Buffer {
    fn drop(&mut self) {
        self.0.destroy();
    }
}

/// Starts an import. The result, `None` if it was refused, appears in [`Link::imported`].
pub fn start(frame: &Frame, tag: Tag, globals: &Globals, link: &mut Link) {
    let (width, height) = (frame.size.width as i32, frame.size.height as i32);
    let route = frame.route;
    if let (Memory::Dmabuf, Some(dmabuf)) = (route.memory, &globals.dmabuf) {
        let params = dmabuf.proxy.create_params(&link.queue, tag);
        let (high, low) = ((route.modifier.0 >> 32) as u32, route.modifier.0 as u32);
        for (index, plane) in (0..).zip(&frame.planes) {
            params.add(plane.fd.as_fd(), index, plane.offset, plane.stride, high, low);
        }
        // Not `create_immed`: when that fails, the compositor may end the connection.
        params.create(width, height, route.fourcc.0, params::Flags::empty());
        return;
    }
    let format = match route.fourcc {
        Fourcc::XR24 => Some(Format::Xrgb8888),
        other => Format::try_from(other.0).ok(),
    };
    let buffer = format.map(|format| {
        let (plane, stride) = (&frame.planes[0], frame.planes[0].stride as i32);
        let pool = globals.shm.create_pool(plane.fd.as_fd(), stride * height, &link.queue, ());
        let buffer = pool.create_buffer(0, width, height, stride, format, &link.queue, ());
        pool.destroy();
        Buffer(buffer)
    });
    link.imported.push_back((tag, buffer));
}

impl Dispatch<ZwpLinuxBufferParamsV1, Tag> for State {
    fn event(
        state: &mut Self,
        proxy: &ZwpLinuxBufferParamsV1,
        event: params::Event,
        tag: &Tag,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        proxy.destroy();
        let buffer = match event {
            params::Event::Created { buffer } => Some(Buffer(buffer)),
            _ => None,
        };
        state.link.imported.push_back((*tag, buffer));
    }

    event_created_child!(State, ZwpLinuxBufferParamsV1, [params::EVT_CREATED_OPCODE => (WlBuffer, ())]);
}

/// Its one event is the release, which matters only to a transition's reused buffers.
impl Dispatch<WlBuffer, ()> for State {
    fn event(
        state: &mut Self,
        buffer: &WlBuffer,
        _: <WlBuffer as Proxy>::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        for transition in state.screens.values_mut().filter_map(|screen| screen.transition.as_mut())
        {
            transition.released(buffer);
        }
    }
}

delegate_noop!(State: WlShmPool);
