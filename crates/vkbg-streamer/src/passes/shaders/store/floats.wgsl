// Four full floats, for sums that span many orders of magnitude.

@group(0) @binding(2) var output: texture_storage_2d<rgba32float, write>;

fn store(at: vec2i, value: vec4f) {
    textureStore(output, at, value);
}
