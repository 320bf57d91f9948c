//! Expressions (IEC 61131-3, 7.3.2) and initial values.

use bumpless_model::Elementary;
use bumpless_model::st::{
    Argument, BinaryOperator, Expression, ExpressionKind, Literal, Name, Repeated, UnaryOperator,
    ValueText,
};

use super::lexer::Kind;
use super::parser::{Parsed, Parser, is_reserved};

/// With their precedence (table 71). All group from the left, and unary operators bind tighter.
const OPERATORS: [(&str, BinaryOperator, u8); 16] = [
    ("OR", BinaryOperator::Or, 1),
    ("XOR", BinaryOperator::Xor, 2),
    ("AND", BinaryOperator::And, 3),
    ("&", BinaryOperator::And, 3),
    ("=", BinaryOperator::Equal, 4),
    ("<>", BinaryOperator::NotEqual, 4),
    ("<", BinaryOperator::Less, 5),
    ("<=", BinaryOperator::LessOrEqual, 5),
    (">", BinaryOperator::Greater, 5),
    (">=", BinaryOperator::GreaterOrEqual, 5),
    ("+", BinaryOperator::Add, 6),
    ("-", BinaryOperator::Subtract, 6),
    ("*", BinaryOperator::Multiply, 7),
    ("/", BinaryOperator::Divide, 7),
    ("MOD", BinaryOperator::Modulo, 7),
    ("**", BinaryOperator::Power, 8),
];

/// The highest precedence of a comparison.
const COMPARISON: u8 = 5;

