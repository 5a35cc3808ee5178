//! One order's way down its routes: a DMA-BUF, shared memory through Vulkan, then the CPU alone.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use vkbg_image::{Backdrop, Fit, Prepared, Statistics};
use vkbg_protocol::Memory;
use vkbg_streamer::{Environment, Error, Measuring, Request, Texture};

use super::frame::Origin;
use super::gpus::{Gpu, Gpus};
use super::maker::Reporter;
use super::shm::Shm;
use super::{Failure, Frame, Maker, Order, Product, Report, Route, Ticket, Urgency, vulkan};
use crate::config::{Backend, Scaling};

pub struct Work<'a> {
    maker: &'a Maker,
    ticket: Ticket,
    urgency: Urgency,
    /// The order's routes that suit this picture. Never empty.
    routes: Vec<Route>,
    /// Made for the first route, before it was known to work.
    pub pixels: Option<Prepared>,
}

/// A frame, with what is needed for the work that follows it.
pub struct Made {
    frame: Arc<Frame>,
    pub pixels: Option<Prepared>,
    texture: Option<(Arc<Gpu>, Texture)>,
}

impl<'a> Work<'a> {
    /// `None` if the order has no route left, which is reported.
    pub fn new(
        maker: &'a Maker,
        ticket: Ticket,
        urgency: Urgency,
        is_hdr: impl Fn() -> bool,
        report: Reporter,
    ) -> Option<Self> {
        let routes =
            ticket.order.routes.iter().copied().filter(|route| !route.hdr_only || is_hdr());
        let work = Self { routes: routes.collect(), maker, ticket, urgency, pixels: None };
        if work.routes.is_empty() {
            work.fail(
                Failure::Unsupported("every format that it listed was rejected".into()),
                report,
            );
            return None;
        }
        Some(work)
    }

    pub fn product(&self) -> Product {
        self.ticket.order.product
    }

    /// The picture as the first route needs it.
    pub fn fit(&self) -> Fit {
        self.ticket.order.fit_in(self.routes[0].format)
    }

    fn uses_vulkan(&self) -> bool {
        self.maker.settings.backend != Backend::Cpu
    }

    /// Otherwise the streamer reads the file itself, since it has more to do than upload.
    pub fn is_fitted_by_cpu(&self) -> bool {
        let Order { fit, product, .. } = &self.ticket.order;
        let is_blurred = fit.blur > 0.0 || fit.backdrop == Backdrop::Blur;
        let is_gpu_work = is_blurred || self.maker.settings.scaling == Scaling::Gpu;
        self.ticket.is_wanted()
            && *product == Product::Picture
            && !(is_gpu_work && self.uses_vulkan())
    }

    /// Has Vulkan opened, and the upload's memory made ready, while the file decodes.
    pub fn warm_up(&self) {
        if !self.uses_vulkan() {
            return;
        }
        let (gpus, order, routes) =
            (self.maker.gpus.clone(), self.ticket.order.clone(), self.routes.clone());
        // If no thread can be had, the load does all this itself.
        let _ = thread::Builder::new().name("open".into()).spawn(move || {
            let Ok(gpu) = gpus.get(order.device) else { return };
            let route =
                routes.into_iter().find(|&route| vulkan::obstacle(&gpu.streamer, route).is_none());
            let (streamer, size) = (&gpu.streamer, order.fit.size);
            let reserved = route.map(|Route { memory, format, modifier, .. }| match memory {
                Memory::Dmabuf => {
                    streamer.reserve_export(size, format, vec![modifier.0], order.device)
                }
                _ => streamer.reserve(size, format, true),
            });
            if let Some(Err(error)) = reserved {
                // Any other cause is the load's too, and it will report it.
                gpus.blame(&gpu, &error);
            }
        });
    }

    pub fn fail(self, failure: Failure, report: Reporter) {
        report(Report::Made(self.ticket.into(), Err(failure)));
    }

    /// Reports the frame, and waits for the GPU to complete it. Returns it if it is a picture.
    pub fn finish(mut self, report: Reporter) -> Option<Made> {
        let made = match self.make() {
            Ok(made) => made,
            Err(failure) => {
                self.fail(failure, report);
                return None;
            }
        };
        let is_picture = self.product() == Product::Picture;
        report(Report::Made(self.ticket.into(), Ok(made.frame.clone())));
        if let Some((gpu, texture)) = made.texture.as_ref().filter(|_| !made.frame.is_complete()) {
            match texture.fence().wait() {
                Ok(()) => made.frame.complete.store(true, Ordering::Release),
                Err(error) => self.maker.gpus.lose(gpu, &error),
            }
            report(Report::Changed);
        }
        is_picture.then_some(made)
    }

    fn make(&mut self) -> Result<Made, Failure> {
        if !self.ticket.is_wanted() || (self.product().is_stand_in() && self.pixels.is_none()) {
            return Err(Failure::Needless);
        }
        if self.outruns_vulkan() {
            return self
                .on_cpu(self.routes[0], "its pixels were at hand before Vulkan was open".into());
        }
        let (cause, lasting) = match self.maker.gpus.get(self.ticket.order.device) {
            Ok(gpu) => match self.on_gpu(&gpu) {
                Err(Failure::Unsupported(cause)) => (cause, true),
                made => return made,
            },
            Err(unavailable) => (unavailable.to_string(), unavailable.lasting),
        };
        let failure = if lasting { Failure::Unsupported } else { Failure::Passing };
        if self.product().is_environment() {
            return Err(failure(format!("environment maps need Vulkan, but {cause}")));
        }
        match self.routes.iter().find(|route| route.memory == Memory::Shm) {
            Some(&route) if self.maker.settings.backend != Backend::Vulkan => {
                self.on_cpu(route, cause)
            }
            _ => Err(failure(cause)),
        }
    }

