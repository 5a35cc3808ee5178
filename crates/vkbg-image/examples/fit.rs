//! Fits an image and saves it as a PNG, and says how long that took.
//!
//! `cargo run -p vkbg-image --example fit -- IN OUT.png 2560x1440 [MODE]`

use std::{error::Error, fs::File, io::BufWriter, time::Instant};

use vkbg_image::{Fit, Format, Loader, Mode, Source};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [input, output, size, mode @ ..] = &arguments[..] else {
        return Err("usage: fit IN|builtin OUT.png WIDTHxHEIGHT [MODE]".into());
    };
    let source = if input == "builtin" { Source::Builtin } else { Source::File(input.into()) };
    let mut fit = Fit::new(size.parse()?, mode.first().map_or(Ok(Mode::Cover), |m| m.parse())?);
    fit.format = Some(Format::Rgba8);

    let start = Instant::now();
    let prepared = Loader::new().prepare(&source, &fit).map_err(|error| error.to_string())?;
    println!("{input}: {:.1?}", start.elapsed());

    let size = prepared.size();
    let mut pixels = vec![0; size.pixels() as usize * 4];
    prepared.write(&mut pixels, size.width as usize * 4);
    let mut encoder =
        png::Encoder::new(BufWriter::new(File::create(output)?), size.width, size.height);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    Ok(encoder.write_header()?.write_image_data(&pixels)?)
}
