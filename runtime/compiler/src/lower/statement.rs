//! Statements (IEC 61131-3, table 72).

use bumpless_model::Elementary;
use bumpless_model::st::{
    CaseArm, Expression, ExpressionKind, ForLoop, Literal, Statement, StatementKind,
};

use super::build::{
    self, and, binary, compare, compare_with, convert, known, not, number, or, select,
};
use super::convert::Cast;
use super::operand::{Operand, Owner, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::{BinaryOp, Comparison, Expr, Label, Scalar, Stmt, Trouble};
use crate::problem;
use crate::typing::{Class, scalar};

/// A CASE with this many arms, each for one number, may become a jump table.
const TABLE_ARMS: usize = 5;

impl Lowering<'_> {
    /// Errors are recorded, and do not keep the following statements from being lowered.
    pub(super) fn statements(&mut self, body: &[Statement]) {
        for statement in body {
            let _ = self
                .scoped(|this| this.at(&statement.span, |this| this.statement(&statement.kind)));
        }
    }

    fn block_of(&mut self, body: &[Statement], is_unreachable: bool) -> Vec<Stmt> {
        self.body.unreachable += usize::from(is_unreachable);
        let (statements, ()) = self.nested(|this| this.statements(body));
        self.body.unreachable -= usize::from(is_unreachable);
        statements
    }

    fn statement(&mut self, statement: &StatementKind) -> Lowered<()> {
        match statement {
            StatementKind::Assign { target, value } => self.assignment(target, value),
            StatementKind::Call(Expression {
                kind: ExpressionKind::Call(callee, arguments),
                ..
            }) => self.call(callee, arguments, None).map(drop),
            StatementKind::Call(other) => self.expression(other, None).map(drop),
            StatementKind::If { branches, otherwise } => self.conditional(branches, otherwise),
            StatementKind::Case { selector, arms, otherwise } => {
                self.case(selector, arms, otherwise)
            }
            StatementKind::For(counted) => self.counted(counted),
            StatementKind::While { condition, body } => {
                self.conditional_loop(Some(condition), body, None)
            }
            StatementKind::Repeat { body, until } => self.conditional_loop(None, body, Some(until)),
            StatementKind::Exit | StatementKind::Continue | StatementKind::Return => {
                self.jump(statement)
            }
        }
    }

    fn jump(&mut self, statement: &StatementKind) -> Lowered<()> {
        let label = match (statement, self.body.loops.last().copied()) {
            (StatementKind::Return, _) => {
                let label = self.label();
                *self.body.end.get_or_insert(label)
            }
            (StatementKind::Exit, Some((exit, _))) => exit,
            (_, Some((_, next))) => next,
            (_, None) => {
                return self.fail(problem::MISPLACED, "EXIT and CONTINUE belong inside a loop");
            }
        };
        self.push(Stmt::Break(label));
        Ok(())
    }

    fn assignment(&mut self, target: &Expression, value: &Expression) -> Lowered<()> {
        if self.clears_event(target, value) {
            self.report(
                problem::IGNORED,
                "clearing an event input has no effect, as an event is valid only once",
            );
            return Ok(());
        }
        let reference = self.target(target).unwrap_or(Reference::Broken);
        self.body.joined = None;
        let operand = self.expression(value, reference.data_type().as_ref())?;
        match &reference {
            Reference::Memory(place)
                if place.owner != Owner::Constants && self.join_in(place, &operand) =>
            {
                Ok(())
            }
            _ => self.assign(&reference, operand, Cast::Assignment),
        }
    }

    /// `EI := FALSE`, which EcoStruxure Automation Expert accepts.
    fn clears_event(&self, target: &Expression, value: &Expression) -> bool {
        let (ExpressionKind::Name(name), Some(instance)) = (&target.kind, &self.names.instance)
        else {
            return false;
        };
        value.kind == ExpressionKind::Literal(Literal::Bool(false))
            && self.names.find(&name.text).is_none()
            && instance.signature.event_input(&name.text).is_some()
    }

    /// After an error it stands in for the condition, so that the body is still checked.
    fn test(&mut self, condition: &Expression) -> Expr {
        self.truth(condition).unwrap_or(Expr::This)
    }

    pub(super) fn truth(&mut self, condition: &Expression) -> Lowered<Expr> {
        let operand = self.expression(condition, Some(&bumpless_model::DataType::BOOL))?;
        self.at(&condition.span, |this| this.condition(operand))
    }

    /// A chain of ELSIFs stays flat, however long it is.
    fn conditional(
        &mut self,
        branches: &[(Expression, Vec<Statement>)],
        otherwise: &[Statement],
    ) -> Lowered<()> {
        if let [(condition, then)] = branches {
            let holds = self.test(condition);
            let then = self.block_of(then, known(&holds) == Some(0));
            let otherwise = self.block_of(otherwise, known(&holds) == Some(1));
            self.branch(holds, then, otherwise);
            return Ok(());
        }
        self.first_of(branches, otherwise, |this, (condition, body)| (this.test(condition), body));
        Ok(())
    }

    fn first_of<'s, T>(
        &mut self,
        arms: &'s [T],
        otherwise: &[Statement],
        test: impl Fn(&mut Self, &'s T) -> (Expr, &'s Vec<Statement>),
    ) {
        let (end, unreachable) = (self.label(), self.body.unreachable);
        let (chain, ()) = self.nested(|this| {
            for arm in arms {
                this.scoped(|this| {
                    let (holds, body) = test(this, arm);
                    let mut body = this.block_of(body, known(&holds) == Some(0));
                    body.push(Stmt::Break(end));
                    this.body.unreachable += usize::from(known(&holds) == Some(1));
                    this.branch(holds, body, Vec::new());
                });
            }
            this.statements(otherwise);
        });
        self.body.unreachable = unreachable;
        self.push(Stmt::Block(end, chain));
    }

    fn case(
        &mut self,
        selector: &Expression,
        arms: &[CaseArm],
        otherwise: &[Statement],
    ) -> Lowered<()> {
        let selector = self.expression(selector, None).and_then(|operand| self.hold(operand))?;
        if let Some(numbers) = self.table_labels(&selector, arms) {
            return self.table(selector, &numbers, arms, otherwise);
        }
        self.first_of(arms, otherwise, |this, arm| {
            let holds = arm.labels.iter().try_fold(build::FALSE, |earlier, (first, last)| {
                let matches = match last {
                    None => this.label_test(Comparison::Equal, &selector, first)?,
                    Some(last) => and(
                        this.label_test(Comparison::GreaterOrEqual, &selector, first)?,
                        this.label_test(Comparison::LessOrEqual, &selector, last)?,
                    ),
                };
                Lowered::Ok(this.snapshot(Scalar::U8, or(earlier, matches)))
            });
            (holds.unwrap_or(Expr::This), &arm.body)
        });
        Ok(())
    }

    fn label_test(
        &mut self,
        op: Comparison,
        selector: &Operand,
        label: &Expression,
    ) -> Lowered<Expr> {
        let operand = self.expression(label, Some(&selector.data_type()))?;
        self.at(&label.span, |this| match this.comparison(op, selector, &operand)? {
            Some(holds) => Ok(holds),
            None => this.mismatch(&operand, selector.describe()),
        })
    }

    /// The arms' numbers, if they lie close enough together for a table.
    fn table_labels(&mut self, selector: &Operand, arms: &[CaseArm]) -> Option<Vec<i64>> {
        let own = selector.data_type();
        let is_enum = matches!(selector, Operand::Enum(..));
        if arms.len() < TABLE_ARMS
            || !(is_enum || selector.is(Class::is_whole))
            || selector.whole().is_some()
        {
            return None;
        }
        let numbers = arms.iter().map(|arm| {
            let [(label, None)] = &arm.labels[..] else { return None };
            let (statements, label) = self.nested(|this| this.expression(label, Some(&own)));
            let label =
                label.ok().filter(|label| label.is(Class::is_whole) || label.data_type() == own)?;
            i32::try_from(label.whole().filter(|_| statements.is_empty())?).ok().map(i64::from)
        });
        let numbers: Vec<_> = numbers.collect::<Option<_>>()?;
        (numbers.iter().max()? - numbers.iter().min()? < 16 * arms.len() as i64).then_some(numbers)
    }

    fn table(
        &mut self,
        selector: Operand,
        numbers: &[i64],
        arms: &[CaseArm],
        otherwise: &[Statement],
    ) -> Lowered<()> {
        let (end, lowest) = (self.label(), *numbers.iter().min().ok_or(Reported)?);
        let position = build::with_long(BinaryOp::Subtract, self.count(selector)?, lowest);
        let position = self.snapshot(Scalar::U64, convert(Scalar::I64, Scalar::U64, position));
        let mut table: Vec<Vec<Stmt>> = Vec::new();
        for (number, arm) in numbers.iter().zip(arms) {
            let (slot, body) = ((number - lowest) as usize, self.block_of(&arm.body, false));
            table.resize(table.len().max(slot + 1), Vec::new());
            if table[slot].is_empty() {
                table[slot] = body.into_iter().chain([Stmt::Break(end)]).collect();
            }
        }
        let is_listed =
            compare_with(Comparison::Less, Scalar::U64, position.clone(), table.len() as i128);
        let switch = Stmt::Switch(convert(Scalar::U64, Scalar::U32, position), table);
        let mut body = vec![Stmt::If(is_listed, vec![switch], Vec::new())];
        body.extend(self.block_of(otherwise, false));
        self.push(Stmt::Block(end, body));
        Ok(())
    }

    /// One pass of the loop that `exit` names.
    fn pass(&mut self, exit: Label, body: &[Statement], is_unreachable: bool) {
        let next = self.label();
        self.spend_pass();
        self.body.loops.push((exit, next));
        let body = self.block_of(body, is_unreachable);
        self.body.loops.pop();
        self.push(Stmt::Block(next, body));
    }

    fn conditional_loop(
        &mut self,
        condition: Option<&Expression>,
        body: &[Statement],
        until: Option<&Expression>,
    ) -> Lowered<()> {
        let exit = self.label();
        let (pass, ()) = self.nested(|this| {
            let holds = condition.map_or(build::TRUE, |condition| this.test(condition));
            let is_unreachable = known(&holds) == Some(0);
            this.leave_if(not(holds), exit);
            this.pass(exit, body, is_unreachable);
            let is_done = until.map_or(build::FALSE, |until| this.test(until));
            this.leave_if(is_done, exit);
        });
        self.push(Stmt::Loop(exit, pass));
        Ok(())
    }

    fn counted(&mut self, counted: &ForLoop) -> Lowered<()> {
        let exit = self.label();
        let counter = self.counter(counted);
        let is_unreachable =
            counter.as_ref().is_ok_and(|counter| known(&counter.starts) == Some(0));
        let (pass, starts) = self.nested(|this| {
            this.pass(exit, &counted.body, is_unreachable);
            this.advance(counter?, exit)
        });
        self.branch(starts?, vec![Stmt::Loop(exit, pass)], Vec::new());
        Ok(())
    }

    /// Sets the variable, and evaluates the end and the step once.
    fn counter(
        &mut self,
        ForLoop { variable, from, to, by, .. }: &ForLoop,
    ) -> Lowered<Box<Counter>> {
        let target = self.target(variable)?;
        let first =
            self.expression(from, target.data_type().as_ref()).and_then(|own| self.hold(own))?;
        let last = self.expression(to, None).and_then(|own| self.hold(own))?;
        let step = by.as_ref().map_or(Ok(Operand::Integer(1)), |by| self.expression(by, None))?;
        let step = self.count(step).map(|step| self.snapshot(Scalar::I64, step))?;
        if known(&step) == Some(0) {
            return self.fail(problem::ZERO, Trouble::ZeroStep.to_string());
        }
        self.trap_if(
            compare_with(Comparison::Equal, Scalar::I64, step.clone(), 0),
            Trouble::ZeroStep,
        );
        self.assign(&target, first.clone(), Cast::Assignment)?;
        let current = self.read(target.clone())?;
        let own = current
            .data_type()
            .elementary()
            .filter(|own| Class::of(*own).is_whole() && *own != Elementary::Bool);
        let Some(own) = own else { return self.mismatch(&current, "an integer to count with") };
        if last.is_bare() && last.whole().is_some_and(|last| last > 0) {
            self.cast(last.clone(), own, Cast::Assignment)?;
        }
        let wide = if scalar(own) == Scalar::U64 { own } else { Elementary::Lint };
        let is_below_zero = match (wide, last.class()) {
            (Elementary::Lint, _) | (_, Some(Class::Unsigned | Class::Bits)) => build::FALSE,
            _ => self
                .comparison(Comparison::Less, &last, &Operand::Integer(0))?
                .unwrap_or(build::FALSE),
        };
        let last = match last.is(Class::is_whole) && wide != Elementary::Lint {
            true => self.cast(last, wide, Cast::Connection)?,
            false if last.is(Class::is_whole) => self.count(last)?,
            false => self.cast(last, wide, Cast::Assignment)?,
        };
        let last = self
            .snapshot(scalar(wide), select(is_below_zero.clone(), number(scalar(wide), 0), last));
        let is_up = compare_with(Comparison::Greater, Scalar::I64, step.clone(), 0);
        let is_constant = first.whole().is_some_and(|first| crate::typing::fits(first, own));
        let first = self.cast(if is_constant { first } else { current }, wide, Cast::Connection)?;
        let reaches = |op| compare(op, scalar(wide), first.clone(), last.clone());
        let rises = and(not(is_below_zero), reaches(Comparison::LessOrEqual));
        let starts = select(is_up.clone(), rises, reaches(Comparison::GreaterOrEqual));
        Ok(Box::new(Counter { target, own, wide, last, step, is_up, starts }))
    }

    /// Decides before the step whether another pass fits, so that a loop up to the largest value
    /// of its type ends. Gives whether there is a first pass.
    fn advance(&mut self, counter: Box<Counter>, exit: Label) -> Lowered<Expr> {
        let Counter { target, own, wide, last, step, is_up, starts } = *counter;
        let current =
            self.read(target.clone()).and_then(|own| self.cast(own, wide, Cast::Operand))?;
        let (wide, current) = (scalar(wide), self.snapshot(scalar(wide), current));
        let next =
            binary(BinaryOp::Add, wide, current.clone(), convert(Scalar::I64, wide, step.clone()));
        self.assign(
            &target,
            Operand::Scalar(own, convert(wide, scalar(own), next)),
            Cast::Operand,
        )?;
        let ordered =
            |first: &Expr, second: &Expr| select(is_up.clone(), first.clone(), second.clone());
        let (low, high) = (ordered(&current, &last), ordered(&last, &current));
        let mut is_done = compare(Comparison::GreaterOrEqual, wide, low.clone(), high.clone());
        if known(&step).is_none_or(|step| step.abs() != 1) {
            let distance = convert(wide, Scalar::U64, binary(BinaryOp::Subtract, wide, high, low));
            let stride = convert(
                Scalar::I64,
                Scalar::U64,
                build::unary(crate::ir::UnaryOp::Abs, Scalar::I64, step),
            );
            is_done = or(is_done, compare(Comparison::Less, Scalar::U64, distance, stride));
        }
        self.leave_if(is_done, exit);
        Ok(starts)
    }
}

/// The head of a FOR loop.
struct Counter {
    target: Reference,
    own: Elementary,
    /// The 64-bit type in which the variable is compared with `last`.
    wide: Elementary,
    last: Expr,
    /// An `I64`.
    step: Expr,
    is_up: Expr,
    starts: Expr,
}
