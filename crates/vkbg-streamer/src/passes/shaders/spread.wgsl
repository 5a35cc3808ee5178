// Spreads light along each row, so that one column in every `column_stride`, starting anywhere,
// holds all of it.

alias Settings = u32;

@group(0) @binding(0) var light: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    let size = output_size();
    if at.x >= size.x {
        return;
    }
    let stride = column_stride(at.y, size.y);
    var sum = vec4f(0.0);
    for (var x = 1 - 2 * stride; x < 2 * stride; x++) {
        sum += cubic(f32(x) / f32(stride)) * textureLoad(light, vec2i((at.x + x) & (size.x - 1), at.y), 0);
    }
    store(at, sum);
}
