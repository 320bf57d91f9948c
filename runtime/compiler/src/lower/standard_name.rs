//! The names and inputs of the standard functions (IEC 61131-3, 6.6.2.5), and those that 4diac adds.

use bumpless_model::literal::DURATION_UNITS;
use bumpless_model::st::BinaryOperator;
use bumpless_model::{DataType, Elementary, Generic, Nanos};

use super::string::TextFunction;
use crate::ir::{BinaryOp, Comparison};
use crate::routine::Math;

#[derive(Clone)]
pub(super) enum Standard {
    Operator(BinaryOperator),
    Not,
    Move,
    Abs,
    Sqrt,
    Math(Math),
    Shift(BinaryOp),
    /// MIN or MAX: keeps the value that compares so with the others.
    Extreme(Comparison),
    Limit,
    Select,
    Multiplex,
    Text(TextFunction),
    /// Each `from` is the type that the function's name gives its input, if it gives one.
    Convert {
        from: Option<DataType>,
        to: DataType,
    },
    Truncate {
        from: Option<DataType>,
        to: Option<Elementary>,
    },
    ToBcd {
        from: Option<DataType>,
        to: Elementary,
    },
    FromBcd {
        from: Option<DataType>,
        to: Elementary,
    },
    DurationIn(Nanos, Elementary),
    IsValid,
    IsValidBcd,
    /// Whether the bytes are reversed.
    Endian(bool),
    /// Whether it is the upper one.
    Bound(bool),
    Now,
    Monotonic,
    DayOfWeek,
    DateWithTime(Elementary),
    Assemble(Elementary),
    Split(Elementary),
}

const PARTS: [&str; 8] = ["IN", "YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "MILLISECOND"];

fn parts(of: Elementary) -> &'static [&'static str] {
    match of {
        Elementary::Date | Elementary::Ldate => &PARTS[1..4],
        Elementary::Tod | Elementary::Ltod => &PARTS[4..],
        _ => &PARTS[1..],
    }
}

impl Standard {
    pub fn named(name: &str) -> Option<Self> {
        use Standard::*;
        let name = name.to_ascii_uppercase();
        Some(match name.as_str() {
            "NOT" => Not,
            "MOVE" => Move,
            "ABS" => Abs,
            "SQRT" => Sqrt,
            "SIN" => Math(self::Math::Sin),
            "COS" => Math(self::Math::Cos),
            "TAN" => Math(self::Math::Tan),
            "ASIN" => Math(self::Math::Asin),
            "ACOS" => Math(self::Math::Acos),
            "ATAN" => Math(self::Math::Atan),
            "ATAN2" => Math(self::Math::Atan2),
            "EXP" => Math(self::Math::Exp),
            "LN" => Math(self::Math::Ln),
            "LOG" => Math(self::Math::Log),
            "SHL" => Shift(BinaryOp::ShiftLeft),
            "SHR" => Shift(BinaryOp::ShiftRight),
            "ROL" => Shift(BinaryOp::RotateLeft),
            "ROR" => Shift(BinaryOp::RotateRight),
            "MIN" => Extreme(Comparison::Less),
            "MAX" => Extreme(Comparison::Greater),
            "LIMIT" => Limit,
            "SEL" => Select,
            "MUX" => Multiplex,
            "LEN" => Text(TextFunction::Len),
            "LEFT" => Text(TextFunction::Left),
            "RIGHT" => Text(TextFunction::Right),
            "MID" => Text(TextFunction::Mid),
            "CONCAT" => Text(TextFunction::Concat),
            "INSERT" => Text(TextFunction::Insert),
            "DELETE" => Text(TextFunction::Delete),
            "REPLACE" => Text(TextFunction::Replace),
            "FIND" => Text(TextFunction::Find),
            "TOUPPER" => Text(TextFunction::Upper),
            "TOLOWER" => Text(TextFunction::Lower),
            "TRUNC" => Truncate { from: None, to: None },
            "IS_VALID" => IsValid,
            "IS_VALID_BCD" => IsValidBcd,
            "TO_BIG_ENDIAN" | "FROM_BIG_ENDIAN" | "BIG_ENDIAN_TO" => Endian(true),
            "TO_LITTLE_ENDIAN" | "FROM_LITTLE_ENDIAN" | "LITTLE_ENDIAN_TO" => Endian(false),
            "LOWER_BOUND" => Bound(false),
            "UPPER_BOUND" => Bound(true),
            "NOW" => Now,
            "NOW_MONOTONIC" | "TIME" => Monotonic,
            "DAY_OF_WEEK" => DayOfWeek,
            "CONCAT_DATE_TOD" => DateWithTime(Elementary::Dt),
            "CONCAT_DATE_LTOD" | "CONCAT_LDATE_LTOD" => DateWithTime(Elementary::Ldt),
            "MULTIME" => Operator(BinaryOperator::Multiply),
            "DIVTIME" => Operator(BinaryOperator::Divide),
            name => {
                return operator(name)
                    .map(Operator)
                    .or_else(|| dated(name))
                    .or_else(|| conversion(name));
            }
        })
    }

