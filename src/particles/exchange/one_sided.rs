//! The paper's strategy: no halos. A y-neighbour's coefficients are plain loads from the shared
//! window, and a z-neighbour's are fetched, just those that are wanted.

use super::neighbourhood::{Holdings, Neighbourhood, settle};
use super::remote_runs::RemoteRuns;
use super::{Exchange, Probes, with_stencil};
use crate::case::{Gets, Tracking};
use crate::parallel::{Buffer, Span, Team, Transport, Wanted};
use crate::particles::swarm::CHUNK;
use crate::spectral::{Isa, Real, vectorized};
use crate::spline::{Pencils, Spline};
use crate::timing::{Part, TrackingCounters};

pub struct OneSided<'team, T> {
    team: &'team Team,
    isa: Isa,
    gets: Gets,
    transport: Transport,
    fetched: Buffer<T>,
    holdings: Holdings,
    /// Absent on one node.
    remote: Option<RemoteRuns>,
}

impl<'team, T: Real> OneSided<'team, T> {
    pub fn new(team: &'team Team, settings: &Tracking, spline: &mut Spline<T>, isa: Isa) -> Self {
        super::expose(team, settings, &mut spline.coefficients);
        let pencils = &spline.pencils;
        Self {
            team,
            isa,
            gets: settings.gets,
            transport: spline.coefficients.transport(),
            fetched: Buffer::zeroed(0),
            holdings: Holdings::of_pencil(pencils),
            remote: (pencils.shape.nodes > 1).then(|| RemoteRuns::new(pencils)),
        }
    }
}

/// Finds, chunk by chunk, the records whose stencils reach another node, and asks for what they want.
fn survey<T: Real>(
    team: &Team,
    isa: Isa,
    near: &Neighbourhood<T>,
    remote: &RemoteRuns,
    probes: &Probes,
) -> Vec<Vec<u16>> {
    let width = probes.width;
    let mut at_faces = vec![Vec::new(); (probes.records.len() / width).div_ceil(CHUNK)];
    team.workers.for_each(probes.records.chunks(CHUNK * width).zip(&mut at_faces), |(records, found)| {
        vectorized!(isa, _simd => for (index, record) in records.chunks_exact(width).enumerate() {
            let (stencil, plane, row) = near.locate(record);
            if usize::from(near.holdings.planes[plane]) < remote.basis.points {
                found.push(index as u16);
                remote.add_stencil(plane, row, stencil.cell[0]);
            }
        })
    });
    at_faces
}

/// Every remote run of every record, unmerged and by rank: its rank, its start there, and its place in the
/// packed buffer.
fn each_run<T: Real>(
    pencils: &Pencils,
    near: &Neighbourhood<T>,
    remote: &RemoteRuns,
    probes: &Probes,
) -> Vec<(usize, usize, usize)> {
    let (planes, rows) =
        (Vec::from_iter(pencils.reach_of(&pencils.planes)), Vec::from_iter(pencils.reach_of(&pencils.rows)));
    let (mut runs, points) = (Vec::new(), pencils.basis.points);
    for (stencil, plane, row) in probes.records.chunks_exact(probes.width).map(|record| near.locate(record)) {
        for (plane, row) in (plane..plane + points).flat_map(|plane| (row..row + points).map(move |row| (plane, row))) {
            let (z, y, place) = (planes[plane], rows[row], remote.place(plane, row, stencil.cell[0]));
            runs.extend(
                place.map(|place| (pencils.owner(z, y), pencils.offset(z, y) + stencil.offset_in_row(), place)),
            );
        }
    }
    runs.sort_by_key(|&(rank, ..)| rank);
    runs
}

impl<T: Real> Exchange<T> for OneSided<'_, T> {
    /// In thin pencils most stencils reach another node.
    fn can_revisit(&self, pencils: &Pencils) -> bool {
        pencils.shape.nodes == 1 || pencils.n / pencils.shape.nodes >= 4 * pencils.basis.points
    }

    fn interpolate(
        &mut self,
        spline: &mut Spline<T>,
        mut probes: Probes,
        counters: &mut TrackingCounters,
    ) -> Vec<usize> {
        let (team, isa) = (self.team, self.isa);
        let (pencils, coefficients) = spline.read();
        let near = Neighbourhood::new(pencils, &self.holdings, |z, y| {
            Some(&coefficients.segments[team.grid.seat_of(pencils.owner(z, y))?][pencils.offset(z, y)..])
        });
        let fetching = team.clocks.part(Part::Fetch);
        let faces = self.remote.as_mut().map(|remote| {
            let at_faces = survey(team, isa, &near, remote, &probes);
            remote.settle(&team.workers);
            let runs = if self.gets == Gets::PerRun { each_run(pencils, &near, remote, &probes) } else { Vec::new() };
            (at_faces, &*remote, runs)
        });
        let mut tallies = Vec::new();
        let mut interior = |between: &mut dyn FnMut()| {
            let _charge = team.clocks.part(Part::Compute);
            tallies = near.interpolate(&team.workers, isa, &mut probes, between);
        };
        if let Some((at_faces, remote, runs)) = faces {
            self.fetched.make_room(remote.length);
            let fetched = &mut self.fetched[..remote.length];
            let (calls, reals) = match self.gets {
                Gets::Batched => (coefficients.fetch(&remote.wanted, fetched, interior), fetched.len()),
                Gets::PerRun => {
                    let length = pencils.basis.run();
                    let wanted: Vec<_> = runs
                        .iter()
                        .map(|&(rank, start, _)| Wanted { rank, spans: vec![Span { start, length }] })
                        .collect();
                    let mut one_by_one = vec![T::zero(); length * runs.len()];
                    let calls = coefficients.fetch(&wanted, &mut one_by_one, interior);
                    runs.iter()
                        .zip(one_by_one.chunks_exact(length))
                        .for_each(|(&(.., place), run)| fetched[place..][..length].copy_from_slice(run));
                    (calls, one_by_one.len())
                }
            };
            counters.remote_calls += calls;
            counters.remote_bytes += (reals * size_of::<T>()) as u64;

            let _charge = team.clocks.part(Part::Compute);
            let Probes { records, width, wants_gradient, apply, .. } = probes;
            let (fetched, tasks) = (&*fetched, records.chunks_mut(CHUNK * width).zip(at_faces));
            team.workers.share_polling(tasks, &mut vec![(); team.workers.count()], &mut || team.grid.all.progress(), |_, (records, indices)| {
                with_stencil!(pencils.basis, wants_gradient, P, V => vectorized!(isa, simd => for &index in &indices {
                    let record = &mut records[usize::from(index) * width..][..width];
                    let (stencil, plane, row) = near.locate(record);
                    let sensed = stencil.evaluate::<T, _, P, V>(simd, near.cells, #[inline(always)] |z, y| {
                        match remote.place(plane + z, row + y, stencil.cell[0]) {
                            Some(place) => &fetched[place..],
                            None => near.run(plane + z, row + y, &stencil),
                        }
                    });
                    apply(record, &sensed);
                }))
            });
        } else {
            interior(&mut || ());
        }
        drop(fetching);
        let _charge = team.clocks.part(Part::Waiting);
        team.grid.all.barrier();
        settle(tallies, counters)
    }

    fn transport(&self) -> Transport {
        self.transport
    }

    fn buffer_bytes(&self) -> usize {
        size_of_val(&self.fetched[..])
    }
}
