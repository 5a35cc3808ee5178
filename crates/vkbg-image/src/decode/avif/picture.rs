//! One AV1 picture, read as rows of RGB.

use gamut_isobmff::NclxColr;
use rusty_av1d::{
    Decoder, PixelLayout, PlanarImageComponent as Plane, Rav1dError, Settings, pixel::YUVRange,
};

use crate::{ErrorKind, Size, error::Result, pixel::Floats, simd};

/// The matrix code that means planes of green, blue and red.
const IDENTITY: u16 = 0;
const UNSPECIFIED: u16 = 2;

pub(super) struct Picture {
    /// Copies of the planes with their strides, since the decoder's own cannot leave its thread.
    planes: Vec<(Vec<u8>, usize)>,
    layout: PixelLayout,
    bits: i32,
    height: usize,
    /// The ITU-T H.273 code for how the planes make RGB.
    matrix: u16,
    full_range: bool,
}

impl Picture {
    /// Decodes a picture that must cover `size`. The container's tags win over the stream's.
    pub fn decode(coded: &[u8], size: Size, nclx: Option<NclxColr>) -> Result<Self> {
        // The decoder would complain about this on stderr.
        if coded.is_empty() {
            return Err(ErrorKind::truncated());
        }
        let mut settings = Settings::new();
        // A panic on one of the decoder's own threads would leave this one waiting for ever.
        settings.set_n_threads(1);
        settings.set_max_frame_delay(1);
        settings.set_all_layers(false);
        settings.set_frame_size_limit(u32::try_from(4 * size.pixels() + 4096).unwrap_or(u32::MAX));
        let mut decoder = Decoder::with_settings(&settings)?;
        match decoder.send_data(coded.into(), None, None, None) {
            Ok(()) | Err(Rav1dError::TryAgain) => {}
            Err(error) => return Err(error.into()),
        }
        let planes = decoder.get_picture()?;
        if planes.width() < size.width || planes.height() < size.height {
            return Err(ErrorKind::damaged("a picture is smaller than its header says"));
        }
        let matrix = nclx.map(|nclx| nclx.matrix_coefficients).filter(|&code| code != UNSPECIFIED);
        let matrix = matrix.unwrap_or_else(|| planes.matrix_coefficients() as u16);
        let full_range =
            nclx.map_or(planes.color_range() == YUVRange::Full, |nclx| nclx.full_range);
        let (layout, height) = (planes.pixel_layout(), planes.height() as usize);
        let bits = planes.bits_per_component().map_or(8, |bits| bits.0 as i32);
        let present =
            &[Plane::Y, Plane::U, Plane::V][..if layout == PixelLayout::I400 { 1 } else { 3 }];
        let copy = |&plane| (planes.plane(plane).to_vec(), planes.stride(plane) as usize);
        Ok(Self {
            planes: present.iter().map(copy).collect(),
            layout,
            bits,
            height,
            matrix,
            full_range,
        })
    }

    /// Fills `out` from the start of row `y`, opaque.
    pub fn read_row(&self, y: usize, out: &mut [Floats]) {
        let unit = 2f32.powi(self.bits - 8);
        let (black, luma_range, chroma_range) = match self.full_range {
            true => (0.0, 256.0 * unit - 1.0, 256.0 * unit - 1.0),
            false => (16.0 * unit, 219.0 * unit, 224.0 * unit),
        };
        let luma = self.line(0, y, out.len());
        let level = |value: f32| ((value - black) / luma_range).clamp(0.0, 1.0);
        if self.layout == PixelLayout::I400 {
            return simd::map(&luma, out, |_, grey| [level(grey), level(grey), level(grey), 1.0]);
        }
        let [blue, red] = [1, 2].map(|plane| self.chroma(plane, y, out.len()));
        if self.matrix == IDENTITY {
            return simd::map(&luma, out, |x, green| {
                [level(red[x]), level(green), level(blue[x]), 1.0]
            });
        }
        let mix = mixing(self.matrix).map(|pair| pair.map(|factor| factor / chroma_range));
        simd::map(&luma, out, |x, luma| {
            let (luma, blue, red) =
                ((luma - black) / luma_range, blue[x] - 128.0 * unit, red[x] - 128.0 * unit);
            let channel = |[u, v]: [f32; 2]| (luma + u * blue + v * red).clamp(0.0, 1.0);
            [channel(mix[0]), channel(mix[1]), channel(mix[2]), 1.0]
        });
    }

    fn line(&self, plane: usize, y: usize, count: usize) -> Vec<f32> {
        let (bytes, stride) = &self.planes[plane];
        let bytes = &bytes[y * stride..];
        match self.bits > 8 {
            true => bytes.as_chunks().0[..count]
                .iter()
                .map(|&it| u16::from_ne_bytes(it).into())
                .collect(),
            false => bytes[..count].iter().map(|&it| it.into()).collect(),
        }
    }

    /// A colour plane at full resolution, interpolated.
    fn chroma(&self, plane: usize, y: usize, width: usize) -> Vec<f32> {
        // The sample that pixel `at` lies in, and the next nearest.
        let pair = |at: usize, count: usize| {
            (at / 2, (at + at % 2 * 2).saturating_sub(1).min(count - 1) / 2)
        };
        let blend = |near: f32, far: f32| 0.75 * near + 0.25 * far;
        let line = match self.layout {
            PixelLayout::I420 => {
                let (near, far) = pair(y, self.height);
                let [near, far] = [near, far].map(|y| self.line(plane, y, width.div_ceil(2)));
                near.into_iter().zip(far).map(|(near, far)| blend(near, far)).collect()
            }
            PixelLayout::I422 => self.line(plane, y, width.div_ceil(2)),
            _ => return self.line(plane, y, width),
        };
        (0..width).map(|x| pair(x, width)).map(|(near, far)| blend(line[near], line[far])).collect()
    }
}

/// How much of each colour plane is added to luma, for red, green and blue.
fn mixing(matrix: u16) -> [[f32; 2]; 3] {
    let (red, blue) = match matrix {
        1 => (0.2126, 0.0722),
        4 => (0.30, 0.11),
        7 => (0.212, 0.087),
        // YCgCo.
        8 => return [[-1.0, 1.0], [1.0, 0.0], [-1.0, -1.0]],
        9 | 10 => (0.2627, 0.0593),
        _ => (0.299, 0.114),
    };
    let (to_red, to_blue, green) = (2.0 * (1.0 - red), 2.0 * (1.0 - blue), 1.0 - red - blue);
    [[0.0, to_red], [-blue * to_blue / green, -red * to_red / green], [to_blue, 0.0]]
}

impl From<Rav1dError> for ErrorKind {
    fn from(error: Rav1dError) -> Self {
        match error {
            Rav1dError::TryAgain => Self::truncated(),
            _ => Self::damaged("its AV1 data is invalid"),
        }
    }
}
