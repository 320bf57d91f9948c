//! Makes well-typed Structured Text of any bytes, so that a fuzzer gets past the parser.

const INTEGERS: [&str; 8] = ["SINT", "INT", "DINT", "LINT", "USINT", "UINT", "UDINT", "ULINT"];
const BITS: [&str; 4] = ["BYTE", "WORD", "DWORD", "LWORD"];
const REALS: [&str; 2] = ["REAL", "LREAL"];
const DEPTH: usize = 4;

fn types() -> Vec<&'static str> {
    [&INTEGERS[..], &BITS, &REALS, &["BOOL", "STRING"]].concat()
}

/// The block `T`, with the variables `xTYPE`, `yTYPE` and `aTYPE` of each type.
pub fn block_around(body: &str) -> String {
    let declare = |own| format!("x{own}, y{own} : {own}; a{own} : ARRAY[-2..5] OF {own};\n");
    let variables: String = types().into_iter().map(declare).collect();
    format!(
        "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT VAR {variables} i0, i1, i2, i3 : INT; END_VAR
        ALGORITHM REQ\n{body}\nEND_ALGORITHM END_FUNCTION_BLOCK"
    )
}

/// Each byte makes one choice. Once they are used up, every choice is the simplest.
pub struct Author<'a>(pub &'a [u8]);

impl Author<'_> {
    fn below(&mut self, count: usize) -> usize {
        self.0.split_off_first().map_or(0, |byte| usize::from(*byte) % count)
    }

    fn pick<'t>(&mut self, among: &[&'t str]) -> &'t str {
        among[self.below(among.len())]
    }

    pub fn body(&mut self) -> String {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| self.statement(0))).take(24).collect()
    }

    fn statement(&mut self, depth: usize) -> String {
        let inner = |own: &mut Self| own.statement(depth + 1) + &own.statement(depth + 1);
        match if depth < DEPTH { self.below(12) } else { 0 } {
            8 => {
                let condition = self.expression("BOOL", 0);
                format!("IF {condition} THEN {} ELSE {} END_IF;\n", inner(self), inner(self))
            }
            9 => {
                let (from, step) = (self.below(9) as i32 - 3, self.pick(&["1", "2", "-1"]));
                let to = [self.expression("INT", 2), "5".into()][self.below(2)].clone();
                let mut body = inner(self);
                if self.below(2) == 1 {
                    body += &format!("IF {} THEN EXIT; END_IF;", self.expression("BOOL", 2));
                }
                format!("FOR i{depth} := {from} TO {to} BY {step} DO {body} END_FOR;\n")
            }
            10 => format!("WHILE {} DO {} END_WHILE;\n", self.expression("BOOL", 1), inner(self)),
            11 => {
                let (selector, arms) = (self.expression("INT", 1), [inner(self), inner(self)]);
                format!("CASE {selector} OF 0, 3..7: {} ELSE {} END_CASE;\n", arms[0], arms[1])
            }
            _ => {
                let kind = self.pick(&types());
                format!("{} := {};\n", self.variable(kind, 1), self.expression(kind, 0))
            }
        }
    }

    fn variable(&mut self, kind: &str, depth: usize) -> String {
        match self.below(8) {
            0..3 => format!("x{kind}"),
            6 => format!("a{kind}[i{}]", self.below(DEPTH)),
            7 => format!("a{kind}[{} MOD 4]", self.expression("INT", depth + 1)),
            _ => format!("y{kind}"),
        }
    }

    fn literal(&mut self, kind: &str) -> String {
        let text = match kind {
            "STRING" => return self.pick(&["''", "'a'", "'12'", "'-3.5e2 x'"]).into(),
            "BOOL" => self.pick(&["0", "1"]),
            "REAL" | "LREAL" => self.pick(&["0.0", "1.0", "-0.5", "2.5", "3.0E9", "-1.0E30"]),
            "SINT" | "INT" | "DINT" | "LINT" => self.pick(&["1", "0", "-1", "7", "127", "-128"]),
            _ => self.pick(&["1", "0", "2", "31", "64", "255"]),
        };
        format!("{kind}#{text}")
    }

    fn expression(&mut self, kind: &str, depth: usize) -> String {
        let (choice, deeper) =
            (if depth < DEPTH { self.below(12) } else { self.below(2) }, depth + 1);
        let same = |own: &mut Self| own.expression(kind, deeper);
        let count = |own: &mut Self| own.expression("INT", deeper);
        match (choice, kind) {
            (0, _) => self.variable(kind, deeper),
            (1, _) => self.literal(kind),
            (2 | 3, _) => match self.pick(&types()) {
                other if other == kind => same(self),
                other => format!("{other}_TO_{kind}({})", self.expression(other, deeper)),
            },
            (4, _) => {
                format!("SEL({}, {}, {})", self.expression("BOOL", deeper), same(self), same(self))
            }
            (5..8, "STRING") => format!("CONCAT({}, {})", same(self), same(self)),
            (_, "STRING") => {
                format!("{}({}, {})", self.pick(&["LEFT", "RIGHT"]), same(self), count(self))
            }
            (5..9, "BOOL") => {
                let (other, test) = (self.pick(&types()), self.pick(&["=", "<>", "<", ">="]));
                format!(
                    "({} {test} {})",
                    self.expression(other, deeper),
                    self.expression(other, deeper)
                )
            }
            (5..8, _) if BITS.contains(&kind) => {
                let function = self.pick(&["SHL", "SHR", "ROL", "ROR"]);
                format!("{function}({}, {})", same(self), count(self))
            }
            _ if kind == "BOOL" || BITS.contains(&kind) => {
                format!(
                    "({} {} {})",
                    same(self),
                    self.pick(&["AND", "OR", "XOR", "AND NOT"]),
                    same(self)
                )
            }
            (5, _) => format!("{}({}, {})", self.pick(&["MIN", "MAX"]), same(self), same(self)),
            (6, "REAL" | "LREAL") => {
                format!("{}({})", self.pick(&["ABS", "SQRT", "LN"]), same(self))
            }
            (6, _) => format!("({} MOD {})", same(self), same(self)),
            _ => format!("({} {} {})", same(self), self.pick(&["+", "-", "*", "/"]), same(self)),
        }
    }
}
