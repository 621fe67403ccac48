//! Small forward DFTs held in registers, with input and output in natural order.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};
use std::marker::PhantomData;

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::simd::{Complex, Real, settled, unrolled};

#[derive(Clone, Copy)]
pub struct Butterflies<T: Real, S: Simd> {
    simd: S,
    real: PhantomData<T>,
}

impl<T: Real, S: Simd> Butterflies<T, S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self { simd, real: PhantomData }
    }

    #[inline(always)]
    pub(super) fn constant(self, value: f64) -> T::Lanes<S> {
        SimdBase::splat(self.simd, T::of(value))
    }

    /// Transforms `RADIX` values. Inputs are asked for as late, and outputs given as early, as can be:
    /// the compiler keeps that order, and so spills few registers.
    #[inline(always)]
    pub fn apply<const RADIX: usize>(
        self,
        input: impl Fn(usize) -> Complex<T, S>,
        mut output: impl FnMut(usize, Complex<T, S>),
    ) {
        let mut x = [Complex::zero(self.simd); 16];
        match RADIX {
            2 => (x[0], x[1]) = self.join(0, input(0), input(1)),
            3 => [x[0], x[1], x[2]] = self.three([input(0), input(1), input(2)]),
            4 => [x[0], x[1], x[2], x[3]] = self.four([input(0), input(1), input(2), input(3)]),
            5 => [x[0], x[1], x[2], x[3], x[4]] = self.five([input(0), input(1), input(2), input(3), input(4)]),
            6 => return self.six(input, output),
            8 => return self.eight(input, output),
            12 => return self.twelve(input, output),
            16 => return self.sixteen(input, output),
            _ => unreachable!("no butterfly of radix {RADIX}"),
        }
        unrolled!(index < RADIX => output(index, x[index]));
    }

    /// `a ± b`
    #[inline(always)]
    pub(super) fn pair(a: Complex<T, S>, b: Complex<T, S>) -> (Complex<T, S>, Complex<T, S>) {
        let re = (settled::<T, S>(a.re + b.re), settled::<T, S>(a.re - b.re));
        let im = (settled::<T, S>(a.im + b.im), settled::<T, S>(a.im - b.im));
        (Complex { re: re.0, im: im.0 }, Complex { re: re.1, im: im.1 })
    }

    /// `a ∓ i · b · factor`
    #[inline(always)]
    fn rotate_apart(a: Complex<T, S>, b: Complex<T, S>, factor: T::Lanes<S>) -> (Complex<T, S>, Complex<T, S>) {
        (
            Complex { re: b.im.mul_add(factor, a.re), im: (-b.re).mul_add(factor, a.im) },
            Complex { re: (-b.im).mul_add(factor, a.re), im: b.re.mul_add(factor, a.im) },
        )
    }

    #[inline(always)]
    fn three(self, [a, b, c]: [Complex<T, S>; 3]) -> [Complex<T, S>; 3] {
        let (sum, difference) = (b + c, b - c);
        let centre = a.plus_scaled(sum, self.constant(-0.5));
        let (first, second) = Self::rotate_apart(centre, difference, self.constant(0.75f64.sqrt()));
        [a + sum, first, second]
    }

    #[inline(always)]
    pub(super) fn four(self, [a, b, c, d]: [Complex<T, S>; 4]) -> [Complex<T, S>; 4] {
        let (even_sum, even_difference) = (a + c, a - c);
        let (odd_sum, odd_difference) = (b + d, b - d);
        [
            even_sum + odd_sum,
            even_difference.minus_i(odd_difference),
            even_sum - odd_sum,
            even_difference.plus_i(odd_difference),
        ]
    }

    #[inline(always)]
    fn five(self, mut x: [Complex<T, S>; 5]) -> [Complex<T, S>; 5] {
        let ((sin1, cos1), (sin2, cos2)) = ((TAU / 5.0).sin_cos(), (2.0 * TAU / 5.0).sin_cos());
        let (cos1, cos2) = (self.constant(cos1), self.constant(cos2));
        let (outer, inner) = (x[1] + x[4], x[2] + x[3]);
        let (outer_odd, inner_odd) = (x[1] - x[4], x[2] - x[3]);
        let first = x[0].plus_scaled(outer, cos1).plus_scaled(inner, cos2);
        let second = x[0].plus_scaled(outer, cos2).plus_scaled(inner, cos1);
        let first_odd = outer_odd.plus_scaled(inner_odd, self.constant(sin2 / sin1));
        let second_odd = outer_odd.plus_scaled(inner_odd, self.constant(-sin1 / sin2));
        x[0] = x[0] + outer + inner;
        (x[1], x[4]) = Self::rotate_apart(first, first_odd, self.constant(sin1));
        (x[2], x[3]) = Self::rotate_apart(second, second_odd, self.constant(sin2));
        x
    }

    /// Good and Thomas's index map, which needs no twiddles between coprime factors.
    #[inline(always)]
    fn six(self, x: impl Fn(usize) -> Complex<T, S>, mut output: impl FnMut(usize, Complex<T, S>)) {
        let (even, odd) = (self.three([x(0), x(2), x(4)]), self.three([x(3), x(5), x(1)]));
        unrolled!(k < 3 => {
            output(4 * k % 6, even[k % 3] + odd[k % 3]);
            output((4 * k + 3) % 6, even[k % 3] - odd[k % 3]);
        });
    }

    #[inline(always)]
    fn twelve(self, x: impl Fn(usize) -> Complex<T, S>, mut output: impl FnMut(usize, Complex<T, S>)) {
        let a = self.four([x(0), x(3), x(6), x(9)]);
        let b = self.four([x(4), x(7), x(10), x(1)]);
        let c = self.four([x(8), x(11), x(2), x(5)]);
        unrolled!(k < 4 => {
            let [first, second, third] = self.three([a[k % 4], b[k % 4], c[k % 4]]);
            output(9 * k % 12, first);
            output((9 * k + 4) % 12, second);
            output((9 * k + 8) % 12, third);
        });
    }

    /// `a ± b · exp(−2πi k/16)`, for `k < 8`.
    ///
    /// exp(−iθ) = cos θ · (1 − i tan θ), so a twiddle and its butterfly are six fused operations.
    #[inline(always)]
    pub(super) fn join(self, k: usize, a: Complex<T, S>, b: Complex<T, S>) -> (Complex<T, S>, Complex<T, S>) {
        let (cos, tan) = (self.constant((PI / 8.0).cos()), self.constant((PI / 8.0).tan()));
        let (turned, factor) = match k {
            0 => return (a + b, a - b),
            4 => return (a.minus_i(b), a.plus_i(b)),
            2 | 6 => (b.minus_i(b), self.constant(FRAC_1_SQRT_2)),
            1 | 5 => (Self::rotate_apart(b, b, tan).0, cos),
            _ => (Self::rotate_apart(b, b, tan).1, cos),
        };
        match k {
            1 | 2 => (a.plus_scaled(turned, factor), a.plus_scaled(turned, -factor)),
            7 => (a.plus_scaled(turned, -factor), a.plus_scaled(turned, factor)),
            _ => Self::rotate_apart(a, turned, factor),
        }
    }

    #[inline(always)]
    fn eight(self, x: impl Fn(usize) -> Complex<T, S>, mut output: impl FnMut(usize, Complex<T, S>)) {
        let (a, b) = Self::pair(x(0), x(4));
        let (c, d) = Self::pair(x(2), x(6));
        let (e, f) = Self::pair(x(1), x(5));
        let (g, h) = Self::pair(x(3), x(7));
        let ((even0, even2), (odd0, odd2)) = (Self::pair(a, c), Self::pair(e, g));
        self.finish_eight(0, even0, odd0, &mut output);
        self.finish_eight(2, even2, odd2, &mut output);
        let (even1, even3) = (b.minus_i(d).settled(), b.plus_i(d).settled());
        let (odd1, odd3) = (f.minus_i(h).settled(), f.plus_i(h).settled());
        self.finish_eight(1, even1, odd1, &mut output);
        self.finish_eight(3, even3, odd3, &mut output);
    }

    /// Outputs k and k + 4, from output k of the even inputs' transform and of the odd ones'.
    #[inline(always)]
    fn finish_eight(
        self,
        k: usize,
        even: Complex<T, S>,
        odd: Complex<T, S>,
        output: &mut impl FnMut(usize, Complex<T, S>),
    ) {
        let (low, high) = self.join(2 * k, even, odd);
        let high = high.settled();
        output(k, low);
        output(k + 4, high);
    }

    #[inline(always)]
    fn sixteen(self, x: impl Fn(usize) -> Complex<T, S>, mut output: impl FnMut(usize, Complex<T, S>)) {
        let mut even = [Complex::zero(self.simd); 8];
        self.eight(
            #[inline(always)]
            |index| x(2 * index),
            #[inline(always)]
            |k, value| even[k] = value,
        );
        self.eight(
            #[inline(always)]
            |index| x(2 * index + 1),
            #[inline(always)]
            |k, odd| {
                let (low, high) = self.join(k, even[k], odd);
                output(k, low);
                output(k + 8, high);
            },
        );
    }
}
