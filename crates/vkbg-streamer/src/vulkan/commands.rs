//! A command buffer with a pool of its own, so that any thread can reset it.

use std::sync::Arc;

use ash::vk;

use super::Device;
use crate::error::{Context, Result};

pub(super) struct Commands {
    device: Arc<Device>,
    pool: vk::CommandPool,
    pub raw: vk::CommandBuffer,
}

impl Commands {
    pub fn new(device: &Arc<Device>, family: u32) -> Result<Self> {
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::TRANSIENT)
            .queue_family_index(family);
        // SAFETY: the device has a queue of this family.
        let pool = unsafe { device.raw.create_command_pool(&info, None) }
            .context("vkCreateCommandPool")?;
        let mut commands = Self { device: device.clone(), pool, raw: vk::CommandBuffer::null() };
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(pool).command_buffer_count(1);
        // SAFETY: nothing else knows the pool yet.
        commands.raw = unsafe { device.raw.allocate_command_buffers(&info) }
            .context("vkAllocateCommandBuffers")?[0];
        Ok(commands)
    }

    /// Forgets what was recorded, and starts again.
    pub fn begin(&mut self) -> Result<()> {
        let device = &self.device.raw;
        let info = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: a submission holds its commands, so `&mut` shows that these are not in flight.
        unsafe {
            device
                .reset_command_pool(self.pool, Default::default())
                .context("vkResetCommandPool")?;
            device.begin_command_buffer(self.raw, &info).context("vkBeginCommandBuffer")
        }
    }

    pub fn end(&mut self) -> Result<()> {
        // SAFETY: the queue calls this once after each `begin`.
        unsafe { self.device.raw.end_command_buffer(self.raw) }.context("vkEndCommandBuffer")
    }
}

impl Drop for Commands {
    fn drop(&mut self) {
        // SAFETY: a submission holds its commands, so these are not in flight.
        unsafe { self.device.raw.destroy_command_pool(self.pool, None) };
    }
}
