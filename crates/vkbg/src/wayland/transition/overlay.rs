//! A transition that the compositor blends: the old picture lies on top, and fades or is cut away.

use std::sync::Arc;

use vkbg_image::{Blend, Size};
use wayland_client::protocol::wl_subsurface::WlSubsurface;
use wayland_client::{QueueHandle, delegate_noop};
use wayland_protocols::wp::alpha_modifier::v1::client::wp_alpha_modifier_surface_v1::WpAlphaModifierSurfaceV1;

use crate::frames::Frame;
use crate::wayland::globals::Globals;
use crate::wayland::import::{self, Buffer, Role, Tag};
use crate::wayland::layer::Layer;
use crate::wayland::state::{Link, State};

pub struct Overlay {
    frame: Arc<Frame>,
    logical: Size,
    /// A fade has this; a wipe crops with the layer's viewport.
    alpha: Option<WpAlphaModifierSurfaceV1>,
    /// Present once it covers the screen. Its commits take effect with the screen's.
    subsurface: Option<WlSubsurface>,
    layer: Layer,
    buffer: Option<Buffer>,
}

impl Overlay {
    /// `None` if the compositor cannot do `blend`.
    pub fn new(
        tag: Tag,
        from: &Arc<Frame>,
        blend: Blend,
        logical: Size,
        globals: &Globals,
        link: &mut Link,
    ) -> Option<Self> {
        globals.subcompositor.as_ref()?;
        let alpha_modifier = match blend {
            Blend::Fade => Some(globals.alpha_modifier.as_ref()?),
            Blend::Wipe if globals.viewporter.is_some() => None,
            _ => return None,
        };
        let layer = Layer::new(globals, &link.queue);
        let alpha = alpha_modifier.map(|all| all.get_surface(&layer.surface, &link.queue, ()));
        // The frame's first `wl_buffer` belongs to the screen's surface.
        import::start(from, Tag { role: Role::Overlay, ..tag }, globals, link);
        Some(Self { frame: from.clone(), logical, alpha, subsurface: None, layer, buffer: None })
    }

    pub fn imported(&mut self, buffer: Buffer) {
        self.buffer = Some(buffer);
    }

    /// Lays it over `screen` if it has just become ready to, and says whether it did.
    pub fn cover(&mut self, screen: &Layer, globals: &Globals, queue: &QueueHandle<State>) -> bool {
        let (None, Some(buffer), Some(subcompositor)) =
            (&self.subsurface, &self.buffer, &globals.subcompositor)
        else {
            return false;
        };
        self.subsurface =
            Some(subcompositor.get_subsurface(&self.layer.surface, &screen.surface, queue, ()));
        self.layer.show(buffer, &self.frame, globals, queue);
        self.layer.cover(self.logical, self.frame.size);
        true
    }

    /// Takes away `progress` of it, and returns the layer to commit, unless it is not up yet.
    pub fn step(&self, progress: f32) -> Option<&Layer> {
        let subsurface = self.subsurface.as_ref()?;
        if let Some(alpha) = &self.alpha {
            alpha.set_multiplier((f64::from(1.0 - progress) * f64::from(u32::MAX)) as u32);
        } else if let Some(viewport) = &self.layer.viewport {
            let (logical, pixels) = (self.logical, self.frame.size);
            // A viewport cannot be empty, and its source must lie inside the buffer.
            let edge = ((progress * logical.width as f32) as u32).min(logical.width - 1);
            let left =
                (f64::from(edge) * f64::from(pixels.width) / f64::from(logical.width)).floor();
            viewport.set_source(left, 0.0, f64::from(pixels.width) - left, pixels.height.into());
            viewport.set_destination((logical.width - edge) as i32, logical.height as i32);
            subsurface.set_position(edge as i32, 0);
        }
        Some(&self.layer)
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        // What hangs on the surface goes before it.
        if let Some(alpha) = &self.alpha {
            alpha.destroy();
        }
        if let Some(subsurface) = &self.subsurface {
            subsurface.destroy();
        }
    }
}

delegate_noop!(State: WlSubsurface);
delegate_noop!(State: WpAlphaModifierSurfaceV1);
