//! Reads a test file. A line with a mistake does not hide those of the lines after it.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use bumpless_formats::MAX_ERRORS;
use bumpless_model::st::{Name, ValueText};
use bumpless_model::{Diagnostic, Nanos, SourceFile, Span};

use super::line::Line;
use super::script::{Change, ChangeKind, Claim, Script, Step, StepKind, Test};
use super::{codes, condition};

const FORMAT_VERSION: &str = "1";
/// In bytes.
const MAX_FILE_SIZE: usize = 1 << 20;
const MAX_LINE_LENGTH: usize = 4096;
const MAX_TESTS: usize = 1000;
const STEPS: &str = "set, force, release, trigger, disconnect, reconnect, wait, expect, apply, edit, swap, select and rollback";
/// The steps that leave the application's blocks as they are.
const HARMLESS: [&str; 8] =
    ["set", "force", "release", "trigger", "disconnect", "reconnect", "wait", "expect"];

type Read<T> = Result<T, Diagnostic>;

pub fn read(path: &Path, diagnostics: &mut Vec<Diagnostic>) -> Script {
    let script = Script { path: path.to_owned(), setup: Vec::new(), tests: Vec::new() };
    let mut reader = Reader { script, has_setup: false, names: HashSet::new(), errors: Vec::new() };
    let result = bumpless_formats::read_source(path).and_then(|file| reader.file(&file));
    diagnostics.extend(reader.errors.into_iter().chain(result.err()));
    reader.script
}

struct Reader {
    script: Script,
    has_setup: bool,
    names: HashSet<String>,
    errors: Vec<Diagnostic>,
}

fn misplaced(span: &Span, message: impl Into<String>, help: &str) -> Diagnostic {
    Diagnostic::error(codes::STRUCTURE, span, message).help(help)
}

fn too_much(span: &Span, message: String, help: &str) -> Diagnostic {
    Diagnostic::error(codes::LIMIT, span, message).help(help)
}

impl Reader {
    /// The error is one that ends the reading.
    fn file(&mut self, file: &Arc<SourceFile>) -> Read<()> {
        let start = file.span(0..0);
        if file.text().len() > MAX_FILE_SIZE {
            let message = format!("the file is larger than {} MiB", MAX_FILE_SIZE >> 20);
            return Err(too_much(&start, message, "split it"));
        }
        let mut is_first = true;
        for line in Line::all(file) {
            if self.errors.len() >= MAX_ERRORS {
                let message = format!("reading stops here, after {MAX_ERRORS} errors");
                return Err(too_much(&line.span(), message, "correct those, and try again"));
            }
            if line.text.len() > MAX_LINE_LENGTH {
                let message = format!("the line is longer than {MAX_LINE_LENGTH} bytes");
                return Err(too_much(&line.span(), message, "make several steps of it"));
            }
            let line = line.without_comment().without_semicolon();
            if line.is_empty() {
                continue;
            }
            match (std::mem::take(&mut is_first), line.after("format")) {
                (_, Some(version)) if version.is(FORMAT_VERSION) => continue,
                (_, Some(_)) => {
                    let message = format!("this version reads only format {FORMAT_VERSION}");
                    let error = Diagnostic::error(codes::FORMAT, &line.span(), message);
                    return Err(error.help("write `format 1`, or use a newer bumpless"));
                }
                (true, None) => {
                    let message = "the file does not start with its format";
                    let error = Diagnostic::error(codes::FORMAT, &line.span(), message);
                    self.errors.push(error.help("put the line `format 1` before this one"));
                }
                (false, None) => {}
            }
            let result = self.line(line);
            self.errors.extend(result.err());
            if self.script.tests.len() > MAX_TESTS {
                let message = format!("the file has more than {MAX_TESTS} tests");
                return Err(too_much(&line.span(), message, "split it"));
            }
        }
        for Test { name, .. } in self.script.tests.iter().filter(|test| test.steps.is_empty()) {
            let help = "write them on the lines below its name";
            self.errors.push(misplaced(&name.span, "this test has no steps", help));
        }
        if self.script.tests.is_empty() && self.errors.is_empty() {
            let error = Diagnostic::error(codes::NO_TESTS, &start, "the file has no test");
            return Err(error.help("write `format 1`, then `test` and a name, then its steps"));
        }
        Ok(())
    }

