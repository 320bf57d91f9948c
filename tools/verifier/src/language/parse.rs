//! Reads a property: CTL, its timed and its event forms, probabilities, and the plain forms.

use bumpless_model::st::{ExpressionKind, Literal};
use bumpless_model::{Diagnostic, Elementary, Nanos, Span};

use super::atoms::{error, text_of};
use super::formula::{Advice, Atom, Claim, Formula, Measure, Query, Threshold, mark};
use super::tokens::{Kind, Token, after, around, bracketed, outermost, tokens};
use crate::codes;

const PREFIXES: [&str; 6] = ["AG", "AF", "AX", "EG", "EF", "EX"];
const PLAIN_PREFIXES: [&str; 4] = ["always", "never", "possibly", "eventually"];
/// The reductions to EX, EU and EG repeat their operands.
const MAX_SIZE: usize = 2000;
const MAX_NESTING: usize = 100;
const HELP: &str =
    "write it like `never both A and B`, `A leads to B within T#2s` or `AG NOT (A AND B)`";

type Tokens<'t, 's> = &'t [Token<'s>];
type Parsed<T = Formula> = Result<T, Diagnostic>;

/// Gives meaning to what lies between a formula's operators.
pub struct Vocabulary<'a> {
    /// Names that may have hyphens in them.
    pub containers: Vec<&'a str>,
    /// Whether a condition has its own AND, OR and NOT.
    pub has_operators: bool,
    pub atom: &'a dyn Fn(Tokens<'_, '_>) -> Parsed<Atom>,
}

struct Parser<'a> {
    vocabulary: &'a Vocabulary<'a>,
    source: &'a str,
    span: &'a Span,
    atoms: Vec<Atom>,
    premises: Vec<(String, Formula)>,
    nesting: usize,
}

/// What may follow a temporal operator.
#[derive(Default)]
struct Limits {
    bound: Option<Nanos>,
    /// What every step must be.
    steps: Option<Formula>,
}

pub fn claim(vocabulary: &Vocabulary<'_>, source: &str, span: &Span) -> Parsed<(Claim, Vec<Atom>)> {
    let (atoms, premises) = Default::default();
    let mut parser = Parser { vocabulary, source, span, atoms, premises, nesting: 0 };
    let tokens = tokens(source, &vocabulary.containers).or_else(|why| parser.refuse(&why))?;
    let built_ins = [
        ("no deadlock", Advice::Deadlock),
        ("no dead state", Advice::DeadState),
        ("no waiting switch", Advice::WaitingSwitch),
    ];
    let is_all = |words: &str| after(&tokens, words).is_some_and(<[_]>::is_empty);
    let claim = match (built_ins.iter().find(|own| is_all(own.0)), parser.query(&tokens)?) {
        (Some((_, advice)), _) => Claim::BuiltIn(*advice),
        (_, Some(query)) => Claim::Chance(query),
        _ => Claim::Logic(parser.formula(&tokens)?, std::mem::take(&mut parser.premises)),
    };
    Ok((claim, parser.atoms))
}

fn is_quantifier(tokens: Tokens<'_, '_>) -> bool {
    matches!(tokens, [first, next, ..] if first.is_any(&["A", "E"]) && next.kind == Kind::Open)
}

/// Whether it is more than Structured Text.
fn is_temporal(tokens: Tokens<'_, '_>) -> bool {
    (0..tokens.len()).any(|at| {
        let own = &tokens[at];
        own.is_any(&PREFIXES)
            || own.is_any(&PLAIN_PREFIXES)
            || own.is_any(&["->", "IMPLIES", "leads"])
            || is_quantifier(&tokens[at..])
    })
}

fn without_parentheses<'t, 's>(mut tokens: Tokens<'t, 's>) -> Tokens<'t, 's> {
    while let Some((inner, [])) = bracketed(tokens).filter(|_| tokens[0].is("(")) {
        tokens = inner;
    }
    tokens
}

/// Where one of these operators joins two formulas. A prefix reaches as far as Structured Text
/// goes on, so `AG a OR b` is not cut, and `AG a OR AG b` is.
fn joint(tokens: Tokens<'_, '_>, operators: &[&str]) -> Option<usize> {
    let joints: Vec<_> = outermost(tokens).filter(|at| tokens[*at].is_any(operators)).collect();
    let ends = joints.iter().skip(1).copied().chain([tokens.len()]);
    let is_open = |at| outermost(tokens).any(|own| own < at && tokens[own].is_any(&PREFIXES));
    let cuts = joints
        .iter()
        .zip(ends)
        .filter(|(at, end)| !is_open(**at) || is_temporal(&tokens[**at..*end]));
    cuts.map(|(at, _)| *at).last()
}

