//! The core's state, as the protocol reports it.

use vkbg_image::{Source, Statistics};
use vkbg_protocol::{self as wire, OutputStatus, Rotation, Status, Swatch, WirePath};

use super::core::Core;
use super::target::Target;
use crate::rotation::Progress;

pub fn of(core: &Core) -> Status {
    let mut status = Status::default();
    let progress = core.director.progress(None);
    status.version = env!("CARGO_PKG_VERSION").into();
    status.path = progress.path.as_deref().map(Into::into).unwrap_or_default();
    status.rotation = wire_rotation(&progress);
    (status.gpu, status.gpu_error) = core.jobs.maker.gpu_status();
    match &core.compositor {
        Some(Ok(compositor)) => status.compositor = Some(compositor.socket.clone()),
        Some(Err(cause)) => status.compositor_error = Some(cause.clone()),
        None => status.compositor_error = Some("connecting".into()),
    }
    status.config_error.clone_from(&core.config_error);
    status.picture_error.clone_from(&core.picture_error);
    let gpu_error = status.gpu_error.as_deref();
    status.outputs = core.targets.values().map(|target| output(core, target, gpu_error)).collect();
    status
}

fn output(core: &Core, target: &Target, gpu_error: Option<&str>) -> OutputStatus {
    let (mut status, spec) = (OutputStatus::default(), &target.spec);
    status.name.clone_from(&spec.output.name);
    status.description.clone_from(&spec.output.description);
    status.subscription = target.is_subscription();
    (status.width, status.height) = (spec.size.width, spec.size.height);
    status.rotation = wire_rotation(&core.director.progress(Some(&spec.output)));
    status.fallback = target.fallback(gpu_error);
    status.error.clone_from(&target.error);
    if let Some(offer) = target.latest() {
        let frame = &offer.frame;
        status.path = wire_path(&offer.source);
        status.memory = Some(frame.route.memory);
        status.fourcc = Some(frame.route.fourcc);
        status.modifier = Some(frame.route.modifier);
        status.delivery = Some(frame.delivery);
        status.statistics = frame.statistics.get().map(wire_statistics);
    }
    status
}

fn wire_rotation(progress: &Progress) -> Rotation {
    let mut rotation = Rotation::default();
    rotation.paused = progress.paused;
    rotation.next_change = progress.next_change.map(|wait| wait.as_secs_f64().ceil() as u64);
    rotation.pictures = progress.pictures;
    rotation
}

pub fn wire_path(source: &Source) -> WirePath {
    source.path().map(Into::into).unwrap_or_default()
}

pub fn wire_statistics(statistics: &Statistics) -> wire::Statistics {
    let mut wire = wire::Statistics::default();
    wire.mean_luminance = statistics.mean_luminance;
    wire.histogram.clone_from(&statistics.histogram);
    for (color, share) in &statistics.dominant {
        let mut swatch = Swatch::default();
        (swatch.color, swatch.share) = (color.to_string(), *share);
        wire.dominant.push(swatch);
    }
    wire
}
