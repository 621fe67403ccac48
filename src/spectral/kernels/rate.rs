//! The speed of the transforms when memory is no limit.

use std::time::Instant;

use super::line_fft::{LineFft, Work};
use super::line_plan::LineLayout;
use super::points::{Address, Source};
use super::real_rows::{RealRows, Squares};
use super::simd::{Isa, Real};
use crate::parallel::Buffer;
use crate::spectral::{Modes, Products};

fn best_seconds(mut work: impl FnMut()) -> f64 {
    const REPEATS: u32 = 200;
    let trial = |_| {
        let start = Instant::now();
        (0..REPEATS).for_each(|_| work());
        start.elapsed().as_secs_f64() / f64::from(REPEATS)
    };
    (0..20).map(trial).fold(f64::INFINITY, f64::min)
}

/// The seconds that one core would need for the transforms of one Runge-Kutta stage, if every
/// line were in its cache.
pub fn in_cache_transform_seconds<T: Real>(modes: Modes, products: &Products, isa: Isa) -> f64 {
    let (n, lanes, blocks) = (modes.n, modes.lanes, modes.blocks());
    let (fft, rows) = (LineFft::<T>::new(n, isa), RealRows::<T>::new(n, blocks, isa));
    let (mut work, mut spectrum) = (Work::default(), rows.spectrum());
    let mut line = Buffer::<T>::zeroed((n + LineLayout::MOST_GAPS + 2 * lanes) * 2 * lanes);
    let mut physical = Buffer::<T>::zeroed(n * lanes);
    let start = line.as_mut_ptr();
    let starts: Vec<_> = (0..blocks).map(|block| Address(start.wrapping_add(block * 2 * lanes * lanes))).collect();
    let squares = Squares { blocks: &starts, offset: 0 };
    // SAFETY: the line holds N points and all the squares, and the physical line N vectors.
    let (complex, inverse, forward) = unsafe {
        (
            best_seconds(|| {
                fft.split(None, start);
                fft.finish(start, None, &mut work)
            }),
            best_seconds(|| rows.inverse(squares, &mut physical, &mut spectrum, &mut work)),
            best_seconds(|| rows.forward(Source::Plain(physical.as_ptr()), squares, &mut spectrum, &mut work)),
        )
    };
    let along_z = (products.fields.len() + products.terms.len()) * modes.bundle_count();
    let along_x = products.factors() as f64 * inverse + products.quadratics.len() as f64 * forward;
    (along_z + products.transforms() * n * blocks) as f64 * complex + (n * n.div_ceil(lanes)) as f64 * along_x
}
