//! The cores and NUMA domains of a host, and the CPUs of a thread, through hwloc.

use std::collections::BTreeSet;
use std::path::Path;

use hwloc2::{CpuBindFlags, CpuSet, ObjectType, Topology};
use serde::Serialize;

use crate::error::{Error, Explain, Result, refuse};

#[derive(Clone, Debug, Serialize)]
pub struct Core {
    /// The operating system's number of the nearest NUMA domain.
    pub numa: usize,
    /// Its hardware threads.
    pub cpus: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Machine {
    /// In hwloc's order, which keeps the cores of a domain together.
    pub cores: Vec<Core>,
    pub memory_bytes: u64,
}

impl Machine {
    pub fn this_host() -> Result<Self> {
        Topology::new()
            .as_ref()
            .and_then(Self::describe)
            .ok_or_else(|| Error::failure("hwloc cannot describe this host; check HWLOC_XMLFILE and HWLOC_SYNTHETIC"))
    }

    /// The part of this host that this process may use.
    pub fn granted() -> Result<Self> {
        let (host, binder) = (Self::this_host()?, Binder::new());
        Ok(Some(host.within(&binder.current()))
            .filter(|part| binder.is_real() && !part.cores.is_empty())
            .unwrap_or(host))
    }

    /// Reads a file from `lstopo`. Call it before other threads start: it goes through the environment.
    pub fn from_xml(path: &Path) -> Result<Self> {
        std::fs::File::open(path).or_unreadable(path)?;
        // Naming the component stops hwloc from describing this host when the file is bad.
        // SAFETY: the process has one thread, so nothing reads the environment meanwhile.
        unsafe {
            std::env::set_var("HWLOC_XMLFILE", path);
            std::env::set_var("HWLOC_COMPONENTS", "xml,stop");
        }
        match Topology::new().as_ref().and_then(Self::describe) {
            Some(machine) => Ok(machine),
            None => refuse!("{} is not an hwloc topology; write one with `lstopo node.xml`", path.display()),
        }
    }

    /// `hwloc2` panics when asked for NUMA objects, so domains come from the cores' node sets.
    fn describe(topology: &Topology) -> Option<Self> {
        let objects = [ObjectType::Core, ObjectType::PU]
            .iter()
            .find_map(|kind| topology.depth_for_type(kind).ok())
            .map(|depth| topology.objects_at_depth(depth))?;
        let members = |set: Option<CpuSet>| -> Vec<usize> { set.into_iter().flatten().map(|id| id as usize).collect() };
        // The complete set also has the domains that hold no memory, or that this process may not use.
        let near: Vec<Vec<usize>> = objects.iter().map(|core| members(core.complete_nodeset())).collect();
        // Memory without cores of its own (HBM, CXL) shows as near to many: take the most local.
        let sharers = |domain: &usize| near.iter().filter(|domains| domains.contains(domain)).count();
        // Cores near no memory at all get a domain for each largest part of the machine that has none.
        let (first_free, mut parts) = (near.iter().flatten().max().map_or(0, |last| last + 1), Vec::new());
        let mut own_domain = |core: &hwloc2::TopologyObject| {
            let without_memory = |part: &&hwloc2::TopologyObject| members(part.complete_nodeset()).is_empty();
            let part = std::iter::successors(Some(core), |part| part.parent().filter(without_memory)).last();
            parts.push(members(part.and_then(|part| part.cpuset())));
            parts.dedup();
            first_free + parts.len() - 1
        };
        let core = |(object, domains): (&&hwloc2::TopologyObject, &Vec<usize>)| Core {
            numa: domains.iter().copied().min_by_key(sharers).unwrap_or_else(|| own_domain(object)),
            cpus: members(object.cpuset()),
        };
        let cores: Vec<Core> = objects.iter().zip(&near).map(core).filter(|core| !core.cpus.is_empty()).collect();
        (!cores.is_empty()).then(|| Self { cores, memory_bytes: topology.object_at_root().total_memory() })
    }

    pub fn cpus(&self) -> BTreeSet<usize> {
        self.cores.iter().flat_map(|core| core.cpus.iter().copied()).collect()
    }

    /// The machine as a process confined to `cpus` sees it.
    pub fn within(&self, cpus: &BTreeSet<usize>) -> Self {
        let mut cores = self.cores.clone();
        cores.iter_mut().for_each(|core| core.cpus.retain(|cpu| cpus.contains(cpu)));
        cores.retain(|core| !core.cpus.is_empty());
        Self { cores, ..*self }
    }

    /// The cores of each domain that has any.
    pub fn domains(&self) -> Vec<&[Core]> {
        self.cores.chunk_by(|a, b| a.numa == b.numa).collect()
    }

    /// Ranks a node and threads a rank: a rank for each domain, and a thread for each core of the smallest.
    pub fn natural_layout(&self) -> (usize, usize) {
        let domains = self.domains();
        (domains.len(), domains.iter().map(|cores| cores.len()).min().unwrap_or(1))
    }
}

/// Reads and sets the CPUs of the calling thread.
pub(super) struct Binder(Option<Topology>);

// SAFETY: an hwloc topology belongs to no thread; `&mut` keeps its uses apart.
unsafe impl Send for Binder {}

impl Binder {
    pub fn new() -> Self {
        Self(Topology::new())
    }

    pub fn bind(&mut self, cpus: &BTreeSet<usize>) -> bool {
        let set: CpuSet = cpus.iter().map(|&cpu| cpu as u32).collect();
        self.0.as_mut().is_some_and(|topology| topology.set_cpubind(set, CpuBindFlags::CPUBIND_THREAD).is_ok())
    }

    /// Asks the kernel first, since hwloc invents an answer under a synthetic topology.
    pub fn current(&self) -> BTreeSet<usize> {
        let from_hwloc = || {
            let set = self.0.as_ref()?.get_cpubind(CpuBindFlags::CPUBIND_THREAD)?;
            Some(set.into_iter().map(|cpu| cpu as usize).collect())
        };
        kernel_affinity().or_else(from_hwloc).unwrap_or_default()
    }

    /// Whether the topology is this host's own, and not one from the environment.
    pub fn is_real(&self) -> bool {
        self.0.as_ref().is_some_and(|topology| topology.support().cpu().set_current_thread())
    }
}

fn kernel_affinity() -> Option<BTreeSet<usize>> {
    let status = std::fs::read_to_string("/proc/thread-self/status").ok()?;
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"))?;
    let mut cpus = BTreeSet::new();
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cpus.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(cpus)
}
