//! Starting the binary with a time-out, and reading what it wrote.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

/// `EDDYTRACE` names another build to test, such as one with another MPI.
pub static BINARY: LazyLock<String> =
    LazyLock::new(|| std::env::var("EDDYTRACE").unwrap_or(env!("CARGO_BIN_EXE_eddytrace").into()));
const TIME_OUT: Duration = Duration::from_secs(240);

/// Forced turbulence on a grid that most rank counts do not divide, with every kind of particle.
pub const BUSY: &str = r#"
grid.n = 16
flow.viscosity = 0.08
initial.kind = "random"
forcing.kind = "eswaran-pope"
time.steps = 10
output = { stats_every = 3, particles_every = 4, field_every = 5, checkpoint_every = 4 }
particles = [
    { name = "tracers", count = 300, sample = ["acceleration", "gradient"] },
    { name = "heavy", kind = "inertial", response_time = 0.5, gravity = [0, 40, -90], count = 40 },
    { name = "brownian", kind = "brownian", diffusivity = 20, count = 40, seeding = "point" },
]
"#;

pub const ABC: &str = "grid.n = 16\nflow.viscosity = 0.05\ninitial.kind = 'abc'\ntime.end = 1\n";

pub static LAUNCHER: LazyLock<String> = LazyLock::new(|| std::env::var("MPIRUN").unwrap_or("mpirun".into()));

pub static IS_OPEN_MPI: LazyLock<bool> = LazyLock::new(|| {
    let version = Command::new(&*LAUNCHER).arg("--version").output().expect("an MPI launcher is installed");
    String::from_utf8_lossy(&version.stdout).contains("Open")
});

pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// Past the test harness's capture, so that it is seen.
pub fn skip(why: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_string();
    std::io::stderr().write_all(format!("SKIPPED {test}: {why}\n").as_bytes()).unwrap();
}

pub fn assert_close(measured: f64, expected: f64, tolerance: f64) {
    assert!((measured - expected).abs() <= tolerance, "{measured} is not within {tolerance} of {expected}");
}

/// NaN equals only itself.
pub fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert!(a.len() == b.len() && !a.is_empty(), "{} values against {}", a.len(), b.len());
    a.iter()
        .zip(b)
        .map(|(a, b)| if a.is_nan() && b.is_nan() { 0.0 } else { (a - b).abs() })
        .max_by(f64::total_cmp)
        .unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(number).collect()
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < TIME_OUT, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A scratch folder with a `case.toml`, in which commands run.
pub struct Lab(TempDir);

