//! The commands that talk to a running daemon.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tracing::warn;
use vkbg_protocol::{Client, Error, Reply, Request, Status, Steer};

use crate::cli::Narrow;

/// Longer than the daemon's own time limits, whose messages say more.
const PATIENCE: Duration = Duration::from_secs(90);

pub fn connect() -> anyhow::Result<Client> {
    let client = Client::connect().map_err(|error| match error {
        Error::NotRunning(_) => {
            anyhow!("{error}; start one with `vkbg run` or `systemctl --user start vkbg`")
        }
        error => error.into(),
    })?;
    client.set_timeout(Some(PATIENCE))?;
    Ok(client)
}

pub fn steer(request: fn(Steer) -> Request, to: Narrow, path: Option<&Path>) -> anyhow::Result<()> {
    let mut steer = Steer::default();
    steer.output = to.output;
    if let Some(path) = path {
        // The daemon has a working directory of its own.
        let absolute = std::path::absolute(path).with_context(|| format!("cannot use {path:?}"))?;
        steer.path = absolute.as_path().into();
    }
    connect()?.call(&request(steer))?;
    Ok(())
}

pub fn reload() -> anyhow::Result<()> {
    connect()?.call(&Request::Reload)?;
    Ok(())
}

pub fn status(client: &mut Client) -> anyhow::Result<Status> {
    match client.call(&Request::Status)? {
        Reply::Status(status) => Ok(*status),
        other => bail!("the daemon answered with {other:?}"),
    }
}

pub fn watch() -> anyhow::Result<()> {
    let mut client = connect()?;
    client.call(&Request::Watch)?;
    client.set_timeout(None)?;
    loop {
        match client.receive()?.reply {
            Reply::Event(event) => writeln!(io::stdout(), "{}", serde_json::to_string(&event)?)?,
            Reply::Error(refusal) => warn!("{refusal}"),
            _ => {}
        }
    }
}
