//! Streams pictures on an application's own device, from a loop that never blocks.
//!
//! `cargo run -p vkbg-streamer --example borrowed -- photo.jpg ...`

use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use vkbg_streamer::ash::{self, vk};
use vkbg_streamer::{BorrowedDevice, BorrowedQueue, Mode, Options, Size, Streamer, Texture};

fn main() -> Result<(), Box<dyn Error>> {
    // SAFETY: this loads the system's Vulkan loader, which stays loaded until `main` ends.
    let entry = unsafe { ash::Entry::load() }?;
    let lent = open_device(&entry)?;
    // SAFETY: `lent` describes the device truly, nothing else submits to its queue without the
    // lock, and the device is destroyed only after the streamer and its textures.
    let streamer = unsafe { Streamer::with_device(lent.clone(), Options::default()) }?;

    let request = |path| streamer.request_load(path, Size::new(1920, 1080), Mode::Cover);
    let mut waiting: Vec<_> = std::env::args_os().skip(1).map(request).collect();
    while !waiting.is_empty() {
        waiting.retain(|&request| match streamer.take(request).transpose() {
            None => true,
            Some(outcome) => {
                if let Err(error) = outcome.and_then(|texture| draw(&texture)) {
                    eprintln!("{error}");
                }
                false
            }
        });
        std::thread::sleep(Duration::from_millis(4));
    }

    drop(streamer);
    // SAFETY: the streamer has waited for its work, and nothing that it made is left.
    unsafe {
        lent.device.destroy_device(None);
        lent.instance.destroy_instance(None);
    }
    Ok(())
}

/// A renderer records the barriers, binds the set and draws. It submits, with the queue's lock
/// held, waiting on the timeline point; and it keeps the texture until that frame is done.
fn draw(texture: &Texture) -> Result<(), vkbg_streamer::Error> {
    let barriers = texture.take_acquire_barriers();
    let set = texture.descriptor_set()?;
    let (semaphore, value) = texture.fence().timeline_point();
    let (size, barriers) = (texture.size(), barriers.len());
    println!(
        "{size}: record {barriers} barriers, bind {set:?}, wait for {semaphore:?} to be {value}"
    );
    Ok(())
}

/// What any Vulkan 1.2 application has already: here, a device with one queue for everything.
fn open_device(entry: &ash::Entry) -> Result<BorrowedDevice, Box<dyn Error>> {
    let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_2);
    let info = vk::InstanceCreateInfo::default().application_info(&application);
    // SAFETY: each call gets handles that the one before it gave.
    unsafe {
        let instance = entry.create_instance(&info, None)?;
        let physical = *instance.enumerate_physical_devices()?.first().ok_or("no device")?;
        let families = instance.get_physical_device_queue_family_properties(physical);
        let both = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
        let family = families.iter().position(|family| family.queue_flags.contains(both));
        let family = family.ok_or("no graphics queue")? as u32;

        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(family)
            .queue_priorities(&[1.0])];
        let mut features = vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
        let info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).push_next(&mut features);
        let device = instance.create_device(physical, &info, None)?;

        let lock = Arc::new(Mutex::new(()));
        let queue = BorrowedQueue::shared(device.get_device_queue(family, 0), family, lock);
        let mut lent = BorrowedDevice::new(instance, physical, device, queue.clone());
        lent.graphics = Some(queue);
        Ok(lent)
    }
}
