//! DDS and KTX2: decoded, and as stored blocks.

use vkbg_image::{BlockFormat, Blocks, Size};

use crate::{support::*, writers::*};

/// A block of pure red in each format, with its DXGI and Vulkan numbers.
fn red_blocks() -> [(BlockFormat, u32, u32, Vec<u8>); 3] {
    let bc1 = [0x00, 0xf8, 0, 0, 0, 0, 0, 0];
    // Mode 5, with both ends at full red and full alpha.
    let bc7: u128 = 1 << 5 | 0x3fff << 8 | 0xffff << 50;
    [
        (BlockFormat::Bc1, 71, 133, bc1.to_vec()),
        (BlockFormat::Bc3, 77, 137, [[255, 255, 0, 0, 0, 0, 0, 0], bc1].concat()),
        (BlockFormat::Bc7, 98, 145, bc7.to_le_bytes().to_vec()),
    ]
}

#[test]
fn blocks_are_decoded_or_handed_over_with_their_levels() {
    let size = Size::new(10, 6);
    for (format, dxgi, vulkan, block) in red_blocks() {
        assert_eq!(format.block_bytes(), block.len());
        let levels = [block.repeat(6), vec![7; 2 * block.len()], vec![9; block.len()]];
        let files = [
            dds(size, dxgi, &levels),
            ktx2(size, vulkan, false, &[], &levels),
            ktx2(size, vulkan, true, &[], &levels),
        ];
        for content in files {
            assert_eq!(decode(&content).pixels, [RED; 60]);
            let blocks = Blocks::read(&File::new(&content).path).unwrap().unwrap();
            assert_eq!((blocks.format(), blocks.size()), (format, size));
            assert_eq!(blocks.levels().collect::<Vec<_>>(), levels);
        }
    }
}

#[test]
fn blocks_land_in_their_places_under_the_old_dds_header() {
    let block = |color: u16| [color, 0, 0, 0].map(u16::to_le_bytes).concat();
    let mut content =
        dds(Size::new(8, 8), 0, &[[0xf800, 0x07e0, 0x001f, 0xffff].map(block).concat()]);
    content[84..88].copy_from_slice(b"DXT1");
    content.drain(128..148);
    decode(&content).assert_like(&Picture::quarters(8, 8), 0.0);
}

#[test]
fn other_pictures_have_no_blocks() {
    let picture = Picture::waves(4, 4);
    let upside_down = b"\x12\0\0\0KTXorientation\0ru\0\0\0";
    let (.., vulkan, block) = red_blocks().into_iter().next().unwrap();
    let flipped = ktx2(picture.size, vulkan, false, upside_down, &[block]);
    for content in [png(&picture), dds(picture.size, 28, &[picture.with_alpha(255)]), flipped] {
        assert!(Blocks::read(&File::new(&content).path).unwrap().is_none());
    }
    let plain = ktx2(picture.size, 37, false, upside_down, &[picture.with_alpha(255)]);
    decode(&plain).assert_like(&picture.oriented(4), 0.0);
}

#[test]
fn reversed_and_float_texels() {
    let one = Size::new(1, 1);
    assert_eq!(decode(&dds(one, 87, &[vec![1, 2, 3, 255]])).pixels, [[3, 2, 1]]);
    assert_eq!(decode(&dds(one, 88, &[vec![1, 2, 3, 0]])).pixels, [[3, 2, 1]]);
    let halves =
        [8.0, 0.5, 0.0, 1.0].map(|value| half::f16::from_f32(value).to_le_bytes()).concat();
    let prepared =
        prepare(&ktx2(one, 97, false, &[], &[halves]), &with(native(), |fit| fit.format = None));
    assert_eq!(light(&prepared.unwrap()), [[8.0, 0.5, 0.0, 1.0]]);
}

#[test]
fn bc6h_is_hdr() {
    // Mode 11, with both ends of red at their largest.
    let block: u128 = 3 | 0x3ff << 5 | 0x3ff << 35;
    let content = dds(Size::new(4, 4), 95, &[block.to_le_bytes().to_vec()]);
    let prepared = prepare(&content, &with(native(), |fit| fit.format = None)).unwrap();
    assert_eq!(light(&prepared), [[65_504.0, 0.0, 0.0, 1.0]; 16]);
}
