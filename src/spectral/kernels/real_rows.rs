//! The real transform along x, of one row per lane.
//!
//! With N = R · M, a pass of [real butterflies](super::real_butterflies) of radix R leaves R/2 lines
//! of M complex points, which are transformed as the parts of a line of N/2. Each part gives the
//! k_x of one residue modulo R, and by symmetry those of its negative. Part 0 is itself a real row
//! of 2M values, two to a point, and needs one more sweep to untangle. The inverse takes the same
//! steps backwards, on conjugates.
//!
//! Spectra arrive with k_x in the lanes and rows need y there, so both directions pass through
//! register transposes.

use fearless_simd::{Simd, SimdBase};

use super::Prefetch;
use super::butterflies::Butterflies;
use super::line_fft::{Direction, LineFft, Work};
use super::line_plan::LineLayout;
use super::points::{Address, Source};
use super::row_plan::RowPlan;
use super::simd::{Complex, Isa, Real, load, store, unrolled, vectorized};
use super::transposes::transpose;
use crate::parallel::Buffer;

/// The spectra of one group of rows: for each block of k_x, a point for each row.
#[derive(Clone, Copy)]
pub struct Squares<'a, T> {
    pub blocks: &'a [Address<T>],
    /// Reals to add to each.
    pub offset: usize,
}

pub struct RealRows<T> {
    isa: Isa,
    fft: LineFft<T>,
    plan: RowPlan<T>,
}

impl<T: Real> RealRows<T> {
    /// The `blocks` must not start past k_x = N/2.
    pub fn new(n: usize, blocks: usize, isa: Isa) -> Self {
        let fft = LineFft::new(n / 2, isa);
        Self { isa, plan: RowPlan::new(&fft, blocks, isa.lanes::<T>()), fft }
    }

    /// The vector of each x in a physical line.
    pub fn order(&self) -> &[usize] {
        &self.plan.order
    }

    /// A line, and a point to dump into.
    fn spectrum_length(&self) -> usize {
        (self.plan.order.len() / 2 + LineLayout::MOST_GAPS + 1) * 2 * self.isa.lanes::<T>()
    }

    /// Scratch for one spectrum with k_x along the line.
    pub fn spectrum(&self) -> Buffer<T> {
        Buffer::zeroed(self.spectrum_length())
    }

    pub fn beats(&self) -> usize {
        self.plan.layout.part_length + self.fft.tile_beats() * self.fft.tiles().len()
    }

    /// Fills `physical`, a vector for each x in [order](Self::order), with the values of the rows.
    ///
    /// # Safety
    /// The squares must be readable.
    pub unsafe fn inverse(&self, squares: Squares<T>, physical: &mut [T], spectrum: &mut [T], work: &mut Work<T>) {
        assert!(
            physical.len() >= self.plan.order.len() * self.isa.lanes::<T>() && spectrum.len() >= self.spectrum_length()
        );
        let (line, physical) = (spectrum.as_mut_ptr(), physical.as_mut_ptr());
        // SAFETY: the caller vouches for the squares, and both scratch lines are long enough.
        unsafe {
            vectorized!(self.isa, simd => {
                self.scatter_conjugates(simd, squares, line);
                self.untangle(simd, line, &self.plan.before.points, Direction::Inverse);
            });
            self.fft.finish(line, None, work);
            let ahead = &mut work.ahead;
            match self.plan.layout.parts {
                1 => vectorized!(self.isa, simd => self.join_parts::<_, 2>(simd, line, physical, ahead)),
                4 => vectorized!(self.isa, simd => self.join_parts::<_, 8>(simd, line, physical, ahead)),
                _ => vectorized!(self.isa, simd => self.join_parts::<_, 16>(simd, line, physical, ahead)),
            }
        }
    }

