//! Precisions, instruction sets and complex lane vectors: what lets a kernel be written once.

use std::ops::{Add, Mul, Sub};

use fearless_simd::{Level, Simd, SimdBase, SimdFloat, SimdFloatElement};

use crate::error::{Result, refuse};

/// `f32` or `f64`.
pub trait Real: SimdFloatElement + rustfft::FftNum + bytemuck::Pod + hdf5::H5Type + PartialOrd {
    /// The widest vector of an instruction set.
    type Lanes<S: Simd>: SimdFloat<S, Element = Self>;
    /// A vector of four.
    type Quad<S: Simd>: SimdFloat<S, Element = Self>;

    fn of(value: f64) -> Self;
    fn widen(self) -> f64;
}

macro_rules! real {
    ($type:ty, $lanes:ident, $quad:ident) => {
        impl Real for $type {
            type Lanes<S: Simd> = S::$lanes;
            type Quad<S: Simd> = fearless_simd::$quad<S>;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
        }
    };
}
real!(f32, f32s, f32x4);
real!(f64, f64s, f64x4);

/// An instruction set that this processor has.
#[derive(Clone, Copy)]
pub enum Isa {
    #[cfg(target_arch = "x86_64")]
    Sse2(fearless_simd::Sse2),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    Scalar(fearless_simd::Fallback),
}

