// Interpolates between the squares of `reduce.wgsl`, once they are blurred.

struct Settings {
    squares_per_pixel: vec2f,
}

@group(0) @binding(0) var squares: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    // The border is a square wide, so all four lie inside.
    let position = (vec2f(at) + 0.5) * constants.settings.squares_per_pixel + 0.5;
    let corner = vec2i(position);
    let within = fract(position);
    let top = mix(textureLoad(squares, corner, 0), textureLoad(squares, corner + vec2i(1, 0), 0), within.x);
    let bottom = mix(textureLoad(squares, corner + vec2i(0, 1), 0), textureLoad(squares, corner + 1, 0), within.x);
    store(at, dithered(at, mix(top, bottom, within.y)));
}
