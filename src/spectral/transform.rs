//! The distributed, pruned 3D transform, as two passes that callers fuse their work into.

use super::kernels::{ColumnKernel, PlaneJob, PlanePass};
use super::slab::SlabMap;
use super::transpose::Transposer;
use super::{
    Bundle, Deal, Isa, Lines, Multiplier, Operator, Products, Real, RowGroup, SpectralField, Speeds, row_length,
};
use crate::case::Transpose;
use crate::parallel::{SharedArray, Team};
use crate::timing::{Part, TransposeCounters};

/// How many fields a bundle pass takes from the slab, and how many it returns.
#[derive(Clone, Copy)]
pub struct Traffic {
    pub incoming: usize,
    pub outgoing: usize,
}

/// An operator whose items are all the memory that it uses.
struct Simple<F>(F);

impl<T, Item: AsRef<[T]>, F: Fn(&Bundle, &mut Item, &mut Lines<T>) + Sync> Operator<T, Item> for Simple<F> {
    fn touches(&self, item: &Item, show: &mut dyn FnMut(&[T])) {
        show(item.as_ref());
    }

    fn apply(&self, bundle: &Bundle, item: &mut Item, lines: &mut Lines<T>) {
        self.0(bundle, item, lines);
    }
}

/// An operator that reads two fields.
struct Reading<F>(F);

impl<T, F: Fn(&Bundle, [&[T]; 2], &mut Lines<T>) + Sync> Operator<T, [&[T]; 2]> for Reading<F> {
    fn touches(&self, item: &[&[T]; 2], show: &mut dyn FnMut(&[T])) {
        item.iter().for_each(|data| show(data));
    }

    fn apply(&self, bundle: &Bundle, item: &mut [&[T]; 2], lines: &mut Lines<T>) {
        self.0(bundle, *item, lines);
    }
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
    /// What this rank has read and written in the memory of each rank of its node.
    pub bytes_by_seat: Vec<f64>,
    /// The bundles in each seat's segment of the slab.
    segment_bundles: Vec<usize>,
    slab: SharedArray<T>,
    map: SlabMap,
    transposer: Transposer<T>,
    columns: ColumnKernel<T>,
    planes: PlanePass<T>,
}

impl<'team, T: Real> Transform<'team, T> {
    pub fn new(team: &'team Team, n: usize, deal: Deal, isa: Isa, method: Transpose) -> Self {
        let (grid, modes, room) = (&team.grid, deal.modes, deal.room);
        let planes = grid.shape.planes(n).range(grid.node());
        let segment_bundles: Vec<usize> = (0..grid.row.size()).map(|seat| deal.column_count(seat)).collect();
        Self {
            bundles: deal.bundles_of(grid.all.rank()),
            bytes_by_seat: vec![0.0; grid.row.size()],
            slab: SharedArray::new(team, segment_bundles[grid.seat()] * planes.len() * 2 * room.slab() * modes.lanes),
            planes: PlanePass::new(team, n, planes.len(), modes, room, isa),
            map: SlabMap::new(&deal, n, planes),
            transposer: Transposer::new(deal, n, grid.node(), method),
            columns: ColumnKernel::new(n, 2 * modes.axis_reach() as usize + 1, room, team.workers.count(), isa),
            segment_bundles,
            team,
            n,
            deal,
            isa,
        }
    }

    /// What turns the fields that a bundle pass receives into Fourier coefficients.
    pub fn normalisation(&self) -> f64 {
        0.5 / (self.n as f64).powi(3)
    }

    pub fn sent(&self) -> TransposeCounters {
        self.transposer.sent
    }

    fn point_bytes(&self) -> usize {
        2 * self.deal.modes.lanes * size_of::<T>()
    }

