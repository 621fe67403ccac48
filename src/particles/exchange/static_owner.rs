//! The baseline: a particle stays on one rank for ever. Batch by batch, all ranks learn all
//! positions, each sums the coefficients that it holds, and a reduce-scatter returns the totals.

use std::ops::Range;

use fearless_simd::Simd;

use super::{Exchange, Probes, with_stencil};
use crate::case::{Allgather, ReduceScatter, Tracking};
use crate::parallel::{Comm, SharedArray, Span, Team, Transport, Wanted};
use crate::particles::record::{POSITION, vector};
use crate::particles::swarm::CHUNK;
use crate::spectral::{Isa, Real, vectorized};
use crate::spline::{MOST_POINTS, Pencils, Spline, Stencil};
use crate::timing::{Part, TrackingCounters};

/// The separate P₁ × P₂ grid of the hierarchical all-gather, as square as the rank count allows.
struct Hierarchy {
    group: Comm,
    leaders: Comm,
}

pub struct StaticOwner<'team> {
    team: &'team Team,
    isa: Isa,
    /// The most vectors that one rank senses in a batch.
    block: usize,
    hierarchy: Option<Hierarchy>,
    positions: Vec<[f64; 3]>,
    partial_sums: Vec<[f64; 3]>,
    /// The partial sums where the tree's partners can read them.
    tree: Option<SharedArray<[f64; 3]>>,
}

impl<'team> StaticOwner<'team> {
    pub fn new(team: &'team Team, settings: &Tracking, isa: Isa) -> Self {
        let (all, ranks) = (&team.grid.all, team.grid.all.size());
        let block = settings.batch.div_ceil(ranks).max(4);
        let hierarchy = (settings.allgather == Allgather::Hierarchical).then(|| {
            let size = (ranks.isqrt()..=ranks).find(|&size| ranks.is_multiple_of(size)).unwrap_or(ranks);
            let (group, member) = (all.rank() / size, all.rank() % size);
            Hierarchy { group: all.split(group, member), leaders: all.split(member, group) }
        });
        let tree = (settings.reduce_scatter == ReduceScatter::Tree).then(|| {
            let mut sums = SharedArray::new(team, block * ranks);
            super::expose(team, settings, &mut sums);
            sums
        });
        Self { team, isa, block, hierarchy, positions: Vec::new(), partial_sums: Vec::new(), tree }
    }

    /// A collective counts as one call, and as the bytes that must come from other nodes.
    fn count_collective(&self, block: usize, counters: &mut TrackingCounters) {
        let shape = self.team.grid.shape;
        counters.remote_bytes += ((shape.ranks() - shape.ranks_per_node) * block * size_of::<[f64; 3]>()) as u64;
        counters.remote_calls += u64::from(shape.nodes > 1);
    }

    fn all_gather(&mut self, mine: &[[f64; 3]]) {
        let _charge = self.team.clocks.part(Part::Allgather);
        self.positions.resize(mine.len() * self.team.grid.all.size(), [0.0; 3]);
        let Some(Hierarchy { group, leaders }) = &self.hierarchy else {
            return self.team.grid.all.all_gather_into(mine, &mut self.positions);
        };
        let mut of_group = vec![[0.0; 3]; if group.is_root() { mine.len() * group.size() } else { 0 }];
        group.gather_into(mine, &mut of_group);
        if group.is_root() {
            leaders.all_gather_into(&of_group, &mut self.positions);
        }
        group.broadcast(0, &mut self.positions);
    }
}

/// Recursive halving with gets. A group of ranks splits in two; each rank adds, for its own half's
/// particles, the sums of its partners in the other half. After ⌈log₂P⌉ rounds it has its totals.
fn reduce_by_tree(
    team: &Team,
    sums: &mut SharedArray<[f64; 3]>,
    totals: &mut [[f64; 3]],
    counters: &mut TrackingCounters,
) {
    let (me, block) = (team.grid.all.rank(), totals.len());
    let mut group = 0..team.grid.all.size();
    for _ in 0..group.len().next_power_of_two().ilog2() {
        let middle = group.start + group.len().div_ceil(2);
        let halves = [group.start..middle, middle..group.end];
        let (mine, theirs): (Range<usize>, _) =
            (halves[usize::from(me >= middle)].clone(), halves[usize::from(me < middle)].clone());
        let partners = theirs
            .enumerate()
            .filter(|(place, _)| mine.start + place.min(&(mine.len() - 1)) == me)
            .map(|(_, rank)| rank);
        let (nearby, distant): (Vec<usize>, Vec<usize>) = partners.partition(|&rank| team.grid.seat_of(rank).is_some());
        let span = Span { start: mine.start * block, length: mine.len() * block };

        let readable = sums.read();
        let mut theirs = vec![[0.0; 3]; distant.len() * span.length];
        if team.grid.shape.nodes > 1 {
            let wanted: Vec<_> = distant.into_iter().map(|rank| Wanted { rank, spans: vec![span] }).collect();
            counters.remote_calls += readable.fetch(&wanted, &mut theirs, |_| ());
            counters.remote_bytes += size_of_val(&theirs[..]) as u64;
        }
        for seat in nearby.into_iter().filter_map(|rank| team.grid.seat_of(rank)) {
            theirs.extend(&readable.segments[seat][span.start..][..span.length]);
        }
        let own = sums.own()[span.start..][..span.length].as_flattened_mut();
        for partner in theirs.as_flattened().chunks(own.len()) {
            own.iter_mut().zip(partner).for_each(|(sum, theirs)| *sum += theirs);
        }
        group = mine;
    }
    totals.copy_from_slice(&sums.own()[me * block..][..block]);
}

