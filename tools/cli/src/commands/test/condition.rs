//! Conditions: Structured Text, in which `a = b +/- c` compares with a tolerance.

use bumpless_linker::probe::operands;
use bumpless_model::Diagnostic;
use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, UnaryOperator};

use super::codes;
use super::line::Line;

/// The parser is given `b + MARK + c` for `b +/- c`. No user's name has two underscores in a row.
const MARK: &str = "Tolerance__";

pub fn parse(line: Line<'_>) -> Result<Expression, Diagnostic> {
    let error = |message: &str, help| {
        Diagnostic::error(codes::BAD_CONDITION, &line.span(), message).help(help)
    };
    let (mut text, mut rest) = (String::new(), line);
    while let Some((before, after)) = ["+/-", "±"]
        .into_iter()
        .filter_map(|symbol| rest.split(symbol))
        .min_by_key(|(before, _)| before.text.len())
    {
        text.extend([before.text, " + ", MARK, " + "]);
        rest = after;
    }
    text.push_str(rest.text);
    let parsed = bumpless_formats::parse_value(&text, line.span()).expression;
    let help = "write Structured Text, such as Main.Lamp.Q AND Main.Lamp.Blinks = 2";
    let mut condition = parsed.map_err(|why| error(&why, help))?;
    expand(&mut condition);
    if has_mark(&mut condition) {
        let help = "write it at the end of a comparison, as in Main.Pid.OUT = 42.0 +/- 0.5";
        return Err(error("a tolerance cannot stand here", help));
    }
    Ok(condition)
}

fn is_mark(expression: &Expression) -> bool {
    matches!(&expression.kind, ExpressionKind::Name(name) if name.is(MARK))
}

fn has_mark(expression: &mut Expression) -> bool {
    is_mark(expression) || operands(expression).into_iter().any(has_mark)
}

fn summands(expression: &Expression) -> Option<(&Expression, &Expression)> {
    match &expression.kind {
        ExpressionKind::Binary(BinaryOperator::Add, left, right) => Some((left, right)),
        _ => None,
    }
}

/// A tolerance within another's operands stays a mark, since each would multiply the tree's size.
fn expand(expression: &mut Expression) {
    use BinaryOperator::{And, Equal, GreaterOrEqual, LessOrEqual, NotEqual, Or, Subtract};
    if let ExpressionKind::Binary(operator @ (Equal | NotEqual), actual, right) = &expression.kind
        && let Some((marked, tolerance)) = summands(right)
        && let Some((wanted, _)) = summands(marked).filter(|(_, mark)| is_mark(mark))
    {
        let node = |kind| Expression { kind, span: expression.span.clone() };
        let binary = |left: &Expression, operator, right: &Expression| {
            node(ExpressionKind::Binary(operator, left.clone().into(), right.clone().into()))
        };
        // Without ABS, this also suits unsigned numbers and durations. NaN is near to nothing, and
        // a difference that wraps is below zero.
        let is_just_above = |high, low| {
            let (gap, zero) = (binary(high, Subtract, low), binary(high, Subtract, high));
            let is_ordered = binary(
                &binary(high, GreaterOrEqual, low),
                And,
                &binary(&gap, GreaterOrEqual, &zero),
            );
            binary(&is_ordered, And, &binary(&gap, LessOrEqual, tolerance))
        };
        let near = binary(&is_just_above(actual, wanted), Or, &is_just_above(wanted, actual));
        *expression = match operator {
            Equal => near,
            _ => node(ExpressionKind::Unary(UnaryOperator::Not, near.into())),
        };
    } else {
        operands(expression).into_iter().for_each(expand);
    }
}
