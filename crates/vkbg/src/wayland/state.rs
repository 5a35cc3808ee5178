//! Everything that a session knows.
//!
//! Event handlers only note what the compositor says. [`State::update`] then acts on it all, so
//! that changes that come together cost one frame.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::time::Instant;

use tokio::sync::mpsc;
use tracing::info;
use wayland_client::protocol::wl_callback::{self, WlCallback};
use wayland_client::protocol::wl_display::WlDisplay;
use wayland_client::protocol::wl_output::WlOutput;
use wayland_client::{Connection, Dispatch, QueueHandle};

use super::globals::{Globals, Registry};
use super::import::{Buffer, Tag};
use super::output::Output;
use super::screen::Screen;
use super::session::Ending;
use crate::daemon::{Answer, Compositor, Message, Offer, Peer, Sink, Spec, TargetId};
use crate::frames::Painted;

/// A screen's ways to the compositor, the core and the threads that draw transitions.
pub struct Link {
    pub queue: QueueHandle<State>,
    /// For the core.
    pub messages: Vec<Message>,
    /// Imports that are over. The buffer is absent if the compositor refused it.
    pub imported: VecDeque<(Tag, Option<Buffer>)>,
    pub easel: mpsc::UnboundedSender<(Tag, Painted)>,
    sink: Sink,
    display: WlDisplay,
}

impl Link {
    pub fn describe(&mut self, output: u32, spec: Spec) {
        self.messages.push(Message::Target(target(output), Box::new(spec), self.sink.clone()));
    }

    /// The core hears of it once the compositor has read all that was sent, so that the picture
    /// is there for a screenshot as soon as a command returns.
    pub fn accept(&self, sequence: u64) {
        self.display.sync(&self.queue, Committed(sequence));
    }

    pub fn reject(&mut self, sequence: u64) {
        self.messages.push(Message::Answer(Peer::Compositor, sequence, Answer::Rejected));
    }

    pub fn start_round_trip(&self) {
        self.display.sync(&self.queue, RoundTrip);
    }
}

fn target(output: u32) -> TargetId {
    TargetId(Peer::Compositor, output.into())
}

pub struct State {
    pub link: Link,
    pub registry: Registry,
    /// After one round trip the globals are listed. After two they have described themselves.
    round_trips: u8,
    pub globals: Option<Globals>,
    /// By global name, like the screens on them.
    pub outputs: BTreeMap<u32, Output>,
    pub screens: BTreeMap<u32, Screen>,
    /// The socket's path, until the core has been told of it.
    unannounced: Option<String>,
}

impl State {
    pub fn new(
        connection: &Connection,
        queue: QueueHandle<Self>,
        socket: &Path,
        sink: Sink,
        easel: mpsc::UnboundedSender<(Tag, Painted)>,
    ) -> Self {
        let display = connection.display();
        let registry = Registry::new(&display, &queue);
        let link =
            Link { queue, messages: Vec::new(), imported: VecDeque::new(), easel, sink, display };
        link.start_round_trip();
        Self {
            link,
            registry,
            round_trips: 0,
            globals: None,
            outputs: BTreeMap::new(),
            screens: BTreeMap::new(),
            unannounced: Some(socket.display().to_string()),
        }
    }

    /// Binds the globals once they are listed, and says whether they have described themselves.
    pub fn get_to_know(&mut self) -> Result<bool, Ending> {
        if self.globals.is_none() && self.round_trips > 0 {
            self.globals = Some(Globals::bind(&self.registry, &self.link.queue)?);
            self.link.start_round_trip();
        }
        Ok(self.round_trips > 1)
    }

    pub fn update(&mut self, now: Instant) -> Result<(), Ending> {
        let is_known = self.get_to_know()?;
        let (Some(globals), link) = (&self.globals, &mut self.link) else { return Ok(()) };
        if let Some(socket) = self.unannounced.take_if(|_| is_known) {
            info!("drawing on the compositor at {socket}");
            let compositor = Compositor { socket, device: globals.device() };
            link.messages.push(Message::Compositor(Ok(compositor)));
        }

        for global in self.registry.all::<WlOutput>() {
            let (name, bind) =
                (global.name, || Output::bind(global, &self.registry, globals, &link.queue));
            let output = self.outputs.entry(name).or_insert_with(bind);
            if std::mem::take(&mut output.wants_screen) {
                self.screens
                    .entry(name)
                    .or_insert_with(|| Screen::open(name, output, globals, &link.queue));
            }
        }
        while let Some((tag, buffer)) = link.imported.pop_front() {
            if let Some(screen) = self.screens.get_mut(&tag.output) {
                screen.imported(tag, buffer, globals, link);
            }
        }
        for (name, screen) in &mut self.screens {
            screen.update(&self.outputs[name], globals, link, now);
        }
        Ok(())
    }

    pub fn offer(&mut self, output: u32, offer: Offer) {
        if let (Some(screen), Some(globals)) = (self.screens.get_mut(&output), &self.globals) {
            screen.offer(offer, globals, &mut self.link);
        }
    }

    pub fn painted(&mut self, tag: Tag, painted: Painted) {
        let transition = self.screens.get_mut(&tag.output).and_then(|s| s.transition_of(tag));
        if let (Some(transition), Some(globals)) = (transition, &self.globals) {
            transition.painted(painted, globals, &mut self.link);
        }
    }

    /// When a transition must end, even if the compositor has stopped asking for frames.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.screens.values().filter_map(|screen| Some(screen.transition.as_ref()?.end())).min()
    }

    pub fn close_screen(&mut self, output: u32) {
        if self.screens.remove(&output).is_some() {
            self.link.messages.push(Message::Remove(target(output)));
        }
        if let Some(output) = self.outputs.get_mut(&output) {
            output.wants_screen = false;
        }
    }

    pub fn remove_output(&mut self, output: u32) {
        self.close_screen(output);
        self.outputs.remove(&output);
    }
}

struct RoundTrip;

impl Dispatch<WlCallback, RoundTrip> for State {
    fn event(
        state: &mut Self,
        _: &WlCallback,
        _: wl_callback::Event,
        _: &RoundTrip,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        state.round_trips += 1;
    }
}

/// The round trip after the commit of the offer with this number.
struct Committed(u64);

impl Dispatch<WlCallback, Committed> for State {
    fn event(
        state: &mut Self,
        _: &WlCallback,
        _: wl_callback::Event,
        offer: &Committed,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        state.link.messages.push(Message::Answer(Peer::Compositor, offer.0, Answer::Accepted));
    }
}
