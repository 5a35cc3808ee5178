//! Makes all the frames of one picture, from one decode.

use std::cell::LazyCell;
use std::sync::{Arc, OnceLock};
use std::thread;

use parking_lot::Mutex;
use vkbg_image::{Loader, Source};
use vkbg_protocol::GpuStatus;

use super::gpus::{Gpus, Unavailable};
use super::work::{Made, Work};
use super::{Failure, Frame, Order, Product, Ticket, Urgency};
use crate::config::{self, Config};
use crate::disk::Trouble;
use crate::process;

/// How many of a picture's frames are on their way through the GPU at once.
const ABREAST: usize = 8;

/// What [`Maker::make`] has to tell.
pub enum Report {
    Made(Box<Ticket>, Result<Arc<Frame>, Failure>),
    /// A frame has been completed or lost, or has gained its statistics.
    Changed,
}

pub type Reporter<'a> = &'a (dyn Fn(Report) + Sync);

pub struct Maker {
    pub(super) settings: config::Gpu,
    pub(super) loader: Loader,
    pub(super) gpus: Arc<Gpus>,
    cache_trouble: Mutex<Trouble>,
}

impl Maker {
    pub fn new(settings: config::Gpu, loader: Loader) -> Arc<Self> {
        let gpus = Arc::new(Gpus::new(settings.clone(), loader.clone()));
        Arc::new(Self { settings, loader, gpus, cache_trouble: Mutex::default() })
    }

    /// A maker with the disk cache.
    pub fn for_daemon(config: &Config) -> Arc<Self> {
        let cache = config::dirs::cache().map(|dir| Loader::with_cache(dir, config.cache_size));
        Self::new(config.gpu.clone(), cache.unwrap_or_default())
    }

    pub fn open(&self, device: Option<u64>) -> Result<(), Unavailable> {
        self.gpus.get(device).map(drop)
    }

    /// The device last used, and the reason if none can be.
    pub fn gpu_status(&self) -> (Option<GpuStatus>, Option<String>) {
        self.gpus.status()
    }

    /// Closes the devices, so that a discrete GPU can sleep, and gives the heap back.
    pub fn rest(&self) {
        self.gpus.close();
        process::release_heap();
    }

    /// Blocks until `order` has a frame. A device that keeps failing is given up, so this ends.
    pub fn make_now(&self, order: &Order) -> Result<Arc<Frame>, Failure> {
        loop {
            let ((ticket, _wanted), result) = (Ticket::new(order.clone()), OnceLock::new());
            self.make_frames(vec![ticket], Urgency::Now, &|report| {
                if let Report::Made(_, made) = report {
                    let _ = result.set(made);
                }
            });
            match result.into_inner().unwrap_or(Err(Failure::Abandoned)) {
                Ok(frame) if frame.is_lost() => {}
                Err(Failure::Interrupted) => {}
                made => return made,
            }
        }
    }

    /// Makes a batch of orders for one picture. Each frame is reported as soon as it exists, and
    /// only then goes into the disk cache and is measured.
    pub fn make(&self, batch: Vec<Ticket>, urgency: Urgency, report: Reporter) {
        let made = self.make_frames(batch, urgency, report);
        for pixels in made.iter().filter_map(|made| made.pixels.as_ref()) {
            if !pixels.is_cached() {
                let stored = self.loader.store(pixels);
                self.cache_trouble.lock().note(stored);
            }
        }
        for made in made {
            made.measure(&self.gpus);
            report(Report::Changed);
        }
    }

    /// Returns the pictures among the frames.
    fn make_frames(&self, batch: Vec<Ticket>, urgency: Urgency, report: Reporter) -> Vec<Made> {
        let Some(source) = batch.first().map(|ticket| ticket.order.source.clone()) else {
            return Vec::new();
        };
        let probe =
            || source.path().is_some_and(|path| vkbg_image::probe(path).is_ok_and(|info| info.hdr));
        let is_hdr = LazyCell::new(probe);
        let works = batch
            .into_iter()
            .filter_map(|ticket| Work::new(self, ticket, urgency, || *is_hdr, report));
        let (stand_ins, mut works): (Vec<_>, Vec<_>) =
            works.partition(|work| work.product().is_stand_in());
        for mut work in stand_ins {
            work.pixels = match work.product() {
                Product::Cached => self.loader.cached(&source, &work.fit()),
                _ => self.loader.preview(&source, &work.fit()),
            };
            work.finish(report);
        }

        if let Err(error) = self.decode(&source, &mut works, urgency) {
            works.into_iter().for_each(|work| work.fail(error.clone().into(), report));
            return Vec::new();
        }
        let mut made = Vec::new();
        while let Some(last) = works.pop() {
            // Each waits on the GPU by itself, so that no wait holds up another's upload.
            thread::scope(|scope| {
                let beside = works.drain(..works.len().min(ABREAST - 1));
                let threads: Vec<_> =
                    beside.map(|work| scope.spawn(|| work.finish(report))).collect();
                made.extend(last.finish(report));
                made.extend(threads.into_iter().filter_map(|thread| thread.join().ok()?));
            });
        }
        made
    }

    /// Fits the picture for every order that only needs an upload.
    fn decode(
        &self,
        source: &Source,
        works: &mut [Work],
        urgency: Urgency,
    ) -> Result<(), vkbg_image::Error> {
        let mut plain: Vec<_> = works.iter_mut().filter(|work| work.is_fitted_by_cpu()).collect();
        if urgency == Urgency::Now {
            // Opening Vulkan slows other threads down, so the cache is read before that starts.
            plain.retain_mut(|work| {
                work.pixels = self.loader.cached(source, &work.fit());
                work.pixels.is_none()
            });
        }
        let Some(first) = plain.first() else { return Ok(()) };
        first.warm_up();
        let fits: Vec<_> = plain.iter().map(|work| work.fit()).collect();
        let prepare = || self.loader.prepare_all(source, &fits);
        let fitted =
            if urgency == Urgency::Now { prepare() } else { process::at_low_priority(prepare) };
        for (work, pixels) in plain.into_iter().zip(fitted?) {
            work.pixels = Some(pixels);
        }
        Ok(())
    }
}