/// Compiles the body once for each instruction set, and runs the copy for `isa`. Whatever it calls
/// with vectors must be `#[inline(always)]`.
macro_rules! vectorized {
    ($isa:expr, $simd:ident => $body:expr) => {{
        use $crate::spectral::Isa;
        match $isa {
            #[cfg(target_arch = "x86_64")]
            Isa::Sse2($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            Isa::Neon($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
            Isa::Scalar($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
        }
    }};
}
pub(crate) use vectorized;

/// Aligns the caller's stack frame to a cache line, for a loop that spills many vectors. Otherwise they straddle
/// cache lines, and in some runs a page, which can double the loop's time. It costs a register.
#[inline(always)]
pub(crate) fn align_stack() {
    #[repr(align(64))]
    struct CacheLine {
        _bytes: [u8; 64],
    }
    std::hint::black_box(&mut std::mem::MaybeUninit::<CacheLine>::uninit());
}

impl Isa {
    /// From the narrowest to the widest.
    pub fn available() -> Vec<Self> {
        let level = Level::new();
        #[cfg(target_arch = "x86_64")]
        let all =
            [level.as_sse2().map(Self::Sse2), level.as_avx2().map(Self::Avx2), level.as_avx512().map(Self::Avx512)];
        #[cfg(target_arch = "aarch64")]
        let all = [level.as_neon().map(Self::Neon)];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let all = [Some(Self::Scalar(fearless_simd::Fallback::new()))];
        all.into_iter().flatten().collect()
    }

    pub fn widest() -> Self {
        Self::available().pop().expect("every processor has a baseline")
    }

    /// The set with this name, or the widest for `auto`.
    pub fn named(name: &str) -> Result<Self> {
        let available = Self::available();
        match available.iter().rev().find(|isa| name == "auto" || isa.name() == name) {
            Some(&isa) => Ok(isa),
            None => {
                let names: Vec<_> = available.iter().map(|isa| isa.name()).collect();
                refuse!("parallel.simd = \"{name}\", but this processor has only {}", names.join(", "))
            }
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Sse2(_) => "sse2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
            Self::Scalar(_) => "scalar",
        }
    }

    /// The bytes in a vector of the set with this name, whether or not this processor has it.
    pub fn vector_bytes(name: &str) -> usize {
        match name {
            "auto" => Self::vector_bytes(Self::widest().name()),
            "avx512" => 64,
            "avx2" => 32,
            _ => 16,
        }
    }

    pub fn lanes<T>(self) -> usize {
        Self::vector_bytes(self.name()) / size_of::<T>()
    }
}

/// One complex number in every lane.
#[derive(Clone, Copy)]
pub struct Complex<T: Real, S: Simd> {
    pub re: T::Lanes<S>,
    pub im: T::Lanes<S>,
}

impl<T: Real, S: Simd> Complex<T, S> {
    pub const LANES: usize = T::Lanes::<S>::LEN;

    #[inline(always)]
    pub fn splat(simd: S, [re, im]: [T; 2]) -> Self {
        Self { re: SimdBase::splat(simd, re), im: SimdBase::splat(simd, im) }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, [T::zero(); 2])
    }

    #[inline(always)]
    pub fn read(simd: S, points: &[T], index: usize) -> Self {
        assert!(index < points.len() / (2 * Self::LANES));
        // SAFETY: the slice holds the point. Slicing it would take three checks.
        unsafe { Self::load(simd, points.as_ptr().add(2 * Self::LANES * index)) }
    }

    #[inline(always)]
    pub fn write(self, points: &mut [T], index: usize) {
        assert!(index < points.len() / (2 * Self::LANES));
        // SAFETY: as for reading.
        unsafe { self.store(points.as_mut_ptr().add(2 * Self::LANES * index)) }
    }

    /// # Safety
    /// `point` must be readable for two vectors.
    #[inline(always)]
    pub(super) unsafe fn load(simd: S, point: *const T) -> Self {
        // SAFETY: as the caller promises.
        unsafe { Self { re: load(simd, point), im: load(simd, point.add(Self::LANES)) } }
    }

    /// # Safety
    /// `point` must be writable for two vectors.
    #[inline(always)]
    pub(super) unsafe fn store(self, point: *mut T) {
        // SAFETY: as the caller promises.
        unsafe {
            store::<T, S>(self.re, point);
            store::<T, S>(self.im, point.add(Self::LANES));
        }
    }

    #[inline(always)]
    pub fn scaled(self, factor: T::Lanes<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + other · factor`
    #[inline(always)]
    pub fn plus_scaled(self, other: Self, factor: T::Lanes<S>) -> Self {
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    #[inline(always)]
    pub(super) fn settled(self) -> Self {
        Self { re: settled::<T, S>(self.re), im: settled::<T, S>(self.im) }
    }

    #[inline(always)]
    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    /// `self + i · other`
    #[inline(always)]
    pub(super) fn plus_i(self, other: Self) -> Self {
        Self { re: self.re - other.im, im: self.im + other.re }
    }

    /// `self − i · other`
    #[inline(always)]
    pub(super) fn minus_i(self, other: Self) -> Self {
        Self { re: self.re + other.im, im: self.im - other.re }
    }

    /// `sum + |self|²`
    #[inline(always)]
    pub fn add_square_to(self, sum: T::Lanes<S>) -> T::Lanes<S> {
        self.re.mul_add(self.re, self.im.mul_add(self.im, sum))
    }
}

impl<T: Real, S: Simd> Add for Complex<T, S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<T: Real, S: Simd> Sub for Complex<T, S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<T: Real, S: Simd> Mul for Complex<T, S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re.mul_sub(other.re, self.im * other.im), im: self.re.mul_add(other.im, self.im * other.re) }
    }
}

/// # Safety
/// `from` must be readable for one vector.
#[inline(always)]
pub(super) unsafe fn load<T: Real, S: Simd>(simd: S, from: *const T) -> T::Lanes<S> {
    // SAFETY: as the caller promises.
    SimdBase::load_array(simd, unsafe { from.cast::<<T::Lanes<S> as SimdBase<S>>::Array>().read() })
}

/// # Safety
/// `to` must be writable for one vector.
#[inline(always)]
pub(super) unsafe fn store<T: Real, S: Simd>(vector: T::Lanes<S>, to: *mut T) {
    // SAFETY: as the caller promises.
    unsafe { to.cast::<<T::Lanes<S> as SimdBase<S>>::Array>().write(vector.to_array()) };
}

/// A store that bypasses the caches, and so need not read the line first.
///
/// # Safety
/// `to` must be aligned and writable for one vector, and [`finish_streaming`] must follow.
#[inline(always)]
pub(super) unsafe fn stream<T: Real, S: Simd>(vector: T::Lanes<S>, to: *mut T) {
    // SAFETY: as the caller promises; a vector's width tells which instruction set is enabled.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::x86_64::{_mm256_stream_pd, _mm512_stream_pd};
            match size_of::<T::Lanes<S>>() {
                64 => return _mm512_stream_pd(to.cast(), std::mem::transmute_copy(&vector)),
                32 => return _mm256_stream_pd(to.cast(), std::mem::transmute_copy(&vector)),
                _ => (),
            }
        }
        store::<T, S>(vector, to);
    }
}

/// The same vector, computed here and no later. With only 16 registers, the compiler's own order of a
/// butterfly spills as many vectors as the butterfly has outputs.
#[inline(always)]
pub(super) fn settled<T: Real, S: Simd>(vector: T::Lanes<S>) -> T::Lanes<S> {
    #[cfg(target_arch = "x86_64")]
    if size_of::<T::Lanes<S>>() == 32 {
        use std::arch::x86_64::__m256d;
        #[inline]
        #[target_feature(enable = "avx")]
        fn in_register(mut vector: __m256d) -> __m256d {
            // SAFETY: there is no instruction.
            unsafe { std::arch::asm!("/* {0} */", inout(ymm_reg) vector, options(nostack, preserves_flags)) };
            vector
        }
        // SAFETY: both types are 32 bytes of plain data, and only AVX2 has vectors of that width.
        return unsafe { std::mem::transmute_copy(&in_register(std::mem::transmute_copy(&vector))) };
    }
    vector
}

/// Orders streamed stores before whatever follows.
pub(super) fn finish_streaming() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction.
    unsafe {
        std::arch::x86_64::_mm_sfence()
    };
}

/// Repeats the body with `$index` as each constant below `$count ≤ 16`. Only with constant indices
/// do arrays of vectors stay in registers.
macro_rules! unrolled {
    ($index:ident < $count:expr => $body:expr) => {
        unrolled!(@each $index, $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@each $index:ident, $count:expr, $body:expr, $($value:literal)*) => {{
        $({
            let $index: usize = std::convert::identity($value);
            if $index < $count {
                $body;
            }
        })*
    }};
}
pub(super) use unrolled;
