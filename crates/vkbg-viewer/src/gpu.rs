//! The viewer's own Vulkan device, and what it can import.
//!
//! It needs Vulkan 1.2 and a swapchain. [`DMABUF_EXTENSIONS`] add DMA-BUFs, and
//! `VK_KHR_external_semaphore_fd` adds fences.

use std::ffi::CStr;

use anyhow::{Context, Result};
use ash::{ext, khr, vk};
use vkbg_protocol::Fourcc;

use crate::window::Target;

const DMABUF_EXTENSIONS: [&CStr; 4] = [
    khr::external_memory_fd::NAME,
    ext::external_memory_dma_buf::NAME,
    ext::image_drm_format_modifier::NAME,
    ext::queue_family_foreign::NAME,
];

/// The window formats that a frame can be copied to byte for byte.
const FORMATS: [(vk::Format, Fourcc); 2] =
    [(vk::Format::B8G8R8A8_UNORM, Fourcc::XR24), (vk::Format::R8G8B8A8_UNORM, Fourcc::XB24)];

/// An instance and the window's surface in it.
pub struct Instance {
    pub api: ash::Instance,
    pub surfaces: khr::surface::Instance,
    pub surface: vk::SurfaceKHR,
    _library: ash::Entry,
    _target: Target,
}

impl Instance {
    fn new(target: Target) -> Result<Self> {
        // SAFETY: this is the system's Vulkan loader, and `Self` keeps it loaded.
        let library = unsafe { ash::Entry::load() }.context("cannot load libvulkan")?;
        let application = vk::ApplicationInfo::default()
            .application_name(c"vkbg-viewer")
            .api_version(vk::API_VERSION_1_2);
        let (display, window) = (target.display_handle(), target.window_handle());
        let info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(ash_window::enumerate_required_extensions(display)?);
        // SAFETY: `info` borrows all that it points to.
        let api = unsafe { library.create_instance(&info, None) }
            .context("vkCreateInstance; is a Vulkan driver installed?")?;
        let surfaces = khr::surface::Instance::new(&library, &api);
        let surface = vk::SurfaceKHR::null();
        let mut this = Self { api, surfaces, surface, _library: library.clone(), _target: target };
        // SAFETY: the handles are valid while the target lives, which is past the surface's end.
        this.surface =
            unsafe { ash_window::create_surface(&library, &this.api, display, window, None) }
                .context("vkCreateWaylandSurfaceKHR")?;
        Ok(this)
    }

    /// The first device that can present to the window, and a queue family that does.
    fn choose(&self) -> Result<(vk::PhysicalDevice, u32)> {
        // SAFETY: these calls only ask, about devices and families that the instance listed.
        unsafe {
            for gpu in self.api.enumerate_physical_devices()? {
                if self.api.get_physical_device_properties(gpu).api_version < vk::API_VERSION_1_2 {
                    continue;
                }
                let families = self.api.get_physical_device_queue_family_properties(gpu);
                for (index, family) in (0..).zip(families) {
                    if family.queue_flags.contains(vk::QueueFlags::GRAPHICS)
                        && self.surfaces.get_physical_device_surface_support(
                            gpu,
                            index,
                            self.surface,
                        )?
                    {
                        return Ok((gpu, index));
                    }
                }
            }
        }
        anyhow::bail!("no Vulkan 1.2 device can present to this compositor")
    }

    fn can_import_sync_files(&self, gpu: vk::PhysicalDevice) -> bool {
        let info = vk::PhysicalDeviceExternalSemaphoreInfo::default()
            .handle_type(vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD);
        let mut answer = vk::ExternalSemaphoreProperties::default();
        // SAFETY: `gpu` is of this instance, and the call is core in Vulkan 1.1.
        unsafe {
            self.api.get_physical_device_external_semaphore_properties(gpu, &info, &mut answer);
        }
        answer.external_semaphore_features.contains(vk::ExternalSemaphoreFeatureFlags::IMPORTABLE)
    }

