// Counts a lattice of pixels into the table that `statistics.rs` describes, a column each.

struct Settings {
    step_x: i32,
    step_y: i32,
    is_linear: u32,
}

@group(0) @binding(0) var picture: texture_2d<f32>;

const LUMINANCE = vec3f(0.2126, 0.7152, 0.0722);
const HISTOGRAM_ROW = 4u;
const LIGHT_ROW = 5u;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let settings = constants.settings;
    let size = size_of(picture);
    let left = i32(id.x) * settings.step_x;
    let x = left + settings.step_x / 2;
    if x >= size.x {
        return;
    }
    var light = 0.0;
    for (var y = settings.step_y / 2; y < size.y; y += settings.step_y) {
        var color = textureLoad(picture, vec2i(x, y), 0).rgb;
        var luminance: f32;
        if settings.is_linear == 0u {
            luminance = dot(srgb_decode(color), LUMINANCE);
            light += luminance;
        } else {
            luminance = dot(color, LUMINANCE);
            color = srgb_encode(color);
            // A few pixels may hold most of the light, so the mean skips no column.
            for (var i = 0; i < settings.step_x; i++) {
                let beside = load_clamped(picture, vec2i(left + i, y)).rgb;
                light += dot(beside, LUMINANCE) / f32(settings.step_x);
            }
        }
        add(min(u32(srgb_encode(vec3f(luminance)).x * 16.0), 15u), HISTOGRAM_ROW, 1u);
        // An imported texture may hold NaN, which must not lead outside the table.
        let bytes = min(vec3u(color * 255.0 + 0.5), vec3u(255u));
        let cell = dot(bytes >> vec3u(5u), vec3u(64u, 8u, 1u));
        add(cell, 0u, 1u);
        add(cell, 1u, bytes.r);
        add(cell, 2u, bytes.g);
        add(cell, 3u, bytes.b);
    }
    add(id.x, LIGHT_ROW, bitcast<u32>(light));
}
