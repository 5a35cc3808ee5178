//! What to show, and every setting that changes its pixels.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use crate::{Color, ErrorKind, Format, ParseError, Size, error::Result, limits};

/// Where a picture comes from.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Source {
    /// An image file, recognised by its content.
    File(PathBuf),
    /// A generated landscape, drawn to fill any size.
    Builtin,
    /// Nothing but [`Fit::color`].
    Plain,
}

impl Source {
    /// The file, if it is one.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Builtin | Self::Plain => None,
        }
    }
}

/// How a picture is laid on an output of another size.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Scaled to fill the output, with the excess cut off evenly.
    #[default]
    Cover,
    /// Scaled to show whole, between bars.
    Contain,
    /// Scaled to the output's shape.
    Stretch,
    /// Unscaled, repeated from the top left.
    Tile,
    /// Unscaled, in the middle.
    Center,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cover => "cover",
            Self::Contain => "contain",
            Self::Stretch => "stretch",
            Self::Tile => "tile",
            Self::Center => "center",
        })
    }
}

impl FromStr for Mode {
    type Err = ParseError;

    /// Takes any letter case, and swaybg's `fill` and `fit`.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "cover" | "fill" => Ok(Self::Cover),
            "contain" | "fit" => Ok(Self::Contain),
            "stretch" => Ok(Self::Stretch),
            "tile" => Ok(Self::Tile),
            "center" | "centre" => Ok(Self::Center),
            _ => Err(ParseError::new(text, "mode", "cover, contain, stretch, tile or center")),
        }
    }
}

/// What fills the bars beside a picture that does not reach the edges.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backdrop {
    /// [`Fit::color`].
    #[default]
    Color,
    /// The picture again, as [`Mode::Cover`], blurred by [`Fit::backdrop_sigma`].
    Blur,
}

impl fmt::Display for Backdrop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Color => "color",
            Self::Blur => "blur",
        })
    }
}

impl FromStr for Backdrop {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "color" | "colour" => Ok(Self::Color),
            "blur" => Ok(Self::Blur),
            _ => Err(ParseError::new(text, "backdrop", "color or blur")),
        }
    }
}

/// One output's rectangle in a canvas that several share, all in the same layout units.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Span {
    /// The output's left edge, from the canvas's.
    pub x: f64,
    /// The output's top edge, from the canvas's.
    pub y: f64,
    /// The output's width.
    pub width: f64,
    /// The output's height.
    pub height: f64,
    /// The width that the picture is fitted to.
    pub canvas_width: f64,
    /// The height that the picture is fitted to.
    pub canvas_height: f64,
}

impl Span {
    /// The rectangle at `x`, `y` of `width` by `height`, in a canvas of the given size.
    pub fn new(
        x: f64,
        y: f64,
        width: f64,
        height: f64,
        canvas_width: f64,
        canvas_height: f64,
    ) -> Self {
        Self { x, y, width, height, canvas_width, canvas_height }
    }

    /// Whether the output lies in the canvas and is not a mere speck of it.
    fn is_valid(&self) -> bool {
        let axis = |start: f64, length: f64, canvas: f64| {
            let inside = start >= 0.0 && start + length <= canvas * 1.001;
            inside && canvas.is_finite() && length * 65_536.0 > canvas && length > 0.0
        };
        axis(self.x, self.width, self.canvas_width) && axis(self.y, self.height, self.canvas_height)
    }
}

/// The picture wanted: its size, its format, and how the source is laid on it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The size in pixels. [`Size::NATIVE`] is the image's own, reduced if past the output limits.
    pub size: Size,
    /// How the image is laid on that size.
    pub mode: Mode,
    /// The colour behind bars and transparency.
    pub color: Color,
    /// The pixel format. `None` is [`Format::Rgba8`], or [`Format::Rgba16Float`] for HDR sources.
    pub format: Option<Format>,
    /// The sigma of a Gaussian blur, in output pixels; 0 for none.
    pub blur: f32,
    /// What fills the bars.
    pub backdrop: Backdrop,
    /// Stops by which an HDR source is brightened. SDR sources ignore it.
    pub exposure: f32,
    /// Makes this one part of a picture that lies across several outputs.
    pub span: Option<Span>,
}

impl Fit {
    /// A fit on black, with no effects.
    pub fn new(size: Size, mode: Mode) -> Self {
        Self {
            size,
            mode,
            color: Color::BLACK,
            format: None,
            blur: 0.0,
            backdrop: Backdrop::Color,
            exposure: 0.0,
            span: None,
        }
    }

    /// The sigma of a blurred backdrop in output pixels: a fortieth of the canvas's longer side.
    pub fn backdrop_sigma(&self) -> f32 {
        let canvas = crate::placement::canvas(self);
        (canvas.width.max(canvas.height) / 40.0) as f32
    }

    /// Checks the size and the settings against their limits, as every load does.
    pub fn check(&self) -> Result<(), crate::Error> {
        self.validate().map_err(|kind| kind.at(None))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.size != Size::NATIVE {
            limits::check_output(self.size)?;
        }
        let problem = if !(self.blur.is_finite() && self.blur >= 0.0) {
            format!("blur is {}; use a number of pixels, 0 or more", self.blur)
        } else if !(-64.0..=64.0).contains(&self.exposure) {
            format!("exposure is {}; use a number of stops from -64 to 64", self.exposure)
        } else if let Some(span) = self.span.filter(|span| !span.is_valid()) {
            format!("{span:?} is not a rectangle inside its canvas")
        } else {
            return Ok(());
        };
        Err(ErrorKind::Invalid(problem))
    }

    /// This fit with [`Size::NATIVE`] replaced, for an image of size `own`.
    pub(crate) fn resolved(&self, own: Size) -> Self {
        if self.size != Size::NATIVE {
            return self.clone();
        }
        let size = own.within(limits::MAX_OUTPUT_SIDE, limits::MAX_OUTPUT_PIXELS);
        Self { size, mode: Mode::Stretch, span: None, ..self.clone() }
    }

    pub(crate) fn format_for(&self, hdr: bool) -> Format {
        self.format.unwrap_or(if hdr { Format::Rgba16Float } else { Format::Rgba8 })
    }
}