    /// Writes twice the spectra of the rows that `source` gives.
    ///
    /// # Safety
    /// The source's lines must be readable for N vectors, and the squares writable.
    pub unsafe fn forward(&self, source: Source<T>, squares: Squares<T>, spectrum: &mut [T], work: &mut Work<T>) {
        assert!(spectrum.len() >= self.spectrum_length());
        let (line, ahead) = (spectrum.as_mut_ptr(), &mut work.ahead);
        // SAFETY: the caller vouches for the source and the squares, and the line is long enough.
        unsafe {
            match self.plan.layout.parts {
                1 => vectorized!(self.isa, simd => self.split_source::<_, 2>(simd, source, line, ahead)),
                4 => vectorized!(self.isa, simd => self.split_source::<_, 8>(simd, source, line, ahead)),
                _ => vectorized!(self.isa, simd => self.split_source::<_, 16>(simd, source, line, ahead)),
            }
            self.fft.finish(line, None, work);
            vectorized!(self.isa, simd => {
                self.untangle(simd, line, &self.plan.after.points, Direction::Forward);
                self.gather(simd, line, squares);
            });
        }
    }

    #[inline(always)]
    unsafe fn split_source<S: Simd, const RADIX: usize>(
        &self,
        simd: S,
        source: Source<T>,
        line: *mut T,
        ahead: &mut Prefetch,
    ) {
        // SAFETY: `forward` vouches for the source and the line. Naming each kind gives it a loop of its own.
        unsafe {
            match source {
                Source::Plain(a) => self.split_row::<S, RADIX>(simd, Source::Plain(a), line, ahead),
                Source::Product(a, b) => self.split_row::<S, RADIX>(simd, Source::Product(a, b), line, ahead),
                Source::SquareDifference(a, b) => {
                    self.split_row::<S, RADIX>(simd, Source::SquareDifference(a, b), line, ahead)
                }
                Source::Dot(a, b, apart) => self.split_row::<S, RADIX>(simd, Source::Dot(a, b, apart), line, ahead),
            }
        }
    }

    /// The real pass of the forward transform.
    #[inline(always)]
    unsafe fn split_row<S: Simd, const RADIX: usize>(
        &self,
        simd: S,
        source: Source<T>,
        line: *mut T,
        ahead: &mut Prefetch,
    ) {
        let (butterflies, lanes, length) =
            (Butterflies::new(simd), Complex::<T, S>::LANES, self.plan.layout.part_length);
        let pitch = 2 * lanes * self.plan.layout.place(length);
        for index in 0..length {
            ahead.beat();
            let twiddles = &self.plan.twiddles[index * (RADIX / 2 - 1)..][..RADIX / 2 - 1];
            let (source, point) = (source.after(index * RADIX * lanes), line.wrapping_add(2 * lanes * index));
            butterflies.real_forward::<RADIX>(
                // SAFETY: the source holds `RADIX` vectors for every index.
                #[inline(always)]
                |leg| unsafe { source.value(simd, leg * lanes) },
                // SAFETY: every part of the line holds `length` points.
                #[inline(always)]
                |part, value| unsafe {
                    if part == 0 {
                        store::<T, S>(value.re, line.add(index * lanes));
                        store::<T, S>(value.im, line.add((index + length) * lanes));
                    } else {
                        (value * Complex::splat(simd, twiddles[part - 1])).store(point.add(part * pitch));
                    }
                },
            );
        }
    }

    /// The real pass of the inverse.
    #[inline(always)]
    unsafe fn join_parts<S: Simd, const RADIX: usize>(
        &self,
        simd: S,
        line: *const T,
        physical: *mut T,
        ahead: &mut Prefetch,
    ) {
        let (butterflies, lanes, places) =
            (Butterflies::new(simd), Complex::<T, S>::LANES, &self.plan.after.points[..]);
        let (length, pitch) = (places.len(), 2 * lanes * self.plan.layout.place(places.len()));
        for (index, &place) in places.iter().enumerate() {
            ahead.beat();
            let twiddles = &self.plan.twiddles[index * (RADIX / 2 - 1)..][..RADIX / 2 - 1];
            // SAFETY: the places lie within a part, and `physical` holds `RADIX` vectors for every index.
            unsafe {
                // Part 0 comes out conjugated, so its odd values have the wrong sign.
                let [even, odd] = [index, index + length];
                let sums = Complex::<T, S> {
                    re: load::<T, S>(simd, line.add(places[even / 2] + even % 2 * lanes)) * Self::alternating(even),
                    im: load::<T, S>(simd, line.add(places[odd / 2] + odd % 2 * lanes)) * Self::alternating(odd),
                };
                let (point, values) = (line.add(place), physical.add(index * RADIX * lanes));
                butterflies.real_inverse::<RADIX>(
                    #[inline(always)]
                    |part| match part {
                        0 => sums,
                        _ => Complex::load(simd, point.add(part * pitch)) * Complex::splat(simd, twiddles[part - 1]),
                    },
                    #[inline(always)]
                    |leg, value| store::<T, S>(value, values.add(leg * lanes)),
                );
            }
        }
    }

