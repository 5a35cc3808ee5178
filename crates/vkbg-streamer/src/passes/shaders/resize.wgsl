// Each pixel is the mean of the solid angle that it covers, so no light is gained or lost.

struct Settings {
    // Source pixels to an output pixel.
    ratio: vec2f,
    // The narrowest box, in source pixels. At 1, enlarging is bilinear.
    least: f32,
    is_encoded: u32,
    // If not 0, the solid angle of a pixel at the equator: the output is then light times solid
    // angle, with the solid angle in alpha.
    pixel_area: f32,
}

@group(0) @binding(0) var map: texture_2d<f32>;

fn overlap(index: i32, low: f32, high: f32) -> f32 {
    return min(f32(index + 1), high) - max(f32(index), low);
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let settings = constants.settings;
    let size = size_of(map);
    let centre = (vec2f(at) + 0.5) * settings.ratio;
    let reach = 0.5 * max(settings.ratio, vec2f(settings.least));
    let low = centre - reach;
    let high = centre + reach;

    var sum = vec4f(0.0);
    var total = 0.0;
    for (var y = max(i32(floor(low.y)), 0); y < min(i32(ceil(high.y)), size.y); y++) {
        let down = overlap(y, low.y, high.y) * row_radius(y, size.y);
        for (var x = i32(floor(low.x)); x < i32(ceil(high.x)); x++) {
            let column = x + select(0, size.x, x < 0) - select(0, size.x, x >= size.x);
            var value = textureLoad(map, vec2i(column, y), 0);
            if settings.is_encoded != 0u {
                value = vec4f(srgb_decode(value.rgb), 1.0);
            }
            let weight = down * overlap(x, low.x, high.x);
            sum += weight * value;
            total += weight;
        }
    }
    var mean = sum / total;
    if settings.pixel_area != 0.0 {
        mean = vec4f(mean.rgb, 1.0) * settings.pixel_area * row_radius(at.y, output_size().y);
    }
    store(at, mean);
}
