//! The geometry of GPU scaling, one axis at a time.

/// How one axis of a picture is brought to its length.
///
/// A bilinear blit reads only two pixels of each row, so reducing by more than 2 would skip some
/// and alias. Exact halvings, which are box filters, come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Axis {
    /// The first source pixel used.
    pub start: u32,
    /// How many are used. Each halving divides it evenly.
    pub len: u32,
    pub halvings: u32,
    /// The length after the last blit.
    pub scaled: u32,
    /// Where in that length the part that shows begins.
    pub window: u32,
}

impl Axis {
    /// Scales `len` pixels from `start`, in a picture `image` long, to `target` pixels.
    pub fn new(image: u32, (start, len): (f64, f64), target: u32, max_side: u32) -> Self {
        let scale = f64::from(target) / len;
        if scale > 1.0 {
            // A blit reads whole pixels, and part of one may be wide when enlarged. So enlarge all
            // that are touched, and cut the picture out afterwards.
            let (first, end) = (start.floor(), (start + len).ceil().min(image.into()));
            let scaled = (((end - first) * scale).round() as u32).max(target);
            if scaled <= max_side {
                let window = (((start - first) * scale).round() as u32).min(scaled - target);
                return Self {
                    start: first as u32,
                    len: (end - first) as u32,
                    halvings: 0,
                    scaled,
                    window,
                };
            }
        }
        let halvings = (scale.recip().log2().ceil() - 1.0).max(0.0) as u32;
        // This moves the edges by less than half a pixel of the target.
        let unit = 1 << halvings;
        let used = ((len / f64::from(unit)).round() as u32).clamp(1, image / unit) * unit;
        let start = ((start + (len - f64::from(used)) / 2.0).round() as u32).min(image - used);
        Self { start, len: used, halvings, scaled: target, window: 0 }
    }

    /// The length after so many rounds of halving, in which the other axis may need more.
    pub fn after(&self, rounds: u32) -> u32 {
        self.len >> rounds.min(self.halvings)
    }
}

/// A run of pixels to copy along one axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub from: u32,
    pub to: u32,
    pub len: u32,
}

/// The runs that lay the output's first period from a tile, starting `phase` pixels into it.
pub(super) fn first_period(period: u32, phase: u32, output: u32) -> impl Iterator<Item = Run> {
    let head = (period - phase).min(output);
    let tail = Run { from: 0, to: head, len: phase.min(output - head) };
    [Run { from: phase, to: 0, len: head }, tail].into_iter().filter(|run| run.len > 0)
}

/// The runs that fill the output from its first period. Each doubles what is there, so a tile of
/// one pixel takes a dozen copies and not thousands.
pub(super) fn doublings(period: u32, output: u32) -> impl Iterator<Item = Run> {
    std::iter::successors(Some(period), |filled| Some(filled * 2))
        .take_while(move |&filled| filled < output)
        .map(move |filled| Run { from: 0, to: filled, len: filled.min(output - filled) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_blit_reduces_by_more_than_two() {
        for (image, part, target, (start, len, halvings, scaled, window)) in [
            (100, (0.0, 100.0), 100, (0, 100, 0, 100, 0)),
            (200, (0.0, 200.0), 100, (0, 200, 0, 100, 0)),
            (800, (0.0, 800.0), 100, (0, 800, 2, 100, 0)),
            (1003, (0.0, 1003.0), 100, (2, 1000, 3, 100, 0)),
            (1000, (250.4, 499.2), 100, (250, 500, 2, 100, 0)),
            (4097, (0.0, 4097.0), 1, (1, 4096, 12, 1, 0)),
            (4, (0.5, 3.0), 300, (0, 4, 0, 400, 50)),
            (2, (0.75, 0.5), 1000, (1, 1, 0, 1000, 0)),
        ] {
            let expected = Axis { start, len, halvings, scaled, window };
            assert_eq!(Axis::new(image, part, target, 2048), expected, "{part:?} to {target}");
        }
    }

    #[test]
    fn the_runs_repeat_the_tile_from_its_phase() {
        for (period, output) in [(1, 37), (5, 37), (8, 32), (30, 37), (50, 37)] {
            for phase in 0..period {
                let mut row = vec![u32::MAX; output as usize];
                for Run { from, to, len } in first_period(period, phase, output) {
                    (0..len).for_each(|i| row[(to + i) as usize] = from + i);
                }
                for Run { from, to, len } in doublings(period, output) {
                    row.copy_within(from as usize..(from + len) as usize, to as usize);
                }
                assert_eq!(row, (0..output).map(|x| (x + phase) % period).collect::<Vec<_>>());
            }
        }
    }
}
