//! `bumpless verify`

mod arguments;
mod cache;
pub mod report;
mod sweep;
mod system;

use std::io::{IsTerminal, Write};

use bumpless_coordination::proof::{Proof, prove};
use bumpless_model::Diagnostic;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{REPORT_FORMAT, Verdict};
use bumpless_model::verification::{Progress, Verification};
use bumpless_verifier::Task;
use serde_json::json;

pub use self::arguments::{Arguments, Claims};
use self::cache::Cache;
use crate::cases::{self, Lineage};
use crate::commands::check::flat;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};

#[derive(Default)]
struct Findings {
    /// `None` if the input was bad.
    structure: Option<Verdict>,
    verification: Option<Verification>,
    system: Option<Proof>,
    diagnostics: Vec<Diagnostic>,
}

pub fn verify(arguments: &Arguments) -> Outcome {
    let mut findings = Findings::default();
    let sweep = match examine(arguments, &mut findings) {
        Ok(sweep) => sweep,
        Err(failure) => {
            (findings.structure, findings.verification, findings.system) = (None, None, None);
            findings.diagnostics.extend(failure.diagnostics);
            None
        }
    };
    let Findings { structure, verification, system, mut diagnostics } = findings;
    let deeper =
        [verification.as_ref().map(Verification::verdict), system.as_ref().map(Proof::verdict)];
    let verdicts = structure.into_iter().chain(deeper.into_iter().flatten());
    let verdict = verdicts.clone().next().map(|_| Verdict::worst(verdicts));
    let mut seen = std::collections::HashSet::new();
    diagnostics.retain(|own| seen.insert(own.clone()));
    if arguments.json {
        let diagnostics: Vec<_> = diagnostics.iter().map(flat).collect();
        output::json(&json!({
            "format": REPORT_FORMAT,
            "verdict": verdict,
            "diagnostics": diagnostics,
            "verification": verification,
            "system": system,
            "sweep": sweep,
        }));
    } else {
        structure.into_iter().for_each(|own| {
            say!("structure (names, types, connections, loops): {}", output::verdict(own))
        });
        verification.iter().for_each(|own| report::print(own, true));
        system.iter().for_each(system::print);
        sweep.iter().for_each(sweep::Sweep::print);
        verdict
            .filter(|_| verification.is_some() || system.is_some())
            .into_iter()
            .for_each(|own| say!("\nVerdict: {}", output::verdict(own)));
        output::diagnostics(&diagnostics);
    }
    Ok(verdict.map_or(Exit::BadInput, Exit::from))
}

fn show(progress: Progress) {
    let Progress { check, checks_done, checks, states } = progress;
    let line = format!(
        "{}/{} {:.40}: {states} states",
        checks_done + 1,
        checks.max(checks_done + 1),
        bumpless_model::literal::OneLine(&check).to_string()
    );
    _ = write!(std::io::stderr(), "\r{line}\x1b[K");
}

/// The task of one device, with the command line's say in it.
pub fn task(lineage: &Lineage, diagnostics: &mut Vec<Diagnostic>) -> Result<Task, Failure> {
    let mut found = Vec::new();
    let task = Task::of(&lineage.cases, &mut found);
    if has_errors(&found) {
        return Err(found.into());
    }
    diagnostics.extend(found);
    task.ok_or_else(|| Failure {
        exit: lineage.verdict.into(),
        diagnostics: lineage.diagnostics.clone(),
    })
}

fn examine(
    arguments: &Arguments,
    findings: &mut Findings,
) -> Result<Option<sweep::Sweep>, Failure> {
    let (project, mut lineages) = cases::lineages(
        &arguments.project,
        &arguments.from,
        &arguments.libraries.types.folders,
        &arguments.libraries.plugins,
    )?;
    let coordination = project.coordination().cloned();
    findings.diagnostics.extend(
        project.warnings.into_iter().chain(lineages.iter().flat_map(|own| own.diagnostics.clone())),
    );
    // Its diagnostics are among those of each device.
    findings.system = coordination.as_ref().and_then(|own| prove(own).ok());
    if findings.system.as_ref().is_some_and(|own| own.verdict() != Verdict::Holds) {
        return Ok(None);
    }
    findings.structure = Some(Verdict::worst(lineages.iter().map(|own| own.verdict)));
    if findings.structure != Some(Verdict::Holds) {
        return Ok(None);
    }
    arguments.claims.add_to(&mut lineages)?;
    if coordination.is_some() {
        // In a system, a device's own behaviour is checked only where that is asked for.
        lineages.retain(|own| own.cases.last().is_some_and(|own| own.new.spec.is_some()));
        if lineages.is_empty() && arguments.sweep.is_none() {
            return Ok(None);
        }
    }
    arguments.add_to(&mut lineages);
    let tasks = lineages
        .iter()
        .map(|own| task(own, &mut findings.diagnostics))
        .collect::<Result<Vec<_>, _>>()?;
    let (mut cache, all) = (
        Cache::read(arguments.cache.as_deref())?,
        findings.verification.insert(Verification::default()),
    );
    let is_watched = std::io::stderr().is_terminal();
    for (lineage, mut task) in lineages.iter().zip(tasks) {
        (task.options.reduces, task.known) = (!arguments.no_reductions, cache.known());
        let answer = bumpless_verifier::verify_behaviour(&task, &|own| {
            if is_watched {
                show(own);
            }
        });
        is_watched.then(|| write!(std::io::stderr(), "\r\x1b[K"));
        cache.learn(&answer);
        let proof = task.proof(answer);
        findings.diagnostics.extend(proof.diagnostics);
        let prefix =
            if lineages.len() > 1 { format!("{}: ", lineage.device) } else { String::new() };
        proof.verification.into_iter().for_each(|own| merge(all, own, &prefix));
    }
    cache.write()?;
    arguments
        .sweep
        .as_ref()
        .map(|own| sweep::run(own, &mut lineages, arguments.plot.as_deref()))
        .transpose()
}

fn merge(all: &mut Verification, mut own: Verification, prefix: &str) {
    own.checks.iter_mut().for_each(|own| own.name.insert_str(0, prefix));
    own.assumptions.retain(|own| !all.assumptions.contains(own));
    all.checks.extend(own.checks);
    all.assumptions.extend(own.assumptions);
    all.proposed_safe_point = all.proposed_safe_point.take().or(own.proposed_safe_point);
    all.safe_point = all.safe_point.take().or(own.safe_point);
    all.rollback = all
        .rollback
        .into_iter()
        .chain(own.rollback)
        .reduce(|one, other| Verdict::worst([one, other]));
    all.states += own.states;
}
