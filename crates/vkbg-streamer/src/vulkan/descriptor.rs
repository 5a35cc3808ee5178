//! The descriptor set that lets a caller's shader sample a texture.

use std::sync::Arc;

use ash::vk;

use super::{Device, View};
use crate::error::{Context, Result};

const KIND: vk::DescriptorType = vk::DescriptorType::COMBINED_IMAGE_SAMPLER;

/// The sampler and the set layout that all of a streamer's textures share.
pub(crate) struct Bindings {
    device: Arc<Device>,
    sampler: vk::Sampler,
    pub layout: vk::DescriptorSetLayout,
}

impl Bindings {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let (sampler, layout) = Default::default();
        let mut bindings = Self { device: device.clone(), sampler, layout };
        let info = vk::SamplerCreateInfo::default()
            .mag_filter(vk::Filter::LINEAR)
            .min_filter(vk::Filter::LINEAR)
            .mipmap_mode(vk::SamplerMipmapMode::LINEAR)
            .address_mode_u(vk::SamplerAddressMode::CLAMP_TO_EDGE)
            .address_mode_v(vk::SamplerAddressMode::CLAMP_TO_EDGE)
            .max_lod(vk::LOD_CLAMP_NONE);
        // SAFETY: such a sampler needs no feature.
        bindings.sampler =
            unsafe { device.raw.create_sampler(&info, None) }.context("vkCreateSampler")?;
        let binding = [vk::DescriptorSetLayoutBinding::default()
            .descriptor_type(KIND)
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::ALL)];
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&binding);
        // SAFETY: one such binding is within every device's limits.
        bindings.layout = unsafe { device.raw.create_descriptor_set_layout(&info, None) }
            .context("vkCreateDescriptorSetLayout")?;
        Ok(bindings)
    }
}

impl Drop for Bindings {
    fn drop(&mut self) {
        // SAFETY: every set holds its bindings, so none is left. Null handles are ignored.
        unsafe {
            self.device.raw.destroy_descriptor_set_layout(self.layout, None);
            self.device.raw.destroy_sampler(self.sampler, None);
        }
    }
}

/// A set with a pool of its own, so that any thread may drop it, and no pool ever runs out.
pub(crate) struct DescriptorSet {
    bindings: Arc<Bindings>,
    pool: vk::DescriptorPool,
    pub raw: vk::DescriptorSet,
}

impl DescriptorSet {
    /// The set may be used while `view` lives.
    pub fn new(bindings: &Arc<Bindings>, view: &View) -> Result<Self> {
        let device = &bindings.device.raw;
        let sizes = [vk::DescriptorPoolSize { ty: KIND, descriptor_count: 1 }];
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        // SAFETY: the counts are not zero.
        let pool = unsafe { device.create_descriptor_pool(&info, None) }
            .context("vkCreateDescriptorPool")?;
        let mut set = Self { bindings: bindings.clone(), pool, raw: vk::DescriptorSet::null() };

        let layouts = [bindings.layout];
        let info =
            vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        // SAFETY: nothing else knows the pool, which has room for this set.
        set.raw = unsafe { device.allocate_descriptor_sets(&info) }
            .context("vkAllocateDescriptorSets")?[0];
        let images = [vk::DescriptorImageInfo {
            sampler: bindings.sampler,
            image_view: view.raw,
            image_layout: vk::ImageLayout::GENERAL,
        }];
        let write = vk::WriteDescriptorSet::default()
            .dst_set(set.raw)
            .descriptor_type(KIND)
            .image_info(&images);
        // SAFETY: the set is new, and its one binding is of this type.
        unsafe { device.update_descriptor_sets(&[write], &[]) };
        Ok(set)
    }
}

impl Drop for DescriptorSet {
    fn drop(&mut self) {
        // SAFETY: the caller keeps a texture, and so its set, until its own work on it is done.
        unsafe { self.bindings.device.raw.destroy_descriptor_pool(self.pool, None) };
    }
}
