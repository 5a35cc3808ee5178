//! Lets a laptop's NVIDIA GPU sleep.
//!
//! Making a Vulkan instance starts every installed driver, and NVIDIA's powers its GPU up, which
//! can take seconds. The daemon makes an instance at each change of picture, so where that GPU
//! drives no screen, the loader is told to leave the driver out.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fs};

use tracing::info;

use crate::config::{self, Device};

const FILTER: &str = "VK_LOADER_DRIVERS_DISABLE";
/// With any of these set, the user has chosen the drivers.
const CHOICES: [&str; 4] =
    [FILTER, "VK_LOADER_DRIVERS_SELECT", "VK_DRIVER_FILES", "VK_ICD_FILENAMES"];

static FILTERED: AtomicBool = AtomicBool::new(false);

/// Leaves NVIDIA's driver out for the life of the process, if its GPU is a spare.
///
/// # Safety
///
/// It may change the environment, so no other thread may exist.
pub unsafe fn spare_idle_gpu(settings: &config::Gpu) {
    let is_chosen =
        settings.device != Device::Auto || CHOICES.iter().any(|name| env::var_os(name).is_some());
    if !is_chosen && is_nvidia_spare(Path::new("/sys/class/drm")) {
        info!("leaving the NVIDIA GPU asleep, since it drives no screen");
        // SAFETY: the caller promises that nothing else reads the environment.
        unsafe { env::set_var(FILTER, "*nvidia*") };
        FILTERED.store(true, Ordering::Relaxed);
    }
}

/// The variable that [`spare_idle_gpu`] set, which a child process must not inherit.
pub fn own_variable() -> Option<&'static str> {
    FILTERED.load(Ordering::Relaxed).then_some(FILTER)
}

/// Whether there is an NVIDIA card, and all the screens are on cards that can do without it.
fn is_nvidia_spare(drm: &Path) -> bool {
    let entries = |folder: &Path| {
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    };
    let is_nvidia = |card: &PathBuf| {
        card.join("device/driver").read_link().is_ok_and(|d| d.ends_with("nvidia"))
    };
    let has_screen = |card: &PathBuf| {
        entries(card)
            .any(|connector| fs::read(connector.join("status")).is_ok_and(|s| s == b"connected\n"))
    };
    // A firmware framebuffer or a USB display shows what another GPU draws.
    let can_render = |card: &PathBuf| {
        entries(&card.join("device/drm")).any(|node| node.to_string_lossy().contains("/renderD"))
    };
    let (nvidia, others): (Vec<_>, Vec<_>) = entries(drm).partition(is_nvidia);
    !nvidia.is_empty()
        && !nvidia.iter().any(has_screen)
        && others.iter().any(|card| can_render(card) && has_screen(card))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each card is its driver, and whether it has a screen.
    fn is_spare(cards: &[(&str, bool)]) -> bool {
        let drm = tempfile::tempdir().unwrap();
        for (index, &(driver, screen)) in cards.iter().enumerate() {
            let card = drm.path().join(format!("card{index}"));
            let (connector, device) = (card.join(format!("card{index}-DP-1")), card.join("device"));
            let node = if driver == "simple-framebuffer" { "drm/card0" } else { "drm/renderD128" };
            [&connector, &device.join(node)].into_iter().try_for_each(fs::create_dir_all).unwrap();
            fs::write(
                connector.join("status"),
                if screen { "connected\n" } else { "disconnected\n" },
            )
            .unwrap();
            std::os::unix::fs::symlink(format!("../../drivers/{driver}"), device.join("driver"))
                .unwrap();
        }
        is_nvidia_spare(drm.path())
    }

    #[test]
    fn only_an_nvidia_card_beside_another_that_has_the_screens_is_spare() {
        assert!(is_spare(&[("i915", true), ("nvidia", false)]));
        assert!(!is_spare(&[("i915", true), ("nvidia", true)]));
        assert!(!is_spare(&[("amdgpu", false), ("nvidia", false)]));
        assert!(!is_spare(&[("simple-framebuffer", true), ("nvidia", false)]));
        assert!(!is_spare(&[("i915", true), ("amdgpu", false)]));
        assert!(!is_spare(&[]));
    }
}
