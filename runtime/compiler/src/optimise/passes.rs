//! How many passes a loop can make at most.

use super::knowledge::{Knowledge, Place};
use super::range::Range;
use crate::evaluate::integer;
use crate::ir::{BinaryOp, Expr, Label, Scalar, Stmt};
use crate::walk::any_statement;

/// It is known if every pass moves some integer the same way, and that starts each pass within a
/// range. `start` holds at the start of every pass. The body must have no calls.
pub(super) fn most_passes(start: &Knowledge<'_>, label: Label, body: &[Stmt]) -> Option<u32> {
    let spine = spine(body);
    let passes = |(at, statement): (usize, &&Stmt)| {
        let (Stmt::Set(_, value) | Stmt::Store { value, .. }) = statement else { return None };
        let (place, scalar) = target(start, statement)?;
        let (origin, step) = offset(value, scalar)?;
        let origin = match origin {
            Expr::Local(local) if place != Place::Local(*local) => {
                let is_it = |own: &Stmt| writes(start, own, Place::Local(*local));
                let mut earlier = spine[..at].iter().rev();
                match earlier.find(|own| any_statement(std::slice::from_ref(own), &is_it))? {
                    Stmt::Set(_, copy) => unconverted(copy, scalar),
                    _ => return None,
                }
            }
            _ => origin,
        };
        let writers = count_within(label, body, &|own| writes(start, own, place));
        let Range(low, high) = start.range(place, scalar);
        let is_steady = writers == 1 && start.place(origin) == Some((place, scalar));
        (is_steady && Range(low + step, high + step).fits(scalar)).then_some(())?;
        u32::try_from((high - low).checked_div(step.abs())? + 1).ok()
    };
    spine.iter().enumerate().filter_map(passes).min()
}

/// How many statements pass a test, but for those after which the loop is certain to end.
fn count_within(label: Label, body: &[Stmt], test: &impl Fn(&Stmt) -> bool) -> usize {
    let leaves =
        matches!(body, [Stmt::Set(..) | Stmt::Store { .. }, Stmt::Break(own)] if *own == label);
    let count = |own: &Stmt| {
        usize::from(test(own))
            + own.bodies().map(|inner| count_within(label, inner, test)).sum::<usize>()
    };
    if leaves { 0 } else { body.iter().map(count).sum() }
}

/// The statements that run, in this order, in each pass that comes to its end.
fn spine(body: &[Stmt]) -> Vec<&Stmt> {
    let mut statements = Vec::new();
    for statement in body {
        match statement {
            Stmt::Block(label, inner)
                if !any_statement(inner, &|own| *own == Stmt::Break(*label)) =>
            {
                statements.extend(spine(inner))
            }
            _ => statements.push(statement),
        }
    }
    statements
}

fn target(knowledge: &Knowledge<'_>, statement: &Stmt) -> Option<(Place, Scalar)> {
    match statement {
        Stmt::Set(local, _) | Stmt::Routine { result: Some(local), .. } => {
            knowledge.place(&Expr::Local(*local))
        }
        Stmt::Store { scalar, address, offset, .. } => {
            Some((knowledge.variable(address, *offset)?, *scalar))
        }
        _ => None,
    }
}

fn writes(knowledge: &Knowledge<'_>, statement: &Stmt, place: Place) -> bool {
    target(knowledge, statement).is_some_and(|own| own.0 == place)
}

/// Without the conversions that keep all bits of a scalar.
fn unconverted(mut expression: &Expr, scalar: Scalar) -> &Expr {
    while let Expr::Convert { from, to, value } = expression
        && [from, to].iter().all(|own| !own.is_float() && own.size() >= scalar.size())
    {
        expression = value;
    }
    expression
}

/// An expression and a constant whose sum has the same low bits.
fn offset(expression: &Expr, scalar: Scalar) -> Option<(&Expr, i128)> {
    let Expr::Binary(op, own, origin, step) = unconverted(expression, scalar) else { return None };
    let Expr::Const(_, step) = **step else { return None };
    let step = Some(integer(*own, step)).filter(|_| !own.is_float())?;
    let step = match op {
        BinaryOp::Add => step,
        BinaryOp::Subtract => -step,
        _ => return None,
    };
    Some((unconverted(origin, scalar), step))
}
