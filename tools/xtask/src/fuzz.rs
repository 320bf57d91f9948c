//! Runs each fuzzer in turn.

use crate::project::{Outcome, Project, run};

const SECONDS: &str = "600";
/// Past these, an input counts as a hang or as runaway memory.
const LIMITS: [&str; 3] = ["-timeout=25", "-rss_limit_mb=3072", "-max_len=6000"];

/// `arguments` are the seconds for each target, and then the targets, if not all.
pub fn fuzz(project: &Project, arguments: &[&str]) -> Outcome {
    let (seconds, wanted) = arguments.split_first().unwrap_or((&SECONDS, &[]));
    seconds.parse::<u32>().map_err(|_| format!("{seconds} is no number of seconds"))?;
    let folder = project.target.join("fuzz");
    if !project.cargo().args(["fuzz", "--version"]).output().is_ok_and(|own| own.status.success()) {
        run(project.cargo().args(["install", "--locked", "cargo-fuzz"]))?;
    }
    project.copy("Cargo.lock", &project.root.join("fuzz/Cargo.lock"))?;
    let mut seeds = project.cargo();
    seeds.args(["run", "--quiet", "--package", "bumpless-fuzz", "--"]).arg(&folder);
    let listed =
        seeds.stderr(std::process::Stdio::inherit()).output().map_err(|why| why.to_string())?;
    let listed = String::from_utf8_lossy(&listed.stdout).into_owned();
    let targets: Vec<_> =
        listed.lines().filter(|own| wanted.is_empty() || wanted.contains(own)).collect();
    if targets.len() < wanted.len().max(1) {
        return Err(format!("the targets are: {}", listed.trim().replace('\n', ", ")));
    }
    let fails = |target: &&str| {
        let mut cargo = project.cargo();
        // The sanitizers need a nightly compiler, and cannot see into generated code.
        cargo.args(["fuzz", "run", "--sanitizer=none", "--codegen-units=16", target]);
        cargo.arg(folder.join(target)).arg("--").args(LIMITS);
        cargo.arg(format!("-max_total_time={seconds}"));
        run(cargo.arg(format!("-artifact_prefix={}/{target}-", folder.display()))).is_err()
    };
    match &targets.into_iter().filter(fails).collect::<Vec<_>>()[..] {
        [] => Ok(()),
        failed => Err(format!("{} found something; see {}", failed.join(", "), folder.display())),
    }
}
