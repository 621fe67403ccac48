//! Collisions: every time that two particles come within d = 2a of each other, along the straight lines between the
//! ends of a step. They pass through each other.
//!
//! The pairs that end a step in a thin shell around d give the kinematic form of the kernel, 2πd² g ⟨|w_r|⟩.

mod search;

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

pub use self::search::Search;
use self::search::{Grid, Paths};
use super::matrix::{Vector, dot, plus};
use super::record::{ID, POSITION, VELOCITY, vector};
use super::swarm::{CHUNK, Swarm};
use crate::error::{Error, Result};
use crate::parallel::{ExactSum, Team};
use crate::spectral::Isa;
use crate::spline::Pencils;

/// The shell reaches this fraction of d to either side of it.
const SHELL: f64 = 0.05;

/// Of a whole population, since its release.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Contacts {
    count: u64,
    time: f64,
    /// The time integrals of g, and of g ⟨|w_r|⟩.
    crowding: f64,
    flux: f64,
}

impl Contacts {
    pub const NAMES: [&str; 4] = ["collisions", "contact_g", "contact_speed", "contact_time"];

    /// The count, and the means of g and of |w_r|, and the time that they are over. A mean of nothing is NaN.
    pub fn values(&self) -> [f64; 4] {
        let mean = |integral: f64, weight: f64| if weight > 0.0 { integral / weight } else { f64::NAN };
        [self.count as f64, mean(self.crowding, self.time), mean(self.flux, self.crowding), self.time]
    }
}

#[derive(Clone)]
struct Tally {
    contacts: u64,
    in_shell: u64,
    speeds: ExactSum,
}

/// Whether a gap that changes linearly comes from beyond a distance to within it. A gap has the same bits at the end
/// of one step and the start of the next, so no contact is counted twice or lost between them.
fn closes(before: Vector, after: Vector, distance: f64) -> bool {
    let (change, limit) = (plus(after, -1.0, before), distance * distance);
    let (approach, squared) = (-dot(before, change), dot(change, change));
    let passes = approach > 0.0 && approach < squared && {
        let nearest = plus(before, approach / squared, change);
        dot(nearest, nearest) <= limit
    };
    dot(before, before) > limit && (dot(after, after) <= limit || passes)
}

/// Adds the step that a swarm has just taken to its contacts. Collective.
pub fn count(
    team: &Team,
    isa: Isa,
    pencils: &Pencils,
    search: &mut Search,
    swarm: &mut Swarm,
    radius: f64,
    dt: f64,
) -> Result<()> {
    let (all, layout, distance) = (&team.grid.all, swarm.model.layout, 2.0 * radius);
    let origin = layout.origin.expect("a population that collides keeps it");
    let own = Paths { records: &swarm.records, width: layout.width, origin };
    let grid = Grid::new(pencils, radius * (1.0 + SHELL), own);

    // Other ranks get a copy of each particle whose path comes near their pencils.
    let strays = search.enter(&team.workers, isa, &grid, own, 0);
    let mut parcels = BTreeMap::<usize, Vec<f64>>::new();
    let sort_strays = |parcels: &mut BTreeMap<usize, Vec<f64>>, strays: &[usize]| {
        for record in strays.iter().map(|&index| own.record(index)) {
            for rank in grid.other_ranks(own, record) {
                parcels.entry(rank).or_default().extend(record[..VELOCITY + 3].iter().chain(&record[origin..][..3]));
            }
        }
    };
    if all.any(strays.is_none()) {
        return Err(Error::failure(
            "a particle crossed the whole box in one step, so its collisions cannot be counted",
        ));
    }
    for part in team.workers.fold(strays.unwrap_or_default().chunks(CHUNK), BTreeMap::new(), sort_strays) {
        part.into_iter().for_each(|(rank, records)| parcels.entry(rank).or_default().extend(records));
    }
    let arrived = all.deliver(parcels).into_values().collect::<Vec<_>>().concat();
    let guests = Paths { records: &arrived, width: VELOCITY + 6, origin: VELOCITY + 3 };
    search.enter(&team.workers, isa, &grid, guests, own.len());

    let tallies = search.for_each_pair(
        &team.workers,
        &grid,
        Tally { contacts: 0, in_shell: 0, speeds: ExactSum::ZERO },
        |tally, pair| {
            let [(a, a_origin, a_turns), (b, b_origin, b_turns)] = pair.map(|image| {
                let (paths, index) =
                    if image.index() < own.len() { (own, image.index()) } else { (guests, image.index() - own.len()) };
                (paths.record(index), paths.origin, grid.turns(paths, paths.record(index), image))
            });
            let gap = |in_a: usize, in_b: usize| {
                std::array::from_fn(|axis| {
                    a[in_a + axis] - b[in_b + axis] - TAU * (a_turns[axis] - b_turns[axis]) as f64
                })
            };
            let after = gap(POSITION, POSITION);
            if a[ID] == b[ID] {
                return;
            }
            tally.contacts += u64::from(closes(gap(a_origin, b_origin), after, distance));
            let apart = dot(after, after).sqrt();
            if (apart - distance).abs() < SHELL * distance {
                tally.in_shell += 1;
                tally.speeds.add(dot(plus(vector(a, VELOCITY), -1.0, vector(b, VELOCITY)), after).abs() / apart);
            }
        },
    );
    let mut sums = [ExactSum::ZERO; 3];
    for tally in tallies {
        sums[0].add(tally.contacts as f64);
        sums[1].add(tally.in_shell as f64);
        sums[2].merge(&tally.speeds);
    }
    let totals = ExactSum::totals(all, &mut sums);
    let shell = 4.0 / 3.0 * PI * distance.powi(3) * ((1.0 + SHELL).powi(3) - (1.0 - SHELL).powi(3)) / TAU.powi(3);
    let if_uniform = 0.5 * swarm.released as f64 * (swarm.released as f64 - 1.0) * shell;
    if if_uniform > 0.0 {
        let Contacts { count, time, crowding, flux } = &mut swarm.contacts;
        (*count, *time) = (*count + totals[0] as u64, *time + dt);
        (*crowding, *flux) = (*crowding + dt * totals[1] / if_uniform, *flux + dt * totals[2] / if_uniform);
    }
    Ok(())
}
