//! Cuts a formula into words and brackets. What lies between its operators is left to the reader
//! of Structured Text.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    /// Names with dots between them, or anything in back quotes.
    Path,
    Open,
    Close,
    Other,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub range: Range<usize>,
    /// How many brackets are around it.
    pub depth: usize,
}

const MAX_TOKENS: usize = 4000;
const MAX_DEPTH: usize = 50;

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        self.kind != Kind::Path && self.text.eq_ignore_ascii_case(word)
    }

    pub fn is_any(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is(word))
    }
}

/// The length of a quoted text, with both quotes.
fn quoted(text: &str, quote: char) -> Result<usize, String> {
    let mut is_escaped = false;
    let end = text.char_indices().skip(1).find(|(_, own)| {
        let was_escaped = std::mem::take(&mut is_escaped);
        is_escaped = *own == '$' && !was_escaped;
        *own == quote && !was_escaped
    });
    end.map(|(at, _)| at + 1).ok_or(format!("a {quote} is not closed"))
}

/// `containers` may have hyphens in their names.
pub fn tokens<'a>(source: &'a str, containers: &[&str]) -> Result<Vec<Token<'a>>, String> {
    let (mut tokens, mut open, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(first) = source[at..].chars().next() {
        let rest = &source[at..];
        let starts_path =
            |name: &&&str| rest.strip_prefix(**name).is_some_and(|own| own.starts_with('.'));
        let (kind, length) = match first {
            _ if first.is_whitespace() => {
                at += first.len_utf8();
                continue;
            }
            '\'' | '"' => (Kind::Other, quoted(rest, first)?),
            '`' => (Kind::Path, quoted(rest, first)?),
            '(' | '[' | '{' => (Kind::Open, 1),
            ')' | ']' | '}' => (Kind::Close, 1),
            _ if first.is_alphanumeric() || first == '_' => {
                let head = containers.iter().find(starts_path).map_or(0, |name| name.len());
                let is_part = |own: char| own.is_alphanumeric() || "_.!#".contains(own);
                let length =
                    rest[head..].find(|own| !is_part(own)).map_or(rest.len(), |n| head + n);
                let word = rest[..length].trim_end_matches('.');
                let is_literal = word.contains('#') || first.is_ascii_digit() && head == 0;
                let is_path = word.contains('.') && !is_literal && !source[..at].ends_with('.');
                (if is_path { Kind::Path } else { Kind::Word }, word.len())
            }
            _ if ["->", "<=", ">=", "<>", "=?"].iter().any(|own| rest.starts_with(own)) => {
                (Kind::Other, 2)
            }
            _ => (Kind::Other, first.len_utf8()),
        };
        if kind == Kind::Close && open.pop() != ")]}".find(first) {
            return Err(format!("this {first} closes no bracket of its kind"));
        }
        tokens.push(Token {
            kind,
            text: &rest[..length],
            range: at..at + length,
            depth: open.len(),
        });
        open.extend("([{".find(first));
        if tokens.len() > MAX_TOKENS || open.len() > MAX_DEPTH {
            return Err(format!("it has over {MAX_TOKENS} words, or over {MAX_DEPTH} levels"));
        }
        at += length;
    }
    if open.is_empty() { Ok(tokens) } else { Err("a bracket is not closed".into()) }
}

/// The positions of the tokens that no bracket within the slice encloses.
pub fn outermost<'t>(tokens: &'t [Token<'_>]) -> impl DoubleEndedIterator<Item = usize> + use<'t> {
    let depth = tokens.first().map_or(0, |first| first.depth);
    let found: Vec<_> = (0..tokens.len()).filter(|at| tokens[*at].depth == depth).collect();
    found.into_iter()
}

/// What is within the bracket at the start, and what follows it.
pub fn bracketed<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(&'t [Token<'a>], &'t [Token<'a>])> {
    tokens.first().filter(|first| first.kind == Kind::Open)?;
    let close = outermost(tokens).nth(1)?;
    Some((&tokens[1..close], &tokens[close + 1..]))
}

/// What follows these words at the start.
pub fn after<'t, 'a>(tokens: &'t [Token<'a>], words: &str) -> Option<&'t [Token<'a>]> {
    words.split(' ').try_fold(tokens, |rest, word| rest.first()?.is(word).then(|| &rest[1..]))
}

/// What is before and after the first place where these words stand outside of brackets.
pub fn around<'t, 'a>(
    tokens: &'t [Token<'a>],
    words: &str,
) -> Option<(&'t [Token<'a>], &'t [Token<'a>])> {
    outermost(tokens).find_map(|at| Some((&tokens[..at], after(&tokens[at..], words)?)))
}
