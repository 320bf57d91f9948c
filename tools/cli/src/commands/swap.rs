//! `bumpless swap`

mod system;

use std::path::Path;
use std::time::{Duration, Instant};

use bumpless_access::Client;
use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::{Basis, Report};
use serde_json::json;

use super::timing::{chosen_remedy, say_advice, write};
use crate::arguments::Swap;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};
use crate::project;
use crate::remote::{connect, follow, interrupted};
use crate::stop::Stop;

const POLL: Duration = Duration::from_millis(50);
/// The audit entries among which to look for the end of a probation.
const RECENT: u32 = 200;

pub fn swap(arguments: &Swap) -> Outcome {
    let (mut bundle, devices) = project::bundle(&arguments.project, &arguments.types.folders)?;
    if let Some(urls) = system::urls(arguments, &devices) {
        return system::swap(arguments, &bundle, &urls, &devices);
    } else if devices.len() > 1 {
        eprintln!(
            "Only one of the project's devices is swapped. For all, give --to a URL for each."
        );
    }
    let reviewed = arguments.plan.as_deref().map(read_basis).transpose()?;
    let (client, is_json) = (connect(&arguments.remote)?, arguments.remote.json);
    let stop = Stop::on_signals()?;
    let plan = |bundle: &str| -> Result<_, Failure> {
        let upload = client.upload(bundle)?;
        upload.plan()?;
        Ok((follow(&client, &upload, &stop)?, upload))
    };
    let (mut report, mut upload) = plan(&bundle)?;
    let mut remedy = None;
    if let Some(kind) = arguments.remedy {
        if report.timing.is_none() && !report.accepted {
            return Err(report.into());
        }
        let (device, adjustment) = chosen_remedy(report.timing.as_ref(), kind)?;
        let (project, folders) = (&arguments.project, &arguments.types.folders);
        let (remedied, file) = project::with_remedy(project, folders, device, adjustment)?;
        (bundle, remedy) = (remedied, Some(file));
        (report, upload) = plan(&bundle)?;
    }
    if !is_json && report.plan != Default::default() {
        say!("Plan:");
        output::plan(&report.plan);
    }
    if report.accepted && !arguments.dry_run {
        upload.swap(reviewed.or(report.basis).as_ref())?;
        report = follow(&client, &upload, &stop)?;
    }
    if !is_json {
        output::findings(&report);
        if let Some(advice) = &report.timing {
            say_advice(advice, arguments.dry_run || !report.accepted);
        }
        output::outcome(&report);
        if arguments.dry_run {
            say!("Nothing was changed.");
        }
    }
    let mut failure = None;
    if let Some(window) = report.probation_ns.filter(|_| !arguments.no_wait) {
        if !is_json {
            say!("On probation for {}.", TimeLiteral(window));
        }
        failure = await_probation(&client, report.version, &stop)?;
        match &failure {
            _ if is_json => {}
            Some(why) => say!(
                "Probation FAILED: {}\nVersion {} runs.",
                OneLine(why),
                client.status()?.version
            ),
            None => say!("Probation is over, with no failure."),
        }
    }
    if let Some((path, text)) = remedy.filter(|_| report.commit.is_some() && failure.is_none()) {
        write(&path, &text)?;
        eprintln!("Wrote the remedy to {}.", path.display());
    }
    if is_json {
        let mut result = json!(report);
        result["probation_failure"] = json!(failure);
        output::json(&result);
    }
    Ok(if failure.is_some() { Exit::Refused } else { report.verdict.into() })
}

fn read_basis(file: &Path) -> Result<Basis, Failure> {
    let report: Result<Report, _> =
        serde_json::from_str(bumpless_formats::read_source(file)?.text());
    let why = report.as_ref().err().map_or("it has no basis".into(), ToString::to_string);
    let refuse = || {
        Failure::usage(
            format!("{} is no plan: {why}", file.display()),
            "save one with `bumpless swap --dry-run --json`",
        )
    };
    report.ok().and_then(|own| own.basis).ok_or_else(refuse)
}

/// Why the version failed its probation, if it did.
fn await_probation(client: &Client, version: u64, stop: &Stop) -> Result<Option<String>, Failure> {
    while client.status()?.probation_ns.is_some() {
        if stop.wait(Some(Instant::now() + POLL)).is_some() {
            return Err(interrupted("the probation goes on; `bumpless history` will show its end"));
        }
    }
    let mut entries = client.history(RECENT)?;
    let own = entries
        .iter()
        .rposition(|entry| entry.action == "swap" && entry.accepted && entry.version == version);
    let verdict = entries
        .drain(own.unwrap_or(0)..)
        .find(|entry| entry.action == "probation" && entry.version >= version);
    Ok(verdict.filter(|entry| !entry.accepted).map(|entry| entry.details.join("; ")))
}
