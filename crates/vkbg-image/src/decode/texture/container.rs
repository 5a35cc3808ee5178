//! The headers of DDS and KTX2 files.
//!
//! Eight-bit texels are taken as sRGB-encoded whether or not their format says so, since most
//! tools write pictures under the plain name.

use ddsfile::{Dds, DxgiFormat as Dxgi, FourCC, PixelFormat, PixelFormatFlags};
use ktx2::{Format as Vulkan, LevelIndex, SupercompressionScheme};

use super::{Encoding, Texture};
use crate::{
    ErrorKind, Size,
    decode::{Channels, Input, Sample},
    error::Result,
    limits,
    orientation::Orientation,
};

const RGBA8: Encoding = Encoding::Plain(Channels::Rgba, Sample::U8);
const BGRA8: Encoding = Encoding::Reversed { bytes: 4, alpha: true };
const RGBA16: Encoding = Encoding::Plain(Channels::Rgba, Sample::U16);
const RGBA16F: Encoding = Encoding::Plain(Channels::Rgba, Sample::F16);
const RGBA32F: Encoding = Encoding::Plain(Channels::Rgba, Sample::F32);
const GRAY8: Encoding = Encoding::Plain(Channels::Gray, Sample::U8);

pub(in crate::decode) fn read_dds(input: &Input) -> Result<Texture> {
    const LONGEST_HEADER: usize = 148;
    let head = input.head(LONGEST_HEADER)?;
    let dds = Dds::read(&head[..]).map_err(ErrorKind::damaged)?;
    let size = Size::new(dds.get_width(), dds.get_height());
    limits::check_image(size)?;
    let encoding = match &dds.header10 {
        Some(header) => dxgi_encoding(header.dxgi_format)?,
        None => legacy_encoding(&dds.header.spf)
            .ok_or_else(|| ErrorKind::Unsupported("DDS in this pixel format".into()))?,
    };
    // A volume's slices lie between its levels.
    let stored = if dds.get_depth() > 1 { 1 } else { dds.get_num_mipmap_levels() };
    let mut end = (head.len() - dds.data.len()) as u64;
    let level = |level| {
        let start = end;
        end += encoding.level_bytes(size.mip(level));
        start..end
    };
    let levels = (0..stored.clamp(1, size.mip_count())).map(level).collect();
    Texture { size, encoding, levels, zstd: false, orientation: Orientation::default() }
        .checked(input)
}

fn dxgi_encoding(format: Dxgi) -> Result<Encoding> {
    Ok(match format {
        Dxgi::BC1_UNorm | Dxgi::BC1_UNorm_sRGB | Dxgi::BC1_Typeless => Encoding::Bc1,
        Dxgi::BC2_UNorm | Dxgi::BC2_UNorm_sRGB | Dxgi::BC2_Typeless => Encoding::Bc2,
        Dxgi::BC3_UNorm | Dxgi::BC3_UNorm_sRGB | Dxgi::BC3_Typeless => Encoding::Bc3,
        Dxgi::BC4_UNorm | Dxgi::BC4_Typeless => Encoding::Bc4,
        Dxgi::BC6H_UF16 | Dxgi::BC6H_Typeless => Encoding::Bc6 { signed: false },
        Dxgi::BC6H_SF16 => Encoding::Bc6 { signed: true },
        Dxgi::BC7_UNorm | Dxgi::BC7_UNorm_sRGB | Dxgi::BC7_Typeless => Encoding::Bc7,
        Dxgi::R8_UNorm => GRAY8,
        Dxgi::R8G8B8A8_UNorm | Dxgi::R8G8B8A8_UNorm_sRGB => RGBA8,
        Dxgi::B8G8R8A8_UNorm | Dxgi::B8G8R8A8_UNorm_sRGB => BGRA8,
        Dxgi::B8G8R8X8_UNorm | Dxgi::B8G8R8X8_UNorm_sRGB => {
            Encoding::Reversed { bytes: 4, alpha: false }
        }
        Dxgi::R16G16B16A16_UNorm => RGBA16,
        Dxgi::R16G16B16A16_Float => RGBA16F,
        Dxgi::R32G32B32A32_Float => RGBA32F,
        other => return Err(ErrorKind::Unsupported(format!("DDS in {other:?}"))),
    })
}

