//! The retained Fourier modes, their distribution over the ranks, and the distributed transform.

mod deal;
mod field;
mod kernels;
mod modes;
mod transform;
mod transpose;

pub use deal::Deal;
pub use field::{Multiplier, SpectralField, Vector, load_mode, store_mode};
pub(crate) use kernels::simd::vectorized;
pub use kernels::simd::{Complex, Isa, Real};
pub use kernels::{
    BundleLines, PlaneSharing, Prefetch, Products, RowGroup, Speeds, in_cache_transform_seconds, row_length,
};
pub use modes::{Bundle, Modes, Slot};
pub use transform::{Traffic, Transform};
