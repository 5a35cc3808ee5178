//! Makes every scaled part that is wanted from one pass over the decoded rows.

use std::ops::Range;

use super::{expand::Expand, plan::Part};
use crate::{
    buffer::Image,
    decode::{Consumer, Depth, Layout, Need, Opened, Sink},
    error::Result,
    resample::{Filter, Resampler},
};

/// What was learnt about the image as a whole.
#[derive(Debug, Default)]
pub(super) struct Traits {
    pub translucent: bool,
    pub hdr: bool,
}

/// Gives each part upright and premultiplied: sRGB-encoded, or in linear light if it is HDR.
pub(super) fn gather<P: Expand>(opened: Opened, parts: &[Part]) -> Result<(Vec<Image<P>>, Traits)> {
    let Opened { header, decode, .. } = opened;
    let orientation = header.orientation;
    let stored = |part: &Part| Part {
        source: orientation.locate(part.source, header.size),
        size: orientation.turn(part.size),
    };
    let parts: Vec<Part> = parts.iter().map(stored).collect();
    let need = Need { scale: parts.iter().map(scale).fold(0.0, f64::max) };

    let traits = Traits { translucent: false, hdr: header.depth == Depth::Hdr };
    let mut gatherer =
        Gatherer { parts, layout: None, row: Vec::new(), scaled: Vec::new(), traits };
    decode(Sink { need, consumer: &mut gatherer })?;

    let upright = gatherer.scaled.into_iter().map(|(_, image)| orientation.apply(image));
    Ok((upright.collect::<Result<_>>()?, gatherer.traits))
}

/// Output pixels for each source pixel, along the axis that has more.
fn scale(part: &Part) -> f64 {
    let across = f64::from(part.size.width) / part.source.width;
    across.max(f64::from(part.size.height) / part.source.height)
}

struct Gatherer<P: Expand> {
    /// In the stored image's orientation.
    parts: Vec<Part>,
    layout: Option<Layout>,
    row: Vec<P>,
    scaled: Vec<(Resampler<P>, Image<P>)>,
    traits: Traits,
}

impl<P: Expand> Consumer for Gatherer<P> {
    fn begin(&mut self, layout: Layout) -> Result<Range<usize>> {
        let filter = if self.traits.hdr { Filter::Tent } else { Filter::Lanczos3 };
        for part in &self.parts {
            let resampler =
                Resampler::new(layout.size, layout.locate(part.source), part.size, filter);
            self.scaled.push((resampler, Image::new(part.size)?));
        }
        self.row = vec![P::zeroed(); layout.size.width as usize];
        self.layout = Some(layout);
        let rows = self.scaled.iter().map(|(resampler, _)| resampler.rows());
        Ok(rows.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default())
    }

    fn push(&mut self, y: usize, decoded: &[u8]) {
        let Some(layout) = &self.layout else { return };
        P::expand(layout, decoded, &mut self.row);
        self.traits.translucent |= P::premultiply(&mut self.row);
        for (resampler, image) in &mut self.scaled {
            resampler.push(y, &self.row, |y, row| image.row_mut(y).copy_from_slice(row));
        }
    }
}
