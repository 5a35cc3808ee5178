//! The window's images, at one size.

use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use ash::prelude::VkResult;
use ash::{khr, vk};

use crate::gpu::{Gpu, Instance};

/// An image of the window that is ours to draw on.
#[derive(Clone, Copy)]
pub struct Canvas {
    index: u32,
    pub image: vk::Image,
    /// To be signalled when the drawing is done.
    pub drawn: vk::Semaphore,
}

pub struct Swapchain {
    gpu: Rc<Gpu>,
    api: khr::swapchain::Device,
    handle: vk::SwapchainKHR,
    canvases: Vec<Canvas>,
    pub size: vk::Extent2D,
}

impl Swapchain {
    /// The window must have no other swapchain.
    pub fn new(gpu: &Rc<Gpu>, size: vk::Extent2D) -> Result<Self> {
        let Instance { api, surfaces, surface, .. } = &gpu.instance;
        // SAFETY: the device was chosen because it supports this surface.
        let (limits, modes) = unsafe {
            (
                surfaces.get_physical_device_surface_capabilities(gpu.physical, *surface)?,
                surfaces.get_physical_device_surface_present_modes(gpu.physical, *surface)?,
            )
        };
        let usage = vk::ImageUsageFlags::TRANSFER_DST;
        ensure!(limits.supported_usage_flags.contains(usage), "the driver can't copy to a window");
        // In FIFO mode a hidden window blocks, and would stop answering the compositor.
        let mailbox = modes.into_iter().find(|&mode| mode == vk::PresentModeKHR::MAILBOX);
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(*surface)
            .min_image_count(limits.min_image_count)
            .image_format(gpu.format)
            .image_extent(size)
            .image_array_layers(1)
            .image_usage(usage)
            .pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
            .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
            .present_mode(mailbox.unwrap_or(vk::PresentModeKHR::FIFO));

        let api = khr::swapchain::Device::new(api, &gpu.device);
        // SAFETY: the surface listed the format, usage and mode, and on Wayland takes any size.
        let handle =
            unsafe { api.create_swapchain(&info, None) }.context("vkCreateSwapchainKHR")?;
        let mut this = Self { gpu: Rc::clone(gpu), api, handle, canvases: Vec::new(), size };
        // SAFETY: the swapchain is alive, and a default semaphore is always valid.
        unsafe {
            for (index, image) in (0..).zip(this.api.get_swapchain_images(handle)?) {
                let drawn = gpu.device.create_semaphore(&Default::default(), None)?;
                this.canvases.push(Canvas { index, image, drawn });
            }
        }
        Ok(this)
    }

    /// Takes the next image.
    ///
    /// # Safety
    ///
    /// `available`, which is signalled once it may be drawn on, must be unsignalled and not in use.
    pub unsafe fn acquire(&self, available: vk::Semaphore) -> VkResult<Canvas> {
        // SAFETY: the caller vouches for the semaphore.
        let (index, _) = unsafe {
            self.api.acquire_next_image(self.handle, u64::MAX, available, vk::Fence::null())
        }?;
        Ok(self.canvases[index as usize])
    }

    /// Shows an image.
    ///
    /// # Safety
    ///
    /// `canvas` must be acquired from this swapchain, with work submitted that puts it in the
    /// present layout and signals its semaphore.
    pub unsafe fn present(&self, canvas: Canvas) -> VkResult<()> {
        let (waits, swapchains, indices) = ([canvas.drawn], [self.handle], [canvas.index]);
        let info = vk::PresentInfoKHR::default()
            .wait_semaphores(&waits)
            .swapchains(&swapchains)
            .image_indices(&indices);
        // SAFETY: the caller vouches for the image, and the queue was chosen for presenting.
        unsafe { self.api.queue_present(self.gpu.queue, &info) }.map(drop)
    }
}

impl Drop for Swapchain {
    fn drop(&mut self) {
        self.gpu.settle();
        // SAFETY: these handles are ours alone, and the GPU has finished with them.
        unsafe {
            self.api.destroy_swapchain(self.handle, None);
            for canvas in &self.canvases {
                self.gpu.device.destroy_semaphore(canvas.drawn, None);
            }
        }
    }
}
