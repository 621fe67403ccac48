//! Ghost layers: every rank keeps a copy of the halo on its four sides of each new field.
//!
//! The halo is refreshed once however many interpolations use it. Rows of the same node are copied
//! from the shared window while those of other nodes travel, unpacked, from their owners' memory.

use std::collections::BTreeMap;

use super::neighbourhood::{Holdings, Neighbourhood, settle};
use super::{Exchange, Probes};
use crate::parallel::{Buffer, Messages, Readable, Span, Team, Transport};
use crate::spectral::{Isa, Real};
use crate::spline::{Pencils, Spline};
use crate::timing::{Part, TrackingCounters};

pub struct Ghost<'team, T> {
    team: &'team Team,
    isa: Isa,
    /// The owner and the offset there of each row of the halo, in order.
    homes: Vec<(usize, usize)>,
    /// The same, merged where rows are adjacent.
    sources: Vec<(usize, Span)>,
    /// What the ranks of other nodes keep of this one.
    subscribers: BTreeMap<usize, Vec<Span>>,
    halo: Buffer<T>,
    holdings: Holdings,
    stale: bool,
}

impl<'team, T: Real> Ghost<'team, T> {
    pub fn new(team: &'team Team, pencils: &Pencils, isa: Isa) -> Self {
        let rows_of = |z| pencils.reach_of(&pencils.rows).map(move |y| (pencils.owner(z, y), pencils.offset(z, y)));
        let mut homes: Vec<_> =
            pencils.reach_of(&pencils.planes).flat_map(rows_of).filter(|&(owner, _)| owner != pencils.rank).collect();
        homes.sort_unstable();
        homes.dedup();
        let adjacent = homes.chunk_by(|a, b| (a.0, a.1 + pencils.row_length) == *b);
        let sources: Vec<_> = adjacent
            .map(|rows| (rows[0].0, Span { start: rows[0].1, length: rows.len() * pencils.row_length }))
            .collect();
        let mut subscriptions: BTreeMap<usize, Vec<Span>> = BTreeMap::new();
        for &(owner, span) in sources.iter().filter(|(owner, _)| team.grid.seat_of(*owner).is_none()) {
            subscriptions.entry(owner).or_default().push(span);
        }
        let halo = Buffer::zeroed(homes.len() * pencils.row_length);
        Self {
            team,
            isa,
            homes,
            sources,
            subscribers: team.grid.all.deliver(subscriptions),
            halo,
            holdings: Holdings::with_halo(pencils),
            stale: true,
        }
    }

    fn refresh(&mut self, coefficients: &Readable<T>, counters: &mut TrackingCounters) {
        let _charge = self.team.clocks.part(Part::Fetch);
        let grid = &self.team.grid;
        let (mut messages, mut copies, mut rest) = (Messages::new(&grid.all), Vec::new(), &mut self.halo[..]);
        for &(owner, span) in &self.sources {
            let room = rest.split_off_mut(..span.length).expect("sized by the sources");
            if let Some(seat) = grid.seat_of(owner) {
                copies.push((room, &coefficients.segments[seat][span.start..][..span.length]));
            } else {
                counters.remote_bytes += size_of_val(room) as u64;
                counters.remote_calls += 1;
                messages.receive(owner, room);
            }
        }
        for (&rank, spans) in &self.subscribers {
            spans
                .iter()
                .for_each(|span| messages.send(rank, &coefficients.segments[grid.seat()][span.start..][..span.length]));
        }
        self.team.workers.for_each(copies.into_iter(), |(room, rows)| room.copy_from_slice(rows));
    }
}

impl<T: Real> Exchange<T> for Ghost<'_, T> {
    fn field_changed(&mut self) {
        self.stale = true;
    }

    fn interpolate(
        &mut self,
        spline: &mut Spline<T>,
        mut probes: Probes,
        counters: &mut TrackingCounters,
    ) -> Vec<usize> {
        let (pencils, coefficients) = spline.read();
        if std::mem::take(&mut self.stale) {
            self.refresh(&coefficients, counters);
        }
        let own = coefficients.segments[self.team.grid.seat()];
        let near =
            Neighbourhood::new(pencils, &self.holdings, |z, y| match (pencils.owner(z, y), pencils.offset(z, y)) {
                (owner, offset) if owner == pencils.rank => Some(&own[offset..]),
                home => Some(&self.halo[self.homes.partition_point(|other| *other < home) * pencils.row_length..]),
            });
        let tallies = near.interpolate(&self.team.workers, self.isa, &mut probes, &mut || ());
        let _charge = self.team.clocks.part(Part::Waiting);
        self.team.grid.all.barrier();
        settle(tallies, counters)
    }

    fn transport(&self) -> Transport {
        if self.team.grid.shape.nodes > 1 { Transport::TwoSided } else { Transport::None }
    }

    fn buffer_bytes(&self) -> usize {
        size_of_val(&self.halo[..])
    }
}
