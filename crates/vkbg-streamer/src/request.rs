//! What to load, how, and whom to tell.

use std::fmt;

use vkbg_image::{Fit, Loader, Prepared, Source};

use crate::progressive::LevelCallback;
use crate::read::{Input, Load};
use crate::schedule::Step;
use crate::upload::{Content, Picture, Target, Upload};
use crate::{Environment, Error, Streamer, Texture};

pub(crate) type Callback = Box<dyn FnOnce(&Streamer, Sequence, Result<(), &Error>) + Send>;

/// The number of a request. A streamer's numbers rise from 1 and never repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sequence(pub(crate) u64);

impl From<Sequence> for u64 {
    fn from(sequence: Sequence) -> Self {
        sequence.0
    }
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a picture is brought to its size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scaling {
    /// With Lanczos3 before the upload: the sharper result, and the smaller upload.
    #[default]
    Cpu,
    /// With blits on the graphics queue. Where the device cannot, the CPU does it.
    Gpu,
}

/// A load for [`Streamer::request`].
#[must_use = "nothing is loaded until the request is given to a streamer"]
pub struct Request {
    input: Input,
    scaling: Scaling,
    environment: Option<Environment>,
    export: Option<Vec<u64>>,
    consumer: Option<u64>,
    pub(crate) priority: i32,
    pub(crate) callback: Option<Callback>,
    pub(crate) on_level: Option<LevelCallback>,
}

impl Request {
    /// Reads a picture and fits it. The GPU does any blur, in slices.
    ///
    /// At [`Size::NATIVE`](crate::Size::NATIVE), a picture past the device's limit is reduced to
    /// it, and a BC1, BC3 or BC7 file keeps its [compression](Texture::compression) and mip levels
    /// unless the request asks for a format, blur, exposure, span or export.
    pub fn new(source: Source, fit: Fit) -> Self {
        Self::of(Input::Picture(source, fit))
    }

    /// Uploads pixels that are already fitted.
    pub fn prepared(pixels: Prepared) -> Self {
        Self::of(Input::Pixels(pixels))
    }

    /// Uploads the pixels that `produce` makes, for pictures that are generated or come from an
    /// archive. It runs on a reader thread, with the streamer's loader, and may block.
    pub fn produced(
        produce: impl FnOnce(&Loader) -> Result<Prepared, vkbg_image::Error> + Send + 'static,
    ) -> Self {
        Self::of(Input::Producer(Box::new(produce)))
    }

    fn of(input: Input) -> Self {
        let (scaling, export, consumer, priority, callback, on_level) = Default::default();
        Self { input, scaling, environment: None, export, consumer, priority, callback, on_level }
    }

    /// Higher goes first, and equals go in order. The default is 0.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }

    /// Where the picture of [`Request::new`] is scaled.
    pub fn scaling(self, scaling: Scaling) -> Self {
        Self { scaling, ..self }
    }

    /// Asks for the light that the picture casts, in place of the picture, as `Rgba16Float`.
    ///
    /// The fit's size is the map's. [`Size::NATIVE`](crate::Size::NATIVE), and a request with no
    /// fit, get the [default](Environment::default_size). Of the rest, only its colour and exposure
    /// count. This needs a graphics queue.
    pub fn environment(self, environment: Environment) -> Self {
        Self { environment: Some(environment), ..self }
    }

    /// Makes the texture exportable, with one of these DRM modifiers: [`LINEAR`](crate::LINEAR) if
    /// it is listed, else the first that the device has. An empty list means not exportable.
    pub fn export(self, modifiers: Vec<u64>) -> Self {
        Self { export: Some(modifiers), ..self }
    }

    /// The `dev_t` of the GPU that will import the export. If it is the streamer's own, a linear
    /// image goes in video memory; otherwise in system memory, which any GPU can read.
    pub fn consumer(self, node: u64) -> Self {
        Self { consumer: Some(node), ..self }
    }

    /// Calls `callback` once the request is Ready or has failed, unless it is cancelled first.
    ///
    /// It runs on a worker with no lock held, so it may take, request, cancel and shut down. Other
    /// requests wait while it runs, so it should be brief, and must not wait for one of them.
    pub fn on_ready(
        self,
        callback: impl FnOnce(&Streamer, Sequence, Result<(), &Error>) + Send + 'static,
    ) -> Self {
        Self { callback: Some(Box::new(callback)), ..self }
    }

    /// For [`Streamer::request_progressive`]: calls `callback` with the texture each time that it
    /// gains levels, say to ask for a redraw. It runs on a worker, and should be brief.
    pub fn on_level(self, callback: impl Fn(Sequence, &Texture) + Send + Sync + 'static) -> Self {
        Self { on_level: Some(Box::new(callback)), ..self }
    }

    pub(crate) fn into_load(self, default_export: &[u64]) -> Load {
        let is_chain = self.environment == Some(Environment::SpecularChain);
        let default_export = if is_chain { &[] } else { default_export };
        let modifiers = self.export.unwrap_or_else(|| default_export.to_vec());
        let target = Target { modifiers, consumer: self.consumer };
        Load {
            input: self.input,
            scaling: self.scaling,
            environment: self.environment,
            target,
            growth: None,
        }
    }

    pub(crate) fn first_step(self, default_export: &[u64]) -> Step {
        match self.into_load(default_export) {
            Load { input: Input::Pixels(pixels), environment: None, target, .. } => {
                Step::Upload(Ok(Upload {
                    content: Content::Picture(Picture::Fitted(pixels)),
                    target,
                }))
            }
            load => Step::Read(load),
        }
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut request = f.debug_struct("Request");
        if let Input::Picture(source, fit) = &self.input {
            request.field("source", source).field("fit", fit).field("scaling", &self.scaling);
        }
        request
            .field("priority", &self.priority)
            .field("export", &self.export)
            .finish_non_exhaustive()
    }
}