impl Parser<'_> {
    pub fn expression(&mut self) -> Parsed<Expression> {
        self.nested(|parser| parser.binary(0))
    }

    /// An expression without comparisons or logic.
    pub fn arithmetic(&mut self) -> Parsed<Expression> {
        self.nested(|parser| parser.binary(COMPARISON))
    }

    /// An expression together with its text.
    pub fn value(&mut self) -> Parsed<ValueText> {
        let start = self.start();
        let expression = Ok(self.expression()?);
        Ok(ValueText {
            text: self.text_from(start).into(),
            expression,
            span: self.span_from(start),
        })
    }

    /// A variable or a call.
    pub fn designator(&mut self) -> Parsed<Expression> {
        self.nested(Self::postfix)
    }

    /// Takes operators that bind tighter than `floor`.
    fn binary(&mut self, floor: u8) -> Parsed<Expression> {
        let start = self.start();
        let mut left = self.unary()?;
        while let Some(&(_, operator, precedence)) =
            OPERATORS.iter().find(|(text, ..)| self.at(text))
            && precedence > floor
        {
            self.sink()?;
            self.advance();
            let right = self.nested(|parser| parser.binary(precedence))?;
            left = self.node(start, ExpressionKind::Binary(operator, left.into(), right.into()));
        }
        Ok(left)
    }

    fn unary(&mut self) -> Parsed<Expression> {
        let start = self.start();
        let operator = match self.text() {
            "-" => UnaryOperator::Minus,
            "+" => UnaryOperator::Plus,
            _ if self.at("NOT") => UnaryOperator::Not,
            _ => return self.postfix(),
        };
        if operator != UnaryOperator::Not
            && self.ahead().next().is_some_and(|(kind, _)| is_number(&kind))
        {
            let literal = self.signed_literal()?;
            return Ok(self.node(start, ExpressionKind::Literal(literal)));
        }
        self.advance();
        let operand = self.nested(Self::unary)?;
        Ok(self.node(start, ExpressionKind::Unary(operator, operand.into())))
    }

    fn postfix(&mut self) -> Parsed<Expression> {
        let start = self.start();
        let mut base = self.primary()?;
        loop {
            let is_callable =
                matches!(base.kind, ExpressionKind::Name(_) | ExpressionKind::Member(..));
            let suffix = match self.text() {
                _ if matches!(base.kind, ExpressionKind::Literal(_)) => return Ok(base),
                "." => Self::member,
                "[" => Self::index,
                "(" if is_callable => Self::call,
                _ => return Ok(base),
            };
            self.sink()?;
            self.advance();
            let kind = suffix(self, base.into())?;
            base = self.node(start, kind);
        }
    }

    fn member(&mut self, of: Box<Expression>) -> Parsed<ExpressionKind> {
        use Elementary::{Bool, Byte, Dword, Lword, Word};
        if *self.kind() == Kind::Word {
            let member = self.name("the name of a member")?;
            // EcoStruxure writes `Main.Colour#Red`.
            if self.at("#")
                && let Some(namespace) = dotted(&of)
            {
                let type_name =
                    Name::new(format!("{namespace}.{member}"), of.span.to(&member.span));
                self.advance();
                return Ok(ExpressionKind::Enumerator {
                    type_name,
                    value: self.name("an enumerator")?,
                });
            }
            return Ok(ExpressionKind::Member(of, member));
        }
        let (start, mut part) = (self.start(), Bool);
        let help = "name a member, or a part such as x.3, x.%X3, x.%B1 or x.%W(i)";
        if self.eat("%") && *self.kind() == Kind::Word {
            let (letter, digits) = self.text().split_at_checked(1).unwrap_or_default();
            let parts = [("X", Bool), ("B", Byte), ("W", Word), ("D", Dword), ("L", Lword)];
            let found = parts.into_iter().find(|(own, _)| own.eq_ignore_ascii_case(letter));
            let number = digits.parse::<u32>().ok();
            let found = found.filter(|_| digits.is_empty() || number.is_some());
            part = found.ok_or_else(|| self.unexpected("X, B, W, D or L", help))?.1;
            self.advance();
            if let Some(number) = number {
                let index =
                    self.node(start, ExpressionKind::Literal(Literal::Integer(number.into())));
                return Ok(ExpressionKind::Partial { of, part, index: index.into() });
            }
        }
        if !self.at("(") && !matches!(self.kind(), Kind::Literal(Literal::Integer(_))) {
            return Err(self.unexpected("a member or a bit number", help));
        }
        Ok(ExpressionKind::Partial { of, part, index: self.nested(Self::primary)?.into() })
    }

    fn index(&mut self, of: Box<Expression>) -> Parsed<ExpressionKind> {
        let indices = self.list(Self::expression)?;
        self.expect("]")?;
        Ok(ExpressionKind::Index(of, indices))
    }

    fn call(&mut self, callee: Box<Expression>) -> Parsed<ExpressionKind> {
        Ok(ExpressionKind::Call(callee, self.enclosed(")", Self::argument)?))
    }

    /// Any number of items between commas, and the closing bracket.
    pub fn enclosed<T>(
        &mut self,
        closer: &str,
        item: fn(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let items = if self.at(closer) { Vec::new() } else { self.list(item)? };
        self.expect(closer)?;
        Ok(items)
    }

    fn argument(&mut self) -> Parsed<Argument> {
        let negated = self.at("NOT") && self.sees(2, "=>") && self.eat("NOT");
        let is_named =
            *self.kind() == Kind::Word && matches!(self.ahead().next(), Some((_, ":=" | "=>")));
        if !is_named {
            return Ok(Argument::Positional(self.expression()?));
        }
        let name = self.name("the name of a parameter")?;
        if self.eat("=>") {
            return Ok(Argument::Output { name, negated, target: self.designator()? });
        }
        self.advance();
        Ok(Argument::Input(name, self.expression()?))
    }

    fn primary(&mut self) -> Parsed<Expression> {
        let start = self.start();
        let kind = if self.at("(") && self.sees(2, ":=") {
            self.structure(None)?
        } else if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            inner.kind
        } else if self.eat("[") {
            ExpressionKind::Array(self.enclosed("]", Self::repeated)?)
        } else {
            self.atom()?
        };
        Ok(self.node(start, kind))
    }

    fn atom(&mut self) -> Parsed<ExpressionKind> {
        if let Some(literal) = self.literal() {
            return Ok(ExpressionKind::Literal(literal));
        }
        let is_function = self.at_any(&["AND", "OR", "XOR", "MOD"]) && self.sees(1, "(");
        if *self.kind() != Kind::Word || is_reserved(self.text()) && !is_function {
            let help = match self.text() {
                "=" => "compare with a single =",
                "&" => "write AND, or a single &",
                _ => "put a value, a variable or a call here",
            };
            return Err(self.unexpected("an expression", help));
        }
        let name = self.name("a name")?;
        if !self.eat("#") {
            Ok(ExpressionKind::Name(name))
        } else if self.at("(") {
            self.structure(Some(name))
        } else if *self.kind() == Kind::Word && !self.at_any(&["TRUE", "FALSE"]) {
            Ok(ExpressionKind::Enumerator { type_name: name, value: self.name("an enumerator")? })
        } else {
            Ok(ExpressionKind::Typed(name, self.signed_literal()?))
        }
    }

    fn literal(&mut self) -> Option<Literal> {
        let literal = match self.kind() {
            Kind::Literal(literal) => literal.clone(),
            _ if self.at_any(&["TRUE", "FALSE"]) => Literal::Bool(self.at("TRUE")),
            _ => return None,
        };
        self.advance();
        Some(literal)
    }

    fn signed_literal(&mut self) -> Parsed<Literal> {
        let negative = self.eat("-");
        let is_signed = negative || self.eat("+");
        let literal = if is_signed && !is_number(self.kind()) { None } else { self.literal() };
        match literal {
            Some(Literal::Integer(value)) if negative => Ok(Literal::Integer(-value)),
            Some(Literal::Real(value)) if negative => Ok(Literal::Real(-value)),
            Some(literal) => Ok(literal),
            None => Err(self.unexpected("a literal", "write it like INT#-5 or Colour#Red")),
        }
    }

    fn structure(&mut self, type_name: Option<Name>) -> Parsed<ExpressionKind> {
        self.advance();
        let members = self.enclosed(")", |parser| {
            let name = parser.name("the name of a member")?;
            parser.expect(":=")?;
            Ok((name, parser.expression()?))
        })?;
        Ok(ExpressionKind::Struct(type_name, members))
    }

    fn repeated(&mut self) -> Parsed<Repeated> {
        if let Kind::Literal(Literal::Integer(count)) = *self.kind()
            && self.sees(1, "(")
        {
            self.advance();
            self.advance();
            return Ok(Repeated {
                count: count as u64,
                values: self.enclosed(")", Self::expression)?,
            });
        }
        Ok(Repeated { count: 1, values: vec![self.expression()?] })
    }

    pub fn node(&self, start: usize, kind: ExpressionKind) -> Expression {
        Expression { kind, span: self.span_from(start) }
    }
}

fn dotted(expression: &Expression) -> Option<String> {
    match &expression.kind {
        ExpressionKind::Name(name) => Some(name.text.clone()),
        ExpressionKind::Member(of, member) => Some(format!("{}.{member}", dotted(of)?)),
        _ => None,
    }
}

fn is_number(kind: &Kind) -> bool {
    matches!(kind, Kind::Literal(Literal::Integer(_) | Literal::Real(_)))
}