    /// The `"major:minor"` of a device that has `VK_EXT_physical_device_drm`.
    fn render_node(&self, gpu: vk::PhysicalDevice) -> Option<String> {
        let mut drm = vk::PhysicalDeviceDrmPropertiesEXT::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut drm);
        // SAFETY: `gpu` is of this instance. A driver skips a structure that it doesn't know.
        unsafe { self.api.get_physical_device_properties2(gpu, &mut properties) };
        (drm.has_render == vk::TRUE).then(|| format!("{}:{}", drm.render_major, drm.render_minor))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the `Gpu` that owns this has destroyed the device, and the swapchain before it.
        unsafe {
            self.surfaces.destroy_surface(self.surface, None);
            self.api.destroy_instance(None);
        }
    }
}

/// The device. Each object made on it holds it in an `Rc`, and so goes first.
pub struct Gpu {
    pub device: ash::Device,
    pub physical: vk::PhysicalDevice,
    pub family: u32,
    pub queue: vk::Queue,
    /// The window's format, and so the frames'.
    pub format: vk::Format,
    pub fourcc: Fourcc,
    pub imports_dmabufs: bool,
    pub imports_sync_files: bool,
    /// Tells the daemon which GPU to make frames on.
    pub drm_node: Option<String>,
    pub instance: Instance,
}

impl Gpu {
    pub fn open(target: Target) -> Result<Self> {
        let instance = Instance::new(target)?;
        let (physical, family) = instance.choose()?;
        // SAFETY: the device and the surface are of this instance.
        let (available, formats) = unsafe {
            let Instance { api, surfaces, surface, .. } = &instance;
            (
                api.enumerate_device_extension_properties(physical)?,
                surfaces.get_physical_device_surface_formats(physical, *surface)?,
            )
        };
        let (format, fourcc) = FORMATS
            .into_iter()
            .find(|(wanted, _)| formats.iter().any(|offered| offered.format == *wanted))
            .context("the compositor takes no 8-bit RGB format")?;

        let has = |name| available.iter().any(|found| found.extension_name_as_c_str() == Ok(name));
        let imports_dmabufs = DMABUF_EXTENSIONS.into_iter().all(has);
        let imports_sync_files =
            has(khr::external_semaphore_fd::NAME) && instance.can_import_sync_files(physical);
        let mut extensions = vec![khr::swapchain::NAME.as_ptr()];
        if imports_dmabufs {
            extensions.extend(DMABUF_EXTENSIONS.map(CStr::as_ptr));
        }
        if imports_sync_files {
            extensions.push(khr::external_semaphore_fd::NAME.as_ptr());
        }
        let drm_node =
            has(ext::physical_device_drm::NAME).then(|| instance.render_node(physical)).flatten();

        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(family)
            .queue_priorities(&[1.0])];
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&extensions);
        // SAFETY: the device listed the family and the extensions, and has one queue of it.
        let (queue, device) = unsafe {
            let device =
                instance.api.create_device(physical, &info, None).context("vkCreateDevice")?;
            (device.get_device_queue(family, 0), device)
        };
        Ok(Self {
            device,
            physical,
            family,
            queue,
            format,
            fourcc,
            imports_dmabufs,
            imports_sync_files,
            drm_node,
            instance,
        })
    }

    /// The first of the memory types in the mask `allowed` that has the `needed` properties.
    pub fn memory_type(&self, allowed: u32, needed: vk::MemoryPropertyFlags) -> Result<u32> {
        // SAFETY: the device is of this instance.
        let memory =
            unsafe { self.instance.api.get_physical_device_memory_properties(self.physical) };
        (0..)
            .zip(memory.memory_types_as_slice())
            .find(|(index, kind)| allowed >> index & 1 == 1 && kind.property_flags.contains(needed))
            .map(|(index, _)| index)
            .context("no memory type suits the frame")
    }

    /// Waits for all submitted work, so that what it used can be destroyed.
    pub fn settle(&self) {
        // SAFETY: only this thread uses the queue. After a failure the device is lost, and its
        // objects may be destroyed just the same.
        _ = unsafe { self.device.device_wait_idle() };
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: every object of the device held an `Rc` of it, so none is left.
        unsafe { self.device.destroy_device(None) };
    }
}
