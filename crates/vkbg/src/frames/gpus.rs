//! Opens Vulkan devices when they are needed, replaces them when they fail, and closes them.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::{debug, info, warn};
use vkbg_image::Loader;
use vkbg_protocol::GpuStatus;
use vkbg_streamer::{DeviceChoice, DeviceInfo, Error, Options, Streamer};

use crate::config::{self, Backend, Device};

/// How long to wait before each new try at a device that keeps failing. After the last, it is
/// left alone for [`TIME_OFF`].
const BACK_OFF: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(200), Duration::from_millis(800)];
const TIME_OFF: Duration = Duration::from_secs(60);
/// Faults further apart than this are not counted together. Success does not reset the count: a
/// device can make a frame and lose it again for ever.
const FAULT_MEMORY: Duration = Duration::from_secs(300);

/// Why there is no device.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Unavailable {
    cause: String,
    /// Whether it takes a person to mend it.
    pub lasting: bool,
}

pub struct Gpu {
    pub streamer: Streamer,
    /// Shared with its frames.
    pub lost: Arc<AtomicBool>,
}

#[derive(Default)]
struct State {
    /// Each with the node that it was opened for. One device may stand for several.
    open: Vec<(Option<u64>, Arc<Gpu>)>,
    faults: usize,
    last_fault: Option<Instant>,
    /// With the time until which no new try is made.
    unavailable: Option<(Unavailable, Instant)>,
    last_used: Option<GpuStatus>,
}

pub struct Gpus {
    settings: config::Gpu,
    loader: Loader,
    /// Held while a device opens. `state` is never held for long, since the event loop reads it.
    opening: Mutex<()>,
    state: Mutex<State>,
}

impl Gpus {
    pub fn new(settings: config::Gpu, loader: Loader) -> Self {
        Self { settings, loader, opening: Mutex::default(), state: Mutex::default() }
    }

    /// The device for frames that the DRM node `hint` will import.
    pub fn get(&self, hint: Option<u64>) -> Result<Arc<Gpu>, Unavailable> {
        if self.settings.backend == Backend::Cpu {
            return Err(turned_off());
        }
        let _turn = self.opening.lock();
        loop {
            if let Some(gpu) = self.find(hint) {
                return Ok(gpu);
            }
            let wait = self.state.lock().wait_before_opening(Instant::now())?;
            std::thread::sleep(wait);
            match self.open(hint) {
                Ok(gpu) => {
                    let adopted = self.state.lock().adopt(hint, &gpu);
                    return Ok(adopted);
                }
                Err(error) if error.is_device_fault() => {
                    self.state.lock().fault(&error, Instant::now())
                }
                Err(error) => self.state.lock().give_up(error.to_string(), true, Instant::now()),
            }
        }
    }

    /// As [`Self::get`], if it is open already.
    pub fn find(&self, hint: Option<u64>) -> Option<Arc<Gpu>> {
        let suits = |(opened_for, gpu): &&(Option<u64>, Arc<Gpu>)| {
            let nodes = &gpu.streamer.info().nodes;
            let is_chosen = self.settings.device != Device::Auto;
            is_chosen || hint.is_none_or(|node| *opened_for == hint || nodes.contains(&node))
        };
        self.state.lock().open.iter().find(suits).map(|(_, gpu)| gpu.clone())
    }

    fn open(&self, hint: Option<u64>) -> Result<Arc<Gpu>, Error> {
        let mut options = Options::default();
        options.ring_size = self.settings.ring_size;
        options.min_staging = self.settings.min_staging;
        options.loader = self.loader.clone();
        options.device = match &self.settings.device {
            Device::Auto => hint.map_or(DeviceChoice::Auto, DeviceChoice::Prefer),
            Device::Name(name) => DeviceChoice::Name(name.clone()),
            Device::Node(path) => {
                let missing = |error| Error::NoDevice(format!("{}: {error}", path.display()));
                DeviceChoice::Node(path.metadata().map_err(missing)?.rdev())
            }
        };
        Ok(Arc::new(Gpu { streamer: Streamer::new(options)?, lost: Arc::default() }))
    }

    /// Retires `gpu` if `error` is its fault, and says whether it was.
    pub fn blame(&self, gpu: &Arc<Gpu>, error: &Error) -> bool {
        let is_lost = gpu.streamer.is_lost();
        if is_lost {
            self.lose(gpu, error);
        } else if error.is_device_fault() {
            self.retire(gpu, error);
        }
        is_lost || error.is_device_fault()
    }

