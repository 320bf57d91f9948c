//! The Debian package and the tarball. Both hold the same files, for this machine's architecture.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use walkdir::WalkDir;

use crate::project::{Outcome, Project, run};

const RELEASE: &str = env!("CARGO_PKG_VERSION");
const MANUAL: &str = "share/doc/bumpless";
/// Files of the checkout, and their places under the prefix.
const SYSTEM_FILES: [(&str, &str); 3] = [
    ("packaging/bumpless.service", "lib/systemd/system/bumpless.service"),
    ("packaging/bumpless.sysusers", "lib/sysusers.d/bumpless.conf"),
    ("packaging/bumpless.rules", "lib/udev/rules.d/60-bumpless.rules"),
];
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/bumpless"),
    ("fish", "share/fish/vendor_completions.d/bumpless.fish"),
    ("zsh", "share/zsh/vendor-completions/_bumpless"),
];
const LICENCES: [&str; 2] = ["LICENSE-MIT", "LICENSE-APACHE"];
const SCRIPTS: [&str; 3] = ["postinst", "prerm", "postrm"];

struct Dist<'a> {
    project: &'a Project,
    binary: PathBuf,
    folder: PathBuf,
}

fn failed(path: &Path) -> impl FnOnce(std::io::Error) -> String {
    move |error| format!("{}: {error}", path.display())
}

fn output(command: &mut Command) -> Result<String, String> {
    let program = command.get_program().display().to_string();
    match command.stderr(Stdio::inherit()).output() {
        Ok(done) if done.status.success() => Ok(String::from_utf8_lossy(&done.stdout).into()),
        Ok(done) => Err(format!("{program} ended with {}", done.status)),
        Err(error) => Err(format!("cannot run {program}: {error}")),
    }
}

fn write(path: &Path, text: &str) -> Outcome {
    let made = path.parent().map_or(Ok(()), fs::create_dir_all);
    made.and_then(|()| fs::write(path, text)).map_err(failed(path))
}

/// Makes the modes independent of the umask, and returns the size of all files in KiB.
fn settle(root: &Path) -> Result<u64, String> {
    WalkDir::new(root).into_iter().flatten().try_fold(0, |size, entry| {
        let found = fs::metadata(entry.path()).map_err(failed(entry.path()))?;
        let mode = if found.permissions().mode() & 0o100 == 0 { 0o644 } else { 0o755 };
        fs::set_permissions(entry.path(), Permissions::from_mode(mode))
            .map_err(failed(entry.path()))?;
        Ok(size + found.len().div_ceil(1024))
    })
}

pub fn dist(project: &Project, flags: &[&str]) -> Outcome {
    let (mut binary, mut folder) = (None, project.target.join("dist"));
    let absolute = |path: &str| std::path::absolute(path).map_err(failed(Path::new(path)));
    for pair in flags.chunks(2) {
        match *pair {
            ["--binary", path] => binary = Some(absolute(path)?),
            ["--into", path] => folder = absolute(path)?,
            _ => return Err(format!("cannot use `{}`\n{}", pair.join(" "), crate::USAGE)),
        }
    }
    if binary.is_none() {
        run(project.cargo().args(["build", "--release", "--locked"]))?;
    }
    let binary = binary.unwrap_or_else(|| project.target.join("release/bumpless"));
    let (stage, dist) = (folder.join(".stage"), Dist { project, binary, folder });
    _ = fs::remove_dir_all(&stage);
    let outcome = dist.tarball(&stage).and_then(|()| dist.package(&stage));
    _ = fs::remove_dir_all(&stage);
    outcome
}

