// The mean of each square of pixels. The outermost squares lie outside the picture and hold its
// very edge, so that clamping to them is clamping to the picture.

struct Settings {
    side: i32,
}

@group(0) @binding(0) var picture: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let side = constants.settings.side;
    var sum = vec4f(0.0);
    for (var y = 0; y < side; y++) {
        for (var x = 0; x < side; x++) {
            sum += load_clamped(picture, (at - 1) * side + vec2i(x, y));
        }
    }
    store(at, sum / f32(side * side));
}
