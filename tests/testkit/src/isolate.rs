//! Runs part of a test in a process of its own, since Vulkan layers are chosen by environment.

use std::cell::Cell;
use std::path::Path;
use std::{env, fs, thread};

use crate::gpu::{DiscreteLog, Gpu, validation_messages};

/// Set in the child: which of the test's calls to [`isolated`] it is there to run.
const CALL: &str = "VKBG_ISOLATED_CALL";
/// Set in the child: the file that it creates once the body has returned.
const PROOF: &str = "VKBG_ISOLATED_PROOF";

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

/// Runs `body` in a child process on `gpu`, with `variables` set, and fails if it panics or if
/// validation has anything to say.
///
/// The child runs the calling test again from its start, so call this from the test's own thread
/// and keep the work inside `body`. A test may call it many times, as in a loop over faults.
#[track_caller]
pub fn isolated(gpu: Gpu, variables: &[(&str, &str)], body: impl FnOnce()) {
    if let Some(output) = isolated_output(gpu, variables, body) {
        let messages = validation_messages(&output);
        assert!(messages.is_empty(), "validation spoke on {gpu:?} with {variables:?}:\n{output}");
    }
}

/// Like [`isolated`], but leaves the child's output for the caller to judge. It is `None` in the
/// child.
#[track_caller]
pub fn isolated_output(
    gpu: Gpu,
    variables: &[(&str, &str)],
    body: impl FnOnce(),
) -> Option<String> {
    let call = CALLS.replace(CALLS.get() + 1).to_string();
    if let Ok(wanted) = env::var(CALL) {
        if wanted == call {
            body();
            fs::write(env::var_os(PROOF).expect("the parent names a file"), "").unwrap();
        }
        return None;
    }

    let folder = tempfile::tempdir().unwrap();
    let (proof, log) = (folder.path().join("proof"), folder.path().join("output"));
    let file = fs::File::create(&log).unwrap();
    let test = thread::current().name().expect("a test's thread bears its name").to_owned();
    let mut child = gpu
        .command(env::current_exe().unwrap())
        .args([&test, "--exact", "--include-ignored", "--nocapture"])
        .envs(variables.iter().copied())
        .env(CALL, call)
        .env(PROOF, &proof)
        .env("DISCRETE_LOG", folder.path().join("discrete"))
        .stdout(file.try_clone().unwrap())
        .stderr(file)
        .spawn()
        .expect("the test program starts again");

    // A body is a whole test, with several waits of its own.
    let status = (0..5).find_map(|_| crate::wait::poll(|| child.try_wait().unwrap()));
    if status.is_none() {
        child.kill().unwrap();
    }
    child.wait().unwrap();
    // Marked, so that the child's own summary is not counted as a result.
    let output: String = String::from_utf8_lossy(&fs::read(log).unwrap())
        .lines()
        .map(|line| format!("  | {line}\n"))
        .collect();
    let status = status.unwrap_or_else(|| panic!("hung on {gpu:?} with {variables:?}:\n{output}"));
    assert!(
        status.success() && proof.exists(),
        "failed ({status}) on {gpu:?} with {variables:?}:\n{output}"
    );
    print!("{output}");
    Some(output)
}

/// Inside the body of [`isolated`] on [`Gpu::Discrete`]: what the layer has seen so far.
pub fn discrete_log() -> DiscreteLog {
    let path = env::var_os("DISCRETE_LOG").expect("discrete_log() is for the body of isolated()");
    DiscreteLog::read(Path::new(&path))
}
