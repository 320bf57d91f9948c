//! What commands print. A closed pipe is no reason to panic, least of all while a machine runs.

use std::fmt::Display;
use std::io::{IsTerminal, Write};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use bumpless_model::literal::OneLine;
use bumpless_model::report::{Plan, Report, Verdict};
use bumpless_model::{Diagnostic, Location, Severity};
use serde::Serialize;

const PLAN_LINES: usize = 40;

/// Writes a line to standard output, and returns whether anyone still reads it.
pub fn line(text: impl Display) -> bool {
    writeln!(std::io::stdout().lock(), "{text}").is_ok()
}

macro_rules! say {
    ($($format:tt)*) => { _ = $crate::output::line(format_args!($($format)*)) };
}
pub(crate) use say;

pub fn json(value: &impl Serialize) {
    serde_json::to_string_pretty(value).into_iter().for_each(|text| _ = line(text));
}

/// Shows diagnostics on standard error, each with its source line.
pub fn diagnostics<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) {
    let mut stderr = std::io::stderr().lock();
    let is_coloured = stderr.is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let renderer = if is_coloured { Renderer::styled() } else { Renderer::plain() };
    for diagnostic in diagnostics.into_iter().filter(|own| !crate::logging::takes(own)) {
        _ = writeln!(stderr, "{}\n", render(diagnostic, &renderer));
    }
}

fn render(diagnostic: &Diagnostic, renderer: &Renderer) -> String {
    let level = if diagnostic.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
    let title = level.primary_title(OneLine(&diagnostic.message).to_string()).id(&*diagnostic.code);
    let mut group = Group::with_title(title);
    if let Some(location) = &diagnostic.location {
        let path = OneLine(&location.path).to_string();
        // Of a very long line the excerpt is only a part, and the snippet cannot tell the column.
        group = if location.marked.start + 1 == location.column as usize {
            group.element(snippet(location).path(path))
        } else {
            let origin = Origin::path(path).line(location.line as usize);
            group.element(origin.char_column(location.column as usize)).element(snippet(location))
        };
    }
    let help = diagnostic.help.iter().map(|help| Level::HELP.message(OneLine(help).to_string()));
    renderer.render(&[group.elements(help)])
}

fn snippet(
    Location { excerpt, marked, line, .. }: &Location,
) -> Snippet<'_, annotate_snippets::Annotation<'_>> {
    let byte = |index: usize| excerpt.char_indices().nth(index).map_or(excerpt.len(), |(at, _)| at);
    let mark = AnnotationKind::Primary.span(byte(marked.start)..byte(marked.end));
    Snippet::source(excerpt).line_start(*line as usize).annotation(mark)
}

/// Such as `1 block` and `2 blocks`.
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn verdict(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Holds => "holds",
        Verdict::Refuted => "refuted",
        Verdict::Inconclusive => "inconclusive",
    }
}

/// Long lists are cut short; `--json` has them whole.
pub fn plan(plan: &Plan) {
    for (verb, items) in plan.parts() {
        // What is lost or altered must all be seen.
        let shown =
            if ["convert", "reset", "drop"].contains(&verb) { usize::MAX } else { PLAN_LINES };
        items.iter().take(shown).for_each(|item| say!("  {verb:<11}{}", OneLine(item)));
        if items.len() > shown {
            say!("  {verb:<11}… and {} more", items.len() - shown);
        }
    }
    if plan.untouched > 0 {
        say!("  {:<11}{}, with all their state", "keep", counted(plan.untouched, "block"));
    }
}

/// What a device has found out about a change.
pub fn findings(report: &Report) {
    report.verification.iter().for_each(|own| crate::commands::verify::report::print(own, false));
    diagnostics(&report.diagnostics);
}

/// How a change has ended.
pub fn outcome(report: &Report) {
    say!("Verdict: {}. Version {} runs.", verdict(report.verdict), report.version);
    if let Some(commit) = report.commit {
        let place = if commit.between_chains { "event chains" } else { "blocks" };
        say!("Pause:   {:.1} µs, between two {place}.", commit.pause_ns as f64 / 1000.0);
    }
}
