//! The background surface of one output.

use std::sync::Arc;
use std::time::Instant;

use tracing::warn;
use vkbg_image::{Fit, Mode, Size};
use wayland_client::{Connection, Dispatch, QueueHandle};
use wayland_protocols::wp::fractional_scale::v1::client::wp_fractional_scale_v1::{
    self, WpFractionalScaleV1,
};
use wayland_protocols_wlr::layer_shell::v1::client::zwlr_layer_shell_v1;
use wayland_protocols_wlr::layer_shell::v1::client::zwlr_layer_surface_v1::{
    self, Anchor, ZwlrLayerSurfaceV1,
};

use super::geometry::Geometry;
use super::globals::Globals;
use super::import::{self, Buffer, Role, Tag};
use super::layer::Layer;
use super::output::Output;
use super::state::{Link, State};
use super::transition::{Step, Transition};
use crate::daemon::{Offer, Spec};
use crate::frames::{Frame, Product};

pub struct Screen {
    pub transition: Option<Transition>,
    /// The output's global name.
    output: u32,
    layer: Layer,
    shell: ZwlrLayerSurfaceV1,
    fractional_scale: Option<WpFractionalScaleV1>,
    preferred_scale: Option<u32>,
    /// The size that the compositor has given it.
    logical: Option<Size>,
    /// Whether that size has yet to be committed.
    resized: bool,
    /// What the core has been told.
    spec: Option<Spec>,
    /// The frame that the compositor is importing.
    offer: Option<Offer>,
    /// The frame on screen, or the one that the transition leads to.
    picture: Option<(Arc<Frame>, Buffer)>,
    /// The buffer that the transition starts from.
    outgoing: Option<Buffer>,
}

impl Screen {
    pub fn open(name: u32, output: &Output, globals: &Globals, queue: &QueueHandle<State>) -> Self {
        let layer = Layer::new(globals, queue);
        let (surface, depth) = (&layer.surface, zwlr_layer_shell_v1::Layer::Background);
        let fractional_scale = globals
            .fractional_scale
            .as_ref()
            .map(|all| all.get_fractional_scale(surface, queue, name));
        let on = Some(&output.proxy);
        let shell = globals.layer_shell.get_layer_surface(
            surface,
            on,
            depth,
            "wallpaper".into(),
            queue,
            name,
        );
        shell.set_anchor(Anchor::all());
        // Panels must not push it aside.
        shell.set_exclusive_zone(-1);
        surface.commit();
        Self {
            transition: None,
            output: name,
            layer,
            shell,
            fractional_scale,
            preferred_scale: None,
            logical: None,
            resized: false,
            spec: None,
            offer: None,
            picture: None,
            outgoing: None,
        }
    }

    /// Acts on what the compositor has said since the last call.
    pub fn update(&mut self, output: &Output, globals: &Globals, link: &mut Link, now: Instant) {
        if let Some(spec) = self.describe(output, globals)
            && self.spec.as_ref() != Some(&spec)
        {
            match Fit::new(spec.size, Mode::Cover).check() {
                Ok(()) => link.describe(self.output, spec.clone()),
                Err(error) => warn!("no frame for {}: {error}", spec.output.name),
            }
            self.spec = Some(spec);
        }
        let step = self.transition.as_mut().map(|t| t.advance(&self.layer, globals, link, now));
        match if std::mem::take(&mut self.resized) { Some(Step::Over) } else { step } {
            Some(Step::Over) => self.settle(globals, link),
            Some(Step::Covered) => self.commit_picture(globals, link),
            Some(Step::Commit) => self.layer.surface.commit(),
            Some(Step::Nothing) | None => {}
        }
    }

    /// `None` until the compositor has said enough.
    fn describe(&self, output: &Output, globals: &Globals) -> Option<Spec> {
        let scales = output.scales(self.preferred_scale);
        let geometry = Geometry::new(self.logical?, scales, self.layer.viewport.is_some());
        let hdr = match globals.color.as_ref().zip(output.color.as_ref()) {
            Some((manager, color)) => manager.takes_hdr(color)?,
            None => false,
        };
        let (routes, fallback) = globals.routes(hdr);
        Some(Spec {
            output: output.identity(),
            size: geometry.pixels,
            layout: Some(output.layout(geometry.logical)),
            routes: routes.into(),
            fallback,
            device: globals.device(),
            fence: false,
            product: Product::Picture,
            blur: None,
            preview: false,
        })
    }

