// Counters, which start at zero.

@group(0) @binding(2) var output: texture_storage_2d<r32uint, atomic>;

fn add(column: u32, row: u32, amount: u32) {
    textureAtomicAdd(output, vec2u(column, row), amount);
}
