//! A bare Wayland window.

use std::io::ErrorKind;
use std::os::fd::BorrowedFd;
use std::ptr::NonNull;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use raw_window_handle::{
    RawDisplayHandle, RawWindowHandle, WaylandDisplayHandle, WaylandWindowHandle,
};
use wayland_client::backend::WaylandError;
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::protocol::wl_surface::{self, WlSurface};
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::xdg_toplevel::{self, XdgToplevel};
use wayland_protocols::xdg::shell::client::xdg_wm_base::{self, XdgWmBase};

/// The size when the compositor leaves it to us.
const DEFAULT_SIZE: (i32, i32) = (960, 540);

/// What Vulkan presents to. The raw handles are valid while this lives: it holds the connection,
/// and nothing destroys the surface.
#[derive(Clone)]
pub struct Target {
    connection: Connection,
    surface: WlSurface,
}

impl Target {
    pub fn display_handle(&self) -> RawDisplayHandle {
        let display = NonNull::new(self.connection.backend().display_ptr().cast());
        WaylandDisplayHandle::new(display.expect("the connection is open")).into()
    }

    pub fn window_handle(&self) -> RawWindowHandle {
        let surface = NonNull::new(self.surface.id().as_ptr().cast());
        WaylandWindowHandle::new(surface.expect("the surface is alive")).into()
    }
}

pub struct Window {
    target: Target,
    queue: EventQueue<Wishes>,
    wishes: Wishes,
    /// The size and scale that were last taken.
    taken: Option<((i32, i32), i32)>,
}

/// What the compositor has asked for.
struct Wishes {
    size: (i32, i32),
    scale: i32,
    is_configured: bool,
    is_closed: bool,
}

impl Window {
    /// Makes the window. It appears with the first image presented to it.
    pub fn open() -> Result<Self> {
        let connection = Connection::connect_to_env()
            .context("cannot reach a Wayland compositor; is WAYLAND_DISPLAY set?")?;
        let (globals, mut queue) = registry_queue_init(&connection)?;
        let handle = queue.handle();
        let compositor: WlCompositor = globals.bind(&handle, 3..=6, ()).context("wl_compositor")?;
        let shell: XdgWmBase = globals.bind(&handle, 1..=1, ()).context("xdg_wm_base")?;
        let surface = compositor.create_surface(&handle, ());
        let toplevel = shell.get_xdg_surface(&surface, &handle, ()).get_toplevel(&handle, ());
        toplevel.set_title("vkbg viewer".into());
        toplevel.set_app_id("vkbg-viewer".into());
        surface.commit();

        let mut wishes =
            Wishes { size: DEFAULT_SIZE, scale: 1, is_configured: false, is_closed: false };
        while !wishes.is_configured {
            queue.blocking_dispatch(&mut wishes)?;
        }
        Ok(Self { target: Target { connection, surface }, queue, wishes, taken: None })
    }

    pub fn target(&self) -> Target {
        self.target.clone()
    }

    pub fn is_closed(&self) -> bool {
        self.wishes.is_closed
    }

    /// The size in pixels, if it has changed. The next image presented must have it.
    pub fn take_new_size(&mut self) -> Option<(u32, u32)> {
        let Wishes { size: size @ (width, height), scale, .. } = self.wishes;
        if self.taken.replace((size, scale)) == Some((size, scale)) {
            return None;
        }
        self.target.surface.set_buffer_scale(scale);
        Some(((width * scale) as u32, (height * scale) as u32))
    }

    /// Sleeps until the compositor has spoken or `other` is readable, and says whether it is.
    pub fn wait(&mut self, other: Option<BorrowedFd>) -> Result<bool> {
        // The driver reads from the same connection, and may have queued events for us.
        if self.queue.dispatch_pending(&mut self.wishes)? > 0 {
            return Ok(false);
        }
        self.queue.flush()?;
        let Some(reader) = self.queue.prepare_read() else { return Ok(false) };

        let watched = [Some(reader.connection_fd()), other].into_iter().flatten();
        let mut fds: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut fds, PollTimeout::NONE) {
            Err(Errno::EINTR) => return Ok(false),
            result => result?,
        };
        let other_is_readable = fds.get(1).and_then(PollFd::any).unwrap_or(false);
        match reader.read() {
            Err(WaylandError::Io(error)) if error.kind() == ErrorKind::WouldBlock => {}
            result => _ = result.context("lost the compositor")?,
        }
        self.queue.dispatch_pending(&mut self.wishes)?;
        Ok(other_is_readable)
    }
}

delegate_noop!(Wishes: WlCompositor);

impl Dispatch<WlRegistry, GlobalListContents> for Wishes {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

/// Implements `Dispatch` for an interface with a `match` on its events.
macro_rules! on_event {
    ($interface:ty, |$wishes:pat_param, $object:pat_param| { $($event:pat => $action:expr,)* }) => {
        impl Dispatch<$interface, ()> for Wishes {
            fn event(
                $wishes: &mut Self,
                $object: &$interface,
                event: <$interface as Proxy>::Event,
                (): &(),
                _: &Connection,
                _: &QueueHandle<Self>,
            ) {
                match event {
                    $($event => $action,)*
                    _ => {}
                }
            }
        }
    };
}

on_event!(XdgWmBase, |_, shell| {
    xdg_wm_base::Event::Ping { serial } => shell.pong(serial),
});

on_event!(WlSurface, |wishes, _| {
    wl_surface::Event::PreferredBufferScale { factor } => wishes.scale = factor,
});

on_event!(XdgSurface, |wishes, surface| {
    xdg_surface::Event::Configure { serial } => {
        surface.ack_configure(serial);
        wishes.is_configured = true;
    },
});

on_event!(XdgToplevel, |wishes, _| {
    xdg_toplevel::Event::Configure { width: width @ 1.., height: height @ 1.., .. } => {
        wishes.size = (width, height);
    },
    xdg_toplevel::Event::Close => wishes.is_closed = true,
});
