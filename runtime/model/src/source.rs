//! Source texts and places in them.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Characters of context that a [`Location`] keeps on each side of its column. XML files may have
/// one very long line.
const CONTEXT: usize = 120;

/// A decoded text and the name that messages call it by.
pub struct SourceFile {
    path: String,
    text: String,
    line_starts: Vec<usize>,
}

impl SourceFile {
    pub fn new(path: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        let text: String = text.into();
        let breaks = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = std::iter::once(0).chain(breaks).collect();
        Arc::new(Self { path: path.into(), text, line_starts })
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The span of a byte range of the text.
    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        let clamp = |at: usize| u32::try_from(at).unwrap_or(u32::MAX);
        Span { file: Some(self.clone()), start: clamp(range.start), end: clamp(range.end) }
    }
}

impl fmt::Debug for SourceFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)
    }
}

/// A byte range of a source file. The default is nowhere, for things that no file declares.
///
/// All spans are equal, so that syntax trees compare by what they say.
#[derive(Clone, Debug, Default)]
pub struct Span {
    file: Option<Arc<SourceFile>>,
    start: u32,
    end: u32,
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Span {}

impl Span {
    pub fn file(&self) -> Option<&Arc<SourceFile>> {
        self.file.as_ref()
    }

    pub fn range(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// From the start of this span to the end of `last`.
    pub fn to(&self, last: &Span) -> Span {
        Span { file: self.file.clone(), start: self.start, end: last.end.max(self.end) }
    }

    pub fn location(&self) -> Option<Location> {
        let file = self.file.as_ref()?;
        let text = &file.text;
        let start = text.floor_char_boundary(self.start as usize);
        let line = file.line_starts.partition_point(|&at| at <= start);
        let before = &text[file.line_starts[line - 1]..start];
        let column = before.chars().count();
        let skipped = column.saturating_sub(CONTEXT);
        let rest = || text[start..].char_indices().take_while(|(_, c)| !matches!(c, '\n' | '\r'));
        let after = rest().take(CONTEXT).map(|(_, c)| c);
        let marked = rest().take(CONTEXT).take_while(|(at, _)| start + at < self.end as usize);
        Some(Location {
            path: file.path.clone(),
            line: line as u32,
            column: column as u32 + 1,
            excerpt: before.chars().skip(skipped).chain(after).collect(),
            marked: column - skipped..column - skipped + marked.count(),
        })
    }
}

/// A place as people read it, independent of the file's text.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Location {
    pub path: String,
    /// Counted from 1.
    pub line: u32,
    /// In characters, counted from 1.
    pub column: u32,
    /// The source line, or the part of it around the column.
    pub excerpt: String,
    /// The characters of `excerpt` that are meant.
    pub marked: Range<usize>,
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.path, self.line, self.column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_characters_and_excerpts_drop_the_line_break() {
        let file = SourceFile::new("a.st", "x\r\nä := Füll;\r\n");
        let at = file.span(9..14).location().unwrap();
        assert_eq!((at.to_string().as_str(), at.excerpt.as_str()), ("a.st:2:6", "ä := Füll;"));
        assert_eq!(at.marked, 5..9);
    }

    #[test]
    fn a_span_past_the_end_points_at_the_end() {
        let at = SourceFile::new("a.st", "ab").span(70..80).location().unwrap();
        assert_eq!((at.line, at.column), (1, 3));
    }
}
