//! Keeps a second run out of a folder, on any host and any file system.
//!
//! Locks are not enough: some file systems have none, and some honour them within one host only. So the
//! holder also keeps rewriting the lock file, and a newcomer that finds another's name there watches
//! whether it still changes. No two clocks need agree for that.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use crate::error::{Error, Explain, Result, refuse};
use crate::human::say;
use crate::parallel::{files, limits};

pub const FILE: &str = ".lock";
const BEAT: Duration = Duration::from_secs(2);
/// A holder that is silent for this long is dead.
const PATIENCE: Duration = Duration::from_secs(20);
/// A file this old needs no watching, however wrong the clocks are.
const LONG_DEAD: Duration = Duration::from_secs(3600);

pub struct Lock {
    path: PathBuf,
    file: File,
    /// The first line of the file: the host, the process and when it began.
    name: String,
    heart: Option<(Sender<()>, JoinHandle<()>)>,
}

/// Opened afresh each time, since only that makes an NFS client ask its server.
fn content(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

fn beat(file: &File, name: &str, count: u64) -> std::io::Result<()> {
    file.write_all_at(format!("{name}\n{count:20}\n").as_bytes(), 0).and_then(|()| file.sync_data())
}

/// Whether the holder that the file names is still at work.
fn holder_lives(path: &Path, has_kernel_lock: bool) -> bool {
    let (first, began) = (content(path), Instant::now());
    let Some(host) = first.split_whitespace().next() else { return false };
    let age = fs::metadata(path).and_then(|facts| facts.modified()).ok().and_then(|time| time.elapsed().ok());
    if (has_kernel_lock && host == limits::host_name()) || age.is_some_and(|age| age > LONG_DEAD) {
        return false;
    }
    say(&format!("A run on {host} did not release the folder. Watching for {} s whether it lives", PATIENCE.as_secs()));
    while began.elapsed() < PATIENCE {
        std::thread::sleep(BEAT / 8);
        let now = content(path);
        if now != first {
            return !now.is_empty();
        }
    }
    false
}

impl Lock {
    pub fn take(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let file = match fs::create_dir_all(folder)
            .and_then(|()| File::options().create(true).truncate(false).write(true).open(&path))
        {
            Ok(file) => file,
            Err(cause) if cause.kind() == ErrorKind::StorageFull => return Err(cause).or_unwritable(folder),
            Err(cause) => refuse!("cannot use {} as the output folder: {cause}", folder.display()),
        };
        // `flock` is what version 1 takes, and what shell scripts can test.
        let (local, wide) = (file.try_lock(), files::lock_across_hosts(&file));
        let is_blocked = matches!(local, Err(TryLockError::WouldBlock))
            || wide
                .as_ref()
                .is_err_and(|cause| [ErrorKind::WouldBlock, ErrorKind::PermissionDenied].contains(&cause.kind()));
        if is_blocked || holder_lives(&path, local.is_ok() || wide.is_ok()) {
            let host = content(&path).split_whitespace().next().map(|host| format!(" from {host}")).unwrap_or_default();
            refuse!("another run is writing to {}{host}. Stop it first, or choose another --out", folder.display());
        }
        let began = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let name = format!("{} {} {began}", limits::host_name(), std::process::id());
        file.set_len(0).and_then(|()| beat(&file, &name, 0)).or_unwritable(&path)?;

        let ((stop, stopped), own_file) = (channel(), file.try_clone().or_unwritable(&path)?);
        let (own_path, own_name) = (path.clone(), name.clone());
        let heart = std::thread::spawn(move || {
            for count in 1.. {
                if stopped.recv_timeout(BEAT) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
                if content(&own_path).starts_with(&own_name) {
                    let _ = beat(&own_file, &own_name, count);
                }
            }
        });
        Ok(Self { path, file, name, heart: Some((stop, heart)) })
    }

    /// Fails if another run has taken the folder, as one may while this one is suspended.
    pub fn check(&self) -> Result<()> {
        match content(&self.path).lines().next() {
            Some(other) if other != self.name => Err(Error::failure(format!(
                "another run, on {}, has taken over {}, so this one ends without writing more",
                other.split(' ').next().unwrap_or_default(),
                self.path.parent().unwrap_or(&self.path).display()
            ))),
            _ => Ok(()),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, heart)) = self.heart.take() {
            drop(stop);
            let _ = heart.join();
        }
        if self.check().is_ok() {
            let _ = self.file.set_len(0);
        }
    }
}
