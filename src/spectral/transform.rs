//! The distributed, pruned 3D transform, as two passes that callers fuse their work into.

use super::kernels::{ColumnKernel, ColumnScratch, PlaneJob, PlanePass};
use super::transpose::{SlabMap, Transposer};
use super::{Bundle, BundleLines, Deal, Isa, Multiplier, Products, Real, RowGroup, SpectralField, Speeds};
use crate::parallel::{SharedArray, Team};
use crate::timing::{Part, TransposeCounters};

/// How many fields a bundle pass takes from the slab, and how many it returns.
#[derive(Clone, Copy)]
pub struct Traffic {
    pub incoming: usize,
    pub outgoing: usize,
}

/// Every method is collective.
pub struct Transform<'team, T> {
    team: &'team Team,
    /// The size of the physical grid. It differs from that of the modes when a field is resampled.
    pub n: usize,
    pub deal: Deal,
    pub isa: Isa,
    /// This rank's.
    pub bundles: Vec<Bundle>,
    slab: SharedArray<T>,
    map: SlabMap,
    transposer: Transposer<T>,
    columns: ColumnKernel<T>,
    column_scratch: Vec<ColumnScratch<T>>,
    planes: PlanePass<T>,
}

impl<'team, T: Real> Transform<'team, T> {
    pub fn new(team: &'team Team, n: usize, deal: Deal, isa: Isa) -> Self {
        let (grid, modes) = (&team.grid, deal.modes);
        let planes = grid.shape.planes(n).range(grid.node());
        let columns = ColumnKernel::new(n, 2 * modes.axis_reach() as usize + 1, isa);
        Self {
            bundles: deal.bundles_of(grid.all.rank()),
            slab: SharedArray::new(team, deal.column_count(grid.seat()) * planes.len() * 8 * modes.lanes),
            map: SlabMap::new(&deal, n, planes),
            transposer: Transposer::new(deal, n, grid.node()),
            column_scratch: (0..team.workers.count()).map(|_| columns.scratch()).collect(),
            planes: PlanePass::new(team, n, modes, isa),
            team,
            n,
            deal,
            isa,
            columns,
        }
    }

    /// What turns the fields that a bundle pass receives into Fourier coefficients.
    pub fn normalisation(&self) -> f64 {
        0.5 / (self.n as f64).powi(3)
    }

    pub fn sent(&self) -> TransposeCounters {
        self.transposer.sent
    }

    /// For each bundle and its item: forward along z, the operator, inverse along z. `touched` names
    /// what the operator reads of an item. Incoming lanes and levels that are not retained, or that
    /// the grid cannot hold, are meaningless; outgoing ones must be zero.
    pub fn bundle_pass<Item: Send>(
        &mut self,
        traffic: Traffic,
        items: &mut [Item],
        touched: impl Fn(&Item) -> &[T] + Sync,
        operator: impl Fn(&Bundle, &mut Item, &mut BundleLines<T>) + Sync,
    ) {
        let waiting = self.team.clocks.part(Part::Waiting);
        let segment = self.slab.own();
        drop(waiting);
        self.transposer.run(self.team, segment, traffic, |chunk, pieces, between| {
            let crew = (&self.team.workers, &mut self.column_scratch[..]);
            let tasks = (&self.bundles[chunk.clone()], &mut items[chunk]);
            self.columns.run(crew, pieces, tasks, traffic, between, &touched, &operator);
        });
    }

    /// Puts the field into the slab, each component with its multiplier, ready for a plane pass.
    pub fn emit(&mut self, field: &SpectralField<T>, multipliers: [&Multiplier<T>; 3]) {
        let isa = self.isa;
        self.bundle_pass(
            Traffic { incoming: 0, outgoing: 3 },
            &mut field.parts(),
            |data| data,
            |bundle, data, lines| {
                for (component, multiplier) in multipliers.iter().enumerate() {
                    multiplier.apply(isa, bundle, data, component, lines);
                }
            },
        );
    }

    fn plane_pass(&mut self, job: PlaneJob<T>) -> Speeds {
        let waiting = self.team.clocks.part(Part::Waiting);
        let slab = self.slab.scatter();
        drop(waiting);
        self.planes.run(self.team, &slab, &self.map, job)
    }

    /// Replaces the velocity in the slab by its products. With `find_speed`, returns this rank's
    /// largest speeds.
    pub fn multiply(&mut self, products: Products, find_speed: bool) -> Speeds {
        self.plane_pass(PlaneJob::Multiply { products, find_speed })
    }

    /// Shows the physical values of the field in the slab, in any order and on any thread.
    pub fn inspect(&mut self, visit: impl Fn(RowGroup<T>) + Sync) {
        self.plane_pass(PlaneJob::Inspect(&visit));
    }

    /// Fills the slab from physical values, ready for a bundle pass that takes three fields.
    pub fn provide(&mut self, fill: impl Fn(RowGroup<T>) + Sync) {
        self.plane_pass(PlaneJob::Provide(&fill));
    }

    /// Stores the physical values of the field in the slab in the ranks' pencils, as rows of
    /// [`row_length`](super::row_length).
    pub fn store(&mut self, pencils: &mut SharedArray<T>) {
        let waiting = self.team.clocks.part(Part::Waiting);
        let pencils = pencils.scatter();
        drop(waiting);
        self.plane_pass(PlaneJob::Store { pencils: &pencils, rows: self.team.grid.shape.rows(self.n) });
    }
}
