//! How evenly a stage's work falls on the cores, and the bytes that it moves, from the decomposition itself.

use crate::case::{Case, Scheme};
use crate::flow::equation;
use crate::spectral::{Deal, Sharing, SheetShape, short_wave};

/// How a stage's transform time divides among the axes, as measured at 256³.
const AXIS_SHARES: [f64; 3] = [0.36, 0.36, 0.28];
/// The cache that a core can count on.
const CACHE_BYTES: usize = 4 << 20;

/// The slowest worker's time in each pass over that of an even division, less one.
pub fn imbalance(case: &Case, deal: &Deal, threads: usize) -> f64 {
    let (modes, shape, n, products) = (deal.modes, deal.shape, case.grid.n, equation::products(case));
    let ([x, y, z], blocks, groups) = (AXIS_SHARES, modes.blocks(), n.div_ceil(modes.lanes));
    let inverse = products.factors() as f64 / products.transforms() as f64;
    // As fractions of all the work of a stage.
    let stages = [(blocks, y * inverse), (groups, x), (blocks, y * (1.0 - inverse))]
        .map(|(tasks, share)| (tasks, share / (n * tasks) as f64));
    let planes =
        Sharing::new(shape.planes(n).longest(), shape.ranks_per_node, threads, blocks).longest_time(threads, &stages);
    let waves = |bundles: usize| {
        let (rest, eighths) = short_wave(bundles, threads);
        (bundles - rest).div_ceil(threads) as f64 + eighths as f64 / 8.0
    };
    let most = deal.most_per_rank();
    let bundles =
        ((most / deal.chunk) as f64 * waves(deal.chunk) + waves(most % deal.chunk)) * z / modes.bundle_count() as f64;
    ((planes + bundles) * (shape.ranks() * threads) as f64 - 1.0).max(0.0)
}

/// The bytes that a node's main memory reads and writes in a stage.
pub fn memory_bytes(case: &Case, deal: &Deal, threads: usize) -> f64 {
    let (modes, shape, n, products) = (deal.modes, deal.shape, case.grid.n, equation::products(case));
    let (real, planes, sheet) =
        (case.grid.precision.bytes(), shape.planes(n).longest(), SheetShape::new(n, modes, deal.room));
    let sharing = Sharing::new(planes, shape.ranks_per_node, threads, sheet.blocks);
    let point = (2 * modes.lanes * real) as f64;
    // Each pass reads and writes the slab, and so does a transpose. Sheets are written and read along y and along x.
    let slab_passes = if shape.nodes > 1 { 4.0 } else { 2.0 };
    let slab =
        slab_passes * ((products.fields.len() + products.terms.len()) * modes.bundle_count() * planes) as f64 * point;
    let sheets_fit = sharing.sheets(threads).max(1) * sheet.length() * real <= threads * CACHE_BYTES;
    let sheet_points = 2 * products.transforms() * sheet.blocks * n * planes;
    let copies = if case.time.scheme == Scheme::Rk4 { 3.0 } else { 2.0 };
    let stored = copies * equation::unknowns(case) as f64 * modes.approximate_levels() / shape.nodes as f64 * point;
    slab + stored + if sheets_fit { 0.0 } else { sheet_points as f64 * point }
}