    fn line(&mut self, line: Line<'_>) -> Read<()> {
        if let Some(name) = line.after("test") {
            let Name { text, span } = name.unquoted();
            let words: Vec<_> = text.split_whitespace().collect();
            return self.start_test(line, Name::new(words.join(" "), span));
        }
        if line.is("setup") {
            let is_late = std::mem::replace(&mut self.has_setup, true);
            if is_late || !self.script.tests.is_empty() {
                let help = "a file has one, before its first test";
                return Err(misplaced(&line.span(), "a setup cannot stand here", help));
            }
            return Ok(());
        }
        let steps = match self.script.tests.last_mut() {
            Some(test) => &mut test.steps,
            None if self.has_setup => &mut self.script.setup,
            None => {
                step(line)?;
                let help = "put `test` and a name, or `setup`, on a line before it";
                return Err(misplaced(&line.span(), "this step belongs to no test", help));
            }
        };
        if let Some((word, rest)) = line.after("expect").map(Line::word)
            && (word.is("refused") || word.is("accepted") && rest.is_empty())
        {
            return expect_outcome(line, steps.last_mut(), word.is("refused").then_some(rest));
        }
        let (kind, result) = match step(line) {
            Ok(kind) => (kind, Ok(())),
            Err(error) if HARMLESS.iter().any(|own| line.after(own).is_some()) => {
                (StepKind::Wait(0), Err(error))
            }
            Err(error) => (StepKind::Unreadable, Err(error)),
        };
        steps.push(Step { kind, span: line.span() });
        result
    }

    fn start_test(&mut self, line: Line<'_>, name: Name) -> Read<()> {
        self.script.tests.push(Test { name: name.clone(), steps: Vec::new() });
        if name.text.is_empty() {
            return Err(line.error("the test has no name", "say after `test` what it shows"));
        }
        if !self.names.insert(name.text.to_lowercase()) {
            return Err(misplaced(&name.span, "an earlier test has this name", "rename one"));
        }
        Ok(())
    }
}

/// Notes what the change on the line before must come to.
fn expect_outcome(
    line: Line<'_>,
    before: Option<&mut Step>,
    refusal: Option<Line<'_>>,
) -> Read<()> {
    match before.map(|step| &mut step.kind) {
        Some(StepKind::Change(change)) if change.refusal.is_none() => {
            let text = refusal.map(quoted).transpose()?;
            change.refusal = text.map(|text| Name::new(text, line.span()));
            Ok(())
        }
        Some(StepKind::Unreadable) => Ok(()),
        _ => Err(misplaced(
            &line.span(),
            "the line before this one is no change",
            "put it right after the change that it is about",
        )),
    }
}

fn step(line: Line<'_>) -> Read<StepKind> {
    let (verb, rest) = line.word();
    Ok(match verb.text.to_ascii_lowercase().as_str() {
        "set" => {
            let (mut all, mut rest) = (Vec::new(), rest);
            while let Some((first, more)) = rest.split(";").filter(|(_, more)| !more.is_empty()) {
                all.push(assignment(verb, first)?);
                rest = more;
            }
            all.push(assignment(verb, rest)?);
            StepKind::Set(all)
        }
        "force" => assignment(verb, rest).map(|(path, value)| StepKind::Force(path, value))?,
        "release" => StepKind::Release(name(rest, "a pin", "release Main.Drive.Enable")?),
        "trigger" => StepKind::Trigger(name(rest, "an event", "trigger Main.Lamp.TICK")?),
        "disconnect" | "reconnect" => StepKind::Connect {
            driver: name(rest, "a driver", &format!("{} Plant", verb.text))?,
            is_connected: verb.is("reconnect"),
        },
        "wait" => wait(rest)?,
        "expect" => expect(rest)?,
        _ => {
            let (rest, device) = on_device(rest)?;
            StepKind::Change(Change { kind: change(verb, rest)?, device, refusal: None })
        }
    })
}

fn change(verb: Line<'_>, rest: Line<'_>) -> Read<ChangeKind> {
    Ok(match verb.text.to_ascii_lowercase().as_str() {
        "apply" => ChangeKind::Apply(file(rest, "apply changes/pid.commands")?),
        "edit" => {
            let example = "edit Main.Station with changes/faster.edit";
            let (block, rest) = rest.word();
            let path = rest
                .after("with")
                .ok_or_else(|| rest.error("expected `with` and a file", for_example(example)))?;
            ChangeKind::Edit { block: name(block, "a block", example)?, file: file(path, example)? }
        }
        "swap" => ChangeKind::Swap(file(rest, "swap ../version-2")?),
        "select" if rest.is("auto") => ChangeKind::Select(None),
        "select" => {
            let mode = rest.after("mode").ok_or_else(|| {
                rest.error("expected `mode` and a name, or `auto`", for_example("select mode Slow"))
            })?;
            ChangeKind::Select(Some(name(mode, "a mode", "select mode Slow")?))
        }
        "rollback" if rest.is_empty() => ChangeKind::Rollback,
        "rollback" => return Err(rest.error("the line should end here", "it goes back one change")),
        word if word.starts_with(['#', '(', '/', ';']) => {
            return Err(verb.error("this is no step", "start a comment with //"));
        }
        _ => {
            return Err(
                verb.error(format!("`{}` is no step", verb.text), format!("there are {STEPS}"))
            );
        }
    })
}

