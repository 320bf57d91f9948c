//! The tags of a request.
//!
//! Requests are not always well-formed XML: 4diac IDE leaves `&` bare in values. An XML parser would
//! refuse them, so this scanner reads the few shapes that occur. It does not recurse.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use bumpless_model::{Diagnostic, SourceFile, Span};

const MAX_ATTRIBUTES: usize = 16;
/// The longest reference is `&#x10FFFF;`.
const MAX_REFERENCE: usize = 10;

pub struct Scanner<'a> {
    text: &'a str,
    /// The file that `text` is the start of, if any.
    file: Option<&'a Arc<SourceFile>>,
    pub at: usize,
}

pub struct Tag<'a> {
    pub name: &'a str,
    /// Each name with the range of its value.
    attributes: Vec<(&'a str, Range<usize>)>,
    /// Whether it ends in `/>`.
    pub is_empty: bool,
    pub range: Range<usize>,
}

impl<'a> Scanner<'a> {
    pub fn of_text(text: &'a str) -> Self {
        Self { text, file: None, at: 0 }
    }

    pub fn of_file(file: &'a Arc<SourceFile>, range: Range<usize>) -> Self {
        Self { text: &file.text()[..range.end], file: Some(file), at: range.start }
    }

    pub fn span(&self, range: Range<usize>) -> Span {
        self.file.map(|file| file.span(range)).unwrap_or_default()
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Skips white space, comments and an XML declaration. C clients send a closing NUL too.
    fn skip_blanks(&mut self) {
        loop {
            let rest = self.rest().trim_start_matches([' ', '\t', '\r', '\n', '\0', '\u{feff}']);
            self.at = self.text.len() - rest.len();
            let remark = |(open, close): (&str, &str)| {
                Some(open.len() + rest.strip_prefix(open)?.find(close)? + close.len())
            };
            match [("<?", "?>"), ("<!--", "-->")].into_iter().find_map(remark) {
                Some(length) => self.at += length,
                None => return,
            }
        }
    }

    fn eat(&mut self, word: &str) -> bool {
        self.skip_blanks();
        let found = self.rest().starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let (at, found) = match self.rest().chars().next() {
            Some(next) => (self.at, format!("`{}`", next.escape_debug())),
            None => (self.text.trim_end().len(), "the end of the request".to_owned()),
        };
        Diagnostic::error("E0180", &self.span(at..at + 1), format!("expected {what}, found {found}"))
            .help(r#"a request looks like <Request ID="1" Action="CREATE"><FB Name="X" Type="E_CTU" /></Request>"#)
    }

    fn name(&mut self) -> Result<&'a str, Diagnostic> {
        let rest = self.rest();
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-:.".contains(byte);
        let length = rest.bytes().take_while(is_part).count();
        self.at += length;
        if length == 0 { Err(self.expected("a name")) } else { Ok(&rest[..length]) }
    }

    fn quoted(&mut self) -> Result<Range<usize>, Diagnostic> {
        let quote = ["\"", "'"].into_iter().find(|quote| self.eat(quote));
        let quote = quote.ok_or_else(|| self.expected("a value in quotes"))?;
        let start = self.at;
        let Some(length) = self.rest().find(char::from(quote.as_bytes()[0])) else {
            self.at = self.text.len();
            return Err(self.expected(&format!("a closing `{quote}`")));
        };
        self.at += length + 1;
        Ok(start..start + length)
    }

    pub fn open(&mut self) -> Result<Tag<'a>, Diagnostic> {
        if !self.eat("<") {
            return Err(self.expected("`<`"));
        }
        let start = self.at - 1;
        let (name, mut attributes) = (self.name()?, Vec::new());
        loop {
            let is_empty = self.eat("/>");
            if is_empty || self.eat(">") {
                return Ok(Tag { name, attributes, is_empty, range: start..self.at });
            }
            let key = self.name().map_err(|_| self.expected("an attribute, `>` or `/>`"))?;
            if attributes.len() == MAX_ATTRIBUTES || attributes.iter().any(|(k, _)| *k == key) {
                self.at -= key.len();
                return Err(self.expected("each attribute once, and at most 16 of them"));
            }
            if !self.eat("=") {
                return Err(self.expected("`=`"));
            }
            attributes.push((key, self.quoted()?));
        }
    }

    /// Whether no element opens here.
    pub fn at_end(&mut self) -> bool {
        self.skip_blanks();
        self.rest().is_empty() || self.rest().starts_with("</")
    }

    /// Reads the end tag, if the element has one.
    pub fn close(&mut self, tag: &Tag<'_>) -> Result<(), Diagnostic> {
        if tag.is_empty || (self.eat("</") && self.eat(tag.name) && self.eat(">")) {
            return Ok(());
        }
        Err(self.expected(&format!("`</{}>`", tag.name)))
    }

    pub fn finish(&mut self) -> Result<(), Diagnostic> {
        self.skip_blanks();
        if self.rest().is_empty() { Ok(()) } else { Err(self.expected("the end of the request")) }
    }

    /// An attribute's text and place. Its name may be in any letter case.
    pub fn attribute(&self, tag: &Tag<'_>, name: &str) -> Option<(Cow<'a, str>, Range<usize>)> {
        let (_, range) = tag.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some((unescape(&self.text[range.clone()]), range.clone()))
    }
}

/// Resolves references, and keeps any `&` that starts none.
pub fn unescape(text: &str) -> Cow<'_, str> {
    let Some((first, rest)) = text.split_once('&') else { return text.into() };
    let mut plain = first.to_owned();
    for piece in rest.split('&') {
        let end = piece.bytes().take(MAX_REFERENCE).position(|byte| byte == b';');
        let known = end.and_then(|end| Some((reference(&piece[..end])?, &piece[end + 1..])));
        let (character, after) = known.unwrap_or(('&', piece));
        plain.push(character);
        plain.push_str(after);
    }
    plain.into()
}

fn reference(name: &str) -> Option<char> {
    Some(match name {
        "lt" => '<',
        "gt" => '>',
        "amp" => '&',
        "quot" => '"',
        "apos" => '\'',
        _ => {
            let digits = name.strip_prefix('#')?;
            let (digits, radix) = digits.strip_prefix('x').map_or((digits, 10), |hex| (hex, 16));
            char::from_u32(u32::from_str_radix(digits, radix).ok()?)?
        }
    })
}