    #[inline(always)]
    fn alternating(index: usize) -> T {
        [T::one(), -T::one()][index % 2]
    }

    /// In part 0, turns the spectrum Z of the points into twice the spectrum X of their real values:
    /// 2X(k) = S − i exp(−2πi k/2M) D, with S and D = Z(k) ± Z*(M − k). On conjugates, the same sweep
    /// turns X into Z.
    #[inline(always)]
    unsafe fn untangle<S: Simd>(&self, simd: S, line: *mut T, places: &[usize], direction: Direction) {
        // SAFETY: the places lie within the line.
        unsafe {
            // The mean is real, and the Nyquist mode is never retained.
            let Complex { re, im } = Complex::<T, S>::load(simd, line);
            match direction {
                Direction::Forward => Complex::<T, S> { re: (re + im) * T::of(2.0), ..Complex::zero(simd) }.store(line),
                Direction::Inverse => Complex::<T, S> { re, im: -re }.store(line),
            }
            for ((&turn, &low), &high) in self.plan.turns[1..].iter().zip(&places[1..]).zip(places.iter().rev()) {
                let (a, b) = (Complex::<T, S>::load(simd, line.add(low)), Complex::<T, S>::load(simd, line.add(high)));
                let sum = Complex::<T, S> { re: a.re + b.re, im: a.im - b.im };
                let odd = Complex { re: a.re - b.re, im: a.im + b.im } * Complex::<T, S>::splat(simd, turn);
                let mirrored = sum.plus_i(odd);
                sum.minus_i(odd).store(line.add(low));
                Complex::<T, S> { im: -mirrored.im, ..mirrored }.store(line.add(high));
            }
        }
    }

    /// Transposes the squares into the line.
    #[inline(always)]
    unsafe fn scatter_conjugates<S: Simd>(&self, simd: S, squares: Squares<T>, line: *mut T) {
        let lanes = Complex::<T, S>::LANES;
        let mut vectors = [Complex::<T, S>::zero(simd).re; 16];
        // SAFETY: a square holds `lanes` points, and the places lie within the line.
        unsafe {
            for (block, (places, signs)) in
                self.plan.before.modes.chunks_exact(lanes).zip(self.plan.signs.chunks_exact(lanes)).enumerate()
            {
                let (start, signs) =
                    (squares.blocks[block].0.add(squares.offset), -T::Lanes::<S>::from_slice(simd, signs));
                unrolled!(part < 2 => {
                    unrolled!(row < lanes => vectors[row] = load(simd, start.add((2 * row + part) * lanes)));
                    unrolled!(row < lanes * part => vectors[row] *= signs);
                    transpose::<T, S>(&mut vectors);
                    unrolled!(k < lanes => store::<T, S>(vectors[k], line.add(places[k] + part * lanes)));
                });
            }
            for &place in &self.plan.absent {
                Complex::<T, S>::zero(simd).store(line.add(place));
            }
        }
    }