    /// Whether somebody waits for pixels that are at hand, and need nothing of a device still to open.
    fn outruns_vulkan(&self) -> bool {
        let gpus = &self.maker.gpus;
        let is_closed = match self.maker.settings.backend {
            Backend::Auto => gpus.find(self.ticket.order.device).is_none(),
            // It never falls back, so only its very first frames may go ahead of it.
            Backend::Vulkan => gpus.status() == (None, None),
            Backend::Cpu => false,
        };
        let is_at_hand = self.product() == Product::Preview
            || self.pixels.as_ref().is_some_and(Prepared::is_cached);
        let is_awaited = self.urgency == Urgency::Now && self.routes[0].memory == Memory::Shm;
        self.product() == Product::Cached || (is_at_hand && is_awaited && is_closed)
    }

    fn on_gpu(&mut self, gpu: &Arc<Gpu>) -> Result<Made, Failure> {
        let mut fallback = None;
        for route in self.routes.clone() {
            if let Some(obstacle) = vulkan::obstacle(&gpu.streamer, route) {
                fallback = Some(obstacle);
                continue;
            }
            match self.stream(gpu, route) {
                Ok((mut frame, texture)) => {
                    // One DMA-BUF in place of another is no fallback.
                    frame.fallback = fallback.filter(|_| route.memory == Memory::Shm);
                    let texture = Some((gpu.clone(), texture));
                    return Ok(Made {
                        frame: Arc::new(frame),
                        pixels: self.pixels.take(),
                        texture,
                    });
                }
                Err(Error::Image(error)) => return Err(error.into()),
                Err(Error::Cancelled) => return Err(Failure::Needless),
                Err(error) if self.maker.gpus.blame(gpu, &error) => {
                    return Err(Failure::Interrupted);
                }
                Err(error @ Error::System { .. }) => {
                    return Err(Failure::Passing(error.to_string()));
                }
                Err(error) => fallback = Some(error.to_string()),
            }
        }
        Err(Failure::Unsupported(fallback.unwrap_or_default()))
    }

    fn stream(&mut self, gpu: &Gpu, route: Route) -> Result<(Frame, Texture), Error> {
        let ready =
            gpu.streamer.ready(gpu.streamer.request(self.request(route).ok_or(Error::Cancelled)?));
        let texture = self.ticket.wait_for(ready).ok_or(Error::Cancelled)??;
        let frame = if route.memory == Memory::Dmabuf {
            let (gpus, device) = (self.maker.gpus.clone(), self.ticket.order.device);
            vulkan::export(&texture, route, Origin { gpus, device, lost: gpu.lost.clone() })?
        } else {
            vulkan::copy_out(&gpu.streamer, &texture, route)?
        };
        Ok((frame, texture))
    }

    /// `None` for a stand-in that would have to be made again.
    fn request(&self, route: Route) -> Option<Request> {
        let order = &self.ticket.order;
        let from_file = || Request::new(order.source.clone(), order.fit_in(route.format));
        let mut request = match (self.pixels_for(route), order.product) {
            (Some(pixels), _) => Request::prepared(pixels),
            (None, Product::Picture) => from_file(),
            (None, Product::Irradiance) => from_file().environment(Environment::Irradiance),
            (None, Product::Specular { roughness }) => {
                from_file().environment(Environment::Specular { roughness })
            }
            (None, Product::Cached | Product::Preview) => return None,
        };
        if self.maker.settings.scaling == Scaling::Gpu {
            request = request.scaling(vkbg_streamer::Scaling::Gpu);
        }
        if let Some(node) = order.device {
            request = request.consumer(node);
        }
        let modifier = (route.memory == Memory::Dmabuf).then_some(route.modifier.0);
        Some(request.export(Vec::from_iter(modifier)).priority(self.urgency as i32))
    }

    fn pixels_for(&self, route: Route) -> Option<Prepared> {
        self.pixels.clone().filter(|pixels| pixels.format() == route.format)
    }

    fn on_cpu(&self, route: Route, cause: String) -> Result<Made, Failure> {
        let order = &self.ticket.order;
        let pixels = match self.pixels_for(route) {
            Some(pixels) => pixels,
            None if order.product.is_stand_in() => return Err(Failure::Needless),
            None => self.maker.loader.prepare(&order.source, &order.fit_in(route.format))?,
        };
        let frame = Frame { fallback: Some(cause), ..Shm::from_pixels(&pixels, route)? };
        Ok(Made { frame: Arc::new(frame), pixels: Some(pixels), texture: None })
    }
}

impl Made {
    /// Gives the frame its statistics: from the GPU if it went through one, else from the CPU.
    pub fn measure(self, gpus: &Gpus) {
        let on_gpu = self.texture.and_then(|(gpu, texture)| {
            let measured = gpu.streamer.statistics(&texture).and_then(Measuring::wait);
            gpu.streamer.recycle(texture);
            measured.inspect_err(|error| _ = gpus.blame(&gpu, error)).ok()
        });
        if let Some(statistics) = on_gpu.or_else(|| self.pixels.as_ref().map(Statistics::of)) {
            let _ = self.frame.statistics.set(statistics);
        }
    }
}
