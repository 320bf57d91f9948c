//! The typed intermediate representation.
//!
//! # Invariants
//! - An address is a `U64` offset into the container's memory, so state holds no pointers.
//! - Expressions have no effect and cannot fail. The front end puts a [`Stmt::Trap`] in front of
//!   whatever must be checked; back ends check nothing, not even addresses.
//! - Operands have exactly the scalar type that their operation names.
//! - Calls form no cycle, so each function's aggregates have a fixed place in the statics.
//! - Every loop that could run on contains a [`Stmt::Spend`].

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::routine::Routine;

/// BOOL is a `U8` that is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Scalar {
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// Of the same size. A float stays as it is.
    pub fn unsigned(self) -> Self {
        match self {
            Self::I8 => Self::U8,
            Self::I16 => Self::U16,
            Self::I32 => Self::U32,
            Self::I64 => Self::U64,
            other => other,
        }
    }

    /// The bits of this scalar among 64.
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - 8 * self.size())
    }
}

/// An index into [`Function::locals`].
pub type Local = u32;
/// An index into [`Unit::functions`].
pub type FunctionId = u32;
/// An index into [`crate::BlockCode::sites`].
pub type Site = u32;
/// An index into an instance's links; see [`crate::code`].
pub type Link = u32;
/// Names a [`Stmt::Block`] or [`Stmt::Loop`] among those that enclose it.
pub type Label = u32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    /// Zero-extended bits.
    Const(Scalar, u64),
    Local(Local),
    /// The address of the running instance.
    This,
    /// One of the instance's links, as a `U64`.
    Link(Link),
    /// The container's clock, as an `I64`.
    Now,
    /// The time since 1970 in UTC, as an `I64`.
    Calendar,
    /// Loads from an address plus a fixed offset.
    Load(Scalar, Box<Expr>, u32),
    Unary(UnaryOp, Scalar, Box<Expr>),
    Binary(BinaryOp, Scalar, Box<Expr>, Box<Expr>),
    /// Gives a BOOL. With a NaN only `NotEqual` holds.
    Compare(Comparison, Scalar, Box<Expr>, Box<Expr>),
    /// Integers extend by the sign of `from`, or are cut. A float goes toward zero to an `I64`
    /// (a `U64` if that is `to` and it is not negative), saturating and with 0 for NaN, and is then
    /// cut. Conversions to a float round to nearest.
    Convert {
        from: Scalar,
        to: Scalar,
        value: Box<Expr>,
    },
    /// The same bits as another scalar of the same size.
    Reinterpret(Scalar, Box<Expr>),
    /// Condition, value if TRUE, value if FALSE. All three may be evaluated.
    Select(Box<Expr>, Box<Expr>, Box<Expr>),
    /// The integer that a `U8` picks. Only [`crate::optimise`] makes it.
    Lookup(Scalar, Table, Box<Expr>),
}

/// The bytes of 256 scalars.
pub type Table = Arc<[u8]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UnaryOp {
    /// Wraps.
    Negate,
    /// Wraps.
    Abs,
    /// Of integers. NOT of a BOOL is an XOR with 1.
    Complement,
    /// This and the following are of floats.
    Sqrt,
    /// To the nearest whole number, halves to even.
    Nearest,
    Truncate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BinaryOp {
    /// Integer arithmetic wraps.
    Add,
    Subtract,
    Multiply,
    /// An integer divided by 0 is 0, and the smallest one divided by -1 is itself.
    Divide,
    /// This and the following are of integers. It has the dividend's sign, and is 0 for divisor 0.
    Remainder,
    And,
    Or,
    Xor,
    /// Shifts and rotations take their count modulo the width.
    ShiftLeft,
    /// Fills with zeros.
    ShiftRight,
    RotateLeft,
    RotateRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stmt {
    Set(Local, Expr),
    Store {
        scalar: Scalar,
        address: Expr,
        offset: u32,
        value: Expr,
    },
    /// The two ranges are the same or do not overlap.
    Copy {
        to: Expr,
        from: Expr,
        size: u32,
    },
    Zero {
        to: Expr,
        size: u32,
    },
    If(Expr, Vec<Stmt>, Vec<Stmt>),
    /// Runs the arm that a `U32` selects, and none if there is no such arm.
    Switch(Expr, Vec<Vec<Stmt>>),
    Block(Label, Vec<Stmt>),
    /// Repeats until something leaves it.
    Loop(Label, Vec<Stmt>),
    /// Goes on after the enclosing block or loop with this label.
    Break(Label),
    /// If the callee faults, so does the caller.
    Call {
        function: FunctionId,
        arguments: Vec<Expr>,
        result: Option<Local>,
    },
    /// Calls an entry of [`Unit::routines`]; `result` takes the low bits.
    Routine {
        routine: u32,
        arguments: Vec<Expr>,
        result: Option<Local>,
    },
    /// Reports a trouble. If it is a fault, nothing more runs; see [`Trouble::is_fault`].
    Trap(Trouble, Site),
    /// Takes one pass from the loop budget, and faults if there was none left.
    Spend(Site),
    /// Queues the edges that this link and the next give as first and count.
    Emit(Link),
    /// Asks the engine to call the block's service once the entry has returned.
    Request,
    Return(Option<Expr>),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Function {
    /// The first so many locals are the parameters. The others start as zero.
    pub parameters: u32,
    pub locals: Vec<Scalar>,
    /// A function that ends without `Return` gives zero.
    pub result: Option<Scalar>,
    pub body: Vec<Stmt>,
}

/// What can go wrong while a block runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(u8)]
pub enum Trouble {
    DivisionByZero,
    DivisionOverflow,
    NotFinite,
    BadConversion,
    BadIndex,
    ZeroStep,
    LoopBudget,
    StringCut,
    /// See [`crate::machine::Machine::plugin`].
    Plugin,
}

impl Trouble {
    /// Anything else is a notice: it is counted and logged, and the block goes on.
    pub fn is_fault(self, lenient: bool) -> bool {
        match self {
            Self::BadIndex | Self::ZeroStep | Self::LoopBudget | Self::Plugin => true,
            Self::StringCut => false,
            _ => !lenient,
        }
    }
}

impl std::fmt::Display for Trouble {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::DivisionByZero => "division by zero",
            Self::DivisionOverflow => "the smallest integer was divided by -1",
            Self::NotFinite => "an infinite or undefined real was converted to an integer",
            Self::BadConversion => "a value has no meaning in the type it was converted to",
            Self::BadIndex => "index out of range",
            Self::ZeroStep => "a FOR loop has step 0",
            Self::LoopBudget => "the loop budget is used up",
            Self::StringCut => "a string was cut short",
            Self::Plugin => "its plugin failed",
        })
    }
}

/// The functions of one compiled type, with what they refer to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unit {
    pub functions: Vec<Function>,
    pub routines: Vec<Routine>,
    /// The sorted offsets of the scalar variables that no computed address leads to. The code reaches
    /// each only by a load or store at [`Expr::This`] with that offset.
    pub plain: Vec<u32>,
}