fn legacy_encoding(format: &PixelFormat) -> Option<Encoding> {
    let alpha = format.flags.contains(PixelFormatFlags::ALPHA_PIXELS);
    let grey = format.flags.contains(PixelFormatFlags::LUMINANCE);
    Some(
        match (format.fourcc.as_ref().map(|code| code.0), format.rgb_bit_count, format.r_bit_mask) {
            (Some(FourCC::DXT1), ..) => Encoding::Bc1,
            (Some(FourCC::DXT3), ..) => Encoding::Bc2,
            (Some(FourCC::DXT5), ..) => Encoding::Bc3,
            (Some(FourCC::ATI1 | FourCC::BC4_UNORM), ..) => Encoding::Bc4,
            (Some(FourCC::A16B16G16R16), ..) => RGBA16,
            (Some(FourCC::A16B16G16R16F), ..) => RGBA16F,
            (Some(FourCC::A32B32G32R32F), ..) => RGBA32F,
            (None, Some(32), Some(0xff)) if alpha => RGBA8,
            (None, Some(24), Some(0xff)) => Encoding::Plain(Channels::Rgb, Sample::U8),
            (None, Some(32), Some(0xff_0000)) => Encoding::Reversed { bytes: 4, alpha },
            (None, Some(24), Some(0xff_0000)) => Encoding::Reversed { bytes: 3, alpha: false },
            (None, Some(8), _) if grey => GRAY8,
            _ => return None,
        },
    )
}

pub(in crate::decode) fn read_ktx2(input: &Input) -> Result<Texture> {
    let header = ktx2::Header::from_bytes(&input.array(0)?).map_err(ErrorKind::damaged)?;
    let size = Size::new(header.pixel_width, header.pixel_height.max(1));
    limits::check_image(size)?;
    let basis = || ErrorKind::Unsupported("KTX2 with Basis Universal".into());
    let encoding = vulkan_encoding(header.format.ok_or_else(basis)?)?;
    let zstd = match header.supercompression_scheme {
        None => false,
        Some(SupercompressionScheme::Zstandard) => true,
        Some(other) => {
            return Err(ErrorKind::Unsupported(format!("KTX2 compressed with {other:?}")));
        }
    };
    let level = |level: u32| {
        let offset = ktx2::Header::LENGTH + level as usize * LevelIndex::LENGTH;
        let index = LevelIndex::from_bytes(&input.array(offset as u64)?);
        Ok(index.byte_offset..index.byte_offset.saturating_add(index.byte_length))
    };
    let levels =
        (0..header.level_count.clamp(1, size.mip_count())).map(level).collect::<Result<_>>()?;

    let start = u64::from(header.index.kvd_byte_offset);
    let pairs = input.read(start..start + u64::from(header.index.kvd_byte_length))?;
    // The directions in which texels run: right or left, then down or up.
    let tag =
        match ktx2::KeyValueDataIterator::new(&pairs).find(|(key, _)| *key == "KTXorientation") {
            Some((_, [b'l', b'u', ..])) => 3,
            Some((_, [b'l', ..])) => 2,
            Some((_, [_, b'u', ..])) => 4,
            _ => 1,
        };
    Texture { size, encoding, levels, zstd, orientation: Orientation::from_tag(tag) }.checked(input)
}

fn vulkan_encoding(format: Vulkan) -> Result<Encoding> {
    Ok(match format {
        Vulkan::BC1_RGB_UNORM_BLOCK
        | Vulkan::BC1_RGB_SRGB_BLOCK
        | Vulkan::BC1_RGBA_UNORM_BLOCK
        | Vulkan::BC1_RGBA_SRGB_BLOCK => Encoding::Bc1,
        Vulkan::BC2_UNORM_BLOCK | Vulkan::BC2_SRGB_BLOCK => Encoding::Bc2,
        Vulkan::BC3_UNORM_BLOCK | Vulkan::BC3_SRGB_BLOCK => Encoding::Bc3,
        Vulkan::BC4_UNORM_BLOCK => Encoding::Bc4,
        Vulkan::BC6H_UFLOAT_BLOCK => Encoding::Bc6 { signed: false },
        Vulkan::BC6H_SFLOAT_BLOCK => Encoding::Bc6 { signed: true },
        Vulkan::BC7_UNORM_BLOCK | Vulkan::BC7_SRGB_BLOCK => Encoding::Bc7,
        Vulkan::R8_UNORM | Vulkan::R8_SRGB => GRAY8,
        Vulkan::R8G8B8_UNORM | Vulkan::R8G8B8_SRGB => Encoding::Plain(Channels::Rgb, Sample::U8),
        Vulkan::R8G8B8A8_UNORM | Vulkan::R8G8B8A8_SRGB => RGBA8,
        Vulkan::B8G8R8A8_UNORM | Vulkan::B8G8R8A8_SRGB => BGRA8,
        Vulkan::R16G16B16A16_UNORM => RGBA16,
        Vulkan::R16G16B16_SFLOAT => Encoding::Plain(Channels::Rgb, Sample::F16),
        Vulkan::R16G16B16A16_SFLOAT => RGBA16F,
        Vulkan::R32G32B32_SFLOAT => Encoding::Plain(Channels::Rgb, Sample::F32),
        Vulkan::R32G32B32A32_SFLOAT => RGBA32F,
        other => return Err(ErrorKind::Unsupported(format!("KTX2 in {other:?}"))),
    })
}
