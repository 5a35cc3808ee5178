//! How much subscribers may ask of the daemon. Each limit is well above a real desktop's needs.

use std::collections::HashSet;
use std::sync::Arc;

use vkbg_image::Source;
use vkbg_protocol::{ErrorCode, Refusal};

use super::core::Core;
use super::message::{Peer, Spec, TargetId};
use super::plan::Planner;
use super::target::Target;

pub const MAX_CONNECTIONS: usize = 512;
pub const MAX_SUBSCRIPTIONS: usize = 1024;
/// What those two can take, with a current and a next frame, each of several planes and a fence.
pub const DESCRIPTORS: u64 = (MAX_CONNECTIONS + 8 * MAX_SUBSCRIPTIONS) as u64;
/// The subscribers' current and unanswered frames, a shared one counted once: 64 different 4K ones.
const MAX_FRAME_BYTES: u64 = 2 << 30;

/// Whether target `id` may become `spec`.
pub fn admit(core: &Core, id: TargetId, spec: &Spec) -> Result<(), Refusal> {
    if id.0 == Peer::Compositor {
        return Ok(());
    }
    let others =
        core.targets.iter().filter(|(other, target)| **other != id && target.is_subscription());
    let specs = || others.clone().map(|(_, target)| &target.spec).chain([spec]);
    let refuse = |message| Err(Refusal::new(ErrorCode::Limit, message));

    if specs().count() > MAX_SUBSCRIPTIONS {
        return refuse(format!("the daemon has its limit of {MAX_SUBSCRIPTIONS} subscriptions"));
    }
    // An unanswered frame stays, whatever its subscription has become since.
    let mut frames = HashSet::new();
    let subscriptions = core.targets.values().filter(|target| target.is_subscription());
    let pinned =
        subscriptions.filter_map(Target::pinned).filter(|frame| frames.insert(Arc::as_ptr(frame)));
    let pinned: u64 =
        pinned.map(|frame| frame.size.pixels() * frame.route.format.bytes_per_pixel() as u64).sum();
    if pinned + specs().map(frame_bytes).sum::<u64>() <= MAX_FRAME_BYTES {
        return Ok(());
    }
    let planner = Planner::new(&core.config, &core.director, specs());
    let mut orders = HashSet::new();
    let is_first = |spec: &&Spec| {
        let source = core.director.current(&spec.output).unwrap_or(Source::Plain);
        orders.insert(planner.order(spec, spec.routes.clone(), source))
    };
    let bytes = pinned + specs().filter(is_first).map(frame_bytes).sum::<u64>();
    if bytes > MAX_FRAME_BYTES {
        let (need, limit) = (bytes.div_ceil(1 << 20), MAX_FRAME_BYTES >> 20);
        return refuse(format!(
            "subscribers' frames would take {need} MiB; the limit is {limit} MiB"
        ));
    }
    Ok(())
}

fn frame_bytes(spec: &Spec) -> u64 {
    let depth = spec.routes.iter().map(|route| route.format.bytes_per_pixel()).max().unwrap_or(0);
    spec.size.pixels() * depth as u64
}
