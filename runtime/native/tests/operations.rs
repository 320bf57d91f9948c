//! Every operation of the IR, on the values where back ends tend to disagree.

#![allow(unsafe_code)]

use bumpless_compiler::evaluate::{Evaluator, load};
use bumpless_compiler::ir::{BinaryOp, Comparison, Expr, Function, Scalar, Stmt, UnaryOp, Unit};
use bumpless_compiler::machine::{Machine, flag};

use Scalar::*;

const SCALARS: [Scalar; 10] = [I8, I16, I32, I64, U8, U16, U32, U64, F32, F64];

fn edge_values(scalar: Scalar) -> Vec<u64> {
    let floats =
        [0.0, -0.0, 0.5, -0.5, 1.5, 2.5, -2.5, 300.7, 1e10, 1e19, -1e30, f64::INFINITY, f64::NAN];
    let top = scalar.mask() >> 1;
    match scalar {
        F32 => floats.map(|value| u64::from((value as f32).to_bits())).into(),
        F64 => floats.map(f64::to_bits).into(),
        _ => vec![0, 1, 2, 7, 8, 33, top, top + 1, scalar.mask() - 6, scalar.mask()],
    }
}

/// Each expression with the scalar of its operands and of its result.
fn operations() -> Vec<(Scalar, Scalar, Expr)> {
    use {BinaryOp::*, Comparison::*, UnaryOp::*};
    let mut all = Vec::new();
    for s in SCALARS {
        let operand = |offset| Box::new(Expr::Load(s, Box::new(Expr::This), offset));
        let (unary, bitwise): (&[_], &[_]) = if s.is_float() {
            (&[Negate, Abs, Sqrt, Nearest, Truncate], &[])
        } else {
            (
                &[Negate, Abs, Complement],
                &[Remainder, And, Or, Xor, ShiftLeft, ShiftRight, RotateLeft, RotateRight],
            )
        };
        all.extend(unary.iter().map(|op| (s, s, Expr::Unary(*op, s, operand(0)))));
        let binary = [Add, Subtract, Multiply, Divide].iter().chain(bitwise);
        all.extend(binary.map(|op| (s, s, Expr::Binary(*op, s, operand(0), operand(8)))));
        let comparisons = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
        all.extend(comparisons.map(|op| (s, U8, Expr::Compare(op, s, operand(0), operand(8)))));
        all.extend(SCALARS.map(|to| (s, to, Expr::Convert { from: s, to, value: operand(0) })));
    }
    all
}

fn is_nan(scalar: Scalar, bits: u64) -> bool {
    (scalar == F32 && f32::from_bits(bits as u32).is_nan())
        || (scalar == F64 && f64::from_bits(bits).is_nan())
}

#[test]
fn native_operations_equal_the_evaluators() {
    let operations = operations();
    let function = |(_, scalar, value): &(Scalar, Scalar, Expr)| Function {
        body: vec![Stmt::Store {
            scalar: *scalar,
            address: Expr::This,
            offset: 16,
            value: value.clone(),
        }],
        ..Function::default()
    };
    let unit = Unit {
        functions: operations.iter().map(function).collect(),
        routines: Vec::new(),
        plain: Vec::new(),
    };
    let native = bumpless_native::compile(&[&unit]).unwrap().remove(0);
    let machine = &mut Machine::new(1);
    for (id, (operand, result, expression)) in (0..).zip(&operations) {
        for left in edge_values(*operand) {
            for right in edge_values(*operand) {
                let mut plain = [left, right, 0].map(u64::to_le_bytes).concat();
                let mut fast = plain.clone();
                Evaluator { unit: &unit, machine, memory: &mut plain, this: 0, links: &[] }
                    .call(id, &[]);
                // SAFETY: the functions touch these 24 bytes and no link.
                unsafe { native.entry(id).unwrap().call(machine, &mut fast, 0, std::ptr::null()) };
                let [plain, fast] = [plain, fast].map(|memory| load(*result, &memory[16..]));
                assert!(
                    plain == fast || is_nan(*result, plain) && is_nan(*result, fast),
                    "{expression:?} of {left:#x}, {right:#x}: {plain:#x} and {fast:#x}"
                );
            }
        }
    }
}

#[test]
fn a_fan_out_that_does_not_fit_is_counted() {
    let functions = vec![Function { body: vec![Stmt::Emit(0)], ..Function::default() }];
    let native = bumpless_native::compile(&[&Unit { functions, ..Unit::default() }]).unwrap();
    let mut machine = Machine::new(3);
    (machine.head, machine.tail) = (u32::MAX, u32::MAX);
    // SAFETY: the function reads these two links and no memory.
    unsafe { native[0].entry(0).unwrap().call(&mut machine, &mut [], 0, [10, 5].as_ptr()) };
    assert_eq!((machine.lost, machine.flags), (2, flag::LOST));
    assert_eq!(std::iter::from_fn(|| machine.pop()).collect::<Vec<_>>(), [10, 11, 12]);
}
