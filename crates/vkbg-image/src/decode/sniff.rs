//! Recognises a file format by its first bytes.

use std::io::Read;

use crate::{ErrorKind, error::Result};

/// How much of a file is looked at. An SVG's root may come after a long licence.
pub(super) const BYTES: usize = 16 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Jpeg,
    Png,
    WebP,
    Avif,
    JpegXl,
    Tiff,
    Bmp,
    Qoi,
    Gif,
    Svg,
    Radiance,
    Exr,
    Dds,
    Ktx2,
}

pub(super) const GZIP: &[u8] = b"\x1f\x8b";

/// An offset, the bytes there, and the format or the name of one that cannot be opened. The first
/// match wins.
const SIGNATURES: &[(usize, &[u8], Result<Kind, &str>)] = &[
    (0, b"\xff\xd8\xff", Ok(Kind::Jpeg)),
    (0, b"\x89PNG", Ok(Kind::Png)),
    (8, b"WEBPVP8", Ok(Kind::WebP)),
    (0, b"\xff\x0a", Ok(Kind::JpegXl)),
    (0, b"\0\0\0\x0cJXL ", Ok(Kind::JpegXl)),
    (0, b"II*\0\x10\0\0\0CR", Err("Canon raw")),
    (0, b"II*\0", Ok(Kind::Tiff)),
    (0, b"MM\0*", Ok(Kind::Tiff)),
    (0, b"II+\0", Ok(Kind::Tiff)),
    (0, b"MM\0+", Ok(Kind::Tiff)),
    (0, b"qoif", Ok(Kind::Qoi)),
    (0, b"GIF87a", Ok(Kind::Gif)),
    (0, b"GIF89a", Ok(Kind::Gif)),
    (0, b"#?RADIANCE", Ok(Kind::Radiance)),
    (0, b"#?RGBE", Ok(Kind::Radiance)),
    (0, b"v/1\x01", Ok(Kind::Exr)),
    (0, b"DDS |", Ok(Kind::Dds)),
    (0, b"\xabKTX 20\xbb", Ok(Kind::Ktx2)),
    (0, b"\xabKTX 11\xbb", Err("KTX 1")),
    (0, b"\0\0\0\x0cjP  ", Err("JPEG 2000")),
    (0, b"\xff\x4f\xff\x51", Err("JPEG 2000")),
    (0, b"II\xbc", Err("JPEG XR")),
    (0, b"8BPS", Err("Photoshop's PSD")),
    (0, b"gimp xcf", Err("GIMP's XCF")),
    (0, b"FUJIFILMCCD", Err("Fujifilm raw")),
    (0, b"IIRO", Err("Olympus raw")),
    (0, b"IIU\0", Err("Panasonic raw")),
    (0, b"farbfeld", Err("farbfeld")),
    (0, b"/* XPM */", Err("XPM")),
    (0, b"icns", Err("ICNS")),
];

pub(super) fn sniff(head: &[u8]) -> Result<Kind> {
    let has = |offset: usize, bytes| head.get(offset..).is_some_and(|rest| rest.starts_with(bytes));
    let listed = SIGNATURES.iter().find(|(offset, bytes, _)| has(*offset, bytes));
    let found = listed.map(|(.., found)| *found).or_else(|| match head {
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => by_brand(head),
        // Two letters are too little to go on, so the size of the second header must fit too.
        [b'B', b'M', _, _, _, _, _, _, _, _, _, _, _, _, 12..=124, 0, 0, 0, ..] => {
            Some(Ok(Kind::Bmp))
        }
        [0, 0, 1, 0, 1..=255, 0, ..] => Some(Err("ICO")),
        [b'P', b'1'..=b'7' | b'F' | b'f', b'\n' | b'\r', ..] => Some(Err("Netpbm")),
        _ if head.starts_with(GZIP) => is_svg(&gunzip(head)).then_some(Ok(Kind::Svg)),
        _ => is_svg(head).then_some(Ok(Kind::Svg)),
    });
    found.ok_or(ErrorKind::NotAnImage)?.map_err(|name| ErrorKind::Unsupported(name.into()))
}

/// AVIF, HEIC and video share a container, and tell themselves apart by a list of brands.
fn by_brand(head: &[u8]) -> Option<Result<Kind, &'static str>> {
    let length = u32::from_be_bytes(*head.first_chunk()?) as usize;
    let brands = head.get(8..length.min(head.len()))?.as_chunks::<4>().0;
    let any = |wanted: &[&[u8; 4]]| brands.iter().any(|brand| wanted.contains(&brand));
    if any(&[b"avif", b"avis"]) {
        Some(Ok(Kind::Avif))
    } else if any(&[b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1"]) {
        Some(Err("HEIC (HEIF)"))
    } else {
        any(&[b"crx "]).then_some(Err("Canon raw"))
    }
}

/// As much as the start of a gzip stream gives.
fn gunzip(head: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    // It is cut off, so an error is expected.
    flate2::read::GzDecoder::new(head).take(BYTES as u64).read_to_end(&mut text).ok();
    text
}

/// Whether the root element is `svg`. A web page with a drawing in it does not count.
fn is_svg(head: &[u8]) -> bool {
    let text = String::from_utf8_lossy(head);
    let mut rest = text.trim_start_matches('\u{feff}').trim_start();
    while rest.starts_with("<?") || rest.starts_with("<!") {
        let subset = rest.find(['[', '>']).is_some_and(|at| rest[at..].starts_with('['));
        let ends: &[&str] = match rest.starts_with("<!--") {
            true => &["-->"],
            false if subset => &["]", ">"],
            false => &[">"],
        };
        for end in ends {
            rest = rest.split_once(end).map_or("", |(_, after)| after.trim_start());
        }
    }
    let name = rest.split(|c: char| c.is_whitespace() || c == '>' || c == '/').next().unwrap_or("");
    name == "<svg" || (name.starts_with('<') && name.ends_with(":svg"))
}
