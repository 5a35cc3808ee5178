// Images as equirectangular maps: rows run from the top pole down, and columns wrap round.

const PI = 3.14159265358979;

// For angles within a right angle of 0. Vulkan lets `sin` be off by 0.0005, which is a third of
// the smallest angles here.
fn sine(x: f32) -> f32 {
    let square = x * x;
    let tail = -1.0 / 5040.0 + square * (1.0 / 362880.0 - square * (1.0 / 39916800.0));
    return x * (1.0 + square * (-1.0 / 6.0 + square * (1.0 / 120.0 + square * tail)));
}

// The radius of the circle of latitude through the middle of a row.
fn row_radius(row: i32, height: i32) -> f32 {
    return sine((f32(min(row, height - 1 - row)) + 0.5) * PI / f32(height));
}

// Reads up to two widths outside the map. Past a pole lies the opposite meridian.
fn load_wrapped(map: texture_2d<f32>, at: vec2i) -> vec4f {
    let size = size_of(map);
    let row = clamp(min(max(at.y, -1 - at.y), 2 * size.y - 1 - at.y), 0, size.y - 1);
    let column = at.x + select(0, size.x / 2, row != at.y);
    return textureLoad(map, vec2i(i32(u32(column + 2 * size.x) % u32(size.x)), row), 0);
}

// Catmull-Rom. Unlike a tent, it neither moves nor widens a point of light.
fn cubic(offset: f32) -> f32 {
    let x = min(abs(offset), 2.0);
    return select(((-0.5 * x + 2.5) * x - 4.0) * x + 2.0, (1.5 * x - 2.5) * x * x + 1.0, x < 1.0);
}

fn sample_cubic(map: texture_2d<f32>, at: vec2i) -> vec4f {
    let position = (vec2f(at) + 0.5) * vec2f(size_of(map)) / vec2f(output_size()) - 0.5;
    let corner = vec2i(floor(position));
    let within = position - floor(position);
    var sum = vec4f(0.0);
    for (var y = -1; y <= 2; y++) {
        let down = cubic(f32(y) - within.y);
        for (var x = -1; x <= 2; x++) {
            sum += down * cubic(f32(x) - within.x) * load_wrapped(map, corner + vec2i(x, y));
        }
    }
    return sum;
}

// Columns crowd together near the poles, where one in so many is enough. `Grid::stride` is its twin.
fn column_stride(row: i32, height: i32) -> i32 {
    let from_pole = 2 * min(row, height - 1 - row) + 1;
    return 1 << u32(firstLeadingBit(clamp(height * 5 / 8 / from_pole, 1, min(height / 8, 64))));
}
