//! Reading every part of the IR.

use crate::ir::{Expr, Stmt};

impl Expr {
    pub fn operands(&self) -> impl Iterator<Item = &Self> {
        let operands = match self {
            Self::Load(_, only, _)
            | Self::Unary(_, _, only)
            | Self::Convert { value: only, .. }
            | Self::Lookup(_, _, only)
            | Self::Reinterpret(_, only) => [Some(only), None, None],
            Self::Binary(_, _, left, right) | Self::Compare(_, _, left, right) => {
                [Some(left), Some(right), None]
            }
            Self::Select(condition, then, otherwise) => {
                [Some(condition), Some(then), Some(otherwise)]
            }
            _ => [None, None, None],
        };
        operands.into_iter().flatten().map(|operand| &**operand)
    }

    /// Visits this and every expression in it.
    pub fn each_part(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.operands().for_each(|operand| operand.each_part(visit));
    }

    /// How far from the instance an address is, if that is fixed.
    pub fn instance_offset(&self) -> Option<u64> {
        match self {
            Self::This => Some(0),
            Self::Binary(crate::ir::BinaryOp::Add, _, base, distance) => match **distance {
                Self::Const(_, distance) => base.instance_offset()?.checked_add(distance),
                _ => None,
            },
            _ => None,
        }
    }
}

impl Stmt {
    /// The statement lists directly in it.
    pub fn bodies(&self) -> impl Iterator<Item = &[Self]> {
        let (first, rest): (_, &[_]) = match self {
            Self::If(_, then, otherwise) => (Some(then), std::slice::from_ref(otherwise)),
            Self::Switch(_, arms) => (None, arms),
            Self::Block(_, body) | Self::Loop(_, body) => (Some(body), &[]),
            _ => (None, &[]),
        };
        first.into_iter().chain(rest).map(Vec::as_slice)
    }

    /// Its own expressions, without those of its bodies.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let (first, rest): (_, &[_]) = match self {
            Self::Set(_, only)
            | Self::Zero { to: only, .. }
            | Self::If(only, ..)
            | Self::Switch(only, _)
            | Self::Return(Some(only)) => (Some(only), &[]),
            Self::Store { address: first, value: second, .. }
            | Self::Copy { to: first, from: second, .. } => {
                (Some(first), std::slice::from_ref(second))
            }
            Self::Call { arguments, .. } | Self::Routine { arguments, .. } => (None, arguments),
            _ => (None, &[]),
        };
        first.into_iter().chain(rest)
    }
}

/// Visits every statement, the nested ones included.
pub fn each_statement<'b>(body: &'b [Stmt], visit: &mut impl FnMut(&'b Stmt)) {
    for statement in body {
        visit(statement);
        statement.bodies().for_each(|inner| each_statement(inner, visit));
    }
}

/// Visits every part of every expression.
pub fn each_expression(body: &[Stmt], visit: &mut impl FnMut(&Expr)) {
    each_statement(body, &mut |statement| {
        statement.expressions().for_each(|expression| expression.each_part(visit));
    });
}

pub fn any_statement(body: &[Stmt], test: &impl Fn(&Stmt) -> bool) -> bool {
    body.iter().any(|own| test(own) || own.bodies().any(|inner| any_statement(inner, test)))
}

/// How many statements and operations there are.
pub fn weight(body: &[Stmt]) -> usize {
    let mut weight = 0;
    each_statement(body, &mut |_| weight += 1);
    each_expression(body, &mut |_| weight += 1);
    weight
}
