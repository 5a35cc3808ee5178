// Packs the 32-bit formats by hand, since few of them need be storable. A copy then retypes them.

@group(0) @binding(2) var output: texture_storage_2d<r32uint, write>;

fn store(at: vec2i, color: vec4f) {
    let bits = constants.bits;
    let ordered = select(color.rgb, color.bgr, constants.blue_first != 0u);
    let steps = vec3u(saturate(ordered) * f32((1u << bits) - 1u) + 0.5);
    let opaque = 0xffffffffu << (3u * bits);
    textureStore(output, at, vec4u(steps.x | (steps.y << bits) | (steps.z << (2u * bits)) | opaque));
}
