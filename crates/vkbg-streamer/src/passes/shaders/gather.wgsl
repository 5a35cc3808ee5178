// Sums one band of a lobe over every cell in its reach, and adds what coarser grids have summed.
// `environment/lobe.rs` explains the bands. A "versine" is 1 minus the cosine of an angle.

struct Settings {
    // The lobe is `scale * cosine / q^2`, where `q = base + slope * versine`.
    base: f32,
    slope: f32,
    scale: f32,
    // The band is the lobe flattened inside the first `q`, less the lobe flattened inside the second.
    inner: f32,
    outer: f32,
    // Where it ends, as a versine and in rows.
    reach: f32,
    rows: i32,
    has_coarser: u32,
}

@group(0) @binding(0) var light: texture_2d<f32>;
@group(0) @binding(1) var coarser: texture_2d<f32>;

// 1/q^2, continued inside `edge` by its Taylor series there.
fn flattened(q: f32, edge: f32) -> f32 {
    let inverse = 1.0 / max(q, edge);
    let depth = 1.0 - q * inverse;
    return (1.0 + depth * (2.0 + depth * (3.0 + depth * 4.0))) * inverse * inverse;
}

fn band(versine: f32) -> f32 {
    let settings = constants.settings;
    let q = settings.base + settings.slope * versine;
    return max(1.0 - versine, 0.0) * (flattened(q, settings.inner) - flattened(q, settings.outer));
}

fn gather_row(at: vec2i, row: i32) -> vec4f {
    let size = output_size();
    let cell = PI / f32(size.y);
    // By the haversine formula, a versine is `along + across * sin(longitude / 2)^2`.
    let rise = sine(0.5 * cell * f32(row - at.y));
    let along = 2.0 * rise * rise;
    let across = 2.0 * row_radius(at.y, size.y) * row_radius(row, size.y);
    let room = max(constants.settings.reach - along, 0.0);

    let wrap = size.x - 1;
    var sum = band(along) * textureLoad(light, vec2i(at.x, row), 0);
    if room > across {
        sum += band(along + across) * textureLoad(light, vec2i((at.x + size.x / 2) & wrap, row), 0);
    }
    let stride = column_stride(row, size.y);
    let end = min(i32(2.0 * asin(sqrt(min(room / across, 1.0))) / cell), size.x / 2 - 1);
    let angle = 0.5 * cell * f32(stride);
    let turn = vec2f(sine(0.5 * PI - angle), sine(angle));
    var heading = turn;
    for (var x = stride; x <= end; x += stride) {
        let east = textureLoad(light, vec2i((at.x + x) & wrap, row), 0);
        let west = textureLoad(light, vec2i((at.x - x) & wrap, row), 0);
        sum += band(along + across * heading.y * heading.y) * (east + west);
        heading = vec2f(heading.x * turn.x - heading.y * turn.y, heading.x * turn.y + heading.y * turn.x);
    }
    return sum;
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let settings = constants.settings;
    var sum = vec4f(0.0);
    for (var row = max(at.y - settings.rows, 0); row <= min(at.y + settings.rows, output_size().y - 1); row++) {
        sum += gather_row(at, row);
    }
    sum *= settings.scale;
    if settings.has_coarser != 0u {
        sum += sample_cubic(coarser, at);
    }
    store(at, sum);
}
