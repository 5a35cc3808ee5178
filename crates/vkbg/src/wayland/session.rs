//! One connection to a compositor, driven from the event loop. It never blocks on the compositor.

use std::convert::Infallible;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Instant;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::Interest;
use tokio::sync::mpsc;
use vkbg_protocol::Refusal;
use wayland_client::backend::WaylandError;
use wayland_client::{Connection, DispatchError, EventQueue};

use super::import::Tag;
use super::state::State;
use crate::daemon::{Handle, Offer};
use crate::disk::Evented;
use crate::frames::Painted;
use crate::task::sleep_until;

/// Why a session ended.
#[derive(Debug, thiserror::Error)]
pub enum Ending {
    #[error("the compositor hung up; waiting for another")]
    HungUp,
    #[error("the compositor lacks {0}, so only the socket is served")]
    Lacks(&'static str),
    #[error("the connection to the compositor failed: {0}")]
    Failed(String),
}

impl From<io::Error> for Ending {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset => Self::HungUp,
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<WaylandError> for Ending {
    fn from(error: WaylandError) -> Self {
        match error {
            WaylandError::Io(error) => error.into(),
            WaylandError::Protocol(error) => Self::Failed(error.to_string()),
        }
    }
}

impl From<DispatchError> for Ending {
    fn from(error: DispatchError) -> Self {
        match error {
            DispatchError::Backend(error) => error.into(),
            error => Self::Failed(error.to_string()),
        }
    }
}

pub struct Session {
    pub state: State,
    queue: EventQueue<State>,
    connection: Connection,
    readiness: Evented<UnixStream>,
    offers: mpsc::UnboundedReceiver<(u64, Result<Offer, Refusal>)>,
    paintings: mpsc::UnboundedReceiver<(Tag, Painted)>,
}

/// Draws on the compositor until something ends the session.
pub async fn run(stream: UnixStream, socket: &Path, core: &Handle) -> Ending {
    let Err(ending) = drive(stream, socket, core).await;
    ending
}

async fn drive(stream: UnixStream, socket: &Path, core: &Handle) -> Result<Infallible, Ending> {
    let mut session = Session::new(stream, socket)?;
    loop {
        session.dispatch()?;
        session.state.update(Instant::now())?;
        for message in std::mem::take(&mut session.state.link.messages) {
            core.send(message).await;
        }
        session.exchange().await?;
    }
}

impl Session {
    pub fn new(stream: UnixStream, socket: &Path) -> Result<Self, Ending> {
        let readiness = Evented::new(stream.try_clone()?, Interest::READABLE | Interest::WRITABLE)?;
        let connection =
            Connection::from_socket(stream).map_err(|e| Ending::Failed(e.to_string()))?;
        let queue = connection.new_event_queue();
        let (sink, offers) = mpsc::unbounded_channel();
        let (easel, paintings) = mpsc::unbounded_channel();
        let state = State::new(&connection, queue.handle(), socket, sink, easel);
        Ok(Self { state, queue, connection, readiness, offers, paintings })
    }

    /// Hands the events that have been read to their handlers.
    pub fn dispatch(&mut self) -> Result<(), Ending> {
        self.queue.dispatch_pending(&mut self.state)?;
        Ok(())
    }

    /// Sends what it can, and waits for the next thing to happen.
    pub async fn exchange(&mut self) -> Result<(), Ending> {
        let unsent = would_block(self.connection.flush())?;
        tokio::select! {
            ready = self.readiness.readable() => {
                let mut ready = ready?;
                if let Some(read) = self.queue.prepare_read() {
                    would_block(read.read().map(drop))?;
                }
                // libwayland, which a build beside the viewer uses, never says that it would block.
                if poll(&mut [PollFd::new(self.readiness.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(0) {
                    ready.clear_ready();
                }
            }
            ready = self.readiness.writable(), if unsent => ready?.clear_ready(),
            // The core has logged a refusal, and what is on screen stays.
            Some((output, offer)) = self.offers.recv() => {
                if let Ok(offer) = offer {
                    self.state.offer(output as u32, offer);
                }
            }
            Some((tag, painted)) = self.paintings.recv() => self.state.painted(tag, painted),
            () = sleep_until(self.state.next_deadline()) => {}
        }
        Ok(())
    }
}

fn would_block(result: Result<(), WaylandError>) -> Result<bool, WaylandError> {
    match result {
        Err(WaylandError::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => Ok(true),
        result => result.map(|()| false),
    }
}
