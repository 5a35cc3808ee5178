//! The GGX lobe, split into bands so that a narrow one with long tails is cheap to sum.
//!
//! With the view along the normal, light at an angle θ counts `cos θ / q²`, where
//! `q = α² + (1 - α²)(1 - cos θ) / 2`. Flattening the peak of `1 / q²` inside some angle leaves a
//! smoother lobe, which a coarser grid can hold, and a difference that ends at that angle, which
//! takes few reads. Doing so again on each grid gives bands that add up to the lobe exactly. This
//! is the multilevel summation method of molecular dynamics.

use std::f64::consts::PI;

use super::grid::Grid;

/// How many cells of its own grid a band reaches.
const REACH: u32 = 8;
/// A lobe gets a grid with so many cells to its width, if there is one.
const CELLS_WANTED: f64 = 3.0;
/// With fewer cells to its width, a lobe's core is left out of the sums.
const CELLS_NEEDED: f64 = 1.5;
/// The radius of that core, in cells.
const CORE: f64 = 3.0;
/// A `q` so large that the lobe flattened inside it is nothing.
const NEVER: f64 = 1e9;

pub(super) struct Lobe {
    alpha: f64,
    /// The finest grid that it is summed on.
    pub grid: Grid,
}

/// The part of a lobe that one grid sums.
pub(super) struct Band {
    /// In rows.
    pub reach: u32,
    /// The `Settings` of `gather.wgsl`.
    pub settings: [u32; 8],
}

impl Lobe {
    /// `None` for a mirror.
    pub fn new(roughness: f32, finest: Grid) -> Option<Self> {
        let alpha = f64::from(roughness).powi(2);
        let grid = Grid::with_rows(CELLS_WANTED * PI / (2.0 * alpha), finest);
        // Below this, a ten-thousandth of the light strays further than a cell of any grid.
        (alpha > 1e-5).then_some(Self { alpha, grid })
    }

    /// The angle at which a narrow lobe has fallen to a quarter.
    pub fn width(&self) -> f64 {
        2.0 * self.alpha
    }

    /// Whether its middle is too narrow for its grid, and must be taken as a mirror.
    pub fn has_core(&self) -> bool {
        self.width() < CELLS_NEEDED * self.grid.cell()
    }

    pub fn band(&self, grid: Grid) -> Band {
        let has_coarser = grid > Grid::COARSEST;
        let reach = if has_coarser { REACH } else { grid.rows / 2 };
        let versine = |cells: f64| 1.0 - (cells * grid.cell()).cos();
        let (base, slope) = self.line();
        let q = |cells| base + slope * versine(cells);
        let inner = match grid == self.grid {
            true if self.has_core() => q(CORE),
            true => base,
            false => q(f64::from(REACH) / 2.0),
        };
        let outer = if has_coarser { q(reach.into()) } else { NEVER };
        let [a, b, c, d, e, f] =
            [base, slope, 1.0 / self.total(), inner, outer, versine(reach.into())]
                .map(|value| (value as f32).to_bits());
        Band { reach, settings: [a, b, c, d, e, f, reach, has_coarser.into()] }
    }

    /// `q` is the first of these, plus the second times `1 - cos θ`.
    fn line(&self) -> (f64, f64) {
        (self.alpha.powi(2), (1.0 - self.alpha.powi(2)) / 2.0)
    }

    /// The lobe's integral over the hemisphere.
    fn total(&self) -> f64 {
        let (base, slope) = self.line();
        // The formula has a limit, but no value, at a roughness of 1.
        let slope = slope.max(1e-5);
        2.0 * PI * (1.0 / (base * slope) - (slope / base).ln_1p() / slope.powi(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_total_is_the_integral_of_the_lobe() {
        for roughness in [0.05, 0.3, 0.7, 1.0] {
            let lobe = Lobe::new(roughness, Grid::FINEST).unwrap();
            let ((base, slope), step) = (lobe.line(), PI / 2.0 / 1e5);
            let ring = |angle: f64| {
                2.0 * PI * angle.sin() * angle.cos() / (base + slope * (1.0 - angle.cos())).powi(2)
            };
            let sum: f64 = (0..100_000).map(|i| ring((f64::from(i) + 0.5) * step) * step).sum();
            assert!((lobe.total() / sum - 1.0).abs() < 1e-4, "at {roughness}");
        }
    }

    #[test]
    fn a_narrower_lobe_gets_a_finer_grid_until_there_is_none() {
        for (roughness, rows, has_core) in [
            (1.0, 64, false),
            (0.3, 64, false),
            (0.2, 128, false),
            (0.06, 1024, false),
            (0.02, 1024, true),
        ] {
            let lobe = Lobe::new(roughness, Grid::FINEST).unwrap();
            assert_eq!((lobe.grid.rows, lobe.has_core()), (rows, has_core), "at {roughness}");
        }
        assert!(Lobe::new(0.0, Grid::FINEST).is_none());
    }
}
