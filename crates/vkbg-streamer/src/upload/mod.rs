//! The upload worker: takes requests that have been read, submits them, and moves on at once.

mod plan;
mod scale;
mod staging;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use vkbg_image::{Blocks, Color, Prepared, Unscaled};

pub(crate) use scale::Layout;
pub(crate) use staging::Staging;

use crate::error::Result;
use crate::gpu::Gpu;
use crate::passes::Effect;
use crate::progressive::Levels;
use crate::schedule::Ticket;
use crate::streamer::Shared;
use crate::vulkan::{Image, ImageSpec, Texels};
use crate::{Fence, Texture, thread};

/// Each level in staging starts at a multiple of this, which suits every format and copy engine.
const LEVEL_ALIGNMENT: usize = 256;

/// A request that has been read.
pub(crate) struct Upload {
    pub content: Content,
    pub target: Target,
}

pub(crate) enum Content {
    Picture(Picture),
    /// Compressed levels, to be uploaded as they are.
    Blocks(Blocks, Texels),
    /// The next levels of a progressive texture.
    Levels(Levels),
    /// The inputs of GPU passes.
    Effect(Effect),
    /// What those passes made, which only needs its slot.
    Finished(Texture),
}

impl Content {
    /// The pixels that are worth keeping on disk.
    pub fn to_cache(&self) -> Vec<Prepared> {
        match self {
            Self::Picture(picture) => picture.to_cache().into_iter().collect(),
            Self::Levels(levels) => levels.to_cache(),
            Self::Effect(effect) => effect.to_cache(),
            Self::Blocks(..) | Self::Finished(_) => Vec::new(),
        }
    }
}

pub(crate) enum Picture {
    /// The texture's own pixels.
    Fitted(Prepared),
    /// A picture for the GPU to scale, and to lay out on a colour.
    Unscaled(Box<Unscaled>, Color),
}

impl Picture {
    pub fn to_cache(&self) -> Option<Prepared> {
        match self {
            Self::Fitted(pixels) => Some(pixels.clone()),
            Self::Unscaled(..) => None,
        }
    }

    pub fn upload(&self, gpu: &Gpu, target: &Target) -> Result<Texture> {
        match self {
            Self::Fitted(pixels) => fitted(gpu, pixels, target),
            Self::Unscaled(picture, color) => scale::run(gpu, picture, *color, target),
        }
    }
}

/// Where the texture is going.
#[derive(Default)]
pub(crate) struct Target {
    /// The modifiers that an export may have. Empty if there will be no export.
    pub modifiers: Vec<u64>,
    /// The DRM node of the device that will import it.
    pub consumer: Option<u64>,
}

/// Runs until the streamer shuts down.
pub(crate) fn run(shared: &Arc<Shared>) {
    thread::defer_to_wakers();
    while let Some((ticket, upload)) = Ticket::next(shared) {
        let _first = shared.scheduler.give_way();
        // Unwinding drops the ticket, which fails this one request.
        if catch_unwind(AssertUnwindSafe(|| carry_out(shared, ticket, upload))).is_err() {
            tracing::error!("an upload panicked");
        }
    }
}

fn carry_out(shared: &Arc<Shared>, ticket: Ticket, upload: Result<Upload>) {
    let gpu = &shared.gpu;
    let Upload { content, target } = match upload {
        Ok(upload) => upload,
        Err(error) => return ticket.finish(Err(error)),
    };
    // Borrowing the pixels puts off the cost of freeing them until the request is Ready.
    match content {
        Content::Picture(ref picture) => ticket.finish(picture.upload(gpu, &target)),
        Content::Blocks(ref blocks, texels) => ticket.finish(compressed(gpu, blocks, texels)),
        Content::Effect(effect) => effect.start(shared, ticket, target),
        Content::Finished(texture) => ticket.finish(Ok(texture)),
        Content::Levels(levels) => levels.upload(gpu, ticket, target),
    }
}

fn fitted(gpu: &Gpu, pixels: &Prepared, target: &Target) -> Result<Texture> {
    let image = gpu.image(gpu.final_spec(pixels.size(), pixels.format(), target)?)?;
    let fence = fill(gpu, &image, 0, std::slice::from_ref(pixels))?;
    Ok(gpu.texture(image, fence))
}

fn compressed(gpu: &Gpu, blocks: &Blocks, texels: Texels) -> Result<Texture> {
    let levels: Vec<_> = blocks.levels().take(blocks.size().mip_count() as usize).collect();
    let spec = ImageSpec { levels: levels.len() as u32, ..ImageSpec::new(blocks.size(), texels) };
    let image = gpu.image(spec)?;
    let fence = fill_with(gpu, &image, 0..spec.levels, |level, staging| {
        staging.copy_from_slice(levels[level as usize]);
    })?;
    Ok(gpu.texture(image, fence))
}

/// Submits the pixels of consecutive levels, from `first`, on the upload queue, and publishes them.
pub(crate) fn fill(
    gpu: &Gpu,
    image: &Arc<Image>,
    first: u32,
    levels: &[Prepared],
) -> Result<Fence> {
    fill_with(gpu, image, first..first + levels.len() as u32, |level, staging| {
        let stride = image.spec.texels.row_bytes(image.spec.level_size(level));
        levels[(level - first) as usize].write(staging, stride);
    })
}

fn fill_with(
    gpu: &Gpu,
    image: &Arc<Image>,
    range: Range<u32>,
    write_level: impl Fn(u32, &mut [u8]),
) -> Result<Fence> {
    let mut len = 0_usize;
    let placed: Vec<_> = (range.clone())
        .map(|level| {
            let start = len.next_multiple_of(LEVEL_ALIGNMENT);
            len = start + image.spec.level_bytes(level);
            (level, start..len)
        })
        .collect();
    let write = |staging: &mut [u8]| {
        for (level, bytes) in &placed {
            write_level(*level, &mut staging[bytes.clone()]);
        }
    };
    gpu.staging.upload(len, write, |buffer| {
        gpu.upload.submit(|recorder| {
            recorder.begin(image, range.clone());
            for (level, bytes) in &placed {
                recorder.upload(buffer, bytes.start, image, *level);
            }
            recorder.publish(image, range);
        })
    })
}
