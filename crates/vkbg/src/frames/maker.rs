//! Makes the frames of one picture, and falls back from route to route until one works.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use tracing::{debug, warn};
use vkbg_image::{Backdrop, Loader, Prepared, Source, Statistics};
use vkbg_protocol::{GpuStatus, Memory};
use vkbg_streamer::{Error, Request, Texture};

use super::frame::Origin;
use super::gpus::{Gpu, Gpus, Unavailable};
use super::shm::Shm;
use super::{Failure, Frame, Order, Product, Route, Ticket, Urgency, vulkan};
use crate::config::{self, Backend, Config, Scaling};

/// How many of a picture's frames are on their way through the GPU at once.
const ABREAST: usize = 8;

/// What [`Maker::make`] has to tell.
pub enum Report {
    Made(Box<Ticket>, Result<Arc<Frame>, Failure>),
    /// A frame has been completed or lost, or has gained its statistics.
    Changed,
}

type Reporter<'a> = &'a (dyn Fn(Report) + Sync);

pub struct Maker {
    settings: config::Gpu,
    loader: Loader,
    gpus: Arc<Gpus>,
    /// Whether the last write to the disk cache failed.
    cache_trouble: AtomicBool,
}

/// One order on its way.
struct Work {
    ticket: Ticket,
    urgency: Urgency,
    /// The order's routes that suit this picture. Never empty.
    routes: Vec<Route>,
    /// Its pixels, if they were made before the route was known.
    pixels: Option<Prepared>,
}

/// A frame, with what is needed for the work that follows it.
struct Made {
    frame: Arc<Frame>,
    pixels: Option<Prepared>,
    texture: Option<(Arc<Gpu>, Texture)>,
}

impl Maker {
    pub fn new(settings: config::Gpu, loader: Loader) -> Arc<Self> {
        let gpus = Arc::new(Gpus::new(settings.clone(), loader.clone()));
        Arc::new(Self { settings, loader, gpus, cache_trouble: AtomicBool::new(false) })
    }

    /// A maker with the disk cache.
    pub fn for_daemon(config: &Config) -> Arc<Self> {
        let cache = config::dirs::cache().map(|dir| Loader::with_cache(dir, config.cache_size));
        Self::new(config.gpu.clone(), cache.unwrap_or_default())
    }

    pub fn open(&self, device: Option<u64>) -> Result<(), Unavailable> {
        self.gpus.get(device).map(drop)
    }

    pub fn gpu_status(&self) -> (Option<GpuStatus>, Option<String>) {
        self.gpus.status()
    }

    /// Closes the devices, so that a discrete GPU can sleep, and gives the heap back.
    pub fn rest(&self) {
        self.gpus.close();
        #[cfg(target_env = "gnu")]
        // SAFETY: it only releases memory that is free, and takes the allocator's own locks.
        unsafe {
            nix::libc::malloc_trim(0);
        }
    }

    /// Blocks until `order` has a frame. A device that keeps failing is given up, so this ends.
    pub fn make_now(&self, order: &Order) -> Result<Arc<Frame>, Failure> {
        loop {
            let ((ticket, _wanted), result) = (Ticket::new(order.clone()), OnceLock::new());
            self.make(vec![ticket], Urgency::Now, &|report| {
                if let Report::Made(_, made) = report {
                    let _ = result.set(made);
                }
            });
            match result.into_inner().unwrap_or(Err(Failure::Abandoned)) {
                Err(Failure::Interrupted) => {}
                made => return made,
            }
        }
    }

    /// Makes a batch of orders for one picture, and reports each frame as soon as it exists.
    pub fn make(&self, batch: Vec<Ticket>, urgency: Urgency, report: Reporter) {
        let Some(source) = batch.first().map(|ticket| ticket.order.source.clone()) else { return };
        let mut works = Self::choose_routes(batch, &source, urgency, report);
        if let Some(work) = works.iter().find(|work| !work.ticket.order.product.is_stand_in()) {
            self.warm_up(work);
        }

        let stand_ins = works.extract_if(.., |work| work.ticket.order.product.is_stand_in());
        for mut work in stand_ins.collect::<Vec<_>>() {
            let fit = work.ticket.order.fit_in(work.routes[0].format);
            work.pixels = match work.ticket.order.product {
                Product::Cached => self.loader.cached(&source, &fit),
                _ => self.loader.preview(&source, &fit),
            };
            self.deliver(work, report);
        }

        if let Err(error) = self.decode(&source, &mut works) {
            for work in works {
                report(Report::Made(work.ticket.into(), Err(error.clone().into())));
            }
            return;
        }
        let mut made = Vec::new();
        while !works.is_empty() {
            // Each waits on the GPU by itself, so that no wait holds up another's upload.
            thread::scope(|scope| {
                let abreast = works.drain(..works.len().min(ABREAST));
                let threads: Vec<_> =
                    abreast.map(|work| scope.spawn(|| self.deliver(work, report))).collect();
                made.extend(threads.into_iter().filter_map(|thread| thread.join().ok()?));
            });
        }
        for made in made {
            self.follow_up(made);
            report(Report::Changed);
        }
    }

