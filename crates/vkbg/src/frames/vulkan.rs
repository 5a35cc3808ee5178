//! Frames that go through the streamer.

use std::io;
use std::sync::atomic::AtomicBool;

use vkbg_protocol::{Delivery, Memory};
use vkbg_streamer::{DmaBuf, Error, Streamer, Texture};

use super::frame::Origin;
use super::shm::Shm;
use super::{Frame, Plane, Route};

/// Why `streamer` cannot take `route`, if it cannot.
pub fn obstacle(streamer: &Streamer, route: Route) -> Option<String> {
    if route.memory == Memory::Shm {
        return None;
    }
    let name = &streamer.info().name;
    if let Err(cause) = streamer.info().can_export() {
        return Some(format!("{name} cannot export DMA-BUFs: {cause}"));
    }
    let is_shared = streamer.modifiers(route.format).contains(&route.modifier.0);
    (!is_shared).then(|| format!("{name} exports none of the modifiers that were offered"))
}

/// The texture itself, which the GPU may still be writing.
pub fn export(texture: &Texture, route: Route, origin: Origin) -> Result<Frame, Error> {
    let mut frame = from_dmabuf(texture.export()?, route);
    frame.fence = texture.fence().sync_file()?;
    // With no sync file the work is over, and this says whether it ended well.
    if frame.fence.is_none() {
        texture.fence().wait()?;
    }
    frame.complete = AtomicBool::new(frame.fence.is_none());
    frame.origin = Some(origin);
    Ok(frame)
}

pub fn from_dmabuf(buffer: DmaBuf, route: Route) -> Frame {
    let planes =
        buffer.planes.into_iter().map(|p| Plane { fd: p.fd, offset: p.offset, stride: p.stride });
    Frame { delivery: Delivery::Dmabuf, ..Frame::new(buffer.size, route, planes.collect()) }
}

/// A texture of a frame's DMA-BUF, which may come from a device that has since been closed.
pub fn import(streamer: &Streamer, frame: &Frame) -> Result<Texture, Error> {
    let plane = |plane: &Plane| {
        let fd = plane.fd.try_clone().map_err(|error| Error::CannotImport(error.to_string()))?;
        Ok(vkbg_streamer::Plane::new(fd, plane.offset, plane.stride))
    };
    let planes = frame.planes.iter().map(plane).collect::<Result<_, Error>>()?;
    streamer.import(&DmaBuf::new(frame.size, frame.route.format, frame.route.modifier.0, planes))
}

/// A copy of the texture in shared memory.
pub fn copy_out(streamer: &Streamer, texture: &Texture, route: Route) -> Result<Frame, Error> {
    let failed =
        |error: io::Error| Error::System { action: "make shared memory", cause: error.to_string() };
    let (shm, mut top) = (Shm::new(texture.size(), route).map_err(failed)?, 0);
    for band in streamer.read_in_bands(texture) {
        let band = band?;
        shm.copy_rows(top, band.bytes()).map_err(failed)?;
        top += band.size().height;
    }
    Ok(Frame { delivery: Delivery::VulkanShm, ..shm.into_frame() })
}
