//! How many nodes suit a case, by the projected cost of a step on each power of two.

use std::fmt::{self, Display};

use serde::Serialize;

use super::Plan;
use crate::error::Result;
use crate::human::{counted, figure};
use crate::parallel::Machine;

/// More nodes are worth their speed up to this many times the least core-hours, and wasteful beyond the second.
const WORTHWHILE: f64 = 1.5;
const WASTEFUL: f64 = 2.0;

#[derive(Serialize)]
pub struct Advice {
    /// The fewest whose memory holds the run, and the most that are worth it.
    fewest: usize,
    most: usize,
    /// The core-hours on the nodes that were asked for, over the least.
    relative_cost: f64,
    fits: bool,
}

impl Advice {
    /// Nothing if no count holds the run.
    pub fn new(n: usize, asked: usize, machine: &Machine, plan_on: impl Fn(usize) -> Result<Plan>) -> Option<Self> {
        let mut counts: Vec<usize> = (0..=n.ilog2()).map(|power| 1 << power).chain([asked]).collect();
        counts.sort_unstable();
        let cost = |nodes: usize| {
            let plan = plan_on(nodes).ok()?;
            Some((nodes, nodes as f64 * plan.seconds_per_step(), plan.memory_per_node_bytes <= machine.memory_bytes))
        };
        let costs: Vec<_> = counts.into_iter().filter_map(cost).collect();
        let fitting = || costs.iter().filter(|(.., fits)| *fits);
        let least = fitting().map(|(_, cost, _)| *cost).reduce(f64::min)?;
        let &(_, own, fits) = costs.iter().find(|(nodes, ..)| *nodes == asked)?;
        let most = fitting().rfind(|(_, cost, _)| *cost <= WORTHWHILE * least)?.0;
        Some(Self { fewest: fitting().next()?.0, most, relative_cost: own / least, fits })
    }

    pub fn is_warning(&self) -> bool {
        !self.fits || self.relative_cost > WASTEFUL
    }
}

impl Display for Advice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range = if self.fewest < self.most { format!("{} to ", self.fewest) } else { String::new() };
        write!(out, "This case suits {range}{}", counted(self.most, "node"))?;
        match self.fits {
            false => write!(out, "; it does not fit the memory of this many"),
            true if self.relative_cost > WORTHWHILE => {
                write!(out, "; this many take a projected {} times the core-hours", figure(self.relative_cost))
            }
            true => Ok(()),
        }
    }
}