    fn choose_routes(
        batch: Vec<Ticket>,
        source: &Source,
        urgency: Urgency,
        report: Reporter,
    ) -> Vec<Work> {
        let probe =
            || source.path().is_some_and(|path| vkbg_image::probe(path).is_ok_and(|info| info.hdr));
        let is_hdr = std::cell::LazyCell::new(probe);
        let mut works = Vec::new();
        for ticket in batch {
            let all = ticket.order.routes.iter().copied();
            let routes: Vec<_> = all.filter(|route| !route.hdr_only || *is_hdr).collect();
            if routes.is_empty() {
                let failure =
                    Failure::Unsupported("every format that it listed was rejected".into());
                report(Report::Made(ticket.into(), Err(failure)));
            } else {
                works.push(Work { ticket, urgency, routes, pixels: None });
            }
        }
        works
    }

    /// Has Vulkan opened, and the load's memory made ready, while the file decodes.
    fn warm_up(&self, work: &Work) {
        if self.settings.backend == Backend::Cpu {
            return;
        }
        let (gpus, order, routes) =
            (self.gpus.clone(), work.ticket.order.clone(), work.routes.clone());
        // If no thread can be had, the load does all this itself.
        let _ = thread::Builder::new().name("open".into()).spawn(move || {
            let Ok(gpu) = gpus.get(order.device) else { return };
            let route =
                routes.into_iter().find(|&route| vulkan::obstacle(&gpu.streamer, route).is_none());
            if let Some(Route { format, memory, .. }) = route
                && let Err(error) =
                    gpu.streamer.reserve(order.fit.size, format, memory == Memory::Shm)
            {
                debug!("cannot reserve memory for a load: {error}");
            }
        });
    }

    /// Fits the picture for every order that the GPU adds nothing to, with one decode.
    fn decode(&self, source: &Source, works: &mut [Work]) -> Result<(), vkbg_image::Error> {
        let is_plain =
            |work: &&mut Work| work.ticket.is_wanted() && !self.needs_passes(&work.ticket.order);
        let plain: Vec<_> = works.iter_mut().filter(is_plain).collect();
        let fits: Vec<_> =
            plain.iter().map(|work| work.ticket.order.fit_in(work.routes[0].format)).collect();
        if !fits.is_empty() {
            for (work, pixels) in plain.into_iter().zip(self.loader.prepare_all(source, &fits)?) {
                work.pixels = Some(pixels);
            }
        }
        Ok(())
    }

    /// Whether the streamer should read the file itself, since it has more to do than upload.
    fn needs_passes(&self, Order { fit, product, .. }: &Order) -> bool {
        let is_blurred = fit.blur > 0.0 || fit.backdrop == Backdrop::Blur;
        let is_gpu_work = self.settings.scaling == Scaling::Gpu || is_blurred;
        product.is_environment() || (is_gpu_work && self.settings.backend != Backend::Cpu)
    }

    /// Reports the order's frame, and waits for the GPU to finish it.
    fn deliver(&self, mut work: Work, report: Reporter) -> Option<Made> {
        let made = self.frame(&mut work);
        let is_picture = work.ticket.order.product == Product::Picture;
        report(Report::Made(
            work.ticket.into(),
            made.as_ref().map(|made| made.frame.clone()).map_err(Failure::clone),
        ));
        let made = made.ok()?;
        if let Some((gpu, texture)) = made.texture.as_ref().filter(|_| !made.frame.is_complete()) {
            match texture.fence().wait() {
                Ok(()) => made.frame.complete.store(true, Ordering::Release),
                Err(error) => drop(self.gpus.blame(gpu, &error)),
            }
            report(Report::Changed);
        }
        is_picture.then_some(made)
    }

    fn frame(&self, work: &mut Work) -> Result<Made, Failure> {
        let order = &work.ticket.order;
        if !work.ticket.is_wanted() || (order.product.is_stand_in() && work.pixels.is_none()) {
            return Err(Failure::Needless);
        }
        let is_cached = work.pixels.as_ref().is_some_and(Prepared::is_cached);
        let is_closed =
            self.settings.backend != Backend::Cpu && self.gpus.find(order.device).is_none();
        if is_cached
            && work.routes[0].memory == Memory::Shm
            && (is_closed || order.product == Product::Cached)
        {
            return self.on_cpu(work, "it came from the disk cache, ahead of Vulkan".into());
        }

        let (cause, lasting) = match self.gpus.get(order.device) {
            Ok(gpu) => match self.on_gpu(&gpu, work) {
                Err(Failure::Unsupported(cause)) => (cause, true),
                made => return made,
            },
            Err(unavailable) => (unavailable.to_string(), unavailable.lasting),
        };
        let takes_shm = work.routes.iter().any(|route| route.memory == Memory::Shm);
        if work.ticket.order.product.is_environment() && lasting {
            Err(Failure::Unsupported(format!("environment maps need Vulkan, but {cause}")))
        } else if takes_shm
            && self.settings.backend != Backend::Vulkan
            && !work.ticket.order.product.is_environment()
        {
            self.on_cpu(work, cause)
        } else if lasting {
            Err(Failure::Unsupported(cause))
        } else {
            Err(Failure::Passing(cause))
        }
    }

