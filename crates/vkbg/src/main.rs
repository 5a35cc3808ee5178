//! A Wayland wallpaper daemon that hands Vulkan textures to compositors as DMA-BUFs.

mod config;
mod disk;
mod rotation;
mod service;
#[cfg(test)]
mod testing;

fn main() {}
