//! A frame, imported: the part of the viewer that a compositor would copy.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use ash::{khr, vk};
use vkbg_protocol::{Frame, Memory, Modifier, Plane};

use crate::gpu::Gpu;

const DMABUF: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;
/// The viewer only copies from a frame. A compositor would sample it.
const USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::TRANSFER_SRC;
const BYTES_PER_PIXEL: u32 = 4;

/// The modifiers in which this device can import the window's format.
pub fn importable_modifiers(gpu: &Gpu) -> Vec<Modifier> {
    if !gpu.imports_dmabufs {
        return Vec::new();
    }
    let api = &gpu.instance.api;
    let list = |entries: &mut [vk::DrmFormatModifierPropertiesEXT]| {
        let mut list = vk::DrmFormatModifierPropertiesListEXT::default();
        if !entries.is_empty() {
            list = list.drm_format_modifier_properties(entries);
        }
        let mut properties = vk::FormatProperties2::default().push_next(&mut list);
        // SAFETY: the device has the modifier extension, and `list` knows the room in `entries`.
        unsafe {
            api.get_physical_device_format_properties2(gpu.physical, gpu.format, &mut properties);
        }
        list.drm_format_modifier_count as usize
    };
    let mut entries = vec![vk::DrmFormatModifierPropertiesEXT::default(); list(&mut [])];
    list(&mut entries);

    let is_importable = |&modifier: &u64| {
        let mut external = vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(DMABUF);
        let mut layout = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default()
            .drm_format_modifier(modifier);
        let info = vk::PhysicalDeviceImageFormatInfo2::default()
            .format(gpu.format)
            .ty(vk::ImageType::TYPE_2D)
            .tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT)
            .usage(USAGE)
            .push_next(&mut external)
            .push_next(&mut layout);
        let mut memory = vk::ExternalImageFormatProperties::default();
        let mut answer = vk::ImageFormatProperties2::default().push_next(&mut memory);
        // SAFETY: the device has the extensions of every structure in both chains.
        let supported = unsafe {
            api.get_physical_device_image_format_properties2(gpu.physical, &info, &mut answer)
        };
        let features = memory.external_memory_properties.external_memory_features;
        supported.is_ok() && features.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE)
    };
    let modifiers = entries.iter().map(|entry| entry.drm_format_modifier);
    modifiers.filter(is_importable).map(Modifier).collect()
}

/// Where a frame's pixels are.
#[derive(Clone, Copy)]
pub enum Source {
    /// The daemon's own memory, in the general layout, owned by the foreign queue family.
    Image(vk::Image),
    /// A copy of shared memory, with this many pixels from one row to the next.
    Buffer(vk::Buffer, u32),
}

/// A frame on the viewer's device. Handles that are still null are harmless to destroy, so a
/// failed import cleans up after itself.
pub struct Texture {
    gpu: Rc<Gpu>,
    pub size: vk::Extent2D,
    pub source: Source,
    memory: vk::DeviceMemory,
    semaphore: vk::Semaphore,
    is_fenced: bool,
}

impl Texture {
    pub fn import(
        gpu: &Rc<Gpu>,
        frame: &Frame,
        planes: Vec<OwnedFd>,
        fence: Option<OwnedFd>,
    ) -> Result<Self> {
        let mut texture = Self {
            gpu: Rc::clone(gpu),
            size: vk::Extent2D { width: frame.width, height: frame.height },
            source: Source::Image(vk::Image::null()),
            memory: vk::DeviceMemory::null(),
            semaphore: vk::Semaphore::null(),
            is_fenced: false,
        };
        // All the planes of a frame lie in one allocation, so one fd is enough.
        let fd = planes.into_iter().next().context("the frame has no planes")?;
        match frame.memory {
            Memory::Dmabuf => texture.import_dmabuf(frame, fd)?,
            Memory::Shm => texture.copy_shared_memory(frame.planes[0], &fd.into())?,
            other => bail!("{other:?} memory was not asked for"),
        }
        if let Some(fence) = fence {
            texture.import_fence(fence)?;
        }
        Ok(texture)
    }

    /// The semaphore that the first use must wait on. That wait consumes it.
    pub fn take_fence(&mut self) -> Option<vk::Semaphore> {
        std::mem::take(&mut self.is_fenced).then_some(self.semaphore)
    }

