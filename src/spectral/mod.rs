//! The retained Fourier modes, their distribution over the ranks, and the distributed transform.
//! It knows no equation: its caller describes one by [`Products`] and an [`Operator`].

mod deal;
mod field;
mod kernels;
mod modes;
mod products;
mod sharing;
mod slab;
mod transform;
mod transpose;

pub use deal::Deal;
pub use field::{Multiplier, SpectralField, Vector, load_mode, load_value, store_mode, store_value};
pub use kernels::simd::{Complex, Isa, Real};
pub(crate) use kernels::simd::{align_stack, vectorized};
pub use kernels::{Lines, Operator, Prefetch, RowGroup, SheetShape, Speeds, in_cache_transform_seconds, row_length};
pub use modes::{Bundle, Modes, Slot};
pub use products::{Field, Horizontal, Products, Quadratic, Room, Term};
pub use sharing::{Sharing, short_wave};
pub use transform::{Traffic, Transform};
