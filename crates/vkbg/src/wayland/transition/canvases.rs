//! A transition that we draw ourselves, into a few buffers that take turns on screen.

use std::sync::Arc;

use tracing::warn;
use vkbg_image::Blend;
use wayland_client::protocol::wl_buffer::WlBuffer;

use crate::frames::{Frame, Painted, Painter};
use crate::wayland::globals::Globals;
use crate::wayland::import::{self, Buffer, Role, Tag};
use crate::wayland::layer::Layer;
use crate::wayland::state::Link;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Use {
    #[default]
    Free,
    Drawing,
    Drawn,
    /// The compositor may read it until it says otherwise.
    Shown,
}

#[derive(Default)]
struct Canvas {
    /// Absent until it has been imported.
    buffer: Option<Buffer>,
    state: Use,
}

pub struct Canvases {
    tag: Tag,
    painter: Painter,
    canvases: Vec<Canvas>,
    failed: bool,
}

impl Canvases {
    /// `None` if the two frames cannot be drawn together.
    pub fn new(
        tag: Tag,
        from: Arc<Frame>,
        to: Arc<Frame>,
        blend: Blend,
        link: &Link,
    ) -> Option<Self> {
        let easel = link.easel.clone();
        let painter =
            Painter::start(from, to, blend, move |painted| drop(easel.send((tag, painted))))?;
        Some(Self { tag, painter, canvases: Vec::new(), failed: false })
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    pub fn painted(&mut self, painted: Painted, globals: &Globals, link: &mut Link) {
        match painted {
            Painted::Canvas(frame) => {
                let role = Role::Canvas(self.canvases.len());
                import::start(&frame, Tag { role, ..self.tag }, globals, link);
                self.canvases.push(Canvas::default());
            }
            Painted::Drawn(index) => self.canvases[index].state = Use::Drawn,
            Painted::Failed(cause) => {
                warn!("skipping the transition: {cause}");
                self.failed = true;
            }
        }
    }

    pub fn imported(&mut self, index: usize, buffer: Buffer) {
        self.canvases[index].buffer = Some(buffer);
    }

    pub fn released(&mut self, released: &WlBuffer) {
        for canvas in &mut self.canvases {
            if canvas.state == Use::Shown
                && canvas.buffer.as_ref().is_some_and(|b| b.0 == *released)
            {
                canvas.state = Use::Free;
            }
        }
    }

    /// Attaches the step that has been drawn, if any, and has the next drawn meanwhile.
    pub fn step(&mut self, progress: f32, screen: &Layer) -> bool {
        let mut attached = false;
        for canvas in &mut self.canvases {
            match (canvas.state, &canvas.buffer) {
                (Use::Drawing, _) => return false,
                (Use::Drawn, Some(buffer)) => {
                    screen.attach(buffer);
                    (canvas.state, attached) = (Use::Shown, true);
                }
                _ => {}
            }
        }
        let is_free = |canvas: &Canvas| canvas.state == Use::Free && canvas.buffer.is_some();
        if let Some(index) = self.canvases.iter().position(is_free) {
            self.canvases[index].state = Use::Drawing;
            self.painter.draw(index, progress);
        }
        attached
    }
}