    /// For each bundle and its item: forward along z, the operator, inverse along z. Incoming lanes and levels
    /// that are not retained, or that the grid cannot hold, are meaningless; outgoing ones must be zero.
    pub fn operate<Item: Send>(&mut self, traffic: Traffic, items: &mut [Item], operator: &impl Operator<T, Item>) {
        let mut bytes = (traffic.incoming + traffic.outgoing) * self.bundles.len() * self.n * self.point_bytes();
        items.iter().for_each(|item| operator.touches(item, &mut |data| bytes += 2 * size_of_val(data)));
        self.bytes_by_seat[self.team.grid.seat()] += bytes as f64;
        let waiting = self.team.clocks.part(Part::Waiting);
        let segment = self.slab.own();
        drop(waiting);
        self.transposer.run(self.team, segment, traffic, |chunk, pieces, between| {
            let tasks = (&self.bundles[chunk.clone()], &mut items[chunk]);
            self.columns.run(&self.team.workers, pieces, tasks, traffic, operator, between);
        });
    }

    /// The same, for items that are each a bundle's data.
    pub fn bundle_pass<Item: AsRef<[T]> + Send>(
        &mut self,
        traffic: Traffic,
        items: &mut [Item],
        operator: impl Fn(&Bundle, &mut Item, &mut Lines<T>) + Sync,
    ) {
        self.operate(traffic, items, &Simple(operator));
    }

    /// Puts a vector field into the slab, each component with its multiplier, ready for a plane pass.
    pub fn emit(&mut self, field: &SpectralField<T>, multipliers: [&Multiplier<T>; 3]) {
        let (isa, traffic) = (self.isa, Traffic { incoming: 0, outgoing: multipliers.len() });
        self.bundle_pass(traffic, &mut field.parts(), |bundle, data, lines| {
            for (component, multiplier) in multipliers.iter().enumerate() {
                multiplier.apply(isa, bundle, data, component, lines.field(component));
            }
        });
    }

    /// Puts `count` fields into the slab, which `fill` makes from each bundle's data of the two `sources`.
    pub fn emit_from(
        &mut self,
        sources: [&SpectralField<T>; 2],
        count: usize,
        fill: impl Fn(&Bundle, [&[T]; 2], &mut Lines<T>) + Sync,
    ) {
        let mut items: Vec<[&[T]; 2]> =
            sources[0].parts().into_iter().zip(sources[1].parts()).map(Into::into).collect();
        self.operate(Traffic { incoming: 0, outgoing: count }, &mut items, &Reading(fill));
    }

    fn plane_pass(&mut self, job: PlaneJob<T>) -> Speeds {
        let planes = self.planes.count_bytes(job, self.team.grid.seat(), &mut self.bytes_by_seat);
        let ([taken, left], point_bytes) = (job.slab_fields(), self.point_bytes());
        for (seat, bytes) in self.bytes_by_seat.iter_mut().enumerate() {
            let stored = if let PlaneJob::Store { rows, reach, .. } = job {
                rows.range(seat).len() * row_length(self.n, reach)
            } else {
                0
            };
            *bytes +=
                planes * ((taken + left) * self.segment_bundles[seat] * point_bytes + stored * size_of::<T>()) as f64;
        }
        let waiting = self.team.clocks.part(Part::Waiting);
        let slab = self.slab.scatter();
        drop(waiting);
        self.planes.run(self.team, &slab, &self.map, job)
    }

    /// Replaces the fields in the slab by the terms of their products. With `find_speed`, returns this rank's
    /// largest length of the vector that the first three make.
    pub fn multiply(&mut self, products: &Products, find_speed: bool) -> Speeds {
        self.plane_pass(PlaneJob::Multiply { products, find_speed })
    }

    /// Shows the physical values of the first `fields` in the slab, in any order and on any thread.
    pub fn inspect(&mut self, fields: usize, visit: impl Fn(RowGroup<T>) + Sync) {
        self.plane_pass(PlaneJob::Inspect(fields, &visit));
    }

    /// Fills the slab from physical values, ready for a bundle pass that takes so many `fields`.
    pub fn provide(&mut self, fields: usize, fill: impl Fn(RowGroup<T>) + Sync) {
        self.plane_pass(PlaneJob::Provide(fields, &fill));
    }

    /// Stores the physical values of the vector in the slab in the ranks' pencils, as rows of [`row_length`].
    pub fn store(&mut self, pencils: &mut SharedArray<T>, reach: usize) {
        let waiting = self.team.clocks.part(Part::Waiting);
        let pencils = pencils.scatter();
        drop(waiting);
        self.plane_pass(PlaneJob::Store { pencils: &pencils, rows: self.team.grid.shape.rows(self.n), reach });
    }
}
