//! `bumpless sim --replay`: plays a counterexample out of a report, or a scenario.

use std::path::{Path, PathBuf};

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::verification::Verification;
use bumpless_model::{Diagnostic, Span};
use bumpless_verifier::codes::BAD_TRACE;
use clap::Args;
use serde_json::{Map, Value, json};

use crate::arguments::Sim;
use crate::cases;
use crate::commands::verify::{report, task};
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};

#[derive(Args)]
pub struct Replay {
    /// Play this scenario of --inject, or the counterexample in this output of `verify --json` or `swap --json`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["triggers", "duration", "inject", "seed", "arrive", "arrivals", "plant"])]
    pub replay: Option<PathBuf>,
    /// Play that of the check with this name, instead of the first
    #[arg(long, value_name = "NAME", requires = "replay")]
    pub check: Option<String>,
    /// The version that the counterexample swaps from; several are oldest first
    #[arg(long, value_name = "OLD", requires = "replay")]
    pub from: Vec<PathBuf>,
}

enum Saved {
    Report(Verification),
    Scenario(super::hunt::Scenario),
}

fn read(path: &Path) -> Result<Saved, Failure> {
    let file = bumpless_formats::read_source(path)?;
    let refuse = |why: String| {
        Failure::usage(
            format!("{} is no report: {why}", path.display()),
            "save the output of `bumpless verify --json`, or name a scenario of --inject",
        )
    };
    let mut report: Value =
        serde_json::from_str(file.text()).map_err(|error| refuse(error.to_string()))?;
    if report["format"] != bumpless_model::report::REPORT_FORMAT {
        return Err(refuse(format!("its format is {}", report["format"])));
    }
    let saved = match report.get_mut("scenario") {
        Some(scenario) => serde_json::from_value(scenario.take()).map(Saved::Scenario),
        None => serde_json::from_value(report["verification"].take()).map(Saved::Report),
    };
    saved.map_err(|error| refuse(error.to_string()))
}

pub fn replay(arguments: &Sim, path: &Path) -> Outcome {
    let (checks, wanted) = match read(path)? {
        Saved::Scenario(scenario) => return super::hunt::replay(arguments, scenario),
        Saved::Report(_) if arguments.world.trace.is_some() => {
            return Err(Failure::usage("a counterexample has no trace", "leave out --trace"));
        }
        Saved::Report(report) => (report.checks, &arguments.replay.check),
    };
    let mut all: Vec<_> =
        checks.iter().filter_map(|own| Some((own, own.counterexample.as_ref()?))).collect();
    all.sort_by_key(|(own, _)| own.is_advisory);
    let (check, shown) = all
        .iter()
        .find(|(own, _)| wanted.as_ref().is_none_or(|name| own.name == *name))
        .ok_or_else(|| {
            let names: Vec<_> = all.iter().map(|(own, _)| own.name.as_str()).collect();
            let help = if names.is_empty() {
                "only a refuted check has one".into()
            } else {
                format!("these have one: {}", names.join("; "))
            };
            Failure::usage(format!("{} has no such counterexample", path.display()), help)
        })?;
    let (project, lineages) = cases::lineages(
        &arguments.project,
        &arguments.replay.from,
        &arguments.libraries.types.folders,
        &arguments.libraries.plugins,
    )?;
    let mut outcome = Err("the project has no device".to_owned());
    for lineage in &lineages {
        let task = task(lineage, &mut Vec::new())?;
        outcome = outcome.or_else(|_| task.replay(shown));
    }
    let played = outcome.map_err(|why| {
        let error = Diagnostic::error(
            BAD_TRACE,
            &Span::default(),
            format!("the counterexample does not replay: {why}"),
        );
        Failure {
            exit: Exit::Refused,
            diagnostics: vec![
                error.help("it is of another version, or the project has been corrected since"),
            ],
        }
    })?;
    let name = |path: &str| {
        if project.paths_name_containers {
            path.to_owned()
        } else {
            path.split_once('.').map_or(path, |own| own.1).to_owned()
        }
    };
    if arguments.json {
        let events: Map<_, _> =
            played.events.iter().map(|(path, count)| (name(path), Value::from(*count))).collect();
        let values: Map<_, _> =
            played.values.iter().map(|(path, own)| (name(path), own.to_string().into())).collect();
        output::json(
            &json!({"events": events, "values": values, "time": TimeLiteral(played.time).to_string(), "faults": played.troubles}),
        );
    } else {
        say!("The run that breaks `{}`:", OneLine(&check.name));
        report::print_counterexample(shown);
        say!("\nIt replays, and ends with:");
        played.events.iter().for_each(|(path, own)| {
            say!("{:<40} {}", OneLine(&name(path)).to_string(), output::counted(*own, "event"))
        });
        played
            .values
            .iter()
            .for_each(|(path, own)| say!("{:<40} {own}", OneLine(&name(path)).to_string()));
    }
    Ok(Exit::Done)
}