    pub fn offer(&mut self, offer: Offer, globals: &Globals, link: &mut Link) {
        let tag = Tag { output: self.output, sequence: offer.sequence, role: Role::Picture };
        import::start(&offer.frame, tag, globals, link);
        self.offer = Some(offer);
    }

    /// Takes the result of an import.
    pub fn imported(
        &mut self,
        tag: Tag,
        buffer: Option<Buffer>,
        globals: &Globals,
        link: &mut Link,
    ) {
        if tag.role != Role::Picture {
            if let Some(transition) = self.transition_of(tag) {
                transition.imported(tag.role, buffer);
            }
            return;
        }
        let Some(offer) = self.offer.take_if(|offer| offer.sequence == tag.sequence) else {
            return;
        };
        let Some(buffer) = buffer else { return link.reject(offer.sequence) };

        // An interrupted transition ends on its own picture, and the new one starts from there.
        if self.transition.is_some() && offer.transition.is_some() {
            self.settle(globals, link);
        }
        // The old buffer lives until the commit has replaced it.
        let before = self.picture.replace((offer.frame.clone(), buffer));
        let transition = before.as_ref().zip(self.logical).and_then(|((from, _), logical)| {
            Transition::start(tag, from, &offer, logical, globals, link)
        });
        match transition {
            Some(transition) => {
                (self.transition, self.outgoing) = (Some(transition), before.map(|b| b.1))
            }
            None => self.settle(globals, link),
        }
        link.accept(offer.sequence);
    }

    /// The transition that `tag` belongs to, unless it is over.
    pub fn transition_of(&mut self, tag: Tag) -> Option<&mut Transition> {
        self.transition.as_mut().filter(|transition| transition.sequence() == tag.sequence)
    }

    /// Shows exactly the picture, and ends any transition.
    fn settle(&mut self, globals: &Globals, link: &Link) {
        // These live until the commit has replaced what they show.
        let _replaced = (self.transition.take(), self.outgoing.take());
        self.commit_picture(globals, link);
    }

    fn commit_picture(&mut self, globals: &Globals, link: &Link) {
        let (Some((frame, buffer)), Some(logical)) = (&self.picture, self.logical) else { return };
        self.layer.show(buffer, frame, globals, &link.queue);
        self.layer.cover(logical, frame.size);
        self.layer.mark_opaque(logical, globals, &link.queue);
        self.layer.surface.commit();
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // What hangs on the surface goes before it.
        self.transition = None;
        self.shell.destroy();
        if let Some(fractional_scale) = &self.fractional_scale {
            fractional_scale.destroy();
        }
    }
}

impl Dispatch<ZwlrLayerSurfaceV1, u32> for State {
    fn event(
        state: &mut Self,
        shell: &ZwlrLayerSurfaceV1,
        event: zwlr_layer_surface_v1::Event,
        name: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let Some(screen) = state.screens.get_mut(name).filter(|screen| screen.shell == *shell)
        else {
            return;
        };
        match event {
            zwlr_layer_surface_v1::Event::Configure { serial, width, height } => {
                shell.ack_configure(serial);
                // An output that is being set up may have no size yet.
                let logical = Some(Size::new(width, height)).filter(|size| size.pixels() > 0);
                screen.resized |= logical != screen.logical;
                screen.logical = logical.or(screen.logical);
            }
            zwlr_layer_surface_v1::Event::Closed => state.close_screen(*name),
            _ => {}
        }
    }
}

impl Dispatch<WpFractionalScaleV1, u32> for State {
    fn event(
        state: &mut Self,
        _: &WpFractionalScaleV1,
        event: wp_fractional_scale_v1::Event,
        name: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wp_fractional_scale_v1::Event::PreferredScale { scale } = event
            && let Some(screen) = state.screens.get_mut(name)
        {
            screen.preferred_scale = Some(scale);
        }
    }
}
