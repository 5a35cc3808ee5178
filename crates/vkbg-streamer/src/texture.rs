//! A finished image, with all that a renderer or an exporter needs to use it.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ash::vk;
use vkbg_image::{BlockFormat, Format, Size};

use crate::error::{Error, Result};
use crate::vulkan::{Bindings, DescriptorSet, Image, Recorder, View};
use crate::{DmaBuf, Fence};

/// An image on the GPU, whose pixels are there once its [`fence`](Self::fence) has signalled.
///
/// Clones share the image, which outlives the streamer if need be. To draw with it:
///
/// 1. Record [`take_acquire_barriers`](Self::take_acquire_barriers) before its first use.
/// 2. Have that submission wait on the fence's [timeline point](Fence::timeline_point), at the
///    stage `ALL_COMMANDS`: no narrower one orders an acquire.
/// 3. Keep the texture until your GPU work on it is done. The streamer tracks only its own.
#[derive(Clone)]
pub struct Texture(Arc<Inner>);

struct Inner {
    set: OnceLock<DescriptorSet>,
    view: OnceLock<View>,
    image: Arc<Image>,
    levels: Range<u32>,
    fence: Fence,
    bindings: Arc<Bindings>,
}

impl Texture {
    pub(crate) fn new(
        image: Arc<Image>,
        levels: Range<u32>,
        fence: Fence,
        bindings: &Arc<Bindings>,
    ) -> Self {
        let (set, view) = Default::default();
        Self(Arc::new(Inner { set, view, image, levels, fence, bindings: bindings.clone() }))
    }

    /// The size of level 0.
    pub fn size(&self) -> Size {
        self.0.image.spec.size
    }

    /// The format of its pixels. All but [`Format::Rgba16Float`] hold sRGB-encoded values.
    pub fn format(&self) -> Format {
        self.0.image.spec.texels.format
    }

    /// Its compression, if it holds a file's blocks as they were stored. It then samples as
    /// [`Format::Rgba8`], with the file's alpha, and reads back as blocks.
    pub fn compression(&self) -> Option<BlockFormat> {
        self.0.image.spec.texels.compression
    }

    /// The image's Vulkan format.
    pub fn vk_format(&self) -> vk::Format {
        self.0.image.spec.texels.vulkan
    }

    /// The mip levels that hold pixels, and that the view covers.
    pub fn levels(&self) -> Range<u32> {
        self.0.levels.clone()
    }

    /// The bytes from one row to the next, if the image is linear.
    pub fn stride(&self) -> Option<u32> {
        self.0.image.stride()
    }

    /// Signals when the pixels are there.
    pub fn fence(&self) -> Fence {
        self.0.fence.clone()
    }

    /// The image. It can be sampled and copied from, and must not be written.
    pub fn image(&self) -> vk::Image {
        self.0.image.raw()
    }

    /// The layout that the image is in, and must stay in.
    pub fn layout(&self) -> vk::ImageLayout {
        vk::ImageLayout::GENERAL
    }

    /// A view of its [levels](Self::levels), made on first use.
    ///
    /// This fails for an exportable texture on a device that can only copy such images.
    pub fn view(&self) -> Result<vk::ImageView, Error> {
        Ok(self.owned_view()?.raw)
    }

    /// A set of [`Streamer::descriptor_set_layout`](crate::Streamer::descriptor_set_layout) that
    /// samples the view, made on first use.
    pub fn descriptor_set(&self) -> Result<vk::DescriptorSet, Error> {
        let Inner { set, bindings, .. } = &*self.0;
        Ok(get_or_try(set, || DescriptorSet::new(bindings, self.owned_view()?))?.raw)
    }

    /// The barriers that pass the image to the rendering queue's family. Record them with
    /// `ALL_COMMANDS` as the source stage.
    ///
    /// Each is given once, so this may be called for every frame. Submit them before asking the
    /// streamer to read the texture. There are none if the image never left that family, or if the
    /// streamer has itself read it on the graphics queue; to draw on another queue than that one,
    /// wait for that read first.
    #[must_use = "the barriers are not given again"]
    pub fn take_acquire_barriers(&self) -> Vec<vk::ImageMemoryBarrier<'static>> {
        self.0.image.take_acquire_barriers(self.levels())
    }

    /// New fds for a texture that was [requested for export](crate::Request::export). It is never
    /// reused after this. The consumer must wait for the fence, or be given the fds only after it.
    pub fn export(&self) -> Result<DmaBuf, Error> {
        self.0.image.export()
    }

    pub(crate) fn owned_image(&self) -> &Arc<Image> {
        &self.0.image
    }

    /// Makes the texture readable by what is recorded next.
    pub(crate) fn acquire(&self, recorder: &mut Recorder) {
        recorder.acquire(&self.0.image, self.levels(), &self.0.fence);
    }

    fn owned_view(&self) -> Result<&View> {
        get_or_try(&self.0.view, || View::new(&self.0.image, self.levels()))
    }
}

fn get_or_try<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl fmt::Debug for Texture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Texture")
            .field("size", &self.size())
            .field("format", &self.vk_format())
            .field("levels", &self.0.levels)
            .field("fence", &self.0.fence)
            .finish()
    }
}
