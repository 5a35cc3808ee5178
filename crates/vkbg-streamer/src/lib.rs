//! Streams images into Vulkan textures off the render thread, and exports them as DMA-BUFs.
