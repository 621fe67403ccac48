//! Other people's files: particle positions and fields. What cannot be told from a file is refused, never guessed.

mod array;
mod columns;
mod field_layout;
mod kind;
mod positions;
mod text_table;
mod virtual_sources;

pub use array::{Array, Location};
pub use field_layout::{FieldLayout, Order};
pub use kind::{FileKind, open_hdf5};
pub use positions::{Found, for_each_particle};
pub use virtual_sources::virtual_sources;

#[cfg(test)]
mod tests;
