//! Text that was cut out of a file, and the way back to the file's positions.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use bumpless_model::{SourceFile, Span};

pub(crate) struct Excerpt<'a> {
    text: Cow<'a, str>,
    whole: Span,
    /// Offsets in the text and in the file from which both run in step, sorted. Without any, every
    /// part of the text is at `whole`.
    anchors: Vec<(usize, usize)>,
}

impl<'a> Excerpt<'a> {
    pub fn of_file(file: &'a Arc<SourceFile>) -> Self {
        let text = file.text();
        Self { text: text.into(), whole: file.span(0..text.len()), anchors: vec![(0, 0)] }
    }

    /// Positions are exact if the file has the text verbatim inside `whole`.
    pub fn within(text: &'a str, whole: Span) -> Self {
        let written = whole.file().and_then(|file| file.text().get(whole.range()));
        let start = written.and_then(|written| written.find(text));
        let anchors = start.map(|at| (0, whole.range().start + at)).into_iter().collect();
        Self { text: text.into(), whole, anchors }
    }

    /// To be filled with [`Self::push`].
    pub fn empty(whole: Span) -> Self {
        Self { text: Cow::default(), whole, anchors: Vec::new() }
    }

    /// Appends text that the file spells from offset `at` on.
    pub fn push(&mut self, text: &str, at: usize) {
        self.anchors.push((self.text.len(), at));
        self.text.to_mut().push_str(text);
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn span(&self, range: Range<usize>) -> Span {
        let in_file = |offset: usize| {
            let after = self.anchors.partition_point(|(from, _)| *from <= offset);
            let (from, at) = self.anchors.get(after.checked_sub(1)?)?;
            Some(at + offset - from)
        };
        match (self.whole.file(), in_file(range.start), in_file(range.end)) {
            (Some(file), Some(start), Some(end)) => file.span(start..end),
            _ => self.whole.clone(),
        }
    }
}
