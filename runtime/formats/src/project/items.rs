//! Takes a RON value apart, one level deep.
//!
//! The `ron` crate has checked the syntax. Having it parse the text again for each level of nesting
//! would take most of the time that a swap of a large project needs.

/// A key, if there is one, and a value, without the blanks and comments around them.
pub type Item<'a> = (Option<&'a str>, &'a str);

/// The length of the string, character, comment or other byte at the start of `text`.
fn token_length(text: &[u8]) -> usize {
    let find = |from: usize, end: &[u8]| {
        text[from..]
            .windows(end.len())
            .position(|own| own == end)
            .map_or(text.len(), |at| from + at + end.len())
    };
    match *text {
        [quote @ (b'"' | b'\''), ..] => {
            // A character may be a quote itself.
            let mut at = 1 + usize::from(text.starts_with(b"'''"));
            while text.get(at).is_some_and(|byte| *byte != quote) {
                at += 1 + usize::from(text[at] == b'\\');
            }
            text.len().min(at + 1)
        }
        [b'r', b'"' | b'#', ..] => {
            let hashes = text[1..].iter().take_while(|byte| **byte == b'#').count();
            if text.get(1 + hashes) == Some(&b'"') {
                find(2 + hashes, &[b"\"", &text[1..=hashes]].concat())
            } else {
                1
            }
        }
        [b'/', b'/', ..] => find(2, b"\n"),
        [b'/', b'*', ..] => {
            let (mut at, mut depth) = (2, 1);
            while depth > 0 && at < text.len() {
                (at, depth) = match text[at..] {
                    [b'/', b'*', ..] => (at + 2, depth + 1),
                    [b'*', b'/', ..] => (at + 2, depth - 1),
                    _ => (at + 1, depth),
                };
            }
            at
        }
        _ => 1,
    }
}

/// The length of the rest of a bracket that has been opened, with its closing one.
fn rest_length(text: &[u8]) -> usize {
    let (mut at, mut depth) = (0, 1);
    while depth > 0 && at < text.len() {
        match text[at] {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth -= 1,
            b'"' | b'\'' | b'r' | b'/' => at += token_length(&text[at..]) - 1,
            _ => {}
        }
        at += 1;
    }
    at
}

/// The first opening bracket of a value, and the items up to its closing one. `None` if it has none.
pub fn items(text: &str) -> Option<(char, Vec<Item<'_>>)> {
    let bytes = text.as_bytes();
    let (mut at, mut bracket, mut in_attribute) = (0, None, false);
    let (mut found, mut key, mut piece) = (Vec::new(), None, None::<(usize, usize)>);
    let take = |piece: &mut Option<(usize, usize)>| {
        piece.take().and_then(|(start, end)| text.get(start..end)).map(str::trim)
    };
    while at < bytes.len() {
        let (start, byte) = (at, bytes[at]);
        at += token_length(&bytes[at..]);
        match (byte, bracket.is_some()) {
            (b'/', _) => {}
            _ if byte.is_ascii_whitespace() => {}
            // A file may begin with `#![enable(..)]`.
            (b'#', false) => in_attribute = true,
            _ if in_attribute => in_attribute = byte != b']',
            (b'(' | b'[' | b'{', false) => bracket = Some(char::from(byte)),
            (_, false) => {}
            (b':', true) => key = take(&mut piece),
            (b',' | b')' | b']' | b'}', true) => {
                found.extend(
                    take(&mut piece)
                        .filter(|value| !value.is_empty())
                        .map(|value| (key.take(), value)),
                );
                if byte != b',' {
                    return Some((bracket?, found));
                }
            }
            _ => {
                if matches!(byte, b'(' | b'[' | b'{') {
                    at += rest_length(&bytes[at..]);
                }
                piece = Some((piece.map_or(start, |(first, _)| first), at));
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_commas_and_colons_in_strings_and_comments_count_for_nothing() {
        let text = r###"#![enable(implicit_some)] /* ( /* ] */ */ Name( a: "x\"),:" /* , */, // ),
            b : r#"q"),"#, c: [1, (2, ')')], "k": {"é": '\''}, )"###;
        let expected = [
            (Some("a"), r#""x\"),:""#),
            (Some("b"), r##"r#"q"),"#"##),
            (Some("c"), "[1, (2, ')')]"),
            (Some("\"k\""), r#"{"é": '\''}"#),
        ];
        assert_eq!(items(text), Some(('(', expected.to_vec())));
        assert_eq!((items("[ ]"), items("\"[1]\"")), (Some(('[', Vec::new())), None));
    }
}