impl Lab {
    pub fn new(case: &str) -> Self {
        let lab = Self(tempfile::tempdir().unwrap());
        lab.write("case.toml", case);
        lab
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn dataset(&self, file: &str, name: &str) -> Vec<f64> {
        hdf5::File::open(self.path(file)).unwrap().dataset(name).unwrap().read_raw().unwrap()
    }

    pub fn column(&self, out: &str, name: &str) -> Vec<f64> {
        let text = self.text(&format!("{out}/stats.csv"));
        let column = text.lines().next().unwrap().split(',').position(|other| other == name).unwrap();
        text.lines().skip(1).map(|line| line.split(',').nth(column).unwrap().parse().unwrap()).collect()
    }

    /// Every dataset of a run's fields, trajectories and spectra but their coordinates, and its table.
    pub fn results(&self, out: &str) -> BTreeMap<String, Vec<f64>> {
        let fields = self
            .list(&format!("{out}/fields"))
            .into_iter()
            .filter(|name| name.ends_with(".h5"))
            .map(|name| format!("fields/{name}"));
        let mut results = BTreeMap::new();
        let eulerian = self.path(out).join("eulerian.h5").exists().then(|| "eulerian.h5".into());
        for name in fields.chain(["particles.h5", "spectra.h5"].map(String::from)).chain(eulerian) {
            let file = hdf5::File::open(self.path(out).join(&name)).unwrap();
            let nested = file.groups().unwrap().into_iter().flat_map(|group| group.datasets().unwrap());
            results.extend(
                nested
                    .chain(file.datasets().unwrap())
                    .filter(|data| data.attr("CLASS").is_err() || data.name().ends_with("/time") || data.name() == "/k")
                    .map(|data| (format!("{name}{}", data.name()), data.read_raw().unwrap())),
            );
        }
        let header = self.text(&format!("{out}/stats.csv")).lines().next().unwrap().to_string();
        results.extend(header.split(',').map(|name| (format!("stats.csv/{name}"), self.column(out, name))));
        results
    }

    /// With a tolerance of zero, the same bits.
    pub fn assert_same(&self, out: &str, reference: &str, tolerance: f64) {
        self.assert_same_but(&[], out, reference, tolerance);
    }

    pub fn assert_same_but(&self, exceptions: &[&str], out: &str, reference: &str, tolerance: f64) {
        let (mut found, mut expected) = (self.results(out), self.results(reference));
        for results in [&mut found, &mut expected] {
            results.retain(|name, _| !exceptions.contains(&name.as_str()));
        }
        assert!(found.keys().eq(expected.keys()), "{out} has {:?}, not {:?}", found.keys(), expected.keys());
        for (name, expected) in expected.iter().filter(|(name, values)| !(values.is_empty() && found[*name].is_empty()))
        {
            assert!(
                largest_difference(&found[name], expected) <= tolerance,
                "{name} of {out} differs by {}",
                largest_difference(&found[name], expected)
            );
            assert!(
                tolerance > 0.0 || found[name].iter().zip(expected).all(|(a, b)| a.to_bits() == b.to_bits()),
                "{name} of {out} differs in a sign of zero"
            );
        }
    }

    pub fn program(&self, words: &[&str]) -> Call {
        Call {
            folder: self.0.path().into(),
            words: words.iter().map(|word| word.to_string()).collect(),
            environment: Vec::new(),
        }
    }

    pub fn eddytrace(&self, arguments: &str) -> Call {
        self.program(&[&BINARY]).flags(arguments)
    }

    /// On one unpinned thread, so that tests can share the machine.
    pub fn run(&self, out: &str) -> Call {
        self.eddytrace(&format!("run case.toml --out {out}")).set("parallel.pin=none parallel.threads=1")
    }
}

#[derive(Clone)]
pub struct Call {
    folder: PathBuf,
    words: Vec<String>,
    environment: Vec<(String, String)>,
}

impl Call {
    pub fn word(mut self, word: &str) -> Self {
        self.words.push(word.into());
        self
    }

    pub fn flags(self, flags: &str) -> Self {
        flags.split_whitespace().fold(self, Self::word)
    }