    /// The names of the parameters, for a call with so many arguments.
    pub fn parameters(&self, arguments: usize) -> Vec<String> {
        use {BinaryOperator as Op, Standard::*, TextFunction::*};
        let numbered =
            |first: usize, count: usize| (first..first + count).map(|n| format!("IN{n}"));
        let fixed: &[&str] = match self {
            Operator(Op::Subtract | Op::Divide | Op::Modulo | Op::Power | Op::NotEqual)
            | Text(Find)
            | DateWithTime(_) => &["IN1", "IN2"],
            Operator(_) | Extreme(_) | Text(Concat) => {
                return numbered(1, arguments.max(2)).collect();
            }
            Multiplex => {
                return std::iter::once("K".into())
                    .chain(numbered(0, arguments.max(2) - 1))
                    .collect();
            }
            Math(self::Math::Atan2) => &["Y", "X"],
            Shift(_) => &["IN", "N"],
            Limit => &["MN", "IN", "MX"],
            Select => &["G", "IN0", "IN1"],
            Text(Left | Right) => &["IN", "L"],
            Text(Mid | Delete) => &["IN", "L", "P"],
            Text(Insert) => &["IN1", "IN2", "P"],
            Text(Replace) => &["IN1", "IN2", "L", "P"],
            Bound(_) => &["ARR", "DIM"],
            Now | Monotonic => &[],
            Assemble(own) => parts(*own),
            Split(own) => &[&PARTS[..1], parts(*own)].concat(),
            _ => &["IN"],
        };
        fixed.iter().map(|name| name.to_string()).collect()
    }
}

/// Also with the operands' types after it, as in `SUB_DT_TIME`.
fn operator(name: &str) -> Option<BinaryOperator> {
    use BinaryOperator::*;
    let mut words = name.split('_');
    let operator = match words.next()? {
        "ADD" => Add,
        "SUB" => Subtract,
        "MUL" => Multiply,
        "DIV" => Divide,
        "MOD" => Modulo,
        "EXPT" => Power,
        "AND" => And,
        "OR" => Or,
        "XOR" => Xor,
        "GT" => Greater,
        "GE" => GreaterOrEqual,
        "EQ" => Equal,
        "LE" => LessOrEqual,
        "LT" => Less,
        "NE" => NotEqual,
        _ => return None,
    };
    words.all(|word| DataType::from_name(word).is_some()).then_some(operator)
}

fn dated(name: &str) -> Option<Standard> {
    let (verb, own) = name.split_once('_')?;
    let own = Elementary::from_name(own).filter(|own| own.is(Generic::Date))?;
    match verb {
        "CONCAT" => Some(Standard::Assemble(own)),
        "SPLIT" => Some(Standard::Split(own)),
        _ => None,
    }
}

/// `A_TO_B` and its relatives. The `A_` may be missing.
fn conversion(name: &str) -> Option<Standard> {
    let name = format!("_{name}");
    let around = |middle: &str| {
        let (from, to) = name.split_once(middle)?;
        let from = from.trim_start_matches('_');
        let is_open = from.is_empty() || Generic::from_name(from).is_some();
        Some((
            if is_open { None } else { Some(DataType::from_name(from)?) },
            DataType::from_name(to)?,
        ))
    };
    let of_class = |middle, class| {
        let (from, to) = around(middle)?;
        Some((from, to.elementary().filter(|to| to.is(class))?))
    };
    let in_units = || {
        let (unit, to) = name
            .strip_prefix("_TIME_IN_")
            .or(name.strip_prefix("_LTIME_IN_"))?
            .split_once("_TO_")?;
        let (_, nanos) =
            DURATION_UNITS.into_iter().find(|(own, _)| own.eq_ignore_ascii_case(unit))?;
        Some(Standard::DurationIn(
            nanos,
            Elementary::from_name(to).filter(|to| to.is(Generic::Num))?,
        ))
    };
    let plain =
        around("_TO_").or_else(|| around("_AS_")).map(|(from, to)| Standard::Convert { from, to });
    plain
        .or_else(|| {
            of_class("_TRUNC_", Generic::Int)
                .map(|(from, to)| Standard::Truncate { from, to: Some(to) })
        })
        .or_else(|| {
            of_class("_TO_BCD_", Generic::Bit).map(|(from, to)| Standard::ToBcd { from, to })
        })
        .or_else(|| {
            of_class("_BCD_TO_", Generic::Int).map(|(from, to)| Standard::FromBcd { from, to })
        })
        .or_else(in_units)
}
