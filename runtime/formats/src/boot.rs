//! Boot files: a recorded deployment, one `destination;<Request ...>` after another.
//!
//! A request may span lines. It ends where a line starts the next one, so a broken request does not
//! hide the faults of those after it.

use std::ops::Range;
use std::sync::Arc;

use bumpless_model::command::Command;
use bumpless_model::{Diagnostic, SourceFile};

use crate::management::{Scanner, read_request};

/// Past this many errors the text is taken for something other than a boot file.
const MAX_ERRORS: usize = 100;

/// The commands that could be read, and what is wrong with the others.
pub fn parse(file: &Arc<SourceFile>) -> (Vec<Command>, Vec<Diagnostic>) {
    let (mut commands, mut diagnostics) = (Vec::new(), Vec::new());
    for entry in entries(file.text()) {
        if diagnostics.len() >= MAX_ERRORS {
            let span = file.span(entry.start..entry.start);
            let error = Diagnostic::error("E0192", &span, "too many errors; the rest was not read");
            diagnostics.push(error.help("check that this is a boot file"));
            break;
        }
        match command(file, entry) {
            Ok(command) => commands.push(command),
            Err(found) => diagnostics.extend(found),
        }
    }
    if commands.is_empty() && diagnostics.is_empty() {
        let error = Diagnostic::error("E0191", &file.span(0..0), "there are no commands");
        diagnostics.push(error.help("write one request a line, as 4diac IDE exports them"));
    }
    (commands, diagnostics)
}

fn command(file: &Arc<SourceFile>, entry: Range<usize>) -> Result<Command, Vec<Diagnostic>> {
    let text = &file.text()[entry.clone()];
    let Some((resource, _)) = destination(text) else {
        let message = "this line does not start with a destination and `;`";
        let help = "write `RESOURCE;<Request ...>`, or `;<Request ...>` for the device";
        return Err(vec![Diagnostic::error("E0190", &file.span(entry), message).help(help)]);
    };
    let mut scanner = Scanner::of_file(file, entry.start + resource.len() + 1..entry.end);
    read_request(resource.trim(), &mut scanner).command.map_err(|refusal| refusal.diagnostics)
}

/// Splits at a `;` that follows what could be a resource's name.
fn destination(text: &str) -> Option<(&str, &str)> {
    let end = text.find([';', '<', '&', '"', '\n'])?;
    Some((&text[..end], text[end..].strip_prefix(';')?))
}

/// The range of each request with its destination, or of a stretch that is none.
fn entries(text: &str) -> Vec<Range<usize>> {
    let mut entries: Vec<Range<usize>> = Vec::new();
    let (mut next, mut is_open) = (0, false);
    for whole_line in text.split_inclusive('\n') {
        let line = whole_line.trim_start_matches('\u{feff}').trim_start();
        next += whole_line.len();
        let start = next - line.len();
        let line = line.trim_end();
        if line.is_empty() {
            continue;
        }
        let begins = destination(line).is_some_and(|(_, rest)| rest.trim_start().starts_with('<'));
        match entries.last_mut() {
            Some(entry) if is_open && !begins => entry.end = start + line.len(),
            _ => entries.push(start..start + line.len()),
        }
        let is_bare = begins && line.ends_with("/>") && line.matches('<').count() == 1;
        is_open = !is_bare && !line.ends_with("</Request>");
    }
    entries
}

#[cfg(test)]
mod tests {
    use bumpless_model::command::Action;

    use super::*;

    const CLEAN: &str = concat!(
        ";<Request ID=\"1\" Action=\"CREATE\"><FB Name=\"RES\" Type=\"EMB_RES\" /></Request>\n",
        "RES;<Request ID=\"2\" Action=\"WRITE\">",
        "<Connection Source=\"&apos;a;b&apos;\" Destination=\"X.IN\" /></Request>\n",
        "RES;<Request ID=\"3\" Action=\"START\"/>\n",
    );

    fn read(text: &str) -> (Vec<Command>, Vec<Diagnostic>) {
        parse(&SourceFile::new("a.fboot", text))
    }

    fn places(text: &str) -> Vec<String> {
        let place = |d: Diagnostic| format!("{} {}", d.code, d.location.unwrap());
        read(text).1.into_iter().map(place).collect()
    }

    #[test]
    fn a_file_as_editors_save_it_reads_like_a_clean_one() {
        let clean = read(CLEAN);
        assert_eq!((clean.0.len(), clean.1.len()), (3, 0));
        for variant in [
            CLEAN.replace('\n', "\r\n"),
            CLEAN.replace('\n', " \t\n\n  "),
            CLEAN.replace("><", ">\n  <"),
            CLEAN.replace("RES;", "RES ; "),
            format!("\u{feff}{}", CLEAN.trim_end()),
        ] {
            assert_eq!(read(&variant), clean, "{variant}");
        }
    }

    #[test]
    fn commands_and_values_know_their_place() {
        let command = &read(CLEAN).0[1];
        let Action::Write { value, .. } = &command.action else { panic!("{command:?}") };
        assert_eq!(value.text, "'a;b'");
        assert_eq!(command.span.location().unwrap().to_string(), "a.fboot:2:5");
        assert_eq!(value.span.location().unwrap().to_string(), "a.fboot:2:56");
    }

    #[test]
    fn every_broken_line_is_reported() {
        let text = "<Request ID=\"1\" Action=\"START\"/>\n\
                    R;<Request ID=\"2\" Action=\"JUMP\"/>\n\
                    stray\n\
                    R;<Request ID=\"3\" Action=\"CREATE\"><FB Name=\"X />\n\
                    R;<Request ID=\"4\" Action=\"START\"/>\n\
                    ;<Request ID=\"5\" Action=\"KILL\">";
        let expected = ["0190 a.fboot:1:1", "0182 a.fboot:2:27", "0190 a.fboot:3:1"];
        let more = ["0180 a.fboot:4:49", "0180 a.fboot:6:32"];
        let expected: Vec<_> = expected.iter().chain(&more).map(|e| format!("E{e}")).collect();
        assert_eq!(places(text), expected);
        assert_eq!(read(text).0.len(), 1);
    }

    #[test]
    fn an_empty_file_and_a_flood_of_errors_are_refused() {
        assert_eq!(places(" \n"), ["E0191 a.fboot:1:1"]);
        assert_eq!(places(&";<\n".repeat(10_000)).last().unwrap(), "E0192 a.fboot:101:1");
    }

    #[test]
    fn a_file_cut_anywhere_yields_only_whole_commands() {
        let whole = read(CLEAN).0;
        for end in 0..CLEAN.len() {
            let (commands, diagnostics) = read(&CLEAN[..end]);
            assert_eq!(commands, whole[..commands.len()]);
            let between = CLEAN[..end].ends_with('\n') || CLEAN[end..].starts_with('\n');
            assert_eq!(diagnostics.is_empty(), between, "{}", &CLEAN[..end]);
        }
    }
}
