// Opaque pixels in half floats.

@group(0) @binding(2) var output: texture_storage_2d<rgba16float, write>;

fn store(at: vec2i, color: vec4f) {
    // A driver may truncate, which would darken every pass. So round to ten bits first.
    let bits = bitcast<vec3u>(clamp(color.rgb, vec3f(-65504.0), vec3f(65504.0)));
    textureStore(output, at, vec4f(bitcast<vec3f>((bits + 0x1000u) & vec3u(0xffffe000u)), 1.0));
}
