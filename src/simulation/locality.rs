//! How much of a run's memory and traffic stays within its NUMA domains.

use std::collections::BTreeMap;

use crate::parallel::{Team, pages};
use crate::timing::Locality;

/// From the bytes that this rank has read and written in the memory of each rank of its node, and where the
/// kernel says that memory is. Returns the share of the rank's own pages that are local to its threads, and the
/// figures of all ranks. Both are absent if the kernel does not tell. Collective.
pub fn measure(team: &Team, bytes_by_seat: &[f64]) -> (Option<f64>, Option<Locality>) {
    let (all, row) = (&team.grid.all, &team.grid.row);
    let own = pages::bytes_by_domain();
    if all.any(own.is_empty()) {
        return (None, None);
    }
    let of_seats: Vec<BTreeMap<usize, u64>> = row.share(0, Some(row.collect(&own)));
    let domains = all.largest(of_seats.iter().flat_map(BTreeMap::keys).max().map_or(0, |last| last + 1));
    let share = |held: &BTreeMap<usize, u64>, domain| {
        *held.get(&domain).unwrap_or(&0) as f64 / held.values().sum::<u64>() as f64
    };
    let local_share =
        |held| team.threads_by_domain.iter().map(|(&domain, threads)| threads * share(held, domain)).sum::<f64>();
    let touched = || of_seats.iter().zip(bytes_by_seat);
    let served = |domain| touched().map(|(held, bytes)| bytes * share(held, domain)).sum();
    let crossing = touched().map(|(held, bytes)| bytes * (1.0 - local_share(held)).max(0.0)).sum();
    let held = (0..domains).map(|domain| *own.get(&domain).unwrap_or(&0) as f64);
    let mut sums: Vec<f64> = held.chain((0..domains).map(served)).chain([crossing]).collect();
    all.sum_roughly(&mut sums);
    let sums: Vec<u64> = sums.into_iter().map(|bytes| bytes as u64).collect();
    let locality = Locality {
        bytes_held: sums[..domains].into(),
        bytes_served: sums[domains..2 * domains].into(),
        cross_domain_bytes: sums[2 * domains],
    };
    (Some(local_share(&own)), Some(locality))
}
