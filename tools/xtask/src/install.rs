//! The tools and peers from PyPI, npm and Debian. Each has a list in this crate's folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::project::{Outcome, Project, run};

const PYTHON_LIST: &str = "tools/xtask/requirements.txt";
const NPM_LISTS: [&str; 2] = ["tools/xtask/package.json", "tools/xtask/package-lock.json"];
const DEBIAN_LIST: &str = "tools/xtask/debian.txt";

/// Runs `install` unless the folder was last made from `wanted`.
fn keep_current(folder: &Path, wanted: &str, install: impl FnOnce() -> Outcome) -> Outcome {
    let stamp = folder.join("installed.txt");
    if fs::read_to_string(&stamp).is_ok_and(|found| found == wanted) {
        return Ok(());
    }
    install()?;
    fs::write(&stamp, wanted).map_err(|error| format!("{}: {error}", stamp.display()))
}

impl Project {
    /// A program of the Python environment.
    pub fn python_tool(&self, name: &str) -> Result<Command, String> {
        let environment = self.target.join("venv");
        // An environment's scripts hold its path, so it does not survive a move.
        let wanted = format!("{}\n{}", environment.display(), self.read(PYTHON_LIST)?);
        keep_current(&environment, &wanted, || {
            run(self.command("python3").args(["-m", "venv", "--clear"]).arg(&environment))
                .map_err(|cause| format!("{cause}; install Python 3.11 or later, with venv"))?;
            let install = ["install", "--quiet", "--disable-pip-version-check", "-r", PYTHON_LIST];
            run(self.command(environment.join("bin/pip")).args(install))
        })?;
        Ok(self.command(environment.join("bin").join(name)))
    }

    /// The folder of npm's packages, for `NODE_PATH`.
    pub fn node_modules(&self) -> Result<PathBuf, String> {
        let folder = self.target.join("node");
        keep_current(&folder, &self.read(NPM_LISTS[1])?, || {
            for list in NPM_LISTS.map(Path::new) {
                self.copy(list, &folder.join(list.file_name().unwrap_or_default()))?;
            }
            let install = ["ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
            run(self.command("npm").args(install).current_dir(&folder))
                .map_err(|cause| format!("{cause}; install Node.js 18 or later, with npm"))
        })?;
        Ok(folder.join("node_modules"))
    }

    /// Debian's build, only unpacked: installing it would start a server on every interface.
    pub fn nats_server(&self) -> Result<PathBuf, String> {
        let folder = self.target.join("nats");
        keep_current(&folder, "nats-server", || {
            fs::create_dir_all(&folder)
                .map_err(|error| format!("{}: {error}", folder.display()))?;
            let unpack = "rm -f ./*.deb; apt-get -qq download nats-server && dpkg-deb -x ./*.deb .";
            let attempt = || run(self.command("sh").args(["-c", unpack]).current_dir(&folder));
            attempt().or_else(|_| {
                _ = run(self.command("apt-get").args(["-qq", "update"]));
                attempt()
            })
        })?;
        Ok(folder.join("usr/sbin/nats-server"))
    }

    /// Installs those of the listed packages that are missing, which takes root.
    pub fn debian_packages(&self) -> Outcome {
        let is_missing = |name: &&str| {
            let query = ["--show", "--showformat=${db:Status-Status}", name];
            let answer = self.command("dpkg-query").args(query).output();
            !answer.is_ok_and(|answer| answer.stdout == b"installed")
        };
        let list = self.read(DEBIAN_LIST)?;
        let lines = list.lines().filter_map(|line| line.split('#').next()).map(str::trim);
        let names = lines.filter_map(|line| match line.split_once(" unless ") {
            Some((name, program)) => {
                self.command(program).arg("--version").output().is_err().then_some(name)
            }
            None => Some(line),
        });
        let missing: Vec<_> = names.filter(|name| !name.is_empty()).filter(is_missing).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let apt = |arguments: &[&str]| {
            let mut apt = self.command("apt-get");
            run(apt.env("DEBIAN_FRONTEND", "noninteractive").arg("-qq").args(arguments))
        };
        // One unreachable source fails the update, although the others may have all that we need.
        _ = apt(&["update"]);
        apt(&[&["install", "--yes", "--no-install-recommends"], &missing[..]].concat()).map_err(
            |cause| format!("{cause}; as root, run `apt-get install {}`", missing.join(" ")),
        )
    }
}
