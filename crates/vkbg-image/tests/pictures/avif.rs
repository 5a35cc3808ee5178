//! AVIF's planes, alpha, grids and container properties.

use gamut_avif::AvifEncoder;
use gamut_core::{EncodeImage, ImageRef, Rgb16, Rgba8};
use gamut_isobmff::{
    CleanAperture, ColourInformation, ImageGrid, Item, ItemReference, Property, PropertyKind,
};

use crate::{support::*, writers::*};

fn edit(content: &[u8], change: impl FnOnce(&mut Item)) -> Vec<u8> {
    let mut file = gamut_isobmff::read(content).unwrap();
    change(&mut file.items[0]);
    gamut_isobmff::write(&file).unwrap()
}

fn with_properties(picture: &Picture, kinds: Vec<PropertyKind>) -> Vec<u8> {
    let properties = kinds.into_iter().map(|kind| Property { essential: true, kind });
    edit(&avif(picture), |item| item.properties.extend(properties))
}

#[test]
fn lossy_pictures_of_odd_sizes() {
    for picture in [Picture::waves(67, 45), Picture::waves(1, 1)] {
        decode(&avif_by(&AvifEncoder::lossy(98), &picture)).assert_like(&picture, 2.0);
    }
}

#[test]
fn alpha_is_a_second_picture() {
    let picture = Picture::waves(40, 30);
    let rgba = picture.with_alpha(51);
    let image = ImageRef::<Rgba8>::new(&rgba, dimensions(picture.size)).unwrap();
    decode(&AvifEncoder::lossless().encode_to_vec(image).unwrap())
        .assert_like(&picture.faint(), 0.01);
}

#[test]
fn turns_and_mirrors_apply_in_order() {
    use PropertyKind::{Mirror, Rotation};
    let picture = Picture::waves(24, 16);
    let cases = [
        (vec![Mirror(1)], 2),
        (vec![Rotation(2)], 3),
        (vec![Mirror(0)], 4),
        (vec![Rotation(1), Mirror(0)], 5),
        (vec![Rotation(3)], 6),
        (vec![Rotation(1), Mirror(1)], 7),
        (vec![Rotation(1)], 8),
    ];
    for (properties, tag) in cases {
        decode(&with_properties(&picture, properties)).assert_like(&picture.oriented(tag), 0.0);
    }
}

#[test]
fn the_clean_aperture_crops() {
    let picture = Picture::waves(40, 30);
    let aperture = CleanAperture {
        width_n: 20,
        width_d: 1,
        height_n: 10,
        height_d: 1,
        horiz_off_n: (-8i32).cast_unsigned(),
        horiz_off_d: 2,
        vert_off_n: 2,
        vert_off_d: 1,
    };
    let content = with_properties(&picture, vec![PropertyKind::CleanAperture(aperture)]);
    decode(&content).assert_like(&picture.crop(6, 12, 20, 10), 0.0);
}

#[test]
fn a_grid_is_put_together() {
    let picture = Picture::waves(128, 128);
    let tile = |index: u32| {
        gamut_isobmff::read(&avif(&picture.crop(index % 2 * 64, index / 2 * 64, 64, 64))).unwrap()
    };
    let mut file = tile(0);
    let grid = Item {
        item_type: *b"grid",
        payload: ImageGrid { rows: 2, columns: 2, output_width: 100, output_height: 90 }
            .to_bytes()
            .unwrap(),
        references: vec![ItemReference {
            reference_type: *b"dimg",
            to_item_ids: vec![10, 11, 12, 13],
        }],
        properties: vec![Property {
            essential: false,
            kind: PropertyKind::ImageSpatialExtents { width: 100, height: 90 },
        }],
        ..file.items.remove(0)
    };
    let tiles =
        (0..4).map(|index| Item { id: 10 + index, hidden: true, ..tile(index).items.remove(0) });
    file.items = [grid].into_iter().chain(tiles).collect();
    decode(&gamut_isobmff::write(&file).unwrap()).assert_like(&picture.crop(0, 0, 100, 90), 0.0);
}

#[test]
fn deep_pq_is_hdr() {
    // PQ's code for 1000 nits.
    let samples = [49_271; 8 * 8 * 3];
    let image = ImageRef::<Rgb16>::new(&samples, dimensions(vkbg_image::Size::new(8, 8))).unwrap();
    let content = edit(&AvifEncoder::lossless().encode_to_vec(image).unwrap(), |item| {
        for property in &mut item.properties {
            if let PropertyKind::Colour(ColourInformation::Nclx(nclx)) = &mut property.kind {
                (nclx.colour_primaries, nclx.transfer_characteristics) = (9, 16);
            }
        }
    });
    let [red, ..] = light(&prepare(&content, &with(native(), |fit| fit.format = None)).unwrap())[0];
    assert!((red - 1000.0 / 203.0).abs() < 0.05, "{red}");
}
