//! `bumpless rollback`, `edit`, `force` and `mode`: one call to a running device each.

use bumpless_access::Client;
use bumpless_model::report::Report;

use crate::arguments::{Edit, Force, Mode, Remote};
use crate::exit::Outcome;
use crate::output::{self, say};

pub fn rollback(arguments: &Remote) -> Outcome {
    show(&Client::connect(&arguments.to)?.rollback()?, arguments)
}

pub fn edit(arguments: &Edit) -> Outcome {
    let edits = bumpless_formats::read_source(&arguments.file)?;
    let mut report = Client::connect(&arguments.remote.to)?.edit(&arguments.block, edits.text())?;
    // The device knows the text, but not where it came from.
    let places = report.diagnostics.iter_mut().filter_map(|own| own.location.as_mut());
    places.filter(|at| at.path == "edits").for_each(|at| at.path = edits.path().to_owned());
    show(&report, &arguments.remote)
}

pub fn force(arguments: &Force) -> Outcome {
    let [pin, value] = [&arguments.pin, arguments.value.as_deref().unwrap_or("*")].map(|text| {
        let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
        entities
            .iter()
            .fold(text.to_owned(), |text, (character, entity)| text.replace(*character, entity))
    });
    let connection = format!(
        r#"<Connection Source="{value}" Destination="{pin}" force="{}" />"#,
        !arguments.release
    );
    let command = format!(r#";<Request ID="1" Action="WRITE">{connection}</Request>"#);
    let mut report = Client::connect(&arguments.remote.to)?.apply(&command)?;
    // They point into a request that the user has not written.
    report.diagnostics.iter_mut().for_each(|own| own.location = None);
    show(&report, &arguments.remote)
}

pub fn mode(arguments: &Mode) -> Outcome {
    let report = Client::connect(&arguments.remote.to)?.select_mode(arguments.name.as_deref())?;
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
        output::diagnostics(&report.diagnostics);
        output::outcome(report);
    }
    Ok(report.verdict.into())
}
