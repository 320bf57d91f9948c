//! Making IR, with constants folded as it is made, and walking over it.

use crate::evaluate::fold;
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, UnaryOp};

pub(super) const TRUE: Expr = Expr::Const(Scalar::U8, 1);
pub(super) const FALSE: Expr = Expr::Const(Scalar::U8, 0);

/// A whole number, wrapped or rounded to a scalar.
pub(super) fn number(scalar: Scalar, value: i128) -> Expr {
    match scalar {
        Scalar::F32 => Expr::Const(scalar, (value as f32).to_bits().into()),
        Scalar::F64 => real(value as f64),
        _ => Expr::Const(scalar, value as u64 & scalar.mask()),
    }
}

pub(super) fn long(value: i64) -> Expr {
    Expr::Const(Scalar::I64, value as u64)
}

pub(super) fn real(value: f64) -> Expr {
    Expr::Const(Scalar::F64, value.to_bits())
}

/// The value of a constant integer.
pub(super) fn known(expression: &Expr) -> Option<i128> {
    match *expression {
        Expr::Const(scalar, bits) if !scalar.is_float() => {
            Some(crate::evaluate::integer(scalar, bits))
        }
        _ => None,
    }
}

/// Operands are folded already, so only the top of the expression needs a look.
fn folded(scalar: Scalar, mut expression: Expr) -> Expr {
    let is_constant = operands(&mut expression).all(|operand| matches!(operand, Expr::Const(..)));
    let bits = is_constant.then(|| fold(&expression, &|_| None)).flatten();
    bits.map_or(expression, |bits| Expr::Const(scalar, bits))
}

pub(super) fn unary(op: UnaryOp, scalar: Scalar, operand: Expr) -> Expr {
    folded(scalar, Expr::Unary(op, scalar, operand.into()))
}

pub(super) fn binary(op: BinaryOp, scalar: Scalar, left: Expr, right: Expr) -> Expr {
    match (op, known(&right)) {
        (BinaryOp::Add | BinaryOp::Subtract, Some(0))
        | (BinaryOp::Multiply | BinaryOp::Divide, Some(1)) => left,
        _ => folded(scalar, Expr::Binary(op, scalar, left.into(), right.into())),
    }
}

/// Arithmetic on an `I64` and a fixed number.
pub(super) fn with_long(op: BinaryOp, left: Expr, right: i64) -> Expr {
    binary(op, Scalar::I64, left, long(right))
}

pub(super) fn compare(op: Comparison, scalar: Scalar, left: Expr, right: Expr) -> Expr {
    folded(Scalar::U8, Expr::Compare(op, scalar, left.into(), right.into()))
}

pub(super) fn compare_with(op: Comparison, scalar: Scalar, left: Expr, right: i128) -> Expr {
    compare(op, scalar, left, number(scalar, right))
}

pub(super) fn convert(from: Scalar, to: Scalar, value: Expr) -> Expr {
    if from == to { value } else { folded(to, Expr::Convert { from, to, value: value.into() }) }
}

pub(super) fn reinterpret(to: Scalar, value: Expr) -> Expr {
    folded(to, Expr::Reinterpret(to, value.into()))
}

pub(super) fn select(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    match known(&condition) {
        Some(0) => otherwise,
        Some(_) => then,
        None => Expr::Select(condition.into(), then.into(), otherwise.into()),
    }
}

pub(super) fn not(condition: Expr) -> Expr {
    binary(BinaryOp::Xor, Scalar::U8, condition, TRUE)
}

/// AND or OR of two BOOLs.
pub(super) fn logic(op: BinaryOp, left: Expr, right: Expr) -> Expr {
    let neutral = i128::from(op == BinaryOp::And);
    match (known(&left), known(&right)) {
        (Some(value), _) if value == neutral => right,
        (Some(_), _) => left,
        (_, Some(value)) if value == neutral => left,
        (_, Some(_)) => right,
        _ => binary(op, Scalar::U8, left, right),
    }
}

pub(super) fn and(left: Expr, right: Expr) -> Expr {
    logic(BinaryOp::And, left, right)
}

pub(super) fn or(left: Expr, right: Expr) -> Expr {
    logic(BinaryOp::Or, left, right)
}

pub(super) fn offset_by(address: Expr, offset: u32) -> Expr {
    binary(BinaryOp::Add, Scalar::U64, address, number(Scalar::U64, offset.into()))
}

fn operands(expression: &mut Expr) -> impl Iterator<Item = &mut Expr> {
    let operands = match expression {
        Expr::Load(_, only, _)
        | Expr::Unary(_, _, only)
        | Expr::Convert { value: only, .. }
        | Expr::Lookup(_, _, only)
        | Expr::Reinterpret(_, only) => [Some(only), None, None],
        Expr::Binary(_, _, left, right) | Expr::Compare(_, _, left, right) => {
            [Some(left), Some(right), None]
        }
        Expr::Select(condition, then, otherwise) => [Some(condition), Some(then), Some(otherwise)],
        _ => [None, None, None],
    };
    operands.into_iter().flatten().map(|operand| &mut **operand)
}

pub(super) fn walk_expression(expression: &mut Expr, visit: &mut impl FnMut(&mut Expr)) {
    visit(expression);
    for operand in operands(expression) {
        walk_expression(operand, visit);
    }
}

/// Visits every statement, the nested ones included.
pub(super) fn walk(body: &mut [Stmt], visit: &mut impl FnMut(&mut Stmt)) {
    for statement in body {
        visit(statement);
        match statement {
            Stmt::If(_, then, otherwise) => {
                walk(then, visit);
                walk(otherwise, visit);
            }
            Stmt::Switch(_, arms) => arms.iter_mut().for_each(|arm| walk(arm, visit)),
            Stmt::Block(_, body) | Stmt::Loop(_, body) => walk(body, visit),
            _ => {}
        }
    }
}

/// Visits every node of a statement's own expressions.
pub(super) fn walk_expressions(statement: &mut Stmt, visit: &mut impl FnMut(&mut Expr)) {
    let mut each = |expression: &mut Expr| walk_expression(expression, visit);
    match statement {
        Stmt::Set(_, only)
        | Stmt::Zero { to: only, .. }
        | Stmt::If(only, ..)
        | Stmt::Switch(only, _)
        | Stmt::Return(Some(only)) => each(only),
        Stmt::Store { address: first, value: second, .. }
        | Stmt::Copy { to: first, from: second, .. } => [first, second].into_iter().for_each(each),
        Stmt::Call { arguments, .. } | Stmt::Routine { arguments, .. } => {
            arguments.iter_mut().for_each(each);
        }
        _ => {}
    }
}
