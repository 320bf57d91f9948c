//! Comments and coordinates. Only drawings need them, so they stay in the file's text until then.

use bumpless_model::Span;
use bumpless_model::diagram::Annotation;

use crate::management::{Scanner, unescape};

/// How far from a name they are looked for, in bytes. A file may be one long line.
const REACH: usize = 4000;

fn is_xml(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

/// The text of a span as its author has typed it, on one line.
pub fn written(span: &Span) -> String {
    let Some(file) = span.file() else { return String::new() };
    let text = file.text().get(span.range()).unwrap_or_default();
    let text = if is_xml(file.text()) { unescape(text) } else { text.into() };
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Of the thing whose name has this span. In XML, they are attributes of its element. Elsewhere the
/// comment is the one that ends its line, or else those on the lines above.
pub fn annotation(name: &Span) -> Annotation {
    let Some(text) = name.file().map(|file| file.text()) else { return Annotation::default() };
    let at = text.floor_char_boundary(name.range().start);
    let (start, end) =
        (text.floor_char_boundary(at.saturating_sub(REACH)), text.floor_char_boundary(at + REACH));
    let (before, after) = (&text[start..at], &text[at..end]);
    let found = match is_xml(text) {
        true => before.rfind('<').and_then(|tag| attributes(&text[start + tag..end])),
        false => comment(before, after).map(|comment| Annotation { comment, position: None }),
    };
    found.unwrap_or_default()
}

fn attributes(element: &str) -> Option<Annotation> {
    let mut scanner = Scanner::of_text(element);
    let tag = scanner.open().ok()?;
    let value = |name| scanner.attribute(&tag, name).map(|(text, _)| text.trim().to_owned());
    let number = |name| value(name)?.parse().ok().filter(|own: &f64| own.abs() < 1e9);
    let position = number("x").zip(number("y")).map(Into::into);
    Some(Annotation { comment: value("Comment").unwrap_or_default(), position })
}

fn comment(before: &str, after: &str) -> Option<String> {
    let mut above = before.rsplit('\n');
    let lead = above.next()?.trim();
    // Of several things on one line, a comment is taken to be about the first.
    (lead.is_empty() || lead.eq_ignore_ascii_case("FUNCTION_BLOCK")).then_some(())?;
    let is_outside_quotes = |at: &usize| after[..*at].matches('"').count().is_multiple_of(2);
    let line = after.lines().next()?;
    if let Some(at) = line.match_indices("//").map(|(at, _)| at).find(is_outside_quotes) {
        return Some(line[at + 2..].trim().to_owned());
    }
    let remark = |line: &'_ str| {
        let line = line.trim();
        let remark =
            line.strip_prefix("//").or_else(|| line.strip_prefix("(*")?.strip_suffix("*)"));
        remark.map(|own| own.trim().to_owned())
    };
    let mut lines: Vec<_> = above.map_while(remark).collect();
    lines.reverse();
    Some(lines.join(" "))
}

#[cfg(test)]
mod tests {
    use bumpless_model::SourceFile;

    use super::*;

    fn of(text: &str, name: &str) -> (String, Option<[f64; 2]>) {
        let at = text.find(name).unwrap();
        let found = annotation(&SourceFile::new("file", text).span(at..at + name.len()));
        (found.comment, found.position)
    }

    #[test]
    fn xml_has_them_in_the_element() {
        let text = r#"<Net x="9"><FB Comment="a &lt;b>" Name="One" X="1.5" y="-2"/><FB Name="Two" x="NaN" y="1"/>"#;
        assert_eq!(of(text, "One"), ("a <b>".into(), Some([1.5, -2.0])));
        assert_eq!(of(text, "Two"), (String::new(), None));
    }

    #[test]
    fn text_has_comments_above_and_behind() {
        let text = "// far\r\n\r\n// one\r\n(* two *)\r\n\"A\": \"a://b\", \"B\": \"T\",\r\n\"C\": \"T\", // own\r\n";
        assert_eq!(["\"A", "\"B", "\"C"].map(|name| of(text, name).0), ["one two", "", "own"]);
    }
}
