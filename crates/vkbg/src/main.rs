//! A Wayland wallpaper daemon that hands Vulkan textures to compositors as DMA-BUFs.

fn main() {}