    /// Transposes the line into the squares.
    #[inline(always)]
    unsafe fn gather<S: Simd>(&self, simd: S, line: *const T, squares: Squares<T>) {
        let lanes = Complex::<T, S>::LANES;
        let mut vectors = [Complex::<T, S>::zero(simd).re; 16];
        for (block, (places, signs)) in
            self.plan.after.modes.chunks_exact(lanes).zip(self.plan.signs.chunks_exact(lanes)).enumerate()
        {
            // SAFETY: a square holds `lanes` points, and the places lie within the line.
            unsafe {
                let (start, signs) =
                    (squares.blocks[block].0.add(squares.offset), T::Lanes::<S>::from_slice(simd, signs));
                unrolled!(part < 2 => {
                    unrolled!(k < lanes => vectors[k] = load(simd, line.add(places[k] + part * lanes)));
                    transpose::<T, S>(&mut vectors);
                    unrolled!(row < lanes * part => vectors[row] *= signs);
                    unrolled!(row < lanes => store::<T, S>(vectors[row], start.add((2 * row + part) * lanes)));
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::line_plan::root_of_unity;
    use super::*;
    use crate::random::Stream;

    /// Of the inverse against a plain sum, and of the forward transform of that against the input.
    fn worst_errors<T: Real>(n: usize, blocks: usize, isa: Isa) -> [f64; 2] {
        let (lanes, mut random) = (isa.lanes::<T>(), Stream::for_test(n as u64));
        let (rows, stride, modes) =
            (RealRows::<T>::new(n, blocks, isa), 2 * lanes * lanes, (blocks * lanes).min(n / 2));
        let at = |row: usize, k: usize, part: usize| k / lanes * stride + (2 * row + part) * lanes + k % lanes;
        let mut input: Vec<T> = (0..blocks * stride).map(|_| T::of(random.normal())).collect();
        (0..lanes).for_each(|row| input[at(row, 0, 1)] = T::zero());
        let (mut output, mut physical) = (vec![T::zero(); input.len()], vec![T::zero(); n * lanes]);
        let (mut spectrum, mut work) = (rows.spectrum(), Work::default());
        let starts = [&mut input, &mut output]
            .map(|data| Vec::from_iter(data.chunks_mut(stride).map(|start| Address(start.as_mut_ptr()))));
        let [from, to] = starts.each_ref().map(|blocks| Squares { blocks, offset: 0 });
        // SAFETY: both arrays hold all the squares, and `physical` N vectors.
        unsafe {
            rows.inverse(from, &mut physical, &mut spectrum, &mut work);
            rows.forward(Source::Plain(physical.as_ptr()), to, &mut spectrum, &mut work);
        }

        let inverse_error = |x: usize| {
            let row = x % lanes;
            let wave = |k: usize| {
                let [cos, minus_sin] = root_of_unity(k * x, n);
                2.0 * (input[at(row, k, 0)].widen() * cos + input[at(row, k, 1)].widen() * minus_sin)
            };
            let exact = input[at(row, 0, 0)].widen() + (1..modes).map(wave).sum::<f64>();
            (physical[rows.order()[x] * lanes + row].widen() - exact).abs() / (n as f64).sqrt()
        };
        let retained = (0..modes).flat_map(|k| (0..2 * lanes).map(move |vector| at(vector / 2, k, vector % 2)));
        let forward_error = |place: usize| (output[place].widen() / (2 * n) as f64 - input[place].widen()).abs();
        [(0..n).map(inverse_error).fold(0.0, f64::max), retained.map(forward_error).fold(0.0, f64::max)]
    }

    #[test]
    fn every_length_matches_a_plain_sum_whole_and_pruned() {
        for n in (2..=130usize).step_by(2).chain([144, 160, 192, 256, 320, 384, 400, 512, 768, 1024, 2048]) {
            for isa in Isa::available() {
                for modes in [n / 2, n.div_ceil(3)] {
                    let double = worst_errors::<f64>(n, modes.div_ceil(isa.lanes::<f64>()), isa);
                    let single = worst_errors::<f32>(n, modes.div_ceil(isa.lanes::<f32>()), isa);
                    assert!(
                        double.iter().all(|&error| error < 2e-14) && single.iter().all(|&error| error < 3e-6),
                        "{modes} modes of {n} on {}: {double:?}, {single:?}",
                        isa.name()
                    );
                }
            }
        }
    }
}
