// A Gaussian along one axis, with edges clamped.

struct Settings {
    axis: vec2i,
    sigma: f32,
    radius: i32,
}

@group(0) @binding(0) var picture: texture_2d<f32>;

// Taps go this far past an edge. Further out, `tail` is as good as their sum.
const OVERHANG = 3;

// The area under the unscaled bell beyond `offset`, by a logistic fit that is good to 0.0002.
fn tail(offset: f32, sigma: f32) -> f32 {
    let z = min(offset / sigma, 6.0);
    return 2.5066283 * sigma / (1.0 + exp(z * (1.5976 + 0.070566 * z * z)));
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let axis = constants.settings.axis;
    let sigma = constants.settings.sigma;
    let radius = constants.settings.radius;
    let back = min(radius, dot(at, axis) + OVERHANG);
    let forth = min(radius, dot(output_size() - 1 - at, axis) + OVERHANG);

    let behind = tail(f32(back) + 0.5, sigma);
    let ahead = tail(f32(forth) + 0.5, sigma);
    var total = behind + ahead;
    var sum = behind * load_clamped(picture, at - back * axis) + ahead * load_clamped(picture, at + forth * axis);
    let falloff = -0.5 / (sigma * sigma);
    for (var i = -back; i <= forth; i++) {
        let weight = exp(f32(i * i) * falloff);
        total += weight;
        sum += weight * load_clamped(picture, at + i * axis);
    }
    store(at, dithered(at, sum / total));
}
