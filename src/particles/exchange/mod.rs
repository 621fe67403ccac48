//! The ways in which a particle gets its spline coefficients.

pub mod cost;
mod ghost;
mod neighbourhood;
mod one_sided;
mod remote_runs;
mod static_owner;

use crate::case::{Strategy, Tracking};
use crate::parallel::{Team, Transport};
use crate::spectral::{Isa, Real};
use crate::spline::{Pencils, Spline};
use crate::timing::TrackingCounters;

/// The spline's value at a position and, if they were asked for, its derivatives along x, y and z.
pub type Sensed<'a> = &'a [[f64; 3]];
/// What to do with a record and what was sensed at its position. It runs on any worker.
pub type Apply<'a> = &'a (dyn Fn(&mut [f64], Sensed) + Sync);

/// Runs the body with the points of a stencil and the vectors that are sensed as constants.
macro_rules! with_stencil {
    ($basis:expr, $wants_gradient:expr, $points:ident, $vectors:ident => $body:expr) => {
        crate::spline::with_points!($basis, $points => if $wants_gradient {
            const $vectors: usize = 4;
            $body
        } else {
            const $vectors: usize = 1;
            $body
        })
    };
}
use with_stencil;

pub struct Probes<'a> {
    pub records: &'a mut [f64],
    pub width: usize,
    pub wants_gradient: bool,
    /// Called once for each record. It may change the position.
    pub apply: Apply<'a>,
    /// For a second interpolation at the changed position, made at once, while the coefficients are
    /// in cache, for the records that allow it.
    pub again: Option<Apply<'a>>,
}

impl<'a> Probes<'a> {
    pub fn once(records: &'a mut [f64], width: usize, apply: Apply<'a>) -> Self {
        Self { records, width, wants_gradient: false, apply, again: None }
    }
}

pub trait Exchange<T: Real> {
    /// Whether a particle must be on the rank whose pencil holds it.
    fn follows_position(&self) -> bool {
        true
    }

    /// Whether [`Probes::again`] would serve most records. It must be the same on all ranks.
    fn can_revisit(&self, _pencils: &Pencils) -> bool {
        self.follows_position()
    }

    /// The coefficients have been built anew.
    fn field_changed(&mut self) {}

    /// Returns the rising indices of the records that still need [`Probes::again`]. The others are
    /// still on the right rank. Collective; it ends with all ranks in step.
    fn interpolate(&mut self, spline: &mut Spline<T>, probes: Probes, counters: &mut TrackingCounters) -> Vec<usize>;

    fn transport(&self) -> Transport;

    /// The memory that the strategy holds besides the coefficients.
    fn buffer_bytes(&self) -> usize;
}

/// Collective.
pub fn create<'team, T: Real>(
    team: &'team Team,
    strategy: Strategy,
    settings: &Tracking,
    spline: &mut Spline<T>,
    isa: Isa,
) -> Box<dyn Exchange<T> + 'team> {
    match strategy {
        Strategy::OneSided | Strategy::Auto => Box::new(one_sided::OneSided::new(team, settings, spline, isa)),
        Strategy::Ghost => Box::new(ghost::Ghost::new(team, &spline.pencils, isa)),
        Strategy::Static => Box::new(static_owner::StaticOwner::new(team, settings, isa)),
    }
}

/// Lets other nodes fetch from an array, with one warning if MPI cannot make the window.
fn expose<T: bytemuck::Pod + Send + Sync>(
    team: &Team,
    settings: &Tracking,
    array: &mut crate::parallel::SharedArray<T>,
) {
    let allow_rma = settings.transport == crate::case::TransportWish::Auto;
    array.expose(team, allow_rma);
    if allow_rma && array.transport() == Transport::TwoSided {
        team.grid.all.warn(
            "MPI cannot make an RMA window that works between these nodes, so requests and replies replace the gets. \
             The results are the same. With Open MPI 4 over TCP, `mpirun --mca osc sm,pt2pt` gives RMA",
        );
    }
}
