//! Animates a screen from one picture to the next.
//!
//! Where the compositor can do the blending, the new picture is committed at once under an
//! `overlay` of the old. Otherwise each step is drawn into `canvases`. Either way the clock sets
//! the progress and frame callbacks set the pace, so a slow machine shows fewer steps, and a
//! timer ends it on an output that has stopped asking for any.

mod canvases;
mod overlay;

use std::sync::Arc;
use std::time::{Duration, Instant};

use vkbg_image::Size;
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_callback::{self, WlCallback};
use wayland_client::{Connection, Dispatch, QueueHandle};

use self::canvases::Canvases;
use self::overlay::Overlay;
use super::globals::Globals;
use super::import::{Buffer, Role, Tag};
use super::layer::Layer;
use super::state::{Link, State};
use crate::daemon::Offer;
use crate::frames::{Frame, Painted};

pub struct Transition {
    tag: Tag,
    started: Instant,
    duration: Duration,
    /// How many steps have been shown, and the latest that the compositor has used.
    steps: u32,
    used: u32,
    /// Absent once it has failed, which only cuts it short.
    way: Option<Way>,
}

enum Way {
    Overlay(Box<Overlay>),
    Canvases(Canvases),
}

/// What the screen must do after [`Transition::advance`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Nothing,
    Commit,
    /// Commit the new picture: the overlay is ready to hide it.
    Covered,
    Over,
}

impl Transition {
    /// `None` if the offer asks for none, or the two frames cannot be blended.
    pub fn start(
        tag: Tag,
        from: &Arc<Frame>,
        to: &Offer,
        logical: Size,
        globals: &Globals,
        link: &mut Link,
    ) -> Option<Self> {
        let (blend, duration) = to.transition.filter(|(_, duration)| !duration.is_zero())?;
        if from.size != to.frame.size || from.is_lost() {
            return None;
        }
        let way = match Overlay::new(tag, from, blend, logical, globals, link) {
            Some(overlay) => Way::Overlay(overlay.into()),
            None => Way::Canvases(Canvases::new(tag, from.clone(), to.frame.clone(), blend, link)?),
        };
        let started = Instant::now();
        Some(Self { tag, started, duration, steps: 0, used: 0, way: Some(way) })
    }

    pub fn sequence(&self) -> u64 {
        self.tag.sequence
    }

    pub fn end(&self) -> Instant {
        self.started + self.duration
    }

    pub fn imported(&mut self, role: Role, buffer: Option<Buffer>) {
        match (&mut self.way, role, buffer) {
            (Some(Way::Overlay(overlay)), _, Some(buffer)) => overlay.imported(buffer),
            (Some(Way::Canvases(all)), Role::Canvas(index), Some(buffer)) => {
                all.imported(index, buffer)
            }
            _ => self.way = None,
        }
    }

    pub fn painted(&mut self, painted: Painted, globals: &Globals, link: &mut Link) {
        if let Some(Way::Canvases(canvases)) = &mut self.way {
            canvases.painted(painted, globals, link);
        }
    }

    pub fn released(&mut self, buffer: &WlBuffer) {
        if let Some(Way::Canvases(canvases)) = &mut self.way {
            canvases.released(buffer);
        }
    }

    /// Shows the next step on `screen`, if it is time for one.
    pub fn advance(
        &mut self,
        screen: &Layer,
        globals: &Globals,
        link: &Link,
        now: Instant,
    ) -> Step {
        let progress =
            ease(now.saturating_duration_since(self.started).div_duration_f32(self.duration));
        let paced = Paced { tag: self.tag, step: self.steps + 1 };
        let ask_for_callback = |layer: &Layer| drop(layer.surface.frame(&link.queue, paced));
        let step = match &mut self.way {
            None => return Step::Over,
            _ if now >= self.started + self.duration => return Step::Over,
            Some(Way::Canvases(canvases)) if canvases.has_failed() => return Step::Over,
            _ if self.used < self.steps => return Step::Nothing,
            Some(Way::Canvases(canvases)) => {
                if !canvases.step(progress, screen) {
                    return Step::Nothing;
                }
                Step::Commit
            }
            Some(Way::Overlay(overlay)) => {
                let step = if overlay.cover(screen, globals, &link.queue) {
                    Step::Covered
                } else {
                    Step::Commit
                };
                let Some(layer) = overlay.step(progress) else { return Step::Nothing };
                // A compositor calls back only surfaces that can be seen, which may be either.
                ask_for_callback(layer);
                layer.surface.commit();
                step
            }
        };
        ask_for_callback(screen);
        self.steps += 1;
        step
    }
}

/// Starts and ends gently.
fn ease(time: f32) -> f32 {
    let time = time.clamp(0.0, 1.0);
    time * time * (3.0 - 2.0 * time)
}

/// Marks the frame callback of one step.
#[derive(Clone, Copy)]
struct Paced {
    tag: Tag,
    step: u32,
}

impl Dispatch<WlCallback, Paced> for State {
    fn event(
        state: &mut Self,
        _: &WlCallback,
        _: wl_callback::Event,
        &Paced { tag, step }: &Paced,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let Some(transition) =
            state.screens.get_mut(&tag.output).and_then(|s| s.transition_of(tag))
        {
            transition.used = transition.used.max(step);
        }
    }
}
