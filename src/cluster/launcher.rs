//! Launch lines. Ranks start unbound on their nodes and eddytrace pins them, which is the one
//! request that every launcher and every site's configuration treats alike.

use crate::error::{Result, refuse};
use crate::parallel::{is_open_mpi, library_version};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Library {
    OpenMpi,
    /// MPICH and its kin, such as Intel MPI and MVAPICH
    Mpich,
    /// Cray MPICH, which Slurm starts by the site's own default, and PBS through PALS
    Cray,
}

impl Library {
    pub fn linked() -> Self {
        if is_open_mpi() {
            Self::OpenMpi
        } else if library_version().to_lowercase().contains("cray") {
            Self::Cray
        } else {
            Self::Mpich
        }
    }
}

pub struct Launcher {
    words: Vec<String>,
    library: Library,
}

impl Launcher {
    /// `command` is split as a shell would, but nothing in it is ever expanded.
    pub fn new(command: Option<&str>, under_slurm: bool, library: Library) -> Result<Self> {
        let default = match (under_slurm, library) {
            (true, Library::OpenMpi) => "srun --mpi=pmix",
            (true, Library::Mpich) => "srun --mpi=pmi2",
            (true, Library::Cray) => "srun",
            (false, Library::Cray) => "mpiexec",
            (false, _) => "mpirun",
        };
        match shlex::split(command.unwrap_or(default)) {
            Some(words) if !words.is_empty() => Ok(Self { words, library }),
            _ => refuse!("--launcher is empty or has an unclosed quote"),
        }
    }

    fn program(&self) -> &str {
        self.words[0].rsplit('/').next().unwrap_or_default()
    }

    pub fn is_srun(&self) -> bool {
        self.program() == "srun"
    }

    /// The command and its flags. One that has its own rank count, or is unknown, gets none.
    pub fn line(&self, nodes: usize, ranks_per_node: usize, cpus_per_rank: usize) -> Vec<String> {
        let ranks = nodes * ranks_per_node;
        let counts_ranks =
            |word: &String| ["-n", "-np", "--np", "--ntasks"].contains(&word.split('=').next().unwrap_or_default());
        let flags = match self.program().split('.').next().unwrap_or_default() {
            _ if self.words.iter().any(counts_ranks) => String::new(),
            // Sites count either cores or hardware threads as CPUs. Asked for no number, srun gives all of the job's.
            "srun" => format!(
                "--nodes={nodes} --ntasks={ranks} --ntasks-per-node={ranks_per_node} --cpu-bind=none --kill-on-bad-exit=1"
            ),
            "aprun" => format!("-n {ranks} -N {ranks_per_node} -d {cpus_per_rank} -cc none"),
            "mpirun" | "mpiexec" if self.library == Library::OpenMpi => {
                format!("-n {ranks} --map-by ppr:{ranks_per_node}:node --bind-to none")
            }
            "mpirun" | "mpiexec" if self.library == Library::Cray => {
                format!("-n {ranks} --ppn {ranks_per_node} --cpu-bind none")
            }
            "mpirun" | "mpiexec" => format!("-n {ranks} -ppn {ranks_per_node} -bind-to none"),
            _ => String::new(),
        };
        self.words.iter().cloned().chain(flags.split_whitespace().map(String::from)).collect()
    }

    pub fn command(&self) -> String {
        shell_line(&self.words)
    }
}

/// Words as a shell reads them back unchanged.
pub fn shell_line(words: &[impl AsRef<str>]) -> String {
    let quote = |word: &str| {
        let is_plain = !word.is_empty()
            && word.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_=:./,+@%".contains(letter));
        if is_plain { word.into() } else { shlex::try_quote(word).expect("arguments hold no NUL").into_owned() }
    };
    words.iter().map(|word| quote(word.as_ref())).collect::<Vec<String>>().join(" ")
}