    /// Retires `gpu`, and marks all its frames as lost.
    pub fn lose(&self, gpu: &Arc<Gpu>, error: &Error) {
        gpu.lost.store(true, Ordering::Release);
        self.retire(gpu, error);
    }

    fn retire(&self, gpu: &Arc<Gpu>, error: &Error) {
        let mut state = self.state.lock();
        // Every load that was under way sees the fault, but it counts once.
        if state.open.extract_if(.., |(_, open)| Arc::ptr_eq(open, gpu)).count() > 0 {
            state.fault(error, Instant::now());
        }
    }

    /// Closes each device as soon as no load is using it.
    pub fn close(&self) {
        let open = std::mem::take(&mut self.state.lock().open);
        drop(open);
    }

    /// The device last used, and the reason if none can be.
    pub fn status(&self) -> (Option<GpuStatus>, Option<String>) {
        if self.settings.backend == Backend::Cpu {
            return (None, Some(turned_off().cause));
        }
        let state = self.state.lock();
        let mut gpu = state.last_used.clone();
        if let Some(gpu) = &mut gpu {
            gpu.open = !state.open.is_empty();
        }
        (gpu, state.unavailable.as_ref().map(|(unavailable, _)| unavailable.cause.clone()))
    }
}

fn turned_off() -> Unavailable {
    Unavailable { cause: "the backend is set to \"cpu\"".into(), lasting: true }
}

impl State {
    fn wait_before_opening(&self, now: Instant) -> Result<Duration, Unavailable> {
        if let Some((unavailable, _)) = self.unavailable.as_ref().filter(|(_, until)| now < *until)
        {
            return Err(unavailable.clone());
        }
        let back_off = self.faults.checked_sub(1).and_then(|index| BACK_OFF.get(index));
        let ready = self.last_fault.zip(back_off).map(|(fault, wait)| fault + *wait);
        Ok(ready.map_or(Duration::ZERO, |ready| ready.saturating_duration_since(now)))
    }

    fn adopt(&mut self, hint: Option<u64>, gpu: &Arc<Gpu>) -> Arc<Gpu> {
        let (device, mut status) = (gpu.streamer.info(), GpuStatus::default());
        (status.name, status.queue) = (device.name.clone(), device.upload_queue.to_string());
        let message = format!("using {}, with uploads on queue {}", status.name, status.queue);
        if self.unavailable.take().is_none() && self.last_used.as_ref() == Some(&status) {
            debug!("{message}");
        } else {
            info!("{message}");
        }
        self.last_used = Some(status);
        // A hint that names no Vulkan device leads to one that may be open already.
        let is_same =
            |open: &DeviceInfo| (&open.name, &open.nodes) == (&device.name, &device.nodes);
        let mut open = self.open.iter().map(|(_, open)| open);
        let gpu = open.find(|open| is_same(open.streamer.info())).unwrap_or(gpu).clone();
        self.open.push((hint, gpu.clone()));
        gpu
    }

    fn fault(&mut self, error: &Error, now: Instant) {
        let is_recent = self.last_fault.replace(now).is_some_and(|last| now < last + FAULT_MEMORY);
        self.faults = if is_recent { self.faults + 1 } else { 1 };
        match self.faults {
            1 => warn!("{error}; opening the GPU again"),
            faults if faults <= BACK_OFF.len() => debug!("{error}; opening the GPU again"),
            _ => self.give_up(format!("the GPU keeps failing: {error}"), false, now),
        }
    }

    fn give_up(&mut self, cause: String, lasting: bool, now: Instant) {
        if self.unavailable.as_ref().is_none_or(|(before, _)| before.cause != cause) {
            warn!("not using Vulkan: {cause}");
        }
        self.unavailable = Some((Unavailable { cause, lasting }, now + TIME_OFF));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failing_device_is_tried_ever_later_then_left_alone_then_forgiven() {
        let (mut state, start) = (State::default(), Instant::now());
        let mut fault = |now| {
            state.fault(&Error::DeviceLost, now);
            let wait = |now| state.wait_before_opening(now).ok().map(|wait| wait.as_millis());
            (wait(now), wait(now + TIME_OFF))
        };
        let waits = [(); 4].map(|()| fault(start));
        assert_eq!(waits, [Some(50), Some(200), Some(800), None].map(|wait| (wait, Some(0))));
        assert_eq!(fault(start + TIME_OFF).0, None);
        assert_eq!(fault(start + TIME_OFF + FAULT_MEMORY).0, Some(50));
    }
}
