//! How many passes a loop can make at most.

use rustc_hash::FxHashMap;

use super::knowledge::{Knowledge, Place};
use super::range::Range;
use crate::evaluate::integer;
use crate::ir::{BinaryOp, Expr, Label, Scalar, Stmt};
use crate::walk::any_statement;

/// It is known if every pass moves some integer the same way, and that starts each pass within a
/// range. `start` holds at the start of every pass. The body must have no calls.
pub(super) fn most_passes(start: &Knowledge<'_>, label: Label, body: &[Stmt]) -> Option<u32> {
    let (spine, mut writers) = (spine(body), FxHashMap::<Place, usize>::default());
    each_within(label, body, &mut |own| {
        target(start, own)
            .into_iter()
            .for_each(|(place, _)| *writers.entry(place).or_default() += 1)
    });
    let passes = |(at, statement): (usize, &&Stmt)| {
        let (Stmt::Set(_, value) | Stmt::Store { value, .. }) = statement else { return None };
        let (place, scalar) = target(start, statement)?;
        let (origin, step) = offset(value, scalar)?;
        let Range(low, high) = start.range(place, scalar);
        // Few places have a known range, so the search below is rare.
        let moves = step != 0 && Range(low + step, high + step).fits(scalar);
        (moves && writers.get(&place) == Some(&1)).then_some(())?;
        let origin = match origin {
            Expr::Local(local) if place != Place::Local(*local) => {
                let is_it = |own: &Stmt| {
                    target(start, own).is_some_and(|own| own.0 == Place::Local(*local))
                };
                let mut earlier = spine[..at].iter().rev();
                match earlier.find(|own| any_statement(std::slice::from_ref(own), &is_it))? {
                    Stmt::Set(_, copy) => unconverted(copy, scalar),
                    _ => return None,
                }
            }
            _ => origin,
        };
        (start.place(origin) == Some((place, scalar))).then_some(())?;
        u32::try_from((high - low) / step.abs() + 1).ok()
    };
    spine.iter().enumerate().filter_map(passes).min()
}

/// Visits the statements, but for those after which the loop is certain to end.
fn each_within(label: Label, body: &[Stmt], visit: &mut impl FnMut(&Stmt)) {
    if matches!(body, [Stmt::Set(..) | Stmt::Store { .. }, Stmt::Break(own)] if *own == label) {
        return;
    }
    for statement in body {
        visit(statement);
        statement.bodies().for_each(|inner| each_within(label, inner, visit));
    }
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
