//! Small DFTs of real values, for the radices 2, 8 and 16.
//!
//! Half the outputs of a real DFT are conjugates of the others, so a butterfly of radix R gives R/2
//! points. Point 0 holds the sums of the even and of the odd inputs, and the others hold the
//! [frequencies](frequency). Each level folds the inputs in two: the differences give its
//! frequencies, and the sums go on to the next.

use fearless_simd::Simd;

use super::butterflies::Butterflies;
use super::simd::{Complex, Real, settled, unrolled};

/// The output of the DFT that a `point` above 0 holds.
pub fn frequency(radix: usize, point: usize) -> usize {
    let first_of_level = 1 << point.ilog2();
    radix / (4 * first_of_level) * (4 * (point - first_of_level) + 1)
}

impl<T: Real, S: Simd> Butterflies<T, S> {
    #[inline(always)]
    pub fn real_forward<const RADIX: usize>(
        self,
        input: impl Fn(usize) -> T::Lanes<S>,
        mut output: impl FnMut(usize, Complex<T, S>),
    ) {
        let mut x = [self.constant(0.0); 16];
        if RADIX >= 16 {
            let [a, c] = [self.fold_one(&mut x, 0, &input), self.fold_one(&mut x, 2, &input)];
            let even = self.join(2, a, c);
            let even = (even.0.settled(), even.1.settled());
            let [b, d] = [self.fold_one(&mut x, 1, &input), self.fold_one(&mut x, 3, &input)];
            let odd = self.join(2, b, d);
            let odd = (odd.0.settled(), odd.1.settled());
            let (first, ninth) = self.join(1, even.0, odd.0);
            let ninth = ninth.settled();
            output(4, first);
            output(6, ninth);
            let (fifth, thirteenth) = self.join(5, even.1, odd.1);
            output(5, fifth);
            output(7, thirteenth);
        } else {
            unrolled!(leg < RADIX => x[leg] = input(leg));
        }
        if RADIX >= 8 {
            let [a, b] = self.fold::<2>(&mut x);
            let (first, fifth) = self.join(2, a, b);
            output(2, first);
            output(3, fifth);
            output(1, self.fold::<1>(&mut x)[0]);
        }
        output(0, Complex { re: x[0], im: x[1] });
    }

    /// The transpose of [`Self::real_forward`], if the points above 0 are given as conjugates.
    #[inline(always)]
    pub fn real_inverse<const RADIX: usize>(
        self,
        input: impl Fn(usize) -> Complex<T, S>,
        mut output: impl FnMut(usize, T::Lanes<S>),
    ) {
        let mut x = [self.constant(0.0); 16];
        Complex { re: x[0], im: x[1] } = input(0);
        if RADIX >= 8 {
            self.unfold(&mut x, [input(1)]);
            let (first, fifth) = (input(2), input(3));
            self.unfold(&mut x, [first + fifth, first - fifth]);
        }
        if RADIX >= 16 {
            unrolled!(leg < 8 => x[leg] = settled::<T, S>(x[leg]));
            let (a, b) = Self::pair(input(4), input(6));
            let (c, d) = Self::pair(input(5), input(7));
            unrolled!(turn < 4 => {
                let k = [0, 2, 1, 3][turn % 4];
                let difference = match k { 0 => a + c, 2 => a - c, 1 => b.minus_i(d), _ => b.plus_i(d) };
                let (low, high) = self.join(k, Complex { re: x[k], im: x[k + 4] }, difference);
                output(k, low.re);
                output(k + 4, low.im);
                output(k + 8, high.re);
                output(k + 12, high.im);
            });
            return;
        }
        unrolled!(leg < RADIX => output(leg, x[leg]));
    }

    /// Doubles the values in `x`, by adding and subtracting `differences[a] · exp(−2πi a/(4 · QUARTER))`.
    #[inline(always)]
    fn unfold<const QUARTER: usize>(self, x: &mut [T::Lanes<S>; 16], differences: [Complex<T, S>; QUARTER]) {
        unrolled!(a < QUARTER => {
            let (sums, difference) = (Complex { re: x[a], im: x[(a + QUARTER) % 16] }, differences[a % QUARTER]);
            let (low, high) = self.join(a * 4 / QUARTER, sums, difference);
            for (quarter, value) in [low.re, low.im, high.re, high.im].into_iter().enumerate() {
                x[(a + quarter * QUARTER) % 16] = value;
            }
        });
    }

    /// One difference of [`Self::fold`] for 16 values, which are asked for only now.
    #[inline(always)]
    fn fold_one(self, x: &mut [T::Lanes<S>; 16], a: usize, input: &impl Fn(usize) -> T::Lanes<S>) -> Complex<T, S> {
        let (first, third) = (input(a), input(a + 8));
        x[a] = settled::<T, S>(first + third);
        let re = settled::<T, S>(first - third);
        let (second, fourth) = (input(a + 4), input(a + 12));
        x[a + 4] = settled::<T, S>(second + fourth);
        Complex { re, im: settled::<T, S>(fourth - second) }
    }

    /// Halves the 4 · `QUARTER` values in `x` to their sums, and returns their differences d as
    /// d(a) − i d(a + QUARTER).
    #[inline(always)]
    fn fold<const QUARTER: usize>(self, x: &mut [T::Lanes<S>; 16]) -> [Complex<T, S>; QUARTER] {
        let zero = self.constant(0.0);
        let mut differences = [Complex { re: zero, im: zero }; QUARTER];
        unrolled!(a < QUARTER => {
            let at = |quarter: usize| (a + quarter * QUARTER) % 16;
            differences[a % QUARTER] = Complex { re: x[at(0)] - x[at(2)], im: x[at(3)] - x[at(1)] };
            (x[at(0)], x[at(1)]) = (x[at(0)] + x[at(2)], x[at(1)] + x[at(3)]);
        });
        differences
    }
}
