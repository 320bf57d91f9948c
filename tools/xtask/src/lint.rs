//! The linters. Every warning is an error.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Step;
use crate::project::{Outcome, Project, run};

pub const STEPS: [Step; 8] = [
    ("rustfmt", rustfmt),
    ("ruff", ruff),
    ("mypy", mypy),
    ("eslint", eslint),
    ("tsc", tsc),
    ("C warnings", c_warnings),
    ("shellcheck", shellcheck),
    ("clippy", clippy),
];

const C_FLAGS: &str = "-std=c11 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wshadow \
                       -Wstrict-prototypes -Werror -c -o /dev/null -x c";

fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

/// A subcommand of cargo, installed first if it is missing.
fn component(project: &Project, subcommand: &str, name: &str) -> Result<Command, String> {
    if !succeeds(project.cargo().args([subcommand, "--version"])) {
        run(project.command("rustup").args(["component", "add", name]))?;
    }
    let mut cargo = project.cargo();
    cargo.arg(subcommand);
    Ok(cargo)
}

fn rustfmt(project: &Project) -> Outcome {
    run(component(project, "fmt", "rustfmt")?.args(["--all", "--check"]))
}

/// It has a folder of its own, so that it can run beside a build.
pub fn clippy(project: &Project) -> Outcome {
    let arguments = ["--workspace", "--all-targets", "--keep-going", "--", "-D", "warnings"];
    let mut cargo = component(project, "clippy", "clippy")?;
    run(cargo.arg("--target-dir").arg(project.target.join("clippy")).args(arguments))
}

fn with_extension(project: &Project, extension: &str) -> Vec<PathBuf> {
    project.files(|path| path.extension().is_some_and(|found| found == extension))
}

fn ruff(project: &Project) -> Outcome {
    let files = with_extension(project, "py");
    let checked = run(project.python_tool("ruff")?.arg("check").args(&files));
    checked.and(run(project.python_tool("ruff")?.args(["format", "--check"]).args(&files)))
}

fn mypy(project: &Project) -> Outcome {
    let mut sources = with_extension(project, "py");
    sources.retain(|path| !path.ancestors().any(|own| own.ends_with("tests/peers")));
    run(project.python_tool("mypy")?.args(sources))
}

fn eslint(project: &Project) -> Outcome {
    let modules = project.node_modules()?;
    let files = ["cjs", "js", "mjs"].map(|extension| with_extension(project, extension)).concat();
    let options = ["--max-warnings=0", "--config", "tools/xtask/eslint.config.cjs"];
    let mut eslint = project.command(modules.join(".bin/eslint"));
    run(eslint.env("NODE_PATH", &modules).args(options).args(files))
}

fn tsc(project: &Project) -> Outcome {
    let mut tsc = project.command(project.node_modules()?.join(".bin/tsc"));
    run(tsc.args(["--project", "runtime/access/console"]))
}

/// Compiles each file alone, headers too, with GCC's static analyser where the compiler has it.
fn c_warnings(project: &Project) -> Outcome {
    let headers = with_extension(project, "h");
    let has_analyser =
        succeeds(project.command("cc").args(["-fanalyzer", "-E", "-x", "c", "/dev/null"]));
    let compile = |file: &PathBuf| {
        let mut compiler = project.command("cc");
        compiler.args(has_analyser.then_some("-fanalyzer")).args(C_FLAGS.split(' '));
        for folder in headers.iter().filter_map(|header| header.parent()) {
            compiler.arg("-I").arg(folder);
        }
        run(compiler.arg(file))
    };
    with_extension(project, "c").iter().chain(&headers).map(compile).fold(Ok(()), Result::and)
}

fn shellcheck(project: &Project) -> Outcome {
    run(project.python_tool("shellcheck")?.args(project.files(is_shell_script)))
}

fn is_shell_script(path: &Path) -> bool {
    let mut start = [0; 64];
    let length = File::open(path).and_then(|mut file| file.read(&mut start)).unwrap_or(0);
    let start = String::from_utf8_lossy(&start[..length]);
    let interpreter = start.lines().next().and_then(|line| line.strip_prefix("#!")).unwrap_or("");
    path.extension().is_some_and(|extension| extension == "sh")
        || interpreter.split([' ', '/']).any(|word| matches!(word, "sh" | "bash"))
}
