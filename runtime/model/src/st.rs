//! The syntax tree of Structured Text (IEC 61131-3, 7.3). Names are as written, and compare
//! without regard to letter case.

use crate::Nanos;
use crate::data_type::Elementary;
use crate::source::Span;

/// No tree that a reader builds is deeper than this, long operator chains included, so that every
/// later stage may recurse.
pub const MAX_DEPTH: usize = 200;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Name {
    /// May be qualified with `::`.
    pub text: String,
    pub span: Span,
}

impl Name {
    pub fn new(text: impl Into<String>, span: Span) -> Self {
        Self { text: text.into(), span }
    }

    pub fn is(&self, other: &str) -> bool {
        self.text.eq_ignore_ascii_case(other)
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// An initial value or a parameter. Older tools leave strings unquoted, so what the text means
/// depends on the type that receives it.
#[derive(Clone, Debug, PartialEq)]
pub struct ValueText {
    pub text: String,
    /// The text read as an expression, or why it is none.
    pub expression: Result<Expression, String>,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExpressionKind {
    Literal(Literal),
    /// `INT#5`, `BOOL#1`, `CHAR#'a'`, `Alias#5`. A sign after `#` is part of the literal.
    Typed(Name, Literal),
    /// `Colour#Red`.
    Enumerator {
        type_name: Name,
        value: Name,
    },
    /// A variable, a constant, a bare enumerator, or `THIS`.
    Name(Name),
    Member(Box<Expression>, Name),
    Index(Box<Expression>, Vec<Expression>),
    /// `x.3`, `x.%X3`, `x.%B1`, `x.%W(i)`; `part` is BOOL, BYTE, WORD, DWORD or LWORD.
    Partial {
        of: Box<Expression>,
        part: Elementary,
        index: Box<Expression>,
    },
    Unary(UnaryOperator, Box<Expression>),
    Binary(BinaryOperator, Box<Expression>, Box<Expression>),
    /// The callee is a `Name`, or a `Member` as in `THIS.Method` and `Inner.REQ`.
    Call(Box<Expression>, Vec<Argument>),
    /// `[1, 2, 3(0)]`.
    Array(Vec<Repeated>),
    /// `(a := 1, b := 2)`, or `Point#(a := 1)`.
    Struct(Option<Name>, Vec<(Name, Expression)>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Bool(bool),
    /// In any base.
    Integer(i128),
    Real(f64),
    /// A duration or a date, with its type.
    Temporal(Elementary, Nanos),
    /// `'text'`, with escapes resolved.
    String(Vec<u8>),
    /// `"text"`, with escapes resolved.
    WideString(Vec<u16>),
}

/// `count(values)` in an array literal; a plain element has count 1. With no values, the elements
/// keep their default.
#[derive(Clone, Debug, PartialEq)]
pub struct Repeated {
    pub count: u64,
    pub values: Vec<Expression>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOperator {
    Plus,
    Minus,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOperator {
    Or,
    Xor,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Argument {
    Positional(Expression),
    /// `name := value`.
    Input(Name, Expression),
    /// `name => target`, or `NOT name => target`.
    Output {
        name: Name,
        negated: bool,
        target: Expression,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StatementKind {
    Assign {
        target: Expression,
        value: Expression,
    },
    /// Holds an [`ExpressionKind::Call`].
    Call(Expression),
    If {
        branches: Vec<(Expression, Vec<Statement>)>,
        otherwise: Vec<Statement>,
    },
    Case {
        selector: Expression,
        arms: Vec<CaseArm>,
        otherwise: Vec<Statement>,
    },
    For(Box<ForLoop>),
    While {
        condition: Expression,
        body: Vec<Statement>,
    },
    Repeat {
        body: Vec<Statement>,
        until: Expression,
    },
    Exit,
    Continue,
    Return,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ForLoop {
    pub variable: Expression,
    pub from: Expression,
    pub to: Expression,
    pub by: Option<Expression>,
    pub body: Vec<Statement>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CaseArm {
    /// Single values, and ranges with their upper end.
    pub labels: Vec<(Expression, Option<Expression>)>,
    pub body: Vec<Statement>,
}

/// A type as written.
#[derive(Clone, Debug, PartialEq)]
pub enum TypeSpec {
    /// An elementary, generic or declared type; for an inner block, a block type.
    Named(Name),
    /// `STRING[n]` or `WSTRING[n]`.
    SizedString {
        wide: bool,
        capacity: Box<Expression>,
    },
    Array {
        dimensions: Vec<Dimension>,
        element: Box<TypeSpec>,
    },
    /// `INT(0..100)`.
    Subrange {
        base: Name,
        lower: Box<Expression>,
        upper: Box<Expression>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Dimension {
    Range(Expression, Expression),
    /// `n`, meaning `0..n-1`.
    Count(Expression),
    /// `*`: that of the argument or the connection.
    Open,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: Name,
    pub type_spec: TypeSpec,
    pub initial: Option<ValueText>,
    pub constant: bool,
    pub retain: bool,
    pub attributes: Vec<Attribute>,
}

/// An XML `Attribute`, or the pragma `{name := 'value'}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub name: String,
    pub value: String,
}

/// The value of the attribute with this name, whatever package qualifies it.
pub fn attribute<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a str> {
    let simple = |full: &'a str| full.rsplit("::").next().unwrap_or(full);
    let found = attributes.iter().find(|a| simple(&a.name).eq_ignore_ascii_case(name));
    found.map(|attribute| attribute.value.as_str())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Direction {
    Input,
    Output,
    InOut,
}

/// An algorithm, a method or a function.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Callable {
    pub name: Name,
    pub return_type: Option<TypeSpec>,
    /// In the order of their declaration.
    pub parameters: Vec<(Direction, Variable)>,
    /// `VAR` and `VAR_TEMP`. Both start from their initial value at each call.
    pub locals: Vec<Variable>,
    pub body: Vec<Statement>,
    /// Set if the body is not Structured Text, and so is missing.
    pub foreign_language: Option<String>,
}
