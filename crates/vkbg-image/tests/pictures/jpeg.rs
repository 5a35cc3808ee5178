//! JPEG's many codings, its reduced decodes, previews and very large files.

use std::{env, fs, process::Command};

use libjpeg_turbo_rs::{ColorSpace, Encoder, PixelFormat, Subsampling};
use vkbg_image::{Loader, Mode, Size};

use crate::{support::*, writers::jpeg_encoder};

/// What the codec's own entry point makes of a file.
fn reference(content: &[u8]) -> Picture {
    let image = libjpeg_turbo_rs::decompress_to(content, PixelFormat::Rgb).unwrap();
    let size = Size::new(image.width as u32, image.height as u32);
    Picture { size, pixels: image.data.as_chunks().0.to_vec() }
}

/// Waves with fine grain on them.
fn grainy(width: u32, height: u32) -> Picture {
    let waves = Picture::waves(width, height);
    let grain = |x: u32, y: u32| (crc32fast::hash(&(x << 16 | y).to_le_bytes()) % 17) as u8;
    Picture::new(width, height, |x, y| waves.at(x, y).map(|value| value + grain(x, y)))
}

#[test]
fn every_sampling_and_coding_matches_a_whole_decode() {
    use Subsampling::*;
    for picture in [grainy(83, 51), grainy(32, 32), grainy(1, 1), grainy(7, 17)] {
        for sampling in [S444, S422, S420, S440, S411, S441] {
            for (progressive, restarts) in [(false, 0), (false, 3), (true, 0), (true, 5)] {
                let encoder = jpeg_encoder(&picture).subsampling(sampling).progressive(progressive);
                let content = encoder.restart_blocks(restarts).encode().unwrap();
                decode(&content).assert_like(&reference(&content), 0.7);
            }
        }
    }
}

#[test]
fn rarer_codings_and_colours() {
    let picture = Picture::waves(50, 37);
    let base = || jpeg_encoder(&picture);
    for encoder in
        [base().arithmetic(true), base().lossless(true), base().colorspace(ColorSpace::Rgb)]
    {
        decode(&encoder.encode().unwrap()).assert_like(&picture, 1.0);
    }
    let greys: Vec<u8> = picture.pixels.iter().map(|pixel| pixel[0]).collect();
    let grey = Encoder::new(&greys, 50, 37, PixelFormat::Grayscale).quality(98).progressive(true);
    decode(&grey.encode().unwrap()).assert_like(&picture.map(|pixel| [pixel[0]; 3]), 1.0);
}

#[test]
fn cmyk_and_ycck() {
    // Inks are stored inverted: this is the picture under four fifths of black.
    let picture = Picture::waves(50, 37);
    let inks = picture.with_alpha(51);
    let cmyk = Encoder::new(&inks, 50, 37, PixelFormat::Cmyk).subsampling(Subsampling::S444);
    decode(&cmyk.quality(98).encode().unwrap()).assert_like(&picture.faint(), 1.0);

    // The same four planes, relabelled by the last byte of Adobe's marker. Luma of 55 with no
    // colour is 55 of each ink.
    let planes = [55, 128, 128, 51].repeat(64);
    let mut ycck = Encoder::new(&planes, 8, 8, PixelFormat::Cmyk).quality(100).encode().unwrap();
    let adobe = ycck.windows(5).position(|bytes| bytes == b"Adobe").unwrap();
    ycck[adobe + 11] = 2;
    assert_eq!(decode(&ycck).pixels, [[40; 3]; 64]);
}

#[test]
fn reduced_decodes_are_within_35_db_of_lanczos() {
    let picture = grainy(1203, 797);
    for (sampling, progressive) in [(Subsampling::S420, false), (Subsampling::S444, true)] {
        let content =
            jpeg_encoder(&picture).subsampling(sampling).progressive(progressive).encode().unwrap();
        let whole = reference(&content);
        for (width, height) in [(900, 600), (601, 398), (400, 250), (230, 150), (96, 64)] {
            let (ours, ideal) =
                (show(&content, &fit(width, height, Mode::Stretch)), whole.resized(width, height));
            let errors = ours
                .bytes()
                .iter()
                .zip(ideal.bytes())
                .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2));
            let psnr =
                10.0 * (255.0 * 255.0 * ours.bytes().len() as f64 / errors.sum::<f64>()).log10();
            assert!(psnr > 35.0, "{psnr} dB at {width}x{height} for {sampling:?}");
        }
    }
}

