use std::ffi::c_void;

use ash::vk;
use vkbg_testkit::{Gpu, discrete_log, isolated, isolated_output, validation_messages};

unsafe extern "system" fn ignore(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    _: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    _: *mut c_void,
) -> vk::Bool32 {
    vk::FALSE
}

/// Opens a device beside a messenger that swallows every message, allocates 4096 bytes, and
/// returns the number of queue families.
fn allocate(free: bool) -> usize {
    // SAFETY: each handle is used only while its parent lives. Leaving the memory allocated
    // breaks a rule on purpose, and lavapipe merely leaks it.
    unsafe {
        let entry = ash::Entry::load().unwrap();
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_2);
        let extensions = [ash::ext::debug_utils::NAME.as_ptr()];
        let info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(&extensions);
        let instance = entry.create_instance(&info, None).unwrap();
        let debug = ash::ext::debug_utils::Instance::new(&entry, &instance);
        let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
            .message_severity(vk::DebugUtilsMessageSeverityFlagsEXT::ERROR)
            .message_type(vk::DebugUtilsMessageTypeFlagsEXT::VALIDATION)
            .pfn_user_callback(Some(ignore));
        let messenger = debug.create_debug_utils_messenger(&info, None).unwrap();

        let gpu = instance.enumerate_physical_devices().unwrap()[0];
        let families = instance.get_physical_device_queue_family_properties(gpu).len();
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
        let device = instance.create_device(gpu, &info, None).unwrap();
        let info = vk::MemoryAllocateInfo::default().allocation_size(4096);
        let memory = device.allocate_memory(&info, None).unwrap();
        if free {
            device.free_memory(memory, None);
        }
        device.destroy_device(None);
        debug.destroy_debug_utils_messenger(messenger, None);
        instance.destroy_instance(None);
        families
    }
}

#[test]
fn each_call_gets_its_own_device() {
    isolated(Gpu::Lavapipe, &[], || assert_eq!(allocate(true), 1));
    isolated(Gpu::Discrete, &[], || {
        assert_eq!(allocate(true), 3);
        let log = discrete_log();
        assert_eq!((log.count("allocate live_bytes 4096"), log.live_bytes()), (1, 0));
    });
}

#[test]
fn validation_is_heard_past_a_messenger() {
    for gpu in [Gpu::Lavapipe, Gpu::Discrete] {
        if let Some(output) = isolated_output(gpu, &[], || _ = allocate(false)) {
            let messages = validation_messages(&output);
            assert!(messages.iter().any(|line| line.contains("vkDestroyDevice")), "{output}");
        }
    }
}

#[test]
#[should_panic(expected = "ERROR_OUT_OF_DEVICE_MEMORY")]
fn a_panic_in_the_body_fails_the_test() {
    isolated(Gpu::Discrete, &[("DISCRETE_OOM_AT", "1")], || _ = allocate(true));
}

mod dmabuf {
    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn validation_is_heard_on_the_exporting_driver() {
        super::validation_is_heard_past_a_messenger();
    }
}
