//! Links the MPI that `MPICC` names, and keeps its run path.
//!
//! The `mpi` crate finds the right headers, but other crates put the system's library folder ahead of the
//! wrapper's, and there `-lmpi` may be another MPI. This crate's own folders are searched first.

use std::process::Command;

/// The words that a compiler passes on to the linker, in any of their spellings.
fn linker_words(words: &[String]) -> Vec<&str> {
    let mut passed = Vec::new();
    for (index, word) in words.iter().enumerate() {
        if let Some(list) = word.strip_prefix("-Wl,") {
            passed.extend(list.split(','));
        } else if index > 0 && words[index - 1] == "-Xlinker" {
            passed.push(word);
        }
    }
    passed
}

fn main() {
    let variable = |name: &str| {
        println!("cargo:rerun-if-env-changed={name}");
        std::env::var(name).ok()
    };
    let (wrapper, own_run_path) = (variable("MPICC").unwrap_or("mpicc".into()), variable("EDDYTRACE_RPATH"));
    // With either of these, the `mpi` crate asks pkg-config and not a wrapper.
    if variable("MPI_PKG_CONFIG").or(variable("CRAY_MPICH_DIR")).is_some() {
        return;
    }
    let Ok(shown) = Command::new(&wrapper).arg("-show").output() else { return };
    let words = shlex::split(&String::from_utf8_lossy(&shown.stdout)).unwrap_or_default();
    for folder in words.iter().filter_map(|word| word.strip_prefix("-L")) {
        assert!(!folder.contains("I_MPI_SUBSTITUTE"), "set I_MPI_ROOT to the folder above that of {wrapper}");
        println!("cargo:rustc-link-search=native={folder}");
    }
    if let Some(path) = own_run_path {
        // Unlike the newer kind of run path, this kind also serves the libraries' own needs.
        return println!("cargo:rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{path}");
    }
    let passed = linker_words(&words);
    for (index, word) in passed.iter().enumerate() {
        let follows_flag = index > 0 && ["-rpath", "--rpath", "-R"].contains(&passed[index - 1]);
        if let Some(path) = if follows_flag { Some(*word) } else { word.trim_start_matches('-').strip_prefix("rpath=") }
        {
            println!("cargo:rustc-link-arg=-Wl,-rpath,{path}");
        }
    }
}