fn on_device(line: Line<'_>) -> Read<(Line<'_>, Option<Name>)> {
    // A mode may well be named On.
    match line.split_word("on").filter(|(_, device)| !device.is_empty()) {
        Some((rest, device)) => Ok((rest, Some(name(device, "a device", "rollback on Left")?))),
        None => Ok((line, None)),
    }
}

fn wait(line: Line<'_>) -> Read<StepKind> {
    let Some(rest) = line.after("until") else {
        return duration(line.after("for").unwrap_or(line)).map(StepKind::Wait);
    };
    let (until, limit) = rest.split_word("within").ok_or_else(|| {
        rest.error("this wait has no time limit", "end the line with one, such as `within 5s`")
    })?;
    Ok(StepKind::WaitUntil(claim(until)?, duration(limit)?))
}

fn expect(line: Line<'_>) -> Read<StepKind> {
    if let Some(text) = line.after("fault") {
        return quoted(text).map(StepKind::ExpectFault);
    }
    let denial = line.after("not").and_then(|rest| rest.after("logged"));
    if let Some(text) = denial.or(line.after("logged")) {
        return Ok(StepKind::ExpectLogged { text: quoted(text)?, is_denied: denial.is_some() });
    }
    if let Some((_, limit)) = line.split_word("within") {
        let help = format!("write `wait until CONDITION within {}`", limit.text);
        return Err(line.error("`expect` does not wait for its condition", help));
    }
    Ok(match line.split_word("for") {
        Some((holds, time)) => StepKind::Expect(claim(holds)?, duration(time)?),
        None => StepKind::Expect(claim(line)?, 0),
    })
}

fn claim(line: Line<'_>) -> Read<Claim> {
    let Some(rest) = line.after("mode") else {
        return condition::parse(line).map(Claim::Condition);
    };
    let (mode, device) = on_device(rest)?;
    Ok(Claim::Mode { mode: name(mode, "a mode", "expect mode Slow")?, device })
}

fn assignment(verb: Line<'_>, line: Line<'_>) -> Read<(Name, ValueText)> {
    let example = format!("{} Main.Drive.Enable := TRUE", verb.text);
    let (path, value) = (line.split(":=").filter(|(_, value)| !value.is_empty()))
        .ok_or_else(|| line.error("expected a path, `:=` and a value", for_example(&example)))?;
    let text = bumpless_formats::parse_value(value.text, value.span());
    if let Err(why) = &text.expression {
        return Err(value.error(why, "write a constant, such as TRUE, 2.5, T#1s or 'text'"));
    }
    Ok((name(path, "a path", &example)?, text))
}

fn for_example(example: &str) -> String {
    format!("for example: {example}")
}

fn name(line: Line<'_>, what: &str, example: &str) -> Read<Name> {
    // Only an array's indices may have blanks among them.
    let outside = line.text.split(['[', ']']).step_by(2);
    if line.is_empty() || outside.flat_map(str::chars).any(char::is_whitespace) {
        return Err(line.error(format!("expected the name of {what}"), for_example(example)));
    }
    Ok(Name::new(line.text, line.span()))
}

fn file(line: Line<'_>, example: &str) -> Read<Name> {
    let Name { text, span } = line.unquoted();
    if text.is_empty() {
        return Err(line.error("expected a path from the project's folder", for_example(example)));
    }
    Ok(Name::new(text.replace('\\', "/"), span))
}

/// An optional text.
fn quoted(line: Line<'_>) -> Read<String> {
    let text = line.unquoted().text;
    if !line.is_empty() && text == line.text {
        return Err(
            line.error("expected a text in quotes", "write 'a part of the message', or nothing")
        );
    }
    Ok(text)
}

fn duration(line: Line<'_>) -> Read<Nanos> {
    // `1.5 s` and `1m 30s` have one meaning each, but `1 5s` has none.
    let words: Vec<_> = line.text.split_whitespace().collect();
    let is_numeric = |own: char| !own.is_alphabetic();
    let is_torn = |pair: &[&str]| pair[0].ends_with(is_numeric) && pair[1].starts_with(is_numeric);
    let text = if words.windows(2).any(is_torn) { line.text.to_owned() } else { words.concat() };
    crate::arguments::duration(&text).map_err(|help| line.error("expected a duration", help))
}