    fn on_gpu(&self, gpu: &Arc<Gpu>, work: &mut Work) -> Result<Made, Failure> {
        let mut fallback = None;
        for route in work.routes.clone() {
            let cause = match vulkan::obstacle(&gpu.streamer, route) {
                Some(obstacle) => obstacle,
                None => match self.stream(gpu, work, route) {
                    Ok((mut frame, texture)) => {
                        // One DMA-BUF in place of another is no fallback.
                        frame.fallback = fallback.filter(|_| route.memory == Memory::Shm);
                        let (frame, texture) = (Arc::new(frame), Some((gpu.clone(), texture)));
                        return Ok(Made { frame, pixels: work.pixels.take(), texture });
                    }
                    Err(Error::Image(error)) => return Err(error.into()),
                    Err(Error::Cancelled) => return Err(Failure::Needless),
                    Err(error) if self.gpus.blame(gpu, &error) => return Err(Failure::Interrupted),
                    Err(error @ Error::System { .. }) => {
                        return Err(Failure::Passing(error.to_string()));
                    }
                    Err(error) => error.to_string(),
                },
            };
            fallback = Some(cause);
        }
        Err(Failure::Unsupported(fallback.unwrap_or_default()))
    }

    fn stream(&self, gpu: &Gpu, work: &mut Work, route: Route) -> Result<(Frame, Texture), Error> {
        let order = &work.ticket.order;
        let device = order.device;
        let mut request = match work.pixels.clone().filter(|pixels| pixels.format() == route.format)
        {
            Some(pixels) => Request::prepared(pixels),
            None if order.product.is_stand_in() => return Err(Error::Cancelled),
            None => Request::new(order.source.clone(), order.fit_in(route.format)),
        };
        if self.settings.scaling == Scaling::Gpu {
            request = request.scaling(vkbg_streamer::Scaling::Gpu);
        }
        if let Some(node) = device {
            request = request.consumer(node);
        }
        let modifiers = (route.memory == Memory::Dmabuf).then_some(route.modifier.0);
        let sequence = gpu
            .streamer
            .request(request.export(Vec::from_iter(modifiers)).priority(work.urgency as i32));
        let texture =
            work.ticket.wait_for(gpu.streamer.ready(sequence)).ok_or(Error::Cancelled)??;

        let frame = if route.memory == Memory::Dmabuf {
            vulkan::export(
                &texture,
                route,
                Origin { gpus: self.gpus.clone(), device, lost: gpu.lost.clone() },
            )?
        } else {
            vulkan::copy_out(&gpu.streamer, &texture, route)?
        };
        Ok((frame, texture))
    }

    fn on_cpu(&self, work: &mut Work, cause: String) -> Result<Made, Failure> {
        let order = &work.ticket.order;
        let route = work.routes.iter().find(|route| route.memory == Memory::Shm);
        let route = *route.ok_or_else(|| Failure::Unsupported(cause.clone()))?;
        let pixels = match work.pixels.take().filter(|pixels| pixels.format() == route.format) {
            Some(pixels) => pixels,
            None if order.product.is_stand_in() => return Err(Failure::Needless),
            None => self.loader.prepare(&order.source, &order.fit_in(route.format))?,
        };
        let frame = Frame { fallback: Some(cause), ..Shm::from_pixels(&pixels, route)? };
        Ok(Made { frame: Arc::new(frame), pixels: Some(pixels), texture: None })
    }

    /// What must not delay a frame: its statistics, and its place in the disk cache.
    fn follow_up(&self, Made { frame, pixels, texture }: Made) {
        if let Some(pixels) = &pixels {
            let _ = frame.statistics.set(Statistics::of(pixels));
        }
        if let Some((gpu, texture)) = texture {
            gpu.streamer.recycle(texture);
        }
        if let Some(pixels) = pixels.filter(|pixels| !pixels.is_cached()) {
            let stored = self.loader.store(&pixels);
            if let (false, Err(error)) =
                (self.cache_trouble.swap(stored.is_err(), Ordering::Relaxed), stored)
            {
                warn!("{error}");
            }
        }
    }
}
