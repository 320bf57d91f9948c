//! Splits text into tokens (IEC 61131-3, 6.1). Keywords are words like any other.

use std::ops::Range;

use bumpless_model::st::Literal;

use super::literal::{self, Scanned};

/// Longer ones first.
const SYMBOLS: [&str; 28] = [
    ":=", "=>", "->", "<=", ">=", "<>", "**", "..", "::", "(", ")", "[", "]", ",", ";", ":", ".",
    "+", "-", "*", "/", "=", "<", ">", "&", "#", "%", "^",
];

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// May be qualified with `::`.
    Word,
    Symbol,
    Literal(Literal),
    /// Reported only if the parser gets to it, since foreign code is skipped.
    Invalid(Flaw),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flaw {
    pub message: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub kind: Kind,
    pub range: Range<usize>,
}

pub struct Lexer<'a> {
    text: &'a str,
    at: usize,
    after_dot: bool,
    /// Comments nest until one turns out to be unbalanced, as tools without nesting allow.
    comments_nest: bool,
    /// Whether a string may hold a line break.
    pub long_strings: bool,
    /// The insides of the `{pragmas}` in front of the latest token.
    pub pragmas: Vec<Range<usize>>,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, range: Range<usize>, long_strings: bool) -> Self {
        let (text, at) = (&text[..range.end], range.start);
        Self { text, at, after_dot: false, comments_nest: true, long_strings, pragmas: Vec::new() }
    }

    pub fn next_token(&mut self) -> Token {
        self.pragmas.clear();
        if let Err(flaw) = self.skip_blanks() {
            let start = std::mem::replace(&mut self.at, self.text.len());
            return Token { kind: Kind::Invalid(flaw), range: start..start + 1 };
        }
        let (kind, length) = self.scan(&self.text[self.at..]);
        let range = self.at..self.at + length;
        self.at = range.end;
        self.after_dot = &self.text[range.clone()] == ".";
        Token { kind, range }
    }

    /// A second lexer at the same place, to look ahead with.
    pub fn fork(&self) -> Self {
        Self { pragmas: Vec::new(), ..*self }
    }

    pub fn skip_to_end(&mut self) {
        self.at = self.text.len();
    }

    fn scan(&self, rest: &str) -> (Kind, usize) {
        let token =
            |(result, length): Scanned| (result.map_or_else(Kind::Invalid, Kind::Literal), length);
        match rest.chars().next() {
            None => (Kind::End, 0),
            Some('0'..='9') => token(literal::number(rest, self.after_dot)),
            Some('\'' | '"') => token(literal::string(rest, self.long_strings)),
            Some(first) if starts_word(first) => {
                let length = word_length(rest);
                literal::temporal(rest, length).map_or((Kind::Word, length), token)
            }
            Some(first) => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                Some(symbol) => (Kind::Symbol, symbol.len()),
                None => (Kind::Invalid(stray(first)), first.len_utf8()),
            },
        }
    }

    fn skip_blanks(&mut self) -> Result<(), Flaw> {
        loop {
            let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
            let rest = self.text[self.at..].trim_start_matches(is_blank);
            self.at = self.text.len() - rest.len();
            self.at += match rest.as_bytes() {
                [b'/', b'/', ..] => rest.find('\n').unwrap_or(rest.len()),
                [b'(', b'*', ..] => self.comment_length(rest, "(*", "*)")?,
                [b'/', b'*', ..] => self.comment_length(rest, "/*", "*/")?,
                [b'{', ..] => {
                    let flaw =
                        Flaw { message: "this pragma is never closed", help: "end it with }" };
                    let end = rest.find('}').ok_or(flaw)?;
                    self.pragmas.push(self.at + 1..self.at + end);
                    end + 1
                }
                _ => return Ok(()),
            };
        }
    }

    fn comment_length(&mut self, rest: &str, open: &str, close: &str) -> Result<usize, Flaw> {
        let (mut at, mut depth) = (2, 1);
        while self.comments_nest {
            match rest.as_bytes().get(at..at + 2) {
                Some(pair) if pair == close.as_bytes() && depth == 1 => return Ok(at + 2),
                Some(pair) if pair == close.as_bytes() => (at, depth) = (at + 2, depth - 1),
                Some(pair) if pair == open.as_bytes() => (at, depth) = (at + 2, depth + 1),
                Some(_) => at += 1,
                None => self.comments_nest = false,
            }
        }
        let help = if open == "(*" { "end it with *)" } else { "end it with */" };
        let end = rest[2..].find(close).map(|at| at + 4);
        end.ok_or(Flaw { message: "this comment is never closed", help })
    }
}

fn starts_word(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

/// The length of the letters, digits and underscores that the text starts with.
pub fn run_length(text: &str) -> usize {
    text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())
}

fn word_length(text: &str) -> usize {
    let mut length = run_length(text);
    while let Some(rest) = text[length..].strip_prefix("::")
        && rest.starts_with(starts_word)
    {
        length += 2 + run_length(rest);
    }
    length
}

fn stray(character: char) -> Flaw {
    let help = match character {
        '!' => "write NOT to negate, and <> for unequal",
        '|' => "write OR",
        '\u{2018}'..='\u{201f}' => "put straight quotes around a string",
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "write a plain minus sign",
        _ => "remove it, or put it in a string or a comment",
    };
    Flaw { message: "this character has no meaning in Structured Text", help }
}
