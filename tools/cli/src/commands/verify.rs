//! `bumpless verify`

use bumpless_model::Diagnostic;
use bumpless_model::report::{REPORT_FORMAT, Verdict};
use serde_json::json;

use crate::arguments::Verify;
use crate::commands::check::flat;
use crate::exit::{Exit, Outcome};
use crate::host::Host;
use crate::output::{self, say};
use crate::project;

pub fn verify(arguments: &Verify) -> Outcome {
    let libraries = &arguments.libraries;
    let (verdict, diagnostics) =
        match project::load(Some(&arguments.project), &libraries.types.folders, &libraries.plugins)
        {
            Ok(project) => {
                let reports: Vec<_> =
                    project.devices.iter().map(|spec| Host::try_out(&project, spec)).collect();
                let is_found =
                    |verdict: &Verdict| reports.iter().any(|report| report.verdict == *verdict);
                let verdict = [Verdict::Refuted, Verdict::Inconclusive]
                    .into_iter()
                    .find(is_found)
                    .unwrap_or(Verdict::Holds);
                let found = reports.into_iter().flat_map(|report| report.diagnostics);
                (
                    Some(verdict),
                    project.warnings.into_iter().chain(found).collect::<Vec<Diagnostic>>(),
                )
            }
            Err(diagnostics) => (None, diagnostics),
        };
    if arguments.json {
        let diagnostics: Vec<_> = diagnostics.iter().map(flat).collect();
        output::json(
            &json!({"format": REPORT_FORMAT, "verdict": verdict, "diagnostics": diagnostics}),
        );
    } else {
        output::diagnostics(&diagnostics);
        verdict.into_iter().for_each(|own| {
            say!("structure (names, types, connections, loops): {}", output::verdict(own))
        });
    }
    Ok(verdict.map_or(Exit::BadInput, Exit::from))
}
