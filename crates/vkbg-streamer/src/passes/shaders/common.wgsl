// What every shader has. Each also declares its `Settings`, and reads bindings 0 and 1.
// A workgroup is 64 pixels of one row, so a strip can be any run of rows.

struct Constants {
    first_row: u32,
    // How `store/words.wgsl` packs a pixel.
    blue_first: u32,
    bits: u32,
    @align(16) settings: Settings,
}

var<immediate> constants: Constants;

// The pixel that this invocation writes. It may be past the right edge.
fn pixel(id: vec3u) -> vec2i {
    return vec2i(vec2u(id.x, id.y + constants.first_row));
}

fn output_size() -> vec2i {
    return vec2i(textureDimensions(output));
}

fn size_of(image: texture_2d<f32>) -> vec2i {
    return vec2i(textureDimensions(image));
}

fn load_clamped(image: texture_2d<f32>, at: vec2i) -> vec4f {
    return textureLoad(image, clamp(at, vec2i(0), size_of(image) - 1), 0);
}

// Adds less than half a step of noise, which hides bands and leaves flat colours as they are.
fn dithered(at: vec2i, color: vec4f) -> vec4f {
    if constants.bits == 0u {
        return color;
    }
    let noise = u32(at.x) * 0xc13fa9a9u + u32(at.y) * 0x91e10da5u;
    let offset = 0.85 * (f32(noise >> 16u) / 65536.0 - 0.5);
    return color + offset / f32((1u << constants.bits) - 1u);
}

fn srgb_decode(encoded: vec3f) -> vec3f {
    return select(pow((encoded + 0.055) / 1.055, vec3f(2.4)), encoded / 12.92, encoded <= vec3f(0.04045));
}

fn srgb_encode(light: vec3f) -> vec3f {
    let shown = saturate(light);
    return select(1.055 * pow(shown, vec3f(1.0 / 2.4)) - 0.055, shown * 12.92, shown <= vec3f(0.0031308));
}
