//! A reader thread's work: from a request to pixels that are ready to upload.

use ash::vk;
use vkbg_image::{
    Backdrop, Blocks, Fit, Format, Loader, MAX_OUTPUT_SIDE, Mode, Prepared, Size, Source,
};

use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::passes::Effect;
use crate::progressive::Growth;
use crate::upload::{Content, Picture, Target, Upload};
use crate::vulkan::Texels;
use crate::{Environment, Scaling};

type Producer = Box<dyn FnOnce(&Loader) -> Result<Prepared, vkbg_image::Error> + Send>;

pub(crate) enum Input {
    Picture(Source, Fit),
    Pixels(Prepared),
    Producer(Producer),
}

/// A request that is still to be read.
pub(crate) struct Load {
    pub input: Input,
    pub scaling: Scaling,
    pub environment: Option<Environment>,
    pub target: Target,
    /// Set if the texture is progressive.
    pub growth: Option<Growth>,
}

/// All that readers know. It holds nothing of the device, which a hung read would keep open.
pub(crate) struct Reading {
    pub loader: Loader,
    pub max_side: u32,
    pub has_graphics: bool,
    pub block_compression: bool,
    /// The formats that the GPU can scale. Empty if there is no graphics queue.
    pub scalable: Vec<Format>,
}

impl Reading {
    pub fn new(loader: Loader, gpu: &Gpu) -> Self {
        let needed = vk::FormatFeatureFlags::BLIT_SRC
            | vk::FormatFeatureFlags::BLIT_DST
            | vk::FormatFeatureFlags::SAMPLED_IMAGE_FILTER_LINEAR;
        let has_graphics = gpu.graphics().is_ok();
        let scalable =
            [Format::Bgra8, Format::Rgba8, Format::Bgr10, Format::Rgb10, Format::Rgba16Float]
                .into_iter()
                .filter(|_| has_graphics)
                .filter(|&format| {
                    gpu.device.adapter.features(Texels::from(format).vulkan).contains(needed)
                })
                .collect();
        let (max_side, block_compression) = (gpu.device.max_side(), gpu.device.block_compression);
        Self { loader, max_side, has_graphics, block_compression, scalable }
    }

    pub fn read(
        &self,
        Load { input, scaling, environment, target, growth }: Load,
    ) -> Result<Upload> {
        let input = match input {
            Input::Picture(source, fit) if environment.is_none() => {
                let fit = self.within_limit(&source, fit)?;
                Input::Picture(source, fit)
            }
            other => other,
        };
        let content = match (input, growth, environment) {
            (_, Some(_), Some(_)) => {
                return Err(Error::Unsupported("an environment map cannot be progressive".into()));
            }
            (input, Some(growth), None) => Content::Levels(growth.read(self, input)?),
            (input, None, Some(kind)) => Content::Effect(Effect::environment(self, input, kind)?),
            (Input::Picture(source, fit), None, None) => {
                match self.blocks(&source, &fit, &target)? {
                    Some(blocks) => blocks,
                    None => self.picture(&source, &fit, scaling)?,
                }
            }
            (input, None, None) => Content::Picture(Picture::Fitted(self.fitted(input)?)),
        };
        Ok(Upload { content, target })
    }

    /// A compressed texture as it is stored, if the device samples it and nothing is to change it.
    fn blocks(&self, source: &Source, fit: &Fit, target: &Target) -> Result<Option<Content>> {
        let unchanged = fit.size == Size::NATIVE
            && (fit.format, fit.span, fit.blur, fit.exposure) == (None, None, 0.0, 0.0);
        let keeps = self.block_compression && unchanged && target.modifiers.is_empty();
        let Some(path) = source.path().filter(|_| keeps) else { return Ok(None) };
        Ok(Blocks::read(path)?.and_then(|blocks| {
            Texels::compressed(blocks.format()).map(|texels| Content::Blocks(blocks, texels))
        }))
    }

    /// Leaves to the GPU what it can do: any blur, and the scaling if that was asked for.
    fn picture(&self, source: &Source, fit: &Fit, scaling: Scaling) -> Result<Content> {
        let gpu_scales =
            scaling == Scaling::Gpu && self.scalable.contains(&fit.format.unwrap_or(Format::Rgba8));
        if self.has_graphics
            && let Some(effect) = Effect::blur(self, source, fit, gpu_scales)?
        {
            return Ok(Content::Effect(effect));
        }
        let sharp = fit.blur == 0.0 && fit.backdrop == Backdrop::Color;
        Ok(Content::Picture(if gpu_scales && sharp {
            let picture = self.loader.prepare_unscaled(source, fit, self.max_side)?;
            Picture::Unscaled(Box::new(picture), fit.color)
        } else {
            Picture::Fitted(self.loader.prepare(source, fit)?)
        }))
    }

    pub fn fitted(&self, input: Input) -> Result<Prepared> {
        Ok(match input {
            Input::Picture(source, fit) => self.loader.prepare(&source, &fit)?,
            Input::Pixels(pixels) => pixels,
            Input::Producer(produce) => produce(&self.loader)?,
        })
    }

    /// Keeps pixels in the loader's disk cache, if it has one.
    pub fn store(&self, pixels: Vec<Prepared>) {
        if let Err(error) = pixels.iter().try_for_each(|pixels| self.loader.store(pixels)) {
            tracing::warn!("{error}");
        }
    }

    /// Refuses a size that the device cannot hold before any decoding, and reduces a native one.
    fn within_limit(&self, source: &Source, fit: Fit) -> Result<Fit> {
        if fit.size.width.max(fit.size.height) > self.max_side {
            return Err(Error::TooLarge { size: fit.size, limit: self.max_side });
        }
        let Some(path) = source.path().filter(|_| fit.size == Size::NATIVE) else { return Ok(fit) };
        let mut fit = fit;
        if let Some(size) =
            reduced(vkbg_image::probe(path)?.size, self.max_side.min(MAX_OUTPUT_SIDE))
        {
            (fit.size, fit.mode) = (size, Mode::Stretch);
        }
        Ok(fit)
    }
}

/// The same shape with no side over `limit`, or `None` if it is within it already.
fn reduced(size: Size, limit: u32) -> Option<Size> {
    let scale = f64::from(limit) / f64::from(size.width.max(size.height));
    let side = |side| (f64::from(side) * scale).round().max(1.0) as u32;
    (scale < 1.0).then(|| Size::new(side(size.width), side(size.height)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_picture_past_the_limit_is_reduced() {
        assert_eq!(reduced(Size::new(28000, 3800), 16384), Some(Size::new(16384, 2224)));
        assert_eq!(reduced(Size::new(1, 9000), 4096), Some(Size::new(1, 4096)));
        assert_eq!(reduced(Size::new(4096, 4096), 4096), None);
    }
}