/// The share of each position's value that this pencil's coefficients make. Returns the runs read.
#[inline(always)]
fn add_own_runs<T: Real, S: Simd, const P: usize, const V: usize>(
    simd: S,
    pencils: &Pencils,
    own: &[T],
    positions: &[[f64; 3]],
    sums: &mut [[f64; 3]],
) -> u64 {
    let (n, zeros, mut runs) = (pencils.n, [T::zero(); 3 * MOST_POINTS], 0);
    let fold = |cell: usize, point: usize| match (cell + point).checked_sub(pencils.basis.below()) {
        None => cell + point + n - pencils.basis.below(),
        Some(index) if index >= n => index - n,
        Some(index) => index,
    };
    for (&position, sums) in positions.iter().zip(sums.as_chunks_mut::<V>().0) {
        let stencil = Stencil::at(position, pencils.cells);
        let [ys, zs]: [[usize; P]; 2] = [1, 2].map(|axis| std::array::from_fn(|point| fold(stencil.cell[axis], point)));
        let held = zs.iter().filter(|z| pencils.planes.contains(z)).count()
            * ys.iter().filter(|y| pencils.rows.contains(y)).count();
        *sums = [[0.0; 3]; V];
        if held > 0 && !position[0].is_nan() {
            runs += held as u64;
            *sums = stencil.evaluate::<T, S, P, V>(
                simd,
                pencils.cells,
                #[inline(always)]
                |z, y| match pencils.planes.contains(&zs[z]) && pencils.rows.contains(&ys[y]) {
                    true => &own[pencils.offset(zs[z], ys[y]) + stencil.offset_in_row()..],
                    false => &zeros,
                },
            );
        }
    }
    runs
}

impl<T: Real> Exchange<T> for StaticOwner<'_> {
    fn follows_position(&self) -> bool {
        false
    }

    fn interpolate(
        &mut self,
        spline: &mut Spline<T>,
        Probes { records, width, wants_gradient, apply, .. }: Probes,
        counters: &mut TrackingCounters,
    ) -> Vec<usize> {
        let (team, isa) = (self.team, self.isa);
        let (pencils, coefficients) = spline.read();
        let own = coefficients.segments[team.grid.seat()];
        let most = team.grid.all.largest(records.len() / width);
        let vectors = if wants_gradient { 4 } else { 1 };
        let longest = self.block / vectors;
        let mut batches = records.chunks_mut(longest * width);
        for first in (0..most).step_by(longest) {
            let (batch, block) = (batches.next().unwrap_or_default(), longest.min(most - first));
            let mut mine: Vec<[f64; 3]> = batch.chunks_exact(width).map(|record| vector(record, POSITION)).collect();
            mine.resize(block, [f64::NAN; 3]);
            self.all_gather(&mine);
            self.count_collective(block, counters);
            mine.resize(vectors * block, [0.0; 3]);

            let sums = match &mut self.tree {
                Some(tree) => tree.own(),
                None => {
                    self.partial_sums.resize(vectors * self.positions.len(), [0.0; 3]);
                    &mut self.partial_sums
                }
            };
            let runs = team.workers.fold(
                self.positions.chunks(CHUNK).zip(sums.chunks_mut(vectors * CHUNK)),
                0,
                |runs, (positions, sums)| {
                    *runs += with_stencil!(pencils.basis, wants_gradient, P, V => {
                        vectorized!(isa, simd => add_own_runs::<T, _, P, V>(simd, pencils, own, positions, sums))
                    });
                },
            );
            counters.local_runs += runs.iter().sum::<u64>();

            let reducing = team.clocks.part(Part::ReduceScatter);
            if let Some(tree) = &mut self.tree {
                reduce_by_tree(team, tree, &mut mine, counters);
            } else {
                team.grid.all.reduce_scatter(self.partial_sums.as_flattened(), mine.as_flattened_mut());
                self.count_collective(vectors * block, counters);
            }
            drop(reducing);
            team.workers.for_each(
                batch.chunks_mut(CHUNK * width).zip(mine.chunks(vectors * CHUNK)),
                |(records, values)| {
                    records
                        .chunks_exact_mut(width)
                        .zip(values.chunks_exact(vectors))
                        .for_each(|(record, sensed)| apply(record, sensed));
                },
            );
        }
        let _charge = team.clocks.part(Part::Waiting);
        team.grid.all.barrier();
        Vec::new()
    }

    fn transport(&self) -> Transport {
        let collectives = if self.team.grid.shape.nodes > 1 { Transport::TwoSided } else { Transport::None };
        self.tree.as_ref().map_or(collectives, SharedArray::transport)
    }

    fn buffer_bytes(&self) -> usize {
        let sums = if self.tree.is_some() { self.block * self.team.grid.all.size() } else { self.partial_sums.len() };
        (self.positions.len() + sums) * size_of::<[f64; 3]>()
    }
}