#[test]
fn a_preview_comes_from_early_scans_or_a_thumbnail() {
    let picture = Picture::quarters(2000, 1200);
    let fit = fit(1600, 1200, Mode::Contain);
    let preview = |content: &[u8]| Loader::new().preview(&File::new(content).source(), &fit);
    let with_thumbnail = |width, height| {
        let small = jpeg_encoder(&Picture::quarters(width, height)).encode().unwrap();
        let entry = |tag: u32, value: u32| [4 << 16 | tag, 1, value].map(u32::to_le_bytes).concat();
        let directory = [entry(0x201, 38), entry(0x202, small.len() as u32), vec![0; 4]].concat();
        let exif = [&b"II*\0\x08\0\0\0\x02\0"[..], &directory, &small].concat();
        jpeg_encoder(&picture).exif_data(&exif).encode().unwrap()
    };
    for content in
        [jpeg_encoder(&picture).progressive(true).encode().unwrap(), with_thumbnail(160, 96)]
    {
        Picture::of(&preview(&content).unwrap())
            .assert_like(&show(&content, &fit).resized(400, 300), 2.0);
    }
    assert!(preview(&jpeg_encoder(&picture).encode().unwrap()).is_none());
    assert!(preview(&with_thumbnail(160, 120)).is_none());
}

/// A baseline file of any height, red on the left and blue on the right, from one encoded strip.
fn enormous(width: u32, height: u16) -> Vec<u8> {
    let strip = Picture::new(width, 16, |x, _| if x < width / 2 { RED } else { BLUE });
    let file =
        jpeg_encoder(&strip).subsampling(Subsampling::S420).restart_rows(1).encode().unwrap();
    let marker = |code| file.windows(2).position(|bytes| bytes == [0xff, code]).unwrap();
    let (mut out, coded) =
        (file[..marker(0xda) + 14].to_vec(), &file[marker(0xda) + 14..file.len() - 2]);
    out[marker(0xc0) + 5..][..2].copy_from_slice(&height.to_be_bytes());
    for row in 0..height.div_ceil(16) {
        out.extend(coded);
        out.extend([0xff, 0xd0 + (row % 8) as u8]);
    }
    *out.last_mut().unwrap() = 0xd9;
    out
}

#[test]
fn a_gigapixel_file_takes_little_memory() {
    // The peak belongs to the whole process, so the test runs again in one of its own.
    if env::var_os("VKBG_TEST_ALONE").is_none() {
        let mut alone = Command::new(env::current_exe().unwrap());
        let output = alone.arg("a_gigapixel_file").env("VKBG_TEST_ALONE", "1").output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    let shown = show(&enormous(30_000, 29_500), &fit(1920, 1080, Mode::Cover));
    assert_color(shown.at(900, 1079), RED, 2);
    assert_color(shown.at(1000, 0), BLUE, 2);

    let status = fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let kilobytes: u64 = peak.trim_end_matches("kB").trim().parse().unwrap();
    assert!(kilobytes < 150_000, "{kilobytes} kB");
}

#[test]
fn a_panorama_is_reduced_to_what_a_gpu_can_hold() {
    let file = File::new(&enormous(28_000, 3800));
    let unscaled = Loader::new()
        .prepare_unscaled(&file.source(), &fit(1400, 800, Mode::Contain), 2048)
        .unwrap();
    assert_eq!(unscaled.picture.size(), Size::new(2048, 380));
    let placement = unscaled.placement.unwrap();
    assert_eq!((placement.source.width, placement.source.height), (2048.0, 380.0));
    assert_eq!((placement.destination.y, placement.destination.size), (305, Size::new(1400, 190)));
    assert_color(Picture::of(&unscaled.picture).at(2047, 379), BLUE, 2);
}
