//! AVIF: the primary item, which is one AV1 picture or a grid of them, with its alpha.

mod picture;

use gamut_isobmff::{
    CleanAperture, ColourInformation, ImageGrid, IsoBmffImage, Item, NclxColr, PropertyKind,
};

use super::{Channels, Decode, Header, Input, Layout, Sample, Sink};
use crate::{
    ErrorKind, Size,
    color::Space,
    error::Result,
    guard, limits,
    orientation::Orientation,
    pixel::{Bytes, Floats, Pixel},
    simd,
};
use picture::Picture;

const ALPHA: &str = "urn:mpeg:mpegB:cicp:systems:auxiliary:alpha";

pub(super) fn open(input: Input) -> Result<(Header, Decode)> {
    let file = gamut_isobmff::read(&input.read_all()?).map_err(ErrorKind::damaged)?;
    let primary = item(&file, file.primary_item_id)?;
    let color = Mosaic::new(&file, primary)?;
    let alpha = file.items.iter().find(|item| is_alpha_of(item, primary));
    let alpha = alpha.map(|item| Mosaic::new(&file, item)).transpose()?;

    let mut header = Header::new(color.size, if color.is_deep { Sample::U16 } else { Sample::U8 });
    let mut corner = (0, 0);
    for property in &primary.properties {
        match &property.kind {
            PropertyKind::CleanAperture(aperture) => {
                (corner, header.size) = crop(aperture, color.size).unwrap_or((corner, header.size));
            }
            // Quarter turns anticlockwise.
            PropertyKind::Rotation(turns) => {
                let turn = Orientation::from_tag([1, 8, 3, 6][usize::from(turns % 4)]);
                header.orientation = header.orientation.then(turn);
            }
            PropertyKind::Mirror(axis) => {
                let mirror = Orientation::from_tag(if *axis == 0 { 4 } else { 2 });
                header.orientation = header.orientation.then(mirror);
            }
            _ => {}
        }
    }
    let code = |value: u16| u8::try_from(value).unwrap_or(2);
    let tagged = color
        .nclx
        .map(|it| Space::from_cicp(code(it.colour_primaries), code(it.transfer_characteristics)));
    header.space = color.icc.as_deref().map(Space::from_icc).or(tagged).unwrap_or_default();

    let mut layout = Layout::new(
        header.size,
        Channels::Rgba,
        if color.is_deep { Sample::F32 } else { Sample::U8 },
    );
    layout.premultiplied = references(primary, b"prem").next().is_some();
    Ok((header, Box::new(move |sink| decode(color, alpha, corner, layout, sink))))
}

fn decode(
    mut color: Mosaic,
    mut alpha: Option<Mosaic>,
    (left, top): (usize, usize),
    layout: Layout,
    sink: Sink<'_>,
) -> Result<()> {
    let mut row = vec![[0.0; 4]; color.size.width as usize];
    let mut opacity = vec![[1.0; 4]; row.len()];
    sink.stream(layout, |rows| {
        for y in rows.wanted() {
            color.read_row(top + y, &mut row)?;
            if let Some(alpha) = &mut alpha {
                alpha.read_row(top + y, &mut opacity)?;
                row.iter_mut().zip(&opacity).for_each(|(pixel, grey)| pixel[3] = grey[1]);
            }
            let (row, Some(out)) = (&row[left..], rows.row(y)) else { continue };
            match layout.sample {
                Sample::U8 => {
                    simd::map(row, out.as_chunks_mut().0, |_, it| Bytes::from_floats(it, 0.5))
                }
                _ => out.copy_from_slice(&bytemuck::cast_slice(row)[..out.len()]),
            }
        }
        Ok(())
    })
}

/// An image item as tiles, of which one row is decoded at a time. A plain item is a single tile.
struct Mosaic {
    size: Size,
    tile: Size,
    columns: usize,
    coded: Vec<Vec<u8>>,
    is_deep: bool,
    nclx: Option<NclxColr>,
    icc: Option<Vec<u8>>,
    /// The number of the row of tiles that is decoded, and its pictures.
    decoded: Option<(usize, Vec<Picture>)>,
}