    pub fn set(self, assignments: &str) -> Self {
        assignments.split_whitespace().fold(self, |call, assignment| call.word("--set").word(assignment))
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    pub fn under(mut self, wrapper: &[&str]) -> Self {
        self.words.splice(..0, wrapper.iter().map(|word| word.to_string()));
        self
    }

    pub fn ranks(self, ranks: usize) -> Self {
        let flags = if *IS_OPEN_MPI { ["--bind-to", "none"] } else { ["-localhost", "127.0.0.1"] };
        self.under(&[&LAUNCHER, flags[0], flags[1], "-n", &ranks.to_string()])
    }

    /// As a process grid of `per_node` × `nodes` on this host.
    pub fn grid(self, per_node: usize, nodes: usize) -> Self {
        self.set(&format!("parallel.ranks_per_node={per_node}")).ranks(per_node * nodes)
    }

    pub fn spawn(&self) -> Running {
        let output = [(); 2].map(|()| NamedTempFile::new().unwrap());
        // Any user, more ranks than cores, and no traffic beyond loopback.
        let settings = [
            ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
            ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
            ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
            ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
            ("OMPI_MCA_mpi_yield_when_idle", "1"),
            ("OMPI_MCA_pml", "ob1"),
            ("OMPI_MCA_btl", "self,vader"),
            ("OMPI_MCA_oob_tcp_if_include", "lo"),
            ("PRTE_MCA_prte_if_include", "lo"),
            ("UCX_TLS", "self,sm"),
            ("I_MPI_FABRICS", "shm"),
            ("FI_PROVIDER", "shm"),
        ];
        let mut command = Command::new(&self.words[0]);
        command
            .args(&self.words[1..])
            .current_dir(&self.folder)
            .envs(settings)
            .env("TMPDIR", &self.folder)
            .envs(self.environment.iter().cloned());
        command.stdin(Stdio::null()).stdout(output[0].reopen().unwrap()).stderr(output[1].reopen().unwrap());
        Running { child: command.spawn().unwrap(), output, line: self.words.join(" ") }
    }

    pub fn finish(&self) -> Ended {
        self.spawn().finish()
    }

    pub fn succeeds(&self) -> Ended {
        self.finish().expect(0)
    }

    /// Asserts status 2, and one message that holds `cause`.
    pub fn is_refused(&self, cause: &str) {
        let ended = self.finish().expect(2);
        assert!(
            ended.stderr.matches("error:").count() == 1 && ended.stderr.contains(cause),
            "expected `{cause}` once in:\n{}",
            ended.stderr
        );
    }
}

pub struct Running {
    child: Child,
    output: [NamedTempFile; 2],
    line: String,
}

fn family(pid: u32) -> Vec<u32> {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let children: String =
        threads.map(|thread| std::fs::read_to_string(thread.path().join("children")).unwrap_or_default()).collect();
    [pid].into_iter().chain(children.split_whitespace().flat_map(|child| family(child.parse().unwrap()))).collect()
}

pub fn signal(name: &str, pids: &[u32]) {
    let pids: Vec<String> = pids.iter().map(u32::to_string).collect();
    Command::new("sh")
        .args(["-c", &format!("kill -s {name} {}", pids.join(" "))])
        .stderr(Stdio::null())
        .status()
        .unwrap();
}

impl Running {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn has_said(&self, text: &str) -> bool {
        String::from_utf8_lossy(&std::fs::read(self.output[1].path()).unwrap()).contains(text)
    }

    /// The eddytrace processes among what this call started.
    pub fn ranks(&self) -> Vec<u32> {
        let is_rank = |pid: &u32| {
            std::fs::read_link(format!("/proc/{pid}/exe"))
                .is_ok_and(|program| program.file_name() == Path::new(&*BINARY).file_name())
        };
        family(self.pid()).into_iter().filter(is_rank).collect()
    }

    /// Kills the ranks, and soon after, as a scheduler does, a launcher that is still there. Open MPI 4's can deadlock
    /// when they die within `MPI_Init`.
    pub fn kill(mut self) {
        let (ranks, start) = (self.ranks(), Instant::now());
        assert!(!ranks.is_empty(), "`{}` has ended by itself", self.line);
        signal("KILL", &ranks);
        wait_until("the ranks are gone", || ranks.iter().all(|pid| !Path::new(&format!("/proc/{pid}/exe")).exists()));
        wait_until("the launcher ends", || self.child.try_wait().unwrap().is_some() || start.elapsed().as_secs() >= 20);
    }

    pub fn finish(mut self) -> Ended {
        wait_until(&format!("`{}` ends", self.line), || self.child.try_wait().unwrap().is_some());
        let [stdout, stderr] =
            self.output.each_ref().map(|file| String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into());
        Ended { status: self.child.wait().unwrap().code(), stdout, stderr, line: self.line.clone() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            signal("KILL", &family(self.pid()));
            self.child.wait().unwrap();
        }
    }
}

pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    line: String,
}

impl Ended {
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "`{}` said:\n{}{}", self.line, self.stdout, self.stderr);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