    fn import_dmabuf(&mut self, frame: &Frame, fd: OwnedFd) -> Result<()> {
        let Gpu { device, instance, format, .. } = &*self.gpu;
        let layout = |plane: &Plane| {
            vk::SubresourceLayout::default()
                .offset(plane.offset.into())
                .row_pitch(plane.stride.into())
        };
        let layouts: Vec<_> = frame.planes.iter().map(layout).collect();
        let mut explicit = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default()
            .drm_format_modifier(frame.modifier.0)
            .plane_layouts(&layouts);
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(DMABUF);
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(*format)
            .extent(self.size.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT)
            .usage(USAGE)
            .push_next(&mut explicit)
            .push_next(&mut external);
        // SAFETY: the daemon picks from `importable_modifiers`, which vouched for this image.
        let image = unsafe { device.create_image(&info, None) }.context("vkCreateImage")?;
        self.source = Source::Image(image);

        let mut of_fd = vk::MemoryFdPropertiesKHR::default();
        // SAFETY: the image is this device's, and the fd is an open DMA-BUF.
        let needs = unsafe {
            khr::external_memory_fd::Device::new(&instance.api, device)
                .get_memory_fd_properties(DMABUF, fd.as_raw_fd(), &mut of_fd)
                .context("vkGetMemoryFdPropertiesKHR")?;
            device.get_image_memory_requirements(image)
        };
        // This GPU may pad an image more than the one that made it.
        let fd = File::from(fd);
        let length = (&fd).seek(SeekFrom::End(0)).context("cannot measure the DMA-BUF")?;
        ensure!(needs.size <= length, "the image needs {} bytes, and has {length}", needs.size);
        let allowed = needs.memory_type_bits & of_fd.memory_type_bits;
        let mut import =
            vk::ImportMemoryFdInfoKHR::default().handle_type(DMABUF).fd(fd.as_raw_fd());
        let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(image);
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index(self.gpu.memory_type(allowed, vk::MemoryPropertyFlags::empty())?)
            .push_next(&mut import)
            .push_next(&mut dedicated);
        // SAFETY: the size and type suit both the image and the fd. The image is not yet bound.
        unsafe {
            self.memory = device.allocate_memory(&info, None).context("vkAllocateMemory")?;
            // A successful import owns the fd, and a failed one leaves it to us.
            _ = fd.into_raw_fd();
            device.bind_image_memory(image, self.memory, 0).context("vkBindImageMemory")
        }
    }

    fn import_fence(&mut self, fence: OwnedFd) -> Result<()> {
        let Gpu { device, instance, .. } = &*self.gpu;
        // SAFETY: a fence comes only if asked for, which needs `imports_sync_files`. The
        // semaphore is binary and unused, and a sync file is imported temporarily, as it must be.
        unsafe {
            self.semaphore = device.create_semaphore(&Default::default(), None)?;
            let info = vk::ImportSemaphoreFdInfoKHR::default()
                .semaphore(self.semaphore)
                .flags(vk::SemaphoreImportFlags::TEMPORARY)
                .handle_type(vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD)
                .fd(fence.as_raw_fd());
            khr::external_semaphore_fd::Device::new(&instance.api, device)
                .import_semaphore_fd(&info)
                .context("vkImportSemaphoreFdKHR")?;
        }
        _ = fence.into_raw_fd();
        self.is_fenced = true;
        Ok(())
    }

    fn copy_shared_memory(&mut self, plane: Plane, file: &File) -> Result<()> {
        let device = &self.gpu.device;
        let length = u64::from(plane.stride) * u64::from(self.size.height - 1)
            + u64::from(self.size.width * BYTES_PER_PIXEL);
        let info =
            vk::BufferCreateInfo::default().size(length).usage(vk::BufferUsageFlags::TRANSFER_SRC);
        let visible =
            vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // SAFETY: the memory is made to the buffer's needs, so the mapping has `length` bytes.
        // Nothing else refers to it while the slice lives, and it is unmapped when it is freed.
        let mapped = unsafe {
            let buffer = device.create_buffer(&info, None).context("vkCreateBuffer")?;
            self.source = Source::Buffer(buffer, plane.stride / BYTES_PER_PIXEL);
            let needs = device.get_buffer_memory_requirements(buffer);
            let info = vk::MemoryAllocateInfo::default()
                .allocation_size(needs.size)
                .memory_type_index(self.gpu.memory_type(needs.memory_type_bits, visible)?);
            self.memory = device.allocate_memory(&info, None).context("vkAllocateMemory")?;
            device.bind_buffer_memory(buffer, self.memory, 0)?;
            let start = device.map_memory(self.memory, 0, vk::WHOLE_SIZE, Default::default())?;
            std::slice::from_raw_parts_mut(start.cast::<u8>(), length as usize)
        };
        file.read_exact_at(mapped, plane.offset.into()).context("cannot read the frame")
    }
}

impl Drop for Texture {
    fn drop(&mut self) {
        self.gpu.settle();
        let device = &self.gpu.device;
        // SAFETY: these handles are ours alone or null, and the GPU has finished with them.
        unsafe {
            match self.source {
                Source::Image(image) => device.destroy_image(image, None),
                Source::Buffer(buffer, _) => device.destroy_buffer(buffer, None),
            }
            device.free_memory(self.memory, None);
            device.destroy_semaphore(self.semaphore, None);
        }
    }
}
