//! The daemon: one thread on which the core, the socket and the Wayland client run as tasks.

mod announce;
mod core;
mod jobs;
pub mod limits;
mod message;
mod plan;
mod status;
mod store;
mod target;
mod waiting;

use std::sync::Arc;

use anyhow::Context;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Mutex, broadcast, mpsc};
use tracing::info;

use self::core::Core;
pub use self::message::{Answer, Compositor, Handle, Message, Offer, Peer, Sink, Spec, TargetId};
pub use self::status::wire_path;
use crate::config::{self, ConfigSource, ConfigWatcher};
use crate::frames::hybrid;
use crate::rotation::Director;
use crate::socket::Listener;
use crate::{process, service, wayland};

/// Runs until SIGTERM or SIGINT.
pub fn run(source: ConfigSource, use_wayland: bool) -> anyhow::Result<()> {
    process::share_one_heap();
    process::allow_descriptors(limits::DESCRIPTORS);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(serve(source, use_wayland));
    // A read that hangs on a dead mount must not keep the process alive.
    runtime.shutdown_background();
    result
}

async fn serve(source: ConfigSource, use_wayland: bool) -> anyhow::Result<()> {
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut terminate, mut interrupt) =
        (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    let hang_up = listen(SignalKind::hangup())?;

    // The socket comes first: a second daemon must be refused before it touches the saved state.
    let listener = Listener::bind()?;
    let watcher = ConfigWatcher::new(source.path());
    let config = Arc::new(source.load()?);
    // SAFETY: the runtime has only this thread, and nothing above starts another.
    unsafe { hybrid::spare_idle_gpu(&config.gpu) };

    let (messages, inbox) = mpsc::channel(256);
    let events = broadcast::Sender::new(1024);
    let director = Director::new(config.clone(), config::dirs::state());
    let mut core = Core::new(config, director, events.clone());
    let handle = Handle { messages, events, config: Arc::new(Mutex::new(source)) };

    tokio::spawn(reload_on_change(watcher, hang_up, handle.clone()));
    if use_wayland {
        tokio::spawn(wayland::run(handle.clone()));
    } else {
        handle.send(Message::Compositor(Err("turned off by --no-wayland".into()))).await;
    }
    service::notify("READY=1");

    let result = tokio::select! {
        result = core.run(inbox) => result,
        never = listener.serve(handle) => match never {},
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    };
    info!("stopping");
    service::notify("STOPPING=1");
    core.shutdown().await;
    result
}

async fn reload_on_change(mut watcher: ConfigWatcher, mut hang_up: Signal, handle: Handle) {
    loop {
        tokio::select! {
            () = watcher.changed() => {}
            _ = hang_up.recv() => {}
        }
        // The core logs the outcome.
        drop(handle.reload().await);
    }
}
