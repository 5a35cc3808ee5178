//! WebP, through libwebp, cropped to the part that is needed.
//!
//! libwebp decodes one still picture. The profile, the orientation and an animation's first frame
//! are found by walking the file's chunks here.

use std::ops::Range;

use libwebp_sys::{VP8StatusCode, WEBP_CSP_MODE, WebPDecode, WebPDecoderConfig, WebPRGBABuffer};

use super::{Channels, Decode, Header, Input, Layout, Sample, Sink, exif_orientation};
use crate::{ErrorKind, Region, Size, buffer::Buffer, color::Space, error::Result, guard, limits};

/// What the chunks say.
struct Contents {
    header: Header,
    has_alpha: bool,
    /// The bytes to give libwebp.
    picture: Range<u64>,
    /// For an animation, where the first frame is on the canvas, and its size.
    frame: Option<((usize, usize), Size)>,
}

pub(super) fn open(input: Input) -> Result<(Header, Decode)> {
    let Contents { header, has_alpha, picture, frame } = read_chunks(&input)?;
    let channels = if has_alpha || frame.is_some() { Channels::Rgba } else { Channels::Rgb };
    let whole = Layout::new(header.size, channels, Sample::U8);
    limits::check_decoded(whole.size, whole.pixel_bytes())?;
    let decode = move |sink: Sink<'_>| {
        let layout = if frame.is_some() { whole } else { cropped(whole, sink.need.part) };
        let mut pixels = Buffer::new(layout.image_bytes())?;
        let ((x, y), size) = frame.unwrap_or(((0, 0), layout.size));
        let start = y * layout.row_bytes() + x * layout.pixel_bytes();
        let out =
            pixels.get_mut(start..).ok_or_else(|| ErrorKind::damaged("a frame is misplaced"))?;
        let data = input.read(picture)?;
        decode_into(&data, &Layout { size, ..layout }, out, layout.row_bytes())?;
        drop(data);
        sink.whole(layout, &pixels)
    };
    Ok((header, Box::new(decode)))
}

/// libwebp crops only from even coordinates.
fn cropped(whole: Layout, part: Region) -> Layout {
    let origin = (part.x as u32 & !1, part.y as u32 & !1);
    let (right, bottom) = ((part.x + part.width) as u32, (part.y + part.height) as u32);
    Layout { size: Size::new(right - origin.0, bottom - origin.1), origin, ..whole }
}

fn read_chunks(input: &Input) -> Result<Contents> {
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
    let size = |bytes: &[u8]| Size::new(number(&bytes[..3]) + 1, number(&bytes[3..6]) + 1);
    let end = 8 + u64::from(number(&input.array::<4>(4)?));
    // A cropped decode would not notice.
    if end > input.len() {
        return Err(ErrorKind::truncated());
    }
    // The smallest lossless file ends inside these.
    let mut head = input.head(30)?;
    head.resize(30, 0);
    let (name, first) = (&head[12..16], &head[20..]);
    let (canvas, has_alpha, extended) = match name {
        b"VP8X" => (size(&first[4..]), first[0] & 0x10 != 0, true),
        b"VP8L" => {
            let bits = number(&first[1..5]);
            (Size::new((bits & 0x3fff) + 1, (bits >> 14 & 0x3fff) + 1), bits >> 28 & 1 != 0, false)
        }
        _ => (Size::new(number(&first[6..8]) & 0x3fff, number(&first[8..]) & 0x3fff), false, false),
    };
    let header = Header::new(canvas, Sample::U8);
    let mut contents = Contents { header, has_alpha, picture: 0..end, frame: None };

    let mut offset = 12;
    while extended && offset + 8 <= end {
        let chunk: [u8; 8] = input.array(offset)?;
        let body = offset + 8..offset + 8 + u64::from(number(&chunk[4..]));
        offset = body.end.next_multiple_of(2);
        match &chunk[..4] {
            b"ICCP" => contents.header.space = Space::from_icc(&input.read(body)?),
            b"EXIF" => contents.header.orientation = exif_orientation(&input.read(body)?),
            b"ANMF" if contents.frame.is_none() => {
                let place: [u8; 12] = input.array(body.start)?;
                let corner = (2 * number(&place[..3]) as usize, 2 * number(&place[3..6]) as usize);
                contents.frame = Some((corner, size(&place[6..])));
                contents.picture = body.start + 16..body.end;
            }
            _ => {}
        }
    }
    Ok(contents)
}

fn decode_into(data: &[u8], layout: &Layout, out: &mut [u8], stride: usize) -> Result<()> {
    let mut config =
        WebPDecoderConfig::new().map_err(|()| ErrorKind::damaged("libwebp cannot start"))?;
    let options = &mut config.options;
    options.use_threads = (guard::threads() > 1).into();
    options.use_cropping = 1;
    (options.crop_left, options.crop_top) = (layout.origin.0 as i32, layout.origin.1 as i32);
    (options.crop_width, options.crop_height) =
        (layout.size.width as i32, layout.size.height as i32);
    config.output.colorspace = match layout.channels {
        Channels::Rgba => WEBP_CSP_MODE::MODE_RGBA,
        _ => WEBP_CSP_MODE::MODE_RGB,
    };
    config.output.is_external_memory = 1;
    config.output.u.RGBA =
        WebPRGBABuffer { rgba: out.as_mut_ptr(), stride: stride as i32, size: out.len() };
    // SAFETY: both pointers come with the lengths of their slices, which outlive the call.
    // libwebp checks the output's stride and length against the picture before it writes.
    match unsafe { WebPDecode(data.as_ptr(), data.len(), &mut config) } {
        VP8StatusCode::VP8_STATUS_OK => Ok(()),
        VP8StatusCode::VP8_STATUS_NOT_ENOUGH_DATA => Err(ErrorKind::truncated()),
        VP8StatusCode::VP8_STATUS_OUT_OF_MEMORY => Err(ErrorKind::OutOfMemory(out.len())),
        _ => Err(ErrorKind::damaged("its compressed data is invalid")),
    }
}
