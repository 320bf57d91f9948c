//! The rules of a matrix, with their names and constants resolved.

use std::sync::Arc;

use bumpless_model::rfb::{Master, Rule, Test, Values};
use bumpless_model::st::Expression;
use bumpless_model::{DataType, Elementary, Value};

use crate::ir::{Comparison, Expr, Scalar, Stmt};
use crate::lower::build::{self, and, or};
use crate::lower::convert::Cast;
use crate::lower::instance::Instance;
use crate::lower::operand::{Operand, Owner, Place, Reference};
use crate::lower::string::length_in;
use crate::lower::{Lowered, Lowering, Reported};
use crate::problem;
use crate::signature::position;

/// In one matrix.
const MAX_COLUMNS: usize = 64;

#[derive(Default)]
pub(super) struct Matrix {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
}

/// A variable that rules test.
pub(super) struct Column {
    pub name: String,
    pub place: Place,
}

pub(super) struct Row {
    pub events: Vec<usize>,
    /// All of them hold.
    pub checks: Vec<Check>,
    pub scenario: Option<usize>,
    pub next: Option<i32>,
}

pub(super) struct Check {
    pub column: usize,
    /// It holds if all the comparisons of any one alternative do.
    pub alternatives: Vec<Vec<(Comparison, Arc<Value>)>>,
}

impl Matrix {
    pub fn rows_for(&self, event: usize) -> impl Iterator<Item = (usize, &Row)> {
        self.rows
            .iter()
            .enumerate()
            .filter(move |(_, row)| row.events.binary_search(&event).is_ok())
    }
}