impl Parser<'_> {
    fn refuse<T>(&self, why: &str) -> Parsed<T> {
        let message = format!("`{:.200}` is no property: {why}", self.source);
        Err(error(codes::BAD_FORMULA, self.span, (message, HELP.into())))
    }

    fn atom(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        if tokens.is_empty() {
            return self.refuse("a condition is missing");
        } else if let Some(word) = tokens.iter().find(|own| own.is_any(&["within", "U"])) {
            return self.refuse(&format!("`{}` does not belong here", word.text));
        }
        let text = text_of(self.source, tokens);
        let index = self.atoms.iter().position(|own| own.text == text).unwrap_or(self.atoms.len());
        if index >= mark::MAX_ATOMS.into() {
            return self.refuse(&format!("it has over {} conditions", mark::MAX_ATOMS));
        } else if index == self.atoms.len() {
            self.atoms.push((self.vocabulary.atom)(tokens)?);
        }
        Ok(Formula::Atom(index as u8))
    }

    fn premise(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        let formula = self.formula(tokens)?;
        if formula.is_plain() {
            self.premises.push((text_of(self.source, tokens).to_owned(), formula.clone()));
        }
        Ok(formula)
    }

    fn formula(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        self.nesting += 1;
        let formula = match self.nesting > MAX_NESTING {
            true => self.refuse("it is nested too deeply"),
            false => self.plain_form(without_parentheses(tokens)),
        }?;
        self.nesting -= 1;
        if formula.size() > MAX_SIZE { self.refuse("it is too large") } else { Ok(formula) }
    }

    fn plain_form(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        let is_joined = !self.vocabulary.has_operators
            && tokens.iter().any(|own| own.is_any(&["AND", "&", "OR", "XOR", "NOT"]));
        if !is_temporal(tokens) && !is_joined {
            self.atom(tokens)
        } else if let Some(rest) = after(tokens, "never both") {
            let is_joint = |at: &usize| rest[*at].is("and");
            let joints: Vec<_> = outermost(rest).filter(is_joint).collect();
            // The one in lower case, if the conditions have an AND of their own.
            let Some(at) = joints.iter().find(|at| rest[**at].text == "and").or(joints.first())
            else {
                return self.refuse("`never both` needs `and`");
            };
            Ok((!self.premise(&rest[..*at])?.and(self.premise(&rest[at + 1..])?)).always())
        } else if let Some(rest) = after(tokens, "always") {
            self.always(rest)
        } else if let Some(rest) = after(tokens, "never") {
            Ok((!self.formula(rest)?).always())
        } else if let Some((premise, rest)) = around(tokens, "leads to") {
            let (premise, (goal, bound)) = (self.premise(premise)?, self.within(rest)?);
            Ok(premise.implies(goal.eventually(bound)).always())
        } else if let Some(rest) = after(tokens, "possibly") {
            self.within(rest).map(|(goal, bound)| goal.possibly(bound))
        } else if let Some(rest) = after(tokens, "eventually") {
            self.within(rest).map(|(goal, bound)| goal.eventually(bound))
        } else {
            self.logic(tokens)
        }
    }

    /// `NOT (a AND b)` and `NOT a OR b` have a premise too.
    fn always(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        let tokens = without_parentheses(tokens);
        let negated = after(tokens, "NOT").filter(|_| !is_temporal(tokens)).unwrap_or_default();
        let is_simple = |tokens: Tokens<'_, '_>| {
            matches!(tokens, [_]) || matches!(bracketed(tokens), Some((_, [])))
        };
        let has_or = |own: Tokens<'_, '_>| outermost(own).any(|at| own[at].is_any(&["OR", "XOR"]));
        let inner = without_parentheses(negated);
        let premises = match (around(negated, "OR"), around(inner, "AND")) {
            (Some((premise, _)), _) if is_simple(premise) => vec![premise],
            (_, Some((one, other))) if is_simple(negated) && !has_or(inner) => vec![one, other],
            _ => Vec::new(),
        };
        let formula = self.formula(tokens)?;
        // Such a part need not be a condition by itself.
        premises.into_iter().for_each(|own| _ = self.premise(own));
        Ok(formula.always())
    }

    fn within(&mut self, tokens: Tokens<'_, '_>) -> Parsed<(Formula, Option<Nanos>)> {
        match tokens {
            [goal @ .., word, time] if word.is("within") => {
                Ok((self.formula(goal)?, Some(self.duration(time)?)))
            }
            _ => Ok((self.formula(tokens)?, None)),
        }
    }

    fn duration(&self, token: &Token<'_>) -> Parsed<Nanos> {
        let prefix = if token.text.contains('#') { "" } else { "T#" };
        let value =
            bumpless_formats::parse_value(&format!("{prefix}{}", token.text), Span::default());
        match value.expression.map(|own| own.kind) {
            Ok(ExpressionKind::Literal(Literal::Temporal(
                Elementary::Time | Elementary::Ltime,
                nanos @ 0..,
            ))) => Ok(nanos),
            _ => self.refuse(&format!("{} is no duration", token.text)),
        }
    }

    fn logic(&mut self, tokens: Tokens<'_, '_>) -> Parsed {
        if let Some(at) = outermost(tokens).find(|at| tokens[*at].is_any(&["->", "IMPLIES"])) {
            return Ok(self.premise(&tokens[..at])?.implies(self.formula(&tokens[at + 1..])?));
        }
        for operators in [&["OR"][..], &["XOR"], &["AND", "&"]] {
            let Some(at) = joint(tokens, operators) else { continue };
            let (one, other) = (self.formula(&tokens[..at])?, self.formula(&tokens[at + 1..])?);
            return Ok(match operators[0] {
                "OR" => one.or(other),
                "XOR" => one.clone().and(!other.clone()).or((!one).and(other)),
                _ => one.and(other),
            });
        }
        match tokens {
            [first, rest @ ..] if first.is("NOT") => Ok(!self.formula(rest)?),
            [first, rest @ ..] if first.is_any(&PREFIXES) => self.prefixed(first, rest),
            [first, rest @ ..] if is_quantifier(tokens) => self.until(first.is("A"), rest),
            _ => self.refuse(&format!("`{}` cannot be read", text_of(self.source, tokens))),
        }
    }

    fn limits<'t, 's>(&mut self, tokens: Tokens<'t, 's>) -> Parsed<(Limits, Tokens<'t, 's>)> {
        match (tokens, bracketed(tokens)) {
            ([first, time, rest @ ..], _) if first.is("<=") => {
                Ok((Limits { bound: Some(self.duration(time)?), steps: None }, rest))
            }
            (_, Some((steps, rest))) if tokens[0].is("{") => {
                Ok((Limits { bound: None, steps: Some(self.atom(steps)?) }, rest))
            }
            _ => Ok((Limits::default(), tokens)),
        }
    }

    fn prefixed(&mut self, operator: &Token<'_>, tokens: Tokens<'_, '_>) -> Parsed {
        let (limits, rest) = self.limits(tokens)?;
        let operator = operator.text.to_ascii_uppercase();
        if operator == "AG" && limits.bound.is_none() && limits.steps.is_none() {
            return self.always(rest);
        } else if operator.ends_with('X') && limits.bound.is_some() {
            return self.refuse(&format!("{operator} takes no bound"));
        }
        let operand = self.formula(rest)?;
        Ok(match operator.as_str() {
            "EX" => limits.next(operand),
            "AX" => !limits.next(!operand),
            "EF" => limits.until(Formula::True, operand),
            "AG" => !limits.until(Formula::True, !operand),
            "EG" => limits.globally(operand),
            _ => !limits.globally(!operand),
        })
    }

    fn until(&mut self, is_universal: bool, tokens: Tokens<'_, '_>) -> Parsed {
        let (mut limits, rest) = self.limits(tokens)?;
        let inner = bracketed(rest).filter(|(_, rest)| rest.is_empty());
        let Some((way, rest)) = inner.and_then(|(inner, _)| around(inner, "U")) else {
            return self.refuse("A and E are followed by `[p U q]`");
        };
        let (own, goal) = self.limits(rest)?;
        if own.steps.is_some() || own.bound.is_some() && limits.steps.is_some() {
            return self.refuse("U takes either a bound after it, or events after the A or E");
        }
        limits.bound = own.bound;
        let (way, goal) = (self.formula(way)?, self.formula(goal)?);
        Ok(match is_universal {
            false => limits.until(way, goal),
            true => {
                let strays = limits.until(!goal.clone(), (!way).and(!goal.clone()));
                !strays.or(limits.globally(!goal))
            }
        })
    }

    fn query(&mut self, tokens: Tokens<'_, '_>) -> Parsed<Option<Query>> {
        let plain = [("probability of", true), ("availability of", false)];
        let plain = plain.iter().find_map(|(words, own)| Some((after(tokens, words)?, *own)));
        let (measure, threshold) = match (plain, tokens) {
            (Some((rest, is_reach)), _) => {
                let limits = [("is at least", ">="), ("is at most", "<=")];
                let limit =
                    limits.iter().find_map(|(words, own)| Some((around(rest, words)?, *own)));
                let threshold = limit.map(|((_, number), own)| self.threshold(own, number));
                let (goal, bound) = self.within(limit.map_or(rest, |((rest, _), _)| rest))?;
                let measure = match is_reach {
                    true => Measure::Reach(Formula::True, goal, bound),
                    false => Measure::Share(goal, bound),
                };
                (measure, threshold.transpose()?)
            }
            (_, [first, relation, rest @ ..])
                if first.is_any(&["P", "S"]) && relation.is_any(&["=?", "<", "<=", ">", ">="]) =>
            {
                let at = rest.iter().position(|own| own.is("[")).unwrap_or_default();
                let Some((inner, [])) = bracketed(&rest[at..]) else {
                    return self.refuse("write it like `P<=0.01 [F X]` or `S=? [X]`");
                };
                let is_question = relation.is("=?") && at == 0;
                let threshold = (!is_question).then(|| self.threshold(relation.text, &rest[..at]));
                (self.measure(first.is("P"), inner)?, threshold.transpose()?)
            }
            _ => return Ok(None),
        };
        let is_plain = match &measure {
            Measure::Reach(way, goal, _) => way.is_plain() && goal.is_plain(),
            Measure::Share(goal, bound) => goal.is_plain() && *bound != Some(0),
        };
        if !is_plain {
            return self.refuse("a probability is of plain conditions, over some time");
        }
        Ok(Some(Query { measure, threshold }))
    }

    fn measure(&mut self, is_reach: bool, tokens: Tokens<'_, '_>) -> Parsed<Measure> {
        let (way, rest) = match (after(tokens, "F"), around(tokens, "U")) {
            _ if !is_reach => return Ok(Measure::Share(self.formula(tokens)?, None)),
            (Some(rest), _) => (Formula::True, rest),
            (_, Some((way, rest))) => (self.formula(way)?, rest),
            _ => return self.refuse("P is followed by `[F p]` or `[p U q]`"),
        };
        match self.limits(rest)? {
            (Limits { bound, steps: None }, goal) => {
                Ok(Measure::Reach(way, self.formula(goal)?, bound))
            }
            _ => self.refuse("a probability takes no events in braces"),
        }
    }

    fn threshold(&self, relation: &str, tokens: Tokens<'_, '_>) -> Parsed<Threshold> {
        let text = text_of(self.source, tokens);
        let (number, unit) = text.strip_suffix('%').map_or((text, 1.0), |own| (own.trim(), 100.0));
        match number.parse::<f64>().map(|own| own / unit) {
            Ok(value @ 0.0..=1.0) if relation != "=?" => Ok(Threshold {
                is_lower: relation.starts_with('>'),
                is_strict: relation.len() == 1,
                value,
            }),
            _ => self.refuse(&format!("`{text}` is no probability from 0 to 1")),
        }
    }
}

/// Keeps the parts of one operator from being asked of different ends of the start. Its E comes
/// first; see [`Formula::halves`] and [`Formula::asks_for_a_run`].
fn as_one(parts: Formula) -> Formula {
    Formula::True.and(parts)
}

impl Limits {
    fn next(&self, goal: Formula) -> Formula {
        Formula::Next(self.steps.iter().cloned().fold(goal, Formula::and).into())
    }

    fn until(&self, way: Formula, goal: Formula) -> Formula {
        let Some(steps) = self.steps.clone() else {
            return Formula::Until(way.into(), goal.into(), self.bound);
        };
        let (onward, end) = (way.clone().and(steps.clone()), goal.clone().and(steps));
        as_one(
            Formula::Next(Formula::Until(onward.into(), end.into(), None).into()).and(way).or(goal),
        )
    }

    fn globally(&self, way: Formula) -> Formula {
        let Some(steps) = self.steps.clone() else {
            return Formula::Globally(way.into(), self.bound);
        };
        as_one(
            Formula::Next(Formula::Globally(way.clone().and(steps).into(), None).into()).and(way),
        )
    }
}
