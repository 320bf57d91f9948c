//! The names of a family of types, such as `CLIENT_<sent:0..64>_<received:0..64>`.
//!
//! | Hole | Matches |
//! |---|---|
//! | `<n:2..64>` | A count in that range, without leading zeros |
//! | `<T:BOOL\|@bits>` | One of these words or sets, but none that another hole has taken |
//! | `<T>` | What an earlier `T` matched. Without one, the rest of the name, as a data type |
//! | `<T:struct>` | The rest of the name, as a structured type |

use std::ops::RangeInclusive;

const SETS: [(&str, &str); 4] = [
    ("@bits", "BYTE|WORD|DWORD|LWORD"),
    ("@integer", "SINT|INT|DINT|LINT|USINT|UINT|UDINT|ULINT"),
    ("@real", "REAL|LREAL"),
    ("@text", "STRING|WSTRING"),
];

/// A list of names stops at this count, or at the second if a name has more to vary.
const LISTED_COUNTS: [u32; 2] = [16, 2];
/// The one element type that a list of names shows.
const LISTED_TYPE: &str = "LREAL";

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Argument {
    Count(u32),
    Word(&'static str),
    DataType { name: String, structured: bool },
}

/// One name of a family, in its proper letter case, and what its holes hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Member {
    pub name: String,
    pub arguments: Vec<(&'static str, Argument)>,
}

enum Hole {
    Count(RangeInclusive<u32>),
    Words(Vec<&'static str>),
    DataType { structured: bool },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pattern(pub &'static str);

impl Pattern {
    /// The member that has this name, in any letter case.
    pub fn member(self, name: &str) -> Option<Member> {
        self.matches(name, &Member::default())
    }

    /// Every member, except that counts and data types are limited to the usual ones.
    pub fn usual_members(self) -> Vec<Member> {
        let varies_more = self.0.matches("..").count() > 1 || self.0.ends_with("<T>");
        self.listed(LISTED_COUNTS[usize::from(varies_more)], &Member::default())
    }

    fn matches(self, name: &str, so_far: &Member) -> Option<Member> {
        let (text, hole) = self.split();
        let name = strip_prefix(name, text)?;
        let Some((key, content, rest)) = hole else {
            return name.is_empty().then(|| so_far.followed_by(text));
        };
        let candidates = match so_far.hole(key, content) {
            Hole::Count(range) => {
                let digits = name.bytes().take_while(u8::is_ascii_digit).count();
                let count = name[..digits].parse().ok().filter(|count| range.contains(count))?;
                vec![Argument::Count(count)]
            }
            Hole::Words(words) => words.into_iter().map(Argument::Word).collect(),
            Hole::DataType { structured } => {
                vec![Argument::DataType { name: name.into(), structured }]
            }
        };
        candidates.into_iter().find_map(|argument| {
            let name = strip_prefix(name, &argument.to_string())?;
            rest.matches(name, &so_far.followed_by(text).with(key, argument))
        })
    }

    fn listed(self, highest: u32, so_far: &Member) -> Vec<Member> {
        let (text, hole) = self.split();
        let so_far = so_far.followed_by(text);
        let Some((key, content, rest)) = hole else { return vec![so_far] };
        let arguments = match so_far.hole(key, content) {
            Hole::Count(range) => {
                range.take_while(|n| *n <= highest).map(Argument::Count).collect()
            }
            Hole::Words(words) => words.into_iter().map(Argument::Word).collect(),
            Hole::DataType { structured: true } => Vec::new(),
            Hole::DataType { structured: false } => vec![Argument::Word(LISTED_TYPE)],
        };
        let members = |argument| rest.listed(highest, &so_far.clone().with(key, argument));
        arguments.into_iter().flat_map(members).collect()
    }

    /// The text before the first hole; then that hole's key and content, and what follows it.
    fn split(self) -> (&'static str, Option<(&'static str, &'static str, Self)>) {
        let Some((text, after)) = self.0.split_once('<') else { return (self.0, None) };
        let (hole, rest) = after.split_once('>').unwrap_or((after, ""));
        let (key, content) = hole.split_once(':').unwrap_or((hole, ""));
        (text, Some((key, content, Self(rest))))
    }
}

impl Member {
    fn followed_by(&self, text: &str) -> Self {
        Self { name: self.name.clone() + text, arguments: self.arguments.clone() }
    }

    fn with(mut self, key: &'static str, argument: Argument) -> Self {
        self.name += &argument.to_string();
        self.arguments.push((key, argument));
        self
    }

    fn hole(&self, key: &str, content: &'static str) -> Hole {
        if let Some((_, Argument::Word(word))) = self.arguments.iter().find(|(own, _)| *own == key)
        {
            return Hole::Words(vec![word]);
        }
        if let "" | "struct" = content {
            return Hole::DataType { structured: !content.is_empty() };
        }
        if let Some((Ok(low), Ok(high))) =
            content.split_once("..").map(|(l, h)| (l.parse(), h.parse()))
        {
            return Hole::Count(low..=high);
        }
        let set = |word: &'static str| {
            SETS.iter().find(|(name, _)| *name == word).map_or(word, |(_, set)| set)
        };
        let is_free = |word: &&'static str| {
            self.arguments.iter().all(|(_, own)| *own != Argument::Word(word))
        };
        Hole::Words(
            content.split('|').flat_map(|word| set(word).split('|')).filter(is_free).collect(),
        )
    }
}

impl std::fmt::Display for Argument {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Count(count) => count.fmt(f),
            Self::Word(word) => f.write_str(word),
            Self::DataType { name, .. } => f.write_str(name),
        }
    }
}

fn strip_prefix<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = name.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(pattern: &'static str, name: &str) -> Option<String> {
        Pattern(pattern).member(name).map(|member| member.name)
    }

    #[test]
    fn counts_are_bounded_and_have_one_spelling() {
        assert_eq!(name("ADD_<n:2..64>", "add_64").as_deref(), Some("ADD_64"));
        for refused in
            ["ADD_1", "ADD_65", "ADD_02", "ADD_", "ADD_+3", "ADD_3x", "ADD_99999999999", "ADDé"]
        {
            assert_eq!(name("ADD_<n:2..64>", refused), None, "{refused}");
        }
    }

    #[test]
    fn a_word_that_begins_another_does_not_hide_it() {
        assert_eq!(name("CT<way:U|UD>_X", "ctud_x").as_deref(), Some("CTUD_X"));
    }

    #[test]
    fn one_key_repeats_its_word_and_two_keys_differ() {
        let names = |pattern| {
            Pattern(pattern).usual_members().into_iter().map(|m| m.name).collect::<Vec<_>>()
        };
        assert_eq!(names("<T:@real>2<T>"), ["REAL2REAL", "LREAL2LREAL"]);
        assert_eq!(names("<A:@real>_TO_<B:@real>"), ["REAL_TO_LREAL", "LREAL_TO_REAL"]);
    }
}