impl Lowering<'_> {
    pub(super) fn matrix(
        &mut self,
        instance: &Instance,
        master: &Master,
        next: Option<&Place>,
    ) -> Lowered<Matrix> {
        let mut columns = Vec::new();
        let rows: Vec<_> = master
            .rules
            .iter()
            .map(|rule| self.row(instance, master, rule, next, &mut columns))
            .collect();
        Ok(Matrix { columns, rows: rows.into_iter().collect::<Lowered<_>>()? })
    }

    fn row(
        &mut self,
        instance: &Instance,
        master: &Master,
        rule: &Rule,
        datum: Option<&Place>,
        columns: &mut Vec<Column>,
    ) -> Lowered<Row> {
        let signature = &instance.signature;
        self.spend(rule.events.len() * (1 + signature.event_inputs.len() / 64))?;
        let events: Vec<_> = rule
            .events
            .iter()
            .map(|name| self.unknown(signature.event_input(&name.text), "event input", name))
            .collect();
        let checks: Vec<_> = rule.tests.iter().map(|test| self.check(test, columns)).collect();
        let scenario = rule.scenario.as_ref().map(|name| {
            self.unknown(
                position(&master.scenarios, &name.text, |own| &own.name.text),
                "scenario",
                name,
            )
        });
        let next = rule.next.as_ref().map(|next| self.scenario_number(next, 0, datum));
        if let Some(written) = rule.next.as_ref().filter(|_| datum.is_none() || scenario.is_none())
        {
            let cause = if datum.is_none() {
                "the block has no output datum"
            } else {
                "the rule chooses no scenario"
            };
            self.report_at(
                problem::IGNORED,
                &written.span,
                format!("NEXT has no effect, since {cause}"),
            );
        }
        let mut events = events.into_iter().collect::<Lowered<Vec<_>>>()?;
        events.sort_unstable();
        let checks = checks.into_iter().collect::<Lowered<_>>()?;
        Ok(Row { events, checks, scenario: scenario.transpose()?, next: next.transpose()? })
    }

    fn column(&mut self, variable: &Expression, columns: &mut Vec<Column>) -> Lowered<usize> {
        let (statements, reference) = self.nested(|this| this.reference(variable, None));
        let place = match reference? {
            Reference::Memory(place) if statements.is_empty() && place.base == Expr::This => place,
            _ => return self.fail(problem::BAD_RULE, "a rule tests a variable of the block, a member, or an element with a constant index"),
        };
        if matches!(place.data_type, DataType::Array(_) | DataType::Struct(_)) {
            return self.fail(
                problem::BAD_RULE,
                format!("a rule cannot test a whole {}", place.data_type),
            );
        }
        if let Some(known) = columns.iter().position(|own| own.place.offset == place.offset) {
            return Ok(known);
        } else if columns.len() == MAX_COLUMNS {
            return self
                .fail(problem::TOO_LARGE, format!("a matrix may test {MAX_COLUMNS} variables"));
        }
        let written = variable.span.file().and_then(|file| file.text().get(variable.span.range()));
        let name = match (written, place.owner) {
            (None, Owner::Instance(slot)) => &self.program.variables[slot].name,
            (written, _) => written.unwrap_or_default(),
        };
        columns.push(Column { name: name.into(), place });
        Ok(columns.len() - 1)
    }

    fn check(&mut self, test: &Test, columns: &mut Vec<Column>) -> Lowered<Check> {
        use Comparison::*;
        let column = self.at(&test.variable.span, |this| this.column(&test.variable, columns))?;
        let data_type = &columns[column].place.data_type;
        let written = match &test.values {
            Values::In(values) => values
                .iter()
                .map(|(first, last)| match last {
                    None => vec![(Equal, first)],
                    Some(last) => vec![(GreaterOrEqual, first), (LessOrEqual, last)],
                })
                .collect(),
            Values::Flag(value) if *data_type == DataType::BOOL => {
                let value = Value::from_bits(Elementary::Bool, (*value).into());
                return Ok(Check { column, alternatives: vec![vec![(Equal, value.into())]] });
            }
            Values::Flag(_) => {
                let message =
                    format!("{} is no BOOL, so it needs a comparison", columns[column].name);
                return Err(self.report_at(problem::BAD_RULE, &test.variable.span, message));
            }
            Values::Except(value) => vec![vec![(NotEqual, value)]],
            Values::Below { limit, or_equal } => {
                vec![vec![(if *or_equal { LessOrEqual } else { Less }, limit)]]
            }
            Values::Above { limit, or_equal } => {
                vec![vec![(if *or_equal { GreaterOrEqual } else { Greater }, limit)]]
            }
        };
        let mut resolve = |(op, limit): (Comparison, &Expression)| {
            self.at(&limit.span, |this| {
                if matches!(data_type, DataType::String { .. }) && !matches!(op, Equal | NotEqual) {
                    return this.fail(
                        problem::BAD_RULE,
                        "a rule tests a string only with =, <> and lists",
                    );
                }
                Ok((op, this.limit(limit, data_type)?))
            })
        };
        let alternatives =
            written.into_iter().map(|own| own.into_iter().map(&mut resolve).collect());
        Ok(Check { column, alternatives: alternatives.collect::<Lowered<_>>()? })
    }

    /// A constant in the type of the variable, so that the check of the matrix sees what runs.
    fn limit(&mut self, written: &Expression, data_type: &DataType) -> Lowered<Arc<Value>> {
        let was_strict = std::mem::replace(&mut self.names.strict, true);
        let operand = self.constant(|this| {
            let operand = this.expression(written, Some(data_type))?;
            if let (DataType::String { wide, capacity }, Operand::Constant(text)) =
                (data_type, &operand)
                && operand.text().is_some()
                && length_in(text, *wide) > usize::from(*capacity)
            {
                return this
                    .fail(problem::OUT_OF_RANGE, format!("{text} does not fit in {data_type}"));
            }
            this.coerce(operand, data_type, Cast::Assignment)
        });
        self.names.strict = was_strict;
        operand?.value().ok_or(Reported)
    }

    /// A long condition is put together in locals, so that no expression grows deep.
    pub(super) fn row_holds(&mut self, matrix: &Matrix, row: &Row) -> Lowered<Expr> {
        let (all, any) = (self.temporary_local(Scalar::U8), self.temporary_local(Scalar::U8));
        self.push(Stmt::Set(all, build::TRUE));
        for Check { column, alternatives } in &row.checks {
            let variable = matrix.columns[*column].place.read();
            self.push(Stmt::Set(any, build::FALSE));
            for comparisons in alternatives {
                self.spend(1)?;
                let mut holds = build::TRUE;
                for (op, limit) in comparisons {
                    let own = self.comparison(*op, &variable, &Operand::of(limit.clone()))?;
                    holds = and(holds, own.ok_or(Reported)?);
                }
                self.push(Stmt::Set(any, or(Expr::Local(any), holds)));
            }
            self.push(Stmt::Set(all, and(Expr::Local(all), Expr::Local(any))));
        }
        Ok(Expr::Local(all))
    }
}
