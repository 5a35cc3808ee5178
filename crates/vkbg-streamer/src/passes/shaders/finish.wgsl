// Brings a lobe's sums to the size of the map. Their alpha is the share of the lobe that they hold.

struct Settings {
    // Set if the lobe's core was too narrow for any grid, and is to be taken as a mirror.
    has_core: u32,
}

@group(0) @binding(0) var sums: texture_2d<f32>;
@group(0) @binding(1) var mirror: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let sum = sample_cubic(sums, at);
    var light: vec4f;
    if constants.settings.has_core != 0u {
        light = sum + (1.0 - sum.a) * textureLoad(mirror, at, 0);
    } else {
        light = sum / sum.a;
    }
    store(at, max(light, vec4f(0.0)));
}
