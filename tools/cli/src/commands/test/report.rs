//! What `bumpless test` prints: a line for each test as it ends, or JSON at the end.

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::REPORT_FORMAT;
use bumpless_model::{Diagnostic, Span};
use serde_json::{Map, Value, json};

use super::runner::{Finding, Played};
use super::script::{Script, Test};
use crate::commands::check::flat;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, counted, say};

#[derive(Default)]
pub struct Summary {
    is_json: bool,
    warnings: Vec<Diagnostic>,
    tests: Vec<Value>,
    passed: usize,
    failed: usize,
    inconclusive: usize,
    left_out: usize,
}

fn line_of(span: &Span) -> u32 {
    span.location().map_or(0, |at| at.line)
}

fn text_of(span: &Span) -> &str {
    span.file().and_then(|file| file.text().get(span.range())).unwrap_or_default()
}

impl Summary {
    pub fn new(is_json: bool) -> Self {
        Self { is_json, ..Self::default() }
    }

    pub fn start(&mut self, warnings: Vec<Diagnostic>, left_out: usize) {
        (self.warnings, self.left_out) = (warnings, left_out);
    }

    pub fn add(&mut self, script: &Script, test: &Test, Played { time, finding }: Played) {
        let (count, result, label) = match &finding {
            None => (&mut self.passed, "passed", "ok"),
            Some(own) if own.is_conclusive => (&mut self.failed, "failed", "FAILED"),
            Some(_) => (&mut self.inconclusive, "inconclusive", "INCONCLUSIVE"),
        };
        *count += 1;
        let path = script.path.to_string_lossy();
        if self.is_json {
            self.tests.push(json!({
                "name": test.name.text, "path": path, "line": line_of(&test.name.span), "result": result,
                "time": TimeLiteral(time).to_string(), "failure": finding.as_ref().map(as_json),
            }));
            return;
        }
        say!("{label:<7} {}", OneLine(&test.name));
        if let Some(Finding { span, time, message, values, diagnostics, .. }) = &finding {
            say!("  {}:{}: {}", OneLine(&path), line_of(span), OneLine(text_of(span)));
            say!("  at {}: {}", TimeLiteral(*time), OneLine(message));
            values.iter().for_each(|(path, value)| say!("    {path} = {}", OneLine(value)));
            diagnostics.iter().for_each(|own| say!("    {}", OneLine(own)));
        }
    }

    pub fn finish(self, outcome: Result<(), Failure>) -> Outcome {
        let Self { is_json, warnings, tests, passed, failed, inconclusive, left_out } = self;
        if is_json {
            let diagnostics = outcome.as_ref().err().map_or(&warnings, |own| &own.diagnostics);
            output::json(&json!({
                "format": REPORT_FORMAT, "passed": passed, "failed": failed, "inconclusive": inconclusive,
                "left_out": left_out, "tests": tests, "diagnostics": diagnostics.iter().map(flat).collect::<Vec<_>>(),
            }));
        }
        outcome?;
        if !is_json {
            let rare = [(inconclusive, "inconclusive"), (left_out, "left out")].into_iter();
            let rare: String = rare
                .filter(|own| own.0 > 0)
                .map(|(count, what)| format!(", {count} {what}"))
                .collect();
            let all = counted(passed + failed + inconclusive + left_out, "test");
            say!("\n{all}: {passed} passed, {failed} failed{rare}");
        }
        Ok(match (failed, inconclusive) {
            (0, 0) => Exit::Done,
            (0, _) => Exit::Inconclusive,
            _ => Exit::Refused,
        })
    }
}

fn as_json(Finding { span, time, message, values, diagnostics, .. }: &Finding) -> Value {
    let values: Map<_, _> =
        values.iter().map(|(path, value)| (path.clone(), value.as_str().into())).collect();
    json!({
        "line": line_of(span), "step": text_of(span), "time": TimeLiteral(*time).to_string(), "message": message,
        "values": values, "diagnostics": diagnostics.iter().map(flat).collect::<Vec<_>>(),
    })
}