impl Mosaic {
    fn new(file: &IsoBmffImage, whole: &Item) -> Result<Self> {
        let (tiles, columns) = match &whole.item_type {
            b"av01" => (vec![whole], 1),
            b"grid" => {
                let grid = ImageGrid::parse(&whole.payload).map_err(ErrorKind::damaged)?;
                let tiles = references(whole, b"dimg").map(|id| item(file, id));
                (tiles.collect::<Result<_>>()?, grid.columns.into())
            }
            other => {
                let kind = String::from_utf8_lossy(other);
                return Err(ErrorKind::Unsupported(format!("AVIF with a {kind:?} image")));
            }
        };
        let first = *tiles.first().ok_or_else(|| ErrorKind::damaged("a grid has no tiles"))?;
        let (size, tile) = (extent(whole)?, extent(first)?);
        limits::check_image(size)?;
        limits::check_image(tile)?;
        // The decoder keeps several planes of up to 16 bits.
        limits::check_decoded(
            Size::new(tile.width.saturating_mul(columns as u32), tile.height),
            8,
        )?;
        let rows = size.height.div_ceil(tile.height) as usize;
        if size.width.div_ceil(tile.width) as usize > columns || rows * columns > tiles.len() {
            return Err(ErrorKind::damaged("a grid has too few tiles"));
        }

        let coded = tiles.iter().map(|tile| tile.payload.clone()).collect();
        let mut mosaic = Self {
            size,
            tile,
            columns,
            coded,
            is_deep: false,
            nclx: None,
            icc: None,
            decoded: None,
        };
        for property in first.properties.iter().chain(&whole.properties) {
            match &property.kind {
                PropertyKind::Colour(ColourInformation::Nclx(nclx)) => mosaic.nclx = Some(*nclx),
                PropertyKind::Colour(
                    ColourInformation::RestrictedIcc(icc) | ColourInformation::UnrestrictedIcc(icc),
                ) => mosaic.icc = Some(icc.clone()),
                // The `high_bitdepth` flag of `av1C`.
                PropertyKind::CodecConfiguration { data, .. } => {
                    mosaic.is_deep = data.get(2).is_some_and(|flags| flags & 0x40 != 0);
                }
                _ => {}
            }
        }
        Ok(mosaic)
    }

    fn read_row(&mut self, y: usize, out: &mut [Floats]) -> Result<()> {
        let height = self.tile.height as usize;
        let pictures = match self.decoded.take().filter(|(row, _)| *row == y / height) {
            Some((_, pictures)) => pictures,
            None => {
                let coded = self
                    .coded
                    .chunks(self.columns)
                    .nth(y / height)
                    .ok_or_else(ErrorKind::truncated)?;
                let decode = |coded: &Vec<u8>| Picture::decode(coded, self.tile, self.nclx);
                guard::map(coded, decode).into_iter().collect::<Result<_>>()?
            }
        };
        for (picture, out) in pictures.iter().zip(out.chunks_mut(self.tile.width as usize)) {
            picture.read_row(y % height, out);
        }
        self.decoded = Some((y / height, pictures));
        Ok(())
    }
}

fn item(file: &IsoBmffImage, id: u32) -> Result<&Item> {
    file.items
        .iter()
        .find(|item| item.id == id)
        .ok_or_else(|| ErrorKind::damaged("an item is missing"))
}

fn references(item: &Item, kind: &'static [u8; 4]) -> impl Iterator<Item = u32> {
    let matching = item.references.iter().filter(move |it| it.reference_type == *kind);
    matching.flat_map(|it| it.to_item_ids.iter().copied())
}

fn is_alpha_of(item: &Item, image: &Item) -> bool {
    let is_alpha = |kind: &_| matches!(kind, PropertyKind::AuxiliaryType { aux_type, .. } if aux_type == ALPHA);
    references(item, b"auxl").any(|id| id == image.id)
        && item.properties.iter().any(|it| is_alpha(&it.kind))
}

fn extent(item: &Item) -> Result<Size> {
    let size = item.properties.iter().find_map(|property| match property.kind {
        PropertyKind::ImageSpatialExtents { width, height } => Some(Size::new(width, height)),
        _ => None,
    });
    size.ok_or_else(|| ErrorKind::damaged("an image has no size"))
}

/// The top left and size of a clean aperture, unless it is outside the image.
fn crop(aperture: &CleanAperture, image: Size) -> Option<((usize, usize), Size)> {
    // The offset is signed, and is from centre to centre.
    let axis = |whole: u32, length: (u32, u32), offset: (u32, u32)| {
        let length =
            length.0.checked_div(length.1).filter(|length| (1..=whole).contains(length))?;
        let start =
            f64::from(whole - length) / 2.0 + f64::from(offset.0 as i32) / f64::from(offset.1);
        (0.0..=f64::from(whole - length)).contains(&start).then_some((start as usize, length))
    };
    let it = aperture;
    let (left, width) =
        axis(image.width, (it.width_n, it.width_d), (it.horiz_off_n, it.horiz_off_d))?;
    let (top, height) =
        axis(image.height, (it.height_n, it.height_d), (it.vert_off_n, it.vert_off_d))?;
    Some(((left, top), Size::new(width, height)))
}