impl Dist<'_> {
    fn lay_out(&self, root: &Path, prefix: &Path) -> Outcome {
        let Self { project, binary, .. } = self;
        project.copy(binary, &prefix.join("bin/bumpless"))?;
        project.copy("packaging/bumpless.default", &root.join("etc/default/bumpless"))?;
        SYSTEM_FILES.iter().try_for_each(|(from, to)| project.copy(from, &prefix.join(to)))?;
        for (shell, to) in COMPLETIONS {
            write(&prefix.join(to), &output(Command::new(binary).args(["completions", shell]))?)?;
        }
        let pages = prefix.join("share/man/man1");
        run(Command::new(binary).arg("manual").arg(&pages))?;
        run(Command::new("gzip").args(["--best", "--no-name", "--recursive"]).arg(pages))?;

        // With the examples, since the manual leads to them. A store may hold keys.
        let is_manual = |file: &&Path| {
            ["README.md", "docs", "configs"]
                .iter()
                .chain(&LICENCES)
                .any(|own| file.starts_with(own))
                && !file.iter().any(|part| part.as_encoded_bytes().starts_with(b"."))
        };
        let all = project.files(|_| true);
        let files = all.iter().filter_map(|file| file.strip_prefix(&project.root).ok());
        files
            .filter(is_manual)
            .try_for_each(|own| project.copy(own, &prefix.join(MANUAL).join(own)))
    }

    fn tarball(&self, stage: &Path) -> Outcome {
        let name = format!("bumpless-{RELEASE}-{}-linux", std::env::consts::ARCH);
        let (root, file) = (stage.join(&name), self.folder.join(format!("{name}.tar.gz")));
        self.lay_out(&root, &root)?;
        self.project.copy("packaging/install.sh", &root.join("install.sh"))?;
        settle(&root)?;
        let mut tar = Command::new("tar");
        tar.args(["--create", "--gzip", "--sort=name", "--owner=root:0", "--group=root:0"]);
        run(tar.arg("--file").arg(&file).arg(name).current_dir(stage))?;
        println!("{}", file.display());
        Ok(())
    }

    /// The packages of the shared libraries that the binary needs, with their least versions.
    fn libraries(&self, stage: &Path) -> Result<String, String> {
        // The tool works only in a source package.
        write(&stage.join("debian/control"), "")?;
        let binary = "debian/bumpless/usr/bin/bumpless";
        let mut tool = Command::new("dpkg-shlibdeps");
        let found = output(tool.args(["-O", "--warnings=0"]).arg(binary).current_dir(stage))
            .map_err(|cause| format!("{cause}; the .deb needs Debian's package dpkg-dev"))?;
        Ok(found.trim().trim_start_matches("shlibs:Depends=").to_owned())
    }

    fn package(&self, stage: &Path) -> Outcome {
        let Self { project, folder, .. } = self;
        let root = stage.join("debian/bumpless");
        self.lay_out(&root, &root.join("usr"))?;
        fs::create_dir(root.join("DEBIAN")).map_err(failed(&root))?;
        let libraries = self.libraries(stage)?;
        project
            .copy("packaging/debian/copyright", &root.join("usr").join(MANUAL).join("copyright"))?;
        let architecture = output(Command::new("dpkg").arg("--print-architecture"))?;
        let (architecture, version) = (architecture.trim(), format!("{RELEASE}-1"));
        let control = (project.read("packaging/debian/control")?)
            .replace("@VERSION@", &version)
            .replace("@ARCHITECTURE@", architecture)
            .replace("@SIZE@", &settle(&root)?.to_string())
            .replace("@LIBRARIES@", &libraries);
        let records = root.join("DEBIAN");
        write(&records.join("control"), &control)?;
        for name in SCRIPTS.iter().chain(&["conffiles"]) {
            project.copy(format!("packaging/debian/{name}"), &records.join(name))?;
        }
        settle(&records)?;
        let file = folder.join(format!("bumpless_{version}_{architecture}.deb"));
        output(
            Command::new("dpkg-deb").args(["--root-owner-group", "--build"]).args([&root, &file]),
        )?;
        println!("{}", file.display());
        Ok(())
    }
}
