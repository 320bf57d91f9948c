//! `bumpless rollback`, `edit`, `force`, `cancel` and `mode`: one call to a running device each.

use bumpless_model::report::Report;

use crate::arguments::{Edit, Force, Mode, Remote};
use crate::exit::{Exit, Outcome};
use crate::output::{self, say};
use crate::remote::connect;

pub fn rollback(arguments: &Remote) -> Outcome {
    show(&connect(arguments)?.rollback()?, arguments)
}

pub fn edit(arguments: &Edit) -> Outcome {
    let edits = bumpless_formats::read_source(&arguments.file)?;
    let mut report = connect(&arguments.remote)?.edit(&arguments.block, edits.text())?;
    // The device knows the text, but not where it came from.
    let places = report.diagnostics.iter_mut().filter_map(|own| own.location.as_mut());
    places.filter(|at| at.path == "edits").for_each(|at| at.path = edits.path().to_owned());
    show(&report, &arguments.remote)
}

pub fn force(arguments: &Force) -> Outcome {
    let report = connect(&arguments.remote)?.force(&arguments.pin, arguments.value.as_deref())?;
    show(&report, &arguments.remote)
}

pub fn cancel(arguments: &Remote) -> Outcome {
    let was_running = connect(arguments)?.cancel()?;
    match was_running {
        _ if arguments.json => output::json(&serde_json::json!({"cancelled": was_running})),
        true => say!("The verification is cancelled, so its change is refused."),
        false => say!("Nothing is being verified."),
    }
    Ok(Exit::Done)
}

pub fn mode(arguments: &Mode) -> Outcome {
    let report = connect(&arguments.remote)?.select_mode(arguments.name.as_deref())?;
    output::diagnostics(&report.diagnostics);
    match &arguments.name {
        _ if arguments.remote.json => output::json(&report),
        _ if !report.accepted => {}
        Some(name) => say!(
            "The agent goes to {name} once safe points and reserves allow, and stays until `bumpless mode --auto`."
        ),
        None => say!("The agent decides again."),
    }
    Ok(report.verdict.into())
}

fn show(report: &Report, remote: &Remote) -> Outcome {
    if remote.json {
        output::json(report);
    } else {
        if report.accepted {
            say!("Plan:");
            output::plan(&report.plan);
        }
        output::findings(report);
        output::outcome(report);
    }
    Ok(report.verdict.into())
}
