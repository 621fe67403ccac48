//! Where a line transform finds its input and leaves its output.

use std::ops::Range;

use fearless_simd::{Simd, SimdFloat};

use super::simd::{Complex, Real, load};

/// Where the points of a line are. A pruned input points at zeros and a pruned output at a dump.
#[derive(Clone, Copy)]
pub struct Points<'a, T> {
    pub addresses: &'a [Address<T>],
    /// Reals to add to every address.
    pub offset: usize,
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Address<T>(pub *mut T);

// SAFETY: an address is plain data; dereferencing it is the unsafe step.
unsafe impl<T> Send for Address<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Address<T> {}

/// What a pass reads or writes.
pub trait Line<T: Real>: Copy {
    /// # Safety
    /// The point must exist.
    unsafe fn address<S: Simd>(self, index: usize) -> *mut T;

    /// The same line without its first `points`.
    fn after<S: Simd>(self, points: usize) -> Self;
}

/// [`Points`], without the length.
#[derive(Clone, Copy)]
pub struct Listed<T> {
    addresses: *const Address<T>,
    offset: usize,
}

impl<T> Points<'_, T> {
    pub fn listed(self, range: Range<usize>) -> Listed<T> {
        Listed { addresses: self.addresses[range].as_ptr(), offset: self.offset }
    }
}

impl<T: Real> Line<T> for Listed<T> {
    #[inline(always)]
    unsafe fn address<S: Simd>(self, index: usize) -> *mut T {
        // SAFETY: the caller keeps the index within the table.
        unsafe { (*self.addresses.add(index)).0.wrapping_add(self.offset) }
    }

    #[inline(always)]
    fn after<S: Simd>(self, points: usize) -> Self {
        Self { addresses: self.addresses.wrapping_add(points), ..self }
    }
}

#[derive(Clone, Copy)]
pub struct Contiguous<T>(pub *mut T);

impl<T: Real> Line<T> for Contiguous<T> {
    #[inline(always)]
    unsafe fn address<S: Simd>(self, index: usize) -> *mut T {
        self.after::<S>(index).0
    }

    #[inline(always)]
    fn after<S: Simd>(self, points: usize) -> Self {
        Self(self.0.wrapping_add(points * 2 * Complex::<T, S>::LANES))
    }
}

/// What a forward transform along x makes of physical lines.
#[derive(Clone, Copy)]
pub enum Source<T> {
    Plain(*const T),
    /// `a · b`
    Product(*const T, *const T),
    /// `a² − b²`
    SquareDifference(*const T, *const T),
    /// **a** · **b**, whose three components are so many reals apart.
    Dot(*const T, *const T, usize),
}

impl<T: Real> Source<T> {
    #[inline(always)]
    pub fn after(self, reals: usize) -> Self {
        match self {
            Self::Plain(a) => Self::Plain(a.wrapping_add(reals)),
            Self::Product(a, b) => Self::Product(a.wrapping_add(reals), b.wrapping_add(reals)),
            Self::SquareDifference(a, b) => Self::SquareDifference(a.wrapping_add(reals), b.wrapping_add(reals)),
            Self::Dot(a, b, apart) => Self::Dot(a.wrapping_add(reals), b.wrapping_add(reals), apart),
        }
    }

    /// # Safety
    /// The lines must hold a vector at `offset`.
    #[inline(always)]
    pub unsafe fn value<S: Simd>(self, simd: S, offset: usize) -> T::Lanes<S> {
        // SAFETY: as the caller promises.
        unsafe {
            match self.after(offset) {
                Self::Plain(a) => load(simd, a),
                Self::Product(a, b) => load::<T, S>(simd, a) * load::<T, S>(simd, b),
                Self::SquareDifference(a, b) => {
                    let (a, b) = (load::<T, S>(simd, a), load::<T, S>(simd, b));
                    a.mul_sub(a, b * b)
                }
                Self::Dot(a, b, apart) => {
                    let sum = load::<T, S>(simd, a) * load::<T, S>(simd, b);
                    let sum = load::<T, S>(simd, a.add(apart)).mul_add(load::<T, S>(simd, b.add(apart)), sum);
                    load::<T, S>(simd, a.add(2 * apart)).mul_add(load::<T, S>(simd, b.add(2 * apart)), sum)
                }
            }
        }
    }
}
