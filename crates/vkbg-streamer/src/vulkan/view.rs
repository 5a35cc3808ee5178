//! A view of some of an image's levels.

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

use super::Image;
use super::image::subresources;
use crate::error::{Context, Error, Result};

pub(crate) struct View {
    image: Arc<Image>,
    pub raw: vk::ImageView,
}

impl View {
    pub fn new(image: &Arc<Image>, levels: Range<u32>) -> Result<Self> {
        if !image.spec.usage.intersects(vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::STORAGE)
        {
            return Err(Error::Unsupported("the device only copies images of this layout".into()));
        }
        assert!(!levels.is_empty() && levels.end <= image.spec.levels);
        let info = vk::ImageViewCreateInfo::default()
            .image(image.raw())
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(image.spec.texels.vulkan)
            .subresource_range(subresources(levels));
        // SAFETY: the image has memory, these levels, and a usage that allows views.
        let raw = unsafe { image.device().raw.create_image_view(&info, None) }
            .context("vkCreateImageView")?;
        Ok(Self { image: image.clone(), raw })
    }
}

impl Drop for View {
    fn drop(&mut self) {
        // SAFETY: a submission holds the views that it uses, so none uses this one.
        unsafe { self.image.device().raw.destroy_image_view(self.raw, None) };
    }
}
