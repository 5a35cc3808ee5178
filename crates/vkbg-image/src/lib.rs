//! Turns an image file into fitted, colour-correct pixels in a caller's buffer.
//!
//! A [`Loader`] does the slow part, reading and fitting, and gives a [`Prepared`] picture. The
//! caller then has it written wherever it likes, such as mapped staging memory:
//!
//! ```
//! use vkbg_image::{Fit, Loader, Mode, Size, Source};
//!
//! let fit = Fit::new(Size::new(640, 360), Mode::Cover);
//! let prepared = Loader::new().prepare(&Source::Builtin, &fit)?;
//!
//! let stride = 640 * prepared.format().bytes_per_pixel();
//! let mut pixels = vec![0; stride * 360];
//! prepared.write(&mut pixels, stride);
//! # Ok::<(), vkbg_image::Error>(())
//! ```
//!
//! Rows stream from the decoder into the resampler, so most files are never whole in memory.
//! Nothing outlives a call: there is no thread pool and no retained buffer.

mod blend;
mod blur;
mod buffer;
mod builtin;
mod cache;
mod color;
mod decode;
mod error;
mod fit;
mod format;
mod guard;
mod limits;
mod loader;
mod orientation;
mod pipeline;
mod pixel;
mod placement;
mod prepared;
mod resample;
mod simd;
mod size;
mod statistics;

pub use blend::Blend;
pub use color::Color;
pub use decode::{BlockFormat, Blocks, Info, probe};
pub use error::{Error, ErrorKind, ParseError};
pub use fit::{Backdrop, Fit, Mode, Source, Span};
pub use format::Format;
pub use limits::*;
pub use loader::{Loader, Unscaled};
pub use placement::{Placement, Rect, Region};
pub use prepared::Prepared;
pub use size::Size;
pub use statistics::Statistics;

/// The same cases on every run, and no files left behind.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
