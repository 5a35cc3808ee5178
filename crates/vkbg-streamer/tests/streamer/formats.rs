//! Each pixel format reaches the GPU as the Vulkan format that means the same.

use vkbg_streamer::ash::vk;
use vkbg_streamer::{Color, Fit, Format, Loader, Mode, Request, Scaling, Size, Source};
use vkbg_testkit::Picture;

use crate::support::*;

const FORMATS: [(Format, vk::Format); 5] = [
    (Format::Bgra8, vk::Format::B8G8R8A8_UNORM),
    (Format::Rgba8, vk::Format::R8G8B8A8_UNORM),
    (Format::Bgr10, vk::Format::A2R10G10B10_UNORM_PACK32),
    (Format::Rgb10, vk::Format::A2B10G10R10_UNORM_PACK32),
    (Format::Rgba16Float, vk::Format::R16G16B16A16_SFLOAT),
];

/// The GPU clears the bars by channel name, so a wrong Vulkan format swaps their colours.
#[test]
fn the_gpu_and_the_cpu_agree_on_every_format() {
    on_both_gpus(|| {
        let (streamer, folder) = (open(), Folder::new());
        let source = Source::File(folder.save("a.png", &Picture::solid(90, 90, [0, 255, 255])));
        for (format, vulkan) in FORMATS {
            let mut fit = Fit::new(Size::new(37, 21), Mode::Contain);
            (fit.format, fit.color) = (Some(format), Color::new(255, 0, 0));
            let expected = bytes(&Loader::new().prepare(&source, &fit).unwrap());
            for scaling in [Scaling::Cpu, Scaling::Gpu] {
                let request = Request::new(source.clone(), fit.clone()).scaling(scaling);
                let texture = load(&streamer, request).unwrap();
                assert_eq!((texture.format(), texture.vk_format()), (format, vulkan));
                let mapped = streamer.read_back(&texture).unwrap().wait().unwrap();
                assert_eq!(mapped.stride(), 37 * format.bytes_per_pixel());
                assert!(mapped.bytes() == expected, "{format:?} with {scaling:?}");
            }
        }
    });
}
