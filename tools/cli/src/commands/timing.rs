//! `bumpless timing`

pub mod measure;
mod project;
mod table;

use std::path::Path;

use bumpless_model::report::Verdict;

use crate::arguments::Timing;
use crate::exit::{Failure, Outcome};

pub use self::project::{chosen_remedy, say_advice};

pub fn timing(arguments: &Timing) -> Outcome {
    let is_project = |path: &Path| path.is_dir() || bumpless_formats::is_readable(path);
    let before = arguments.before.as_deref();
    if before.is_some_and(|before| is_project(before) != is_project(&arguments.input)) {
        let help = "compare a table with a table, or a project with a project";
        return Err(Failure::usage("--before is of another kind than what is judged", help));
    }
    if is_project(&arguments.input) {
        project::timing(arguments)
    } else if arguments.measure || arguments.apply.is_some() {
        let message = format!("{} is no project", arguments.input.display());
        Err(Failure::usage(message, "--measure and --apply write into a project's folder"))
    } else {
        table::timing(arguments)
    }
}

pub fn write(path: &Path, text: &str) -> Result<(), Failure> {
    // A crash must not leave half a file in a project.
    let mut partial = path.as_os_str().to_owned();
    partial.push(".partial");
    let written = match path.metadata().is_ok_and(|own| !own.is_file()) {
        true => std::fs::write(path, text),
        false => std::fs::write(&partial, text).and_then(|()| std::fs::rename(&partial, path)),
    };
    written.map_err(|error| Failure::system(&format!("cannot write {}", path.display()), &error))
}

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Holds => "feasible",
        Verdict::Refuted => "infeasible",
        Verdict::Inconclusive => "inconclusive",
    }
}
