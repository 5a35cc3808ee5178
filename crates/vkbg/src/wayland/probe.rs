//! A short visit to the compositor, for `vkbg doctor`. It puts nothing on screen.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use tokio::runtime::Runtime;

use super::attach::Place;
use super::import::{self, Role, Tag};
use super::session::{Ending, Session};
use super::state::State;
use crate::frames::{Frame, Route};

const PATIENCE: Duration = Duration::from_secs(20);

pub struct Probe {
    session: Session,
    socket: PathBuf,
    runtime: Runtime,
}

impl Probe {
    /// `None` if no compositor is running.
    pub fn connect() -> anyhow::Result<Option<Self>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connected =
            Place::from_environment().ok().and_then(|place| runtime.block_on(place.connect()).ok());
        let Some((stream, socket)) = connected else { return Ok(None) };
        let session = runtime.block_on(async { Session::new(stream, &socket) })?;
        let mut probe = Self { session, socket, runtime };
        probe.wait(|state| Ok(state.get_to_know()?.then_some(())))?;
        Ok(Some(probe))
    }

    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// Those that vkbg can use.
    pub fn protocols(&self) -> Vec<&'static str> {
        self.session.state.globals.as_ref().map(|globals| globals.names()).unwrap_or_default()
    }

    pub fn device(&self) -> Option<u64> {
        self.session.state.globals.as_ref()?.device()
    }

    /// The ways to an SDR output, and the reason if none is a DMA-BUF.
    pub fn routes(&self) -> (Vec<Route>, Option<String>) {
        self.session.state.globals.as_ref().map(|globals| globals.routes(false)).unwrap_or_default()
    }

    /// Whether the compositor takes `frame`.
    pub fn import(&mut self, frame: &Frame) -> anyhow::Result<bool> {
        let State { globals, link, .. } = &mut self.session.state;
        let tag = Tag { output: 0, sequence: 0, role: Role::Picture };
        import::start(frame, tag, globals.as_ref().context("it listed no globals")?, link);
        self.wait(|state| Ok(state.link.imported.pop_front().map(|(_, buffer)| buffer.is_some())))
    }

    fn wait<T>(
        &mut self,
        answer: impl Fn(&mut State) -> Result<Option<T>, Ending>,
    ) -> anyhow::Result<T> {
        let exchange = async {
            loop {
                self.session.dispatch()?;
                if let Some(answer) = answer(&mut self.session.state)? {
                    return Ok::<T, Ending>(answer);
                }
                self.session.exchange().await?;
            }
        };
        let answered =
            self.runtime.block_on(async { tokio::time::timeout(PATIENCE, exchange).await });
        Ok(answered.ok().context("the compositor does not answer")??)
    }
}
