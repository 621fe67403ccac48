//! The SIMD kernels of the transform. Each transforms one line per lane, with real and imaginary
//! parts split: a *point* is a vector of real parts followed by a vector of imaginary parts.

#![allow(unsafe_code)]

mod along_y;
mod along_z;
mod butterflies;
mod columns;
mod derivatives;
mod line_fft;
mod line_plan;
mod passes;
mod plane_pass;
mod planes;
mod points;
mod prefetch;
mod rate;
mod real_butterflies;
mod real_rows;
mod row_plan;
mod sheet;
pub mod simd;
mod stored_rows;
mod transposes;

pub use columns::{ColumnKernel, Lines, Operator};
pub use plane_pass::PlanePass;
pub use planes::{PlaneJob, RowGroup, Speeds};
pub use prefetch::Prefetch;
pub use rate::in_cache_transform_seconds;
pub use sheet::SheetShape;
pub use stored_rows::row_length;
