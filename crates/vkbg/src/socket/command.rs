//! The control commands.

use std::path::PathBuf;
use std::time::Duration;

use vkbg_protocol::{self as wire, ErrorCode, Refusal, Reply};

use crate::daemon::{Handle, Message};
use crate::disk::Errand;
use crate::rotation::Steer;

/// How long a look at a file's header, or at the config, may take.
const DISK_PATIENCE: Duration = Duration::from_secs(20);

pub async fn steer(core: Handle, steer: Steer, output: Option<String>) -> Result<Reply, Refusal> {
    core.ask(|outcome| Message::Steer(steer, output, outcome)).await??;
    Ok(Reply::Done)
}

/// Looks at the file first, so that a mistake leaves the rotation as it was.
pub async fn set(core: Handle, request: wire::Steer) -> Result<Reply, Refusal> {
    let path = request.path.to_path().filter(|path| path.is_absolute());
    let path =
        path.ok_or(Refusal::new(ErrorCode::Invalid, "\"set\" needs an absolute \"path\""))?;
    let slow = failed(format!("{} cannot be read in time", path.display()));
    let checked = tokio::time::timeout(DISK_PATIENCE, Errand::start("probe", move || check(path)));
    let set = checked.await.ok().flatten().ok_or(slow)??;
    steer(core, set, request.output).await
}

fn check(path: PathBuf) -> Result<Steer, Refusal> {
    if path.is_dir() {
        return Steer::to_folder(path).map_err(failed);
    }
    vkbg_image::probe(&path).map_err(failed)?;
    Ok(Steer::Set(path))
}

pub async fn reload(core: Handle) -> Result<Reply, Refusal> {
    let read = tokio::time::timeout(DISK_PATIENCE, core.reload());
    let applied = read.await.map_err(|_| failed("the config cannot be read in time"))?;
    applied.await.map_err(|_| failed("the daemon is stopping"))??;
    Ok(Reply::Done)
}

pub async fn status(core: Handle) -> Result<Reply, Refusal> {
    Ok(Reply::Status(Box::new(core.ask(Message::Status).await?)))
}

fn failed(cause: impl ToString) -> Refusal {
    Refusal::new(ErrorCode::Failed, cause.to_string())
}
