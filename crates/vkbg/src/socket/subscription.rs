//! Translates between the protocol's subscriptions and frames, and the core's.

use vkbg_image::{Fit, Mode, Size};
use vkbg_protocol::{self as wire, ErrorCode, Kind, Refusal, Subscribe};

use crate::config::Output;
use crate::daemon::{Offer, Spec, wire_path};
use crate::frames::{Product, Route};

const MAX_NAME_BYTES: usize = 512;
/// Far more than any driver lists for the formats that frames can have.
const MAX_CHOICES: usize = 1024;

/// The target that `request` describes, or why it cannot be one.
pub fn spec(request: Subscribe) -> Result<Spec, Refusal> {
    let invalid = |message: String| Refusal::new(ErrorCode::Invalid, message);
    let size = Size::new(request.width, request.height);
    if size.width == 0 || size.height == 0 {
        return Err(invalid(format!("the size {size} is empty")));
    }
    let mut fit = Fit::new(size, Mode::Cover);
    fit.blur = request.blur.unwrap_or(0.0);
    fit.check().map_err(|error| invalid(error.to_string()))?;

    let output =
        Output { name: request.output, description: request.description.unwrap_or_default() };
    if output.name.is_empty() || output.name.contains(char::is_control) {
        return Err(invalid(format!("{:?} is not an output's name", output.name)));
    }
    if output.name.len().max(output.description.len()) > MAX_NAME_BYTES {
        return Err(invalid(format!("a name or description can have {MAX_NAME_BYTES} bytes")));
    }
    if request.layout.is_some_and(|layout| layout.width == 0 || layout.height == 0) {
        return Err(invalid("the layout is empty".into()));
    }
    let device = request.device.as_deref().map(device_number).transpose().map_err(invalid)?;
    let product = product(request.kind, request.roughness).map_err(invalid)?;

    let layouts: usize = request.formats.iter().map(|format| format.modifiers.len().max(1)).sum();
    if request.memory.len() > 8 || layouts > MAX_CHOICES {
        let message = format!("list at most 8 kinds of memory and {MAX_CHOICES} modifiers");
        return Err(Refusal::new(ErrorCode::Limit, message));
    }
    let mut routes = Route::list(&request.memory, &request.formats);
    routes.retain(|route| route.format.is_linear() || !product.is_environment());
    if routes.is_empty() {
        let formats =
            if product.is_environment() { "AB4H, XB4H".into() } else { Route::format_names() };
        let message = format!("list \"dmabuf\" with a modifier, or \"shm\", and one of {formats}");
        return Err(Refusal::new(ErrorCode::UnsupportedFormat, message));
    }

    Ok(Spec {
        output,
        size,
        layout: request.layout,
        routes: routes.into(),
        fallback: None,
        device,
        fence: request.fence,
        product,
        blur: request.blur,
        preview: request.preview,
    })
}

fn device_number(text: &str) -> Result<u64, String> {
    let number = |part: &str| part.parse::<u32>().ok().map(u64::from);
    let parts = text.split_once(':').and_then(|(major, minor)| number(major).zip(number(minor)));
    let (major, minor) = parts
        .ok_or_else(|| format!("device {text:?} is not \"major:minor\", such as \"226:128\""))?;
    Ok(nix::sys::stat::makedev(major, minor))
}

fn product(kind: Kind, roughness: Option<f32>) -> Result<Product, String> {
    match (kind, roughness) {
        (Kind::Irradiance, _) => Ok(Product::Irradiance),
        (Kind::Specular, Some(roughness @ 0.0..=1.0)) => Ok(Product::Specular { roughness }),
        (Kind::Specular, _) => Err("\"specular\" needs a \"roughness\" from 0 to 1".into()),
        _ => Ok(Product::Picture),
    }
}

/// The message that carries `offer` to subscription `id`.
pub fn frame_message(id: u64, offer: &Offer, fence: bool) -> wire::Frame {
    let (mut message, frame) = (wire::Frame::default(), &offer.frame);
    (message.id, message.sequence) = (id, offer.sequence);
    message.path = wire_path(&offer.source);
    message.memory = frame.route.memory;
    (message.width, message.height) = (frame.size.width, frame.size.height);
    (message.fourcc, message.modifier) = (frame.route.fourcc, frame.route.modifier);
    message.planes = frame.planes.iter().map(|p| wire::Plane::new(p.offset, p.stride)).collect();
    message.fence = fence;
    message.transfer = if frame.route.format.is_linear() { "linear" } else { "srgb" }.into();
    message.primaries = "srgb".into();
    message.preview = offer.preview;
    message.transition = offer
        .transition
        .map(|(blend, time)| wire::Transition::new(blend.to_string(), time.as_millis() as u64));
    message
}
