//! `bumpless check`

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_compiler::signature::Specialization;
use bumpless_linker::{Linker, codes};
use bumpless_model::diagnostic::has_errors;
use bumpless_model::{Declaration, Diagnostic, Severity};
use serde_json::{Value, json};

use crate::arguments::{Check, Libraries};
use crate::commands::test;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::output::{self, counted, say};
use crate::project;

pub fn check(arguments: &Check) -> Outcome {
    let mut files = Vec::new();
    for path in &arguments.paths {
        files.extend(find_files(path)?);
    }
    let mut seen = HashSet::new();
    files.retain(|(path, _)| seen.insert(path.clone()));
    let mut linkers = BTreeMap::new();
    let mut results = Vec::new();
    for (path, root) in &files {
        let mut diagnostics = if is_project(path) {
            check_project(path, &arguments.libraries)
        } else if test::is_test_file(path) {
            test::check_file(path, &arguments.libraries)
        } else {
            if !linkers.contains_key(root) {
                linkers.insert(root, linker_for(root, &arguments.libraries)?);
            }
            check_types(path, &linkers[root])
        };
        // A type that only a plugin or another runtime implements is still a sound type.
        for diagnostic in diagnostics.iter_mut().filter(|own| &*own.code == codes::NOT_IMPLEMENTED)
        {
            (diagnostic.code, diagnostic.severity) =
                (codes::NOT_IMPLEMENTED_WARNING.into(), Severity::Warning);
        }
        let mut seen = HashSet::new();
        diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        results.push((path, diagnostics));
    }

    let failed = results.iter().filter(|(_, diagnostics)| has_errors(diagnostics)).count();
    if arguments.json {
        let file = |(path, diagnostics): &(&PathBuf, Vec<Diagnostic>)| {
            let listed: Vec<_> = diagnostics.iter().map(flat).collect();
            json!({"path": path.to_string_lossy(), "ok": !has_errors(diagnostics), "diagnostics": listed})
        };
        output::json(&json!({"files": results.iter().map(file).collect::<Vec<_>>()}));
    } else {
        // A type's mistake shows again in every file that uses the type.
        let mut seen = HashSet::new();
        let all: Vec<_> =
            results.iter().flat_map(|(_, own)| own).filter(|own| seen.insert(*own)).collect();
        output::diagnostics(all.iter().copied());
        let warnings = counted(all.iter().filter(|own| !own.is_error()).count(), "warning");
        say!(
            "{} checked: {} sound, {failed} with errors; {warnings}",
            counted(results.len(), "file"),
            results.len() - failed
        );
    }
    Ok(if failed == 0 { Exit::Done } else { Exit::Refused })
}

/// A diagnostic as `--json` shows it. Its path tells when it lies in another file.
pub fn flat(diagnostic: &Diagnostic) -> Value {
    let Diagnostic { code, severity, message, help, location } = diagnostic;
    let (line, column) = location.as_ref().map_or((0, 0), |at| (at.line, at.column));
    let path = location.as_ref().map(|at| &at.path);
    json!({"code": code, "severity": severity, "path": path, "line": line, "column": column, "message": message, "help": help})
}

fn is_project(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["ron", "sys", "fboot"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Each file with the folder whose types it may use.
fn find_files(path: &Path) -> Result<Vec<(PathBuf, PathBuf)>, Failure> {
    let cannot = |error: &dyn std::fmt::Display| {
        Failure::usage(format!("cannot read {}: {error}", path.display()), "check the path")
    };
    if !path.metadata().map_err(|error| cannot(&error))?.is_dir() {
        return Ok(vec![(path.to_owned(), bumpless_formats::project_root(path))]);
    }
    let mut files = bumpless_formats::find_files(path);
    files.extend(test::find_files(path)?);
    if files.is_empty() {
        let message = format!("there is nothing to check in {}", path.display());
        return Err(Failure::usage(
            message,
            "it has no type file, project.ron, .sys, .fboot or .test file",
        ));
    }
    Ok(files
        .into_iter()
        .map(|file| (file.clone(), bumpless_formats::project_root(&file)))
        .collect())
}

fn linker_for(root: &Path, libraries: &Libraries) -> Result<Arc<Linker>, Failure> {
    let folders: Vec<_> =
        std::iter::once(root.to_owned()).chain(libraries.types.folders.clone()).collect();
    let files = bumpless_formats::read_types(&folders);
    if has_errors(&files.diagnostics) {
        return Err(files.diagnostics.into());
    }
    Ok(project::linker(root, &libraries.plugins, files.declarations, files.unreadable)?)
}

fn check_project(path: &Path, libraries: &Libraries) -> Vec<Diagnostic> {
    project::load(Some(path), &libraries.types.folders, &libraries.plugins).map_or_else(
        |diagnostics| diagnostics,
        |project| {
            let found =
                project.devices.iter().flat_map(|spec| Host::try_out(&project, spec).diagnostics);
            project.warnings.iter().cloned().chain(found).collect()
        },
    )
}

fn check_types(path: &Path, linker: &Linker) -> Vec<Diagnostic> {
    let (declarations, mut diagnostics) = bumpless_formats::read_type_file(path);
    for declaration in &declarations {
        let found = linker.compiler().check(declaration);
        if let (Declaration::Block(block), false) = (declaration, has_errors(&found)) {
            diagnostics.extend(linker.check_block(block));
            // A generic block's chart is judged where an instance gives it types.
            let code = linker.compiler().compile(block, &Specialization::default());
            diagnostics
                .extend(code.ok().and_then(|code| bumpless_verifier::endless_chart_loop(&code)));
        }
        diagnostics.extend(found);
    }
    diagnostics
}
