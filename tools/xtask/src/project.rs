//! The checkout, and the tools that run in it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use walkdir::WalkDir;

pub type Outcome = Result<(), String>;

pub struct Project {
    pub root: PathBuf,
    pub target: PathBuf,
}

pub fn run(command: &mut Command) -> Outcome {
    let program = command.get_program().display().to_string();
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{program} ended with {status}")),
        Err(error) => Err(format!("cannot run {program}: {error}")),
    }
}

impl Project {
    pub fn find() -> Self {
        // Cargo sets this at run time too, which stays true if the checkout was moved.
        let manifest =
            env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
        let root: PathBuf =
            Path::new(&manifest).ancestors().nth(2).unwrap_or(Path::new(".")).into();
        let target = env::var_os("CARGO_TARGET_DIR").and_then(|dir| std::path::absolute(dir).ok());
        Self { target: target.unwrap_or_else(|| root.join("target")), root }
    }

    pub fn binary(&self) -> PathBuf {
        self.target.join("debug/bumpless")
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.root);
        command
    }

    pub fn cargo(&self) -> Command {
        let mut cargo = self.command(env::var_os("CARGO").unwrap_or("cargo".into()));
        cargo.env("CARGO_TARGET_DIR", &self.target);
        cargo
    }

    pub fn read(&self, file: &str) -> Result<String, String> {
        fs::read_to_string(self.root.join(file))
            .map_err(|error| format!("cannot read {file}: {error}"))
    }

    /// Makes the folders that lead to `to`.
    pub fn copy(&self, from: impl AsRef<Path>, to: &Path) -> Outcome {
        let from = self.root.join(from);
        (to.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::copy(&from, to).map(drop))
            .map_err(|error| format!("cannot copy {} to {}: {error}", from.display(), to.display()))
    }

    /// The project's own files that pass a test, in order.
    pub fn files(&self, wanted: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
        // Cargo and the Python tools mark their folders with this file.
        let is_ours = |path: &Path| {
            path != self.target
                && !path.ends_with(".git")
                && ["CACHEDIR.TAG", "pyvenv.cfg"].iter().all(|mark| !path.join(mark).exists())
        };
        let entries = WalkDir::new(&self.root).sort_by_file_name().into_iter();
        (entries.filter_entry(|entry| is_ours(entry.path())).flatten())
            .filter(|entry| entry.file_type().is_file() && wanted(entry.path()))
            .map(walkdir::DirEntry::into_path)
            .collect()
    }
}
