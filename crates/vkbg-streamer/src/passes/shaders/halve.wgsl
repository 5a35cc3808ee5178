// Moves the light of a grid onto one half as fine. The sum over the sphere stays the same.

alias Settings = u32;

@group(0) @binding(0) var finer: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    var sum = vec4f(0.0);
    for (var y = -3; y <= 4; y++) {
        let down = cubic(f32(y) * 0.5 - 0.25);
        for (var x = -3; x <= 4; x++) {
            sum += down * cubic(f32(x) * 0.5 - 0.25) * load_wrapped(finer, 2 * at + vec2i(x, y));
        }
    }
    store(at, sum);
}
