//! What the compositor says about one output.

use vkbg_image::Size;
use vkbg_protocol::Layout;
use wayland_client::protocol::wl_output::{self, Transform, WlOutput};
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, WEnum};
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_v1::{self, ZxdgOutputV1};

use super::color::OutputColor;
use super::geometry::Scales;
use super::globals::{Announced, Globals, Registry};
use super::state::State;
use crate::config;

#[derive(Clone, Default)]
struct Facts {
    name: Option<String>,
    description: Option<String>,
    make_and_model: String,
    position: (i32, i32),
    mode: Option<Size>,
    is_sideways: bool,
    scale: u32,
}

pub struct Output {
    pub proxy: WlOutput,
    pub color: Option<OutputColor>,
    /// Whether a screen should be opened on it. After the compositor has closed one, this waits
    /// for the output to change, so that the two don't open and close for ever.
    pub wants_screen: bool,
    xdg: Option<ZxdgOutputV1>,
    global: u32,
    current: Facts,
    /// Facts come one by one, and take effect together.
    pending: Facts,
}

impl Output {
    pub fn bind(
        global: &Announced,
        registry: &Registry,
        globals: &Globals,
        queue: &QueueHandle<State>,
    ) -> Self {
        let name = global.name;
        let proxy: WlOutput = registry.proxy.bind(name, global.version.min(4), queue, name);
        Self {
            color: globals.color.as_ref().map(|manager| manager.watch(&proxy, name, queue)),
            xdg: globals.xdg_outputs.as_ref().map(|all| all.get_xdg_output(&proxy, queue, name)),
            proxy,
            wants_screen: true,
            global: name,
            current: Facts::default(),
            pending: Facts::default(),
        }
    }

    pub fn identity(&self) -> config::Output {
        let facts = self.current.clone();
        config::Output {
            name: facts.name.unwrap_or_else(|| format!("output-{}", self.global)),
            description: facts.description.unwrap_or(facts.make_and_model),
        }
    }

    pub fn layout(&self, logical: Size) -> Layout {
        let (x, y) = self.current.position;
        Layout::new(x, y, logical.width, logical.height)
    }

    /// Frames are upright, and the compositor turns them, so a transform only swaps the sides.
    pub fn scales(&self, preferred: Option<u32>) -> Scales {
        let Facts { mode, is_sideways, scale, .. } = self.current;
        let turned =
            |mode: Size| if is_sideways { Size::new(mode.height, mode.width) } else { mode };
        Scales { integer: scale.max(1), preferred, mode: mode.map(turned) }
    }

    fn done(&mut self) {
        self.current = self.pending.clone();
        self.wants_screen = true;
    }

    fn hear(&mut self, event: wl_output::Event) {
        let facts = &mut self.pending;
        match event {
            wl_output::Event::Geometry { x, y, make, model, transform, .. } => {
                facts.make_and_model = format!("{make} {model}");
                facts.is_sideways = is_sideways(transform);
                // Some compositors put every output at the origin here, and the truth in xdg-output.
                if self.xdg.is_none() {
                    facts.position = (x, y);
                }
            }
            wl_output::Event::Mode { flags: WEnum::Value(flags), width, height, .. }
                if flags.contains(wl_output::Mode::Current) =>
            {
                facts.mode = Some(Size::new(width.unsigned_abs(), height.unsigned_abs()));
            }
            wl_output::Event::Scale { factor } => facts.scale = factor.unsigned_abs(),
            wl_output::Event::Name { name } => facts.name = Some(name),
            wl_output::Event::Description { description } => facts.description = Some(description),
            wl_output::Event::Done => self.done(),
            _ => {}
        }
    }

    fn hear_xdg(&mut self, event: zxdg_output_v1::Event) {
        let facts = &mut self.pending;
        match event {
            zxdg_output_v1::Event::LogicalPosition { x, y } => facts.position = (x, y),
            zxdg_output_v1::Event::Name { name } => facts.name = Some(name),
            zxdg_output_v1::Event::Description { description } => {
                facts.description = Some(description)
            }
            zxdg_output_v1::Event::Done => self.done(),
            _ => {}
        }
    }
}

fn is_sideways(transform: WEnum<Transform>) -> bool {
    matches!(
        transform,
        WEnum::Value(
            Transform::_90 | Transform::_270 | Transform::Flipped90 | Transform::Flipped270
        )
    )
}

impl Drop for Output {
    fn drop(&mut self) {
        self.color = None;
        if let Some(xdg) = &self.xdg {
            xdg.destroy();
        }
        if self.proxy.version() >= wl_output::REQ_RELEASE_SINCE {
            self.proxy.release();
        }
    }
}

impl Dispatch<WlOutput, u32> for State {
    fn event(
        state: &mut Self,
        _: &WlOutput,
        event: wl_output::Event,
        name: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let Some(output) = state.outputs.get_mut(name) {
            output.hear(event);
        }
    }
}

impl Dispatch<ZxdgOutputV1, u32> for State {
    fn event(
        state: &mut Self,
        _: &ZxdgOutputV1,
        event: zxdg_output_v1::Event,
        name: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let Some(output) = state.outputs.get_mut(name) {
            output.hear_xdg(event);
        }
    }
}
