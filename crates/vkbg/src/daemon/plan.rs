//! Works out which frames each target should have, from the config and the rotation's choices.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use vkbg_image::{Blend, Fit, Source, Span};
use vkbg_protocol::{Layout, Memory};

use super::message::Spec;
use super::target::Target;
use crate::config::Config;
use crate::frames::{Order, Product, Route, Urgency};
use crate::rotation::Director;

/// The frames that one target wants.
pub struct Plan {
    pub current: Order,
    /// Something to show until `current` is ready.
    pub stand_in: Option<Order>,
    /// What it will want after the next change.
    pub upcoming: Option<Order>,
    pub transition: Option<(Blend, Duration)>,
}

impl Plan {
    pub fn orders(&self) -> impl Iterator<Item = (&Order, Urgency)> {
        let is_slow = self.current.product.is_environment();
        let current = (&self.current, if is_slow { Urgency::Leisure } else { Urgency::Now });
        let stand_in = self.stand_in.iter().map(|order| (order, Urgency::Now));
        stand_in.chain([current]).chain(self.upcoming.iter().map(|order| (order, Urgency::Ahead)))
    }
}

pub struct Planner<'a> {
    config: &'a Config,
    director: &'a Director,
    /// The outputs that a picture is spread across.
    spanned: HashMap<String, Layout>,
}

impl<'a> Planner<'a> {
    pub fn new<'s>(
        config: &'a Config,
        director: &'a Director,
        specs: impl Iterator<Item = &'s Spec>,
    ) -> Self {
        let spanned = specs
            .filter(|spec| config.settings(&spec.output).span)
            .filter_map(|spec| Some((spec.output.name.clone(), spec.layout?)))
            .collect();
        Self { config, director, spanned }
    }

    /// `None` while its picture has not been chosen.
    pub fn plan(&self, target: &Target) -> Option<Plan> {
        let spec = &target.spec;
        let order = |source| self.order(spec, target.routes.clone(), source);
        let current = order(self.director.current(&spec.output)?);
        let settings = self.config.settings(&spec.output);
        // Lighting takes seconds of GPU time to make, which is too much to spend on a guess.
        let upcoming =
            self.director.upcoming(&spec.output).filter(|_| !spec.product.is_environment());
        Some(Plan {
            stand_in: stand_in(target, &current),
            upcoming: upcoming.map(|path| order(Source::File(path))),
            transition: settings.transition.map(|blend| (blend, settings.transition_duration)),
            current,
        })
    }

    pub fn order(&self, spec: &Spec, routes: Arc<[Route]>, source: Source) -> Order {
        let settings = self.config.settings(&spec.output);
        let mut fit = Fit::new(spec.size, settings.mode);
        fit.color = settings.color;
        fit.exposure = settings.exposure;
        if !spec.product.is_environment() {
            fit.blur = spec.blur.unwrap_or(settings.blur);
            fit.backdrop = settings.backdrop;
            let own = self.spanned.get(&spec.output.name);
            fit.span = own.and_then(|own| span(own, self.spanned.values()));
            // One subscriber's absurd layout must not make every picture fail.
            if fit.check().is_err() {
                fit.span = None;
            }
        }
        let revision = source.path().map_or(0, |path| self.director.revision(path));
        Order { source, revision, fit, product: spec.product, routes, device: spec.device }
    }
}

fn stand_in(target: &Target, current: &Order) -> Option<Order> {
    if current.product != Product::Picture {
        return None;
    }
    if target.spec.preview {
        return Some(Order { product: Product::Preview, ..current.clone() });
    }
    // An empty screen should not wait for Vulkan to open.
    let is_empty = !target.is_subscription() && target.accepted().is_none();
    let needs_vulkan = current.routes.first()?.memory == Memory::Dmabuf;
    (is_empty && needs_vulkan).then(|| Order {
        product: Product::Cached,
        routes: Arc::new([Route::SHM]),
        ..current.clone()
    })
}

/// Where `own` lies in the box around `all`, unless it is that whole box.
fn span<'a>(own: &Layout, all: impl Iterator<Item = &'a Layout>) -> Option<Span> {
    let edges = |layout: &Layout| {
        let (x, y) = (f64::from(layout.x), f64::from(layout.y));
        [x, y, x + f64::from(layout.width), y + f64::from(layout.height)]
    };
    let around = all
        .map(edges)
        .fold(edges(own), |a, b| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])]);
    let ([x, y, ..], [left, top, right, bottom]) = (edges(own), around);
    let (width, height) = (own.width.into(), own.height.into());
    (around != edges(own))
        .then(|| Span::new(x - left, y - top, width, height, right - left, bottom - top))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_is_measured_from_the_corner_of_all_outputs() {
        let all = [Layout::new(-1080, -400, 1080, 1920), Layout::new(0, 0, 2560, 1440)];
        let span = |own| span(own, all.iter());
        assert_eq!(span(&all[0]), Some(Span::new(0.0, 0.0, 1080.0, 1920.0, 3640.0, 1920.0)));
        assert_eq!(span(&all[1]), Some(Span::new(1080.0, 400.0, 2560.0, 1440.0, 3640.0, 1920.0)));
    }

    #[test]
    fn mirrored_outputs_span_nothing() {
        let all = [Layout::new(100, 0, 800, 600); 2];
        assert_eq!(span(&all[0], all.iter()), None);
    }
}
