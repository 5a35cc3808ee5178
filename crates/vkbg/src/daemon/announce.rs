//! Tells the log, `vkbg watch` and the rotation's hooks what each output shows.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use tokio::sync::broadcast;
use tracing::info;
use vkbg_image::Source;
use vkbg_protocol::{Event, EventKind};

use super::message::Offer;
use super::status::{wire_path, wire_statistics};
use super::target::Target;
use crate::rotation::Director;

/// What has been said of one output.
struct Said {
    source: Source,
    revision: u64,
    /// The offer that brought the picture.
    sequence: u64,
    statistics: bool,
}

impl Said {
    fn is_of(&self, offer: &Offer) -> bool {
        (&self.source, self.revision) == (&offer.source, offer.revision)
    }
}

pub struct Announcer {
    events: broadcast::Sender<Arc<Event>>,
    /// By output name, since several targets can stand for one output.
    said: HashMap<String, Said>,
}

impl Announcer {
    pub fn new(events: broadcast::Sender<Arc<Event>>) -> Self {
        Self { events, said: HashMap::new() }
    }

    pub fn send(&self, kind: EventKind, output: Option<&str>, fill: impl FnOnce(&mut Event)) {
        let mut event = Event::new(kind);
        event.output = output.map(str::to_owned);
        fill(&mut event);
        // It fails only when nobody is watching.
        let _ = self.events.send(Arc::new(event));
    }

    pub fn failed(&self, path: Option<&Path>, cause: &str) {
        self.send(EventKind::Failed, None, |event| {
            event.path = path.map(Into::into).unwrap_or_default();
            event.message = Some(cause.to_owned());
        });
    }

    pub fn keep_only(&mut self, outputs: &HashSet<&String>) {
        self.said.retain(|name, _| outputs.contains(name));
    }

    /// Announces each picture that a target has accepted, and then its statistics, once.
    pub fn review<'a>(
        &mut self,
        targets: impl Iterator<Item = &'a Target>,
        director: &mut Director,
    ) {
        for target in targets {
            let Some(offer) = target.accepted() else { continue };
            let (output, source) = (&target.spec.output, &offer.source);
            let name = output.name.as_str();

            let is_new = |said: &Said| !said.is_of(offer) && said.sequence < offer.sequence;
            if self.said.get(name).is_none_or(is_new) {
                if let Source::File(path) = source {
                    info!("{name} shows {}", path.display());
                }
                director.shown(output, source);
                self.send(EventKind::Changed, Some(name), |event| event.path = wire_path(source));
                let said = Said {
                    source: source.clone(),
                    revision: offer.revision,
                    sequence: offer.sequence,
                    statistics: false,
                };
                self.said.insert(name.to_owned(), said);
            }

            if let (Some(said), Some(statistics)) =
                (self.said.get_mut(name), offer.frame.statistics.get())
                && said.is_of(offer)
                && !std::mem::replace(&mut said.statistics, true)
            {
                self.send(EventKind::Statistics, Some(name), |event| {
                    event.path = wire_path(source);
                    event.statistics = Some(wire_statistics(statistics));
                });
            }
        }
    }
}
