//! Chores of the project. Each installs what it needs under the target folder.

#![forbid(unsafe_code)]

mod dist;
mod fuzz;
mod install;
mod lint;
mod project;

use std::process::ExitCode;

use crate::project::{Outcome, Project, run};

const USAGE: &str = "usage: cargo xtask test|lint|dist|fuzz
  test  build, then run the Rust tests and the tests against real peers
  lint  [clippy]
        check the Rust, Python, JavaScript, C and shell sources, or run clippy alone
  dist  [--binary FILE] [--into DIR]
        make a Debian package and a tarball of a release build, in target/dist
  fuzz  [SECONDS [TARGET..]]
        run each fuzzer, for 10 minutes unless told otherwise";

/// One check. All of a task's steps run, so that one run shows every failure.
type Step = (&'static str, fn(&Project) -> Outcome);

const TESTS: [Step; 3] = [
    ("Debian packages", Project::debian_packages),
    ("Rust tests", rust_tests),
    ("peer tests", peer_tests),
];

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let project = Project::find();
    let outcome = match &*arguments.iter().map(String::as_str).collect::<Vec<_>>() {
        // With the features of the test build, so that nothing is compiled twice.
        ["test"] => run(project.cargo().args(["build", "--workspace", "--all-targets"]))
            .and_then(|()| run_steps(&project, &TESTS)),
        ["lint"] => run_steps(&project, &lint::STEPS),
        ["lint", "clippy"] => lint::clippy(&project),
        ["dist", flags @ ..] => dist::dist(&project, flags),
        ["fuzz", arguments @ ..] => fuzz::fuzz(&project, arguments),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    outcome
        .inspect_err(|cause| eprintln!("error: {cause}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run_steps(project: &Project, steps: &[Step]) -> Outcome {
    let attempt = |(name, step): &Step| {
        eprintln!("== {name}");
        step(project).err().map(|cause| format!("{name}: {cause}"))
    };
    let failures: Vec<_> = steps.iter().filter_map(attempt).collect();
    if failures.is_empty() { Ok(()) } else { Err(failures.join("\nerror: ")) }
}

fn rust_tests(project: &Project) -> Outcome {
    let mut cargo = project.cargo();
    run(cargo.args(["test", "--workspace", "--no-fail-fast"]).env("BUMPLESS", project.binary()))
}

fn peer_tests(project: &Project) -> Outcome {
    let mut pytest = project.python_tool("pytest")?;
    pytest.env("BUMPLESS", project.binary()).env("NODE_PATH", project.node_modules()?);
    run(pytest.env("NATS_SERVER", project.nats_server()?).arg("tests/peers"))
}
