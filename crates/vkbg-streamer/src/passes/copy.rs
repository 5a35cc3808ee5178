//! Copies of rows between images whose pixels are the same size, whatever their formats.

use std::ops::Range;

use ash::vk;

use super::dispatch::Level;
use crate::vulkan::Recorder;

/// Copies `columns` of each run of rows to the row that is paired with it.
pub(super) fn copy_rows(
    recorder: &mut Recorder,
    from: &Level,
    to: &Level,
    columns: Range<u32>,
    runs: impl IntoIterator<Item = (Range<u32>, u32)>,
) {
    assert_eq!(from.format().bytes_per_pixel(), to.format().bytes_per_pixel());
    assert!(columns.end <= from.size().width.min(to.size().width));
    let layer = |level: &Level| {
        vk::ImageSubresourceLayers::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .mip_level(level.index)
            .layer_count(1)
    };
    let corner = |row: u32| vk::Offset3D { x: columns.start as i32, y: row as i32, z: 0 };
    let region = |(rows, target): (Range<u32>, u32)| {
        let height = rows.end - rows.start;
        assert!(rows.end <= from.size().height && target + height <= to.size().height);
        vk::ImageCopy::default()
            .src_subresource(layer(from))
            .src_offset(corner(rows.start))
            .dst_subresource(layer(to))
            .dst_offset(corner(target))
            .extent(vk::Extent3D { width: columns.end - columns.start, height, depth: 1 })
    };
    let regions: Vec<_> = runs.into_iter().map(region).collect();
    recorder.keep(&from.image);
    recorder.keep(&to.image);
    let (from, to, general) = (from.image.raw(), to.image.raw(), vk::ImageLayout::GENERAL);
    // SAFETY: both images are kept, their formats are size-compatible, and each region lies
    // inside both. A graphics queue copies at any granularity.
    unsafe {
        recorder.device.raw.cmd_copy_image(recorder.raw, from, general, to, general, &regions)
    };
}

/// Copies all of a level.
pub(super) fn copy_whole(recorder: &mut Recorder, from: &Level, to: &Level) {
    let size = from.size();
    copy_rows(recorder, from, to, 0..size.width, [(0..size.height, 0)]);
}
