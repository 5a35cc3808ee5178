// One frame of a transition. The new picture is whole left of `edge` and inside the circle, and
// has the share `fade` everywhere else.

struct Settings {
    fade: f32,
    edge: i32,
    radius: f32,
}

@group(0) @binding(0) var before: texture_2d<f32>;
@group(0) @binding(1) var after: texture_2d<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let at = pixel(id);
    if at.x >= output_size().x {
        return;
    }
    let settings = constants.settings;
    let offset = vec2f(at) + 0.5 - vec2f(output_size()) * 0.5;
    let revealed = at.x < settings.edge || dot(offset, offset) < settings.radius * settings.radius;
    let older = textureLoad(before, at, 0);
    let newer = textureLoad(after, at, 0);
    store(at, select(older + (newer - older) * settings.fade, newer, revealed));
}
