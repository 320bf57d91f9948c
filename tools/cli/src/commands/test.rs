//! `bumpless test`
//!
//! Every test is played twice. In the rehearsal no time passes and nothing is expected: it finds the
//! names and values that do not fit the application. Tests run only if no rehearsal found any.

mod change;
mod codes;
mod condition;
mod files;
mod line;
mod names;
mod probe;
mod reader;
mod report;
mod runner;
mod script;
mod waiting;

use std::collections::HashSet;
use std::path::Path;

use bumpless_model::Diagnostic;
use bumpless_model::diagnostic::has_errors;

pub use self::files::{find_files, is_test_file};
use self::report::Summary;
use self::runner::Subject;
use self::script::Script;
use crate::arguments::{Libraries, Test};
use crate::exit::{Exit, Failure, Outcome};
use crate::{output, project};

pub fn test(arguments: &Test) -> Outcome {
    let mut summary = Summary::new(arguments.json);
    let outcome = run_all(arguments, &mut summary);
    summary.finish(outcome)
}

fn run_all(arguments: &Test, summary: &mut Summary) -> Result<(), Failure> {
    let folder = files::project_folder(&arguments.project);
    let mut diagnostics = Vec::new();
    let tests = files::tests_of(&folder)?;
    let mut scripts: Vec<_> =
        tests.iter().map(|path| reader::read(path, &mut diagnostics)).collect();
    let left_out = choose(&mut scripts, &arguments.only, &folder, &mut diagnostics);
    let subject = match load(&arguments.project, &arguments.libraries) {
        Ok(subject) => subject,
        Err(errors) => return Err([errors, diagnostics].concat().into()),
    };
    if tests.is_empty() {
        return Err(files::none_in(&folder).into());
    }
    diagnostics.extend(subject.project.warnings.iter().cloned());
    if let Err(failure) = rehearse(&subject, &scripts, &mut diagnostics) {
        // An application that is refused fails no test: there is nothing to run one on.
        let exit = if failure.exit == Exit::Refused { Exit::BadInput } else { failure.exit };
        return Err(Failure { exit, diagnostics: [failure.diagnostics, diagnostics].concat() });
    }
    if has_errors(&diagnostics) {
        return Err(diagnostics.into());
    }
    output::diagnostics(&diagnostics);
    summary.start(diagnostics, left_out);
    for script in &scripts {
        for test in &script.tests {
            summary.add(script, test, subject.run(script, test)?);
        }
    }
    Ok(())
}

/// The mistakes in one test file, judged against the project that it belongs to.
pub fn check_file(path: &Path, libraries: &Libraries) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    let script = reader::read(path, &mut diagnostics);
    let subject = files::owner(path).map_err(|error| vec![error]);
    let rehearsed = subject.and_then(|folder| load(&folder, libraries)).and_then(|subject| {
        rehearse(&subject, &[script], &mut diagnostics).map_err(|failure| failure.diagnostics)
    });
    diagnostics.extend(rehearsed.err().into_iter().flatten());
    diagnostics
}

fn load<'a>(path: &Path, libraries: &'a Libraries) -> Result<Subject<'a>, Vec<Diagnostic>> {
    let project = project::load(Some(path), &libraries.types.folders, &libraries.plugins)?;
    Ok(Subject { project, folder: files::project_folder(path), libraries })
}

/// Drops the tests that `--only` does not name, and returns how many.
fn choose(
    scripts: &mut [Script],
    texts: &[String],
    folder: &Path,
    diagnostics: &mut Vec<Diagnostic>,
) -> usize {
    let mut unused: Vec<_> = texts.iter().collect();
    let mut left_out = 0;
    for Script { path, tests, .. } in scripts.iter_mut().filter(|_| !texts.is_empty()) {
        let file = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        tests.retain(|test| {
            let name = test.name.text.to_lowercase();
            let matches = |text: &String| {
                let text = text.to_lowercase();
                // Every file's name ends in `.test`.
                name.contains(&text) || file == text || file[..file.len() - 5].contains(&text)
            };
            unused.retain(|text| !matches(text));
            let is_chosen = texts.iter().any(matches);
            left_out += usize::from(!is_chosen);
            is_chosen
        });
    }
    diagnostics.extend(unused.into_iter().map(|text| {
        let message = format!("no test of {} has {text:?} in its name", folder.display());
        Diagnostic::error(codes::NO_TESTS, &Default::default(), message)
            .help("leave --only out to run them all, and to see their names")
    }));
    left_out
}

/// Adds what it finds to `diagnostics`, and puts those in the order of their places.
fn rehearse(
    subject: &Subject<'_>,
    scripts: &[Script],
    diagnostics: &mut Vec<Diagnostic>,
) -> Result<(), Failure> {
    let level = log::max_level();
    log::set_max_level(log::LevelFilter::Off);
    let mut tests = scripts.iter().flat_map(|own| own.tests.iter().map(move |test| (own, test)));
    let result = tests.try_for_each(|(script, test)| {
        subject.rehearse(script, test).map(|found| diagnostics.extend(found))
    });
    log::set_max_level(level);
    // Each test repeats the mistakes of its setup, and the project's warnings.
    let mut seen = HashSet::new();
    diagnostics.retain(|own| seen.insert(own.clone()));
    diagnostics
        .sort_by_cached_key(|own| own.location.as_ref().map(|at| (at.path.clone(), at.line)));
    result
}
