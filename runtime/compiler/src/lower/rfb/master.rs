//! The master's code: it decides, hands events to the active slave, switches and rolls back.

use std::rc::Rc;

use bumpless_model::Elementary;
use bumpless_model::rfb::is_reconfiguration;

use super::{Cells, Outcome, Rfb, ordinal};
use crate::ir::{Comparison, Expr, FunctionId, Local, Scalar, Stmt};
use crate::lower::build::{self, and, compare, compare_with, not, number, or, select};
use crate::lower::chart::{Action, Supervision};
use crate::lower::convert::Cast;
use crate::lower::instance::Instance;
use crate::lower::operand::{Operand, Place};
use crate::lower::{Lowered, Lowering, Reported};
use crate::typing::scalar;

fn when(condition: Expr, then: impl Into<Vec<Stmt>>) -> Stmt {
    Stmt::If(condition, then.into(), Vec::new())
}

fn constant(value: i32) -> Expr {
    number(Scalar::I32, value.into())
}

impl Cells {
    fn note(self, outcome: Outcome) -> Stmt {
        self.outcome.set(outcome as i32)
    }

    fn set_ordered(self, value: Expr) -> Stmt {
        Stmt::Store { scalar: Scalar::U8, address: Expr::This, offset: self.ordered, value }
    }

    fn forget(self, event: usize) -> Stmt {
        when(self.deferred.is(ordinal(event)), [self.deferred.set(0)])
    }

    /// The latest choice replaces one that is still pending.
    fn request(self, scenario: Expr, rule: Expr, event: usize) -> Stmt {
        let is_active =
            compare(Comparison::Equal, Scalar::I32, self.active.read(), scenario.clone());
        let keep = vec![
            self.active_rule.store(rule.clone()),
            self.pending.set(0),
            self.pending_rule.set(0),
            self.deferred.set(0),
            self.note(Outcome::Kept),
        ];
        let wait = vec![
            self.pending.store(scenario),
            self.pending_rule.store(rule),
            self.deferred.set(ordinal(event)),
            self.note(Outcome::Waiting),
        ];
        Stmt::If(is_active, keep, wait)
    }

    /// The scenario that is gone back to has none before it, so two that fail cannot take turns.
    fn roll_back(self) -> [Stmt; 5] {
        [
            self.failed.store(self.active.read()),
            when(not(self.previous.is(0)), [self.active.store(self.previous.read())]),
            self.previous.set(0),
            self.active_rule.set(0),
            self.note(Outcome::RolledBack),
        ]
    }
}

impl Lowering<'_> {
    /// Makes each slave report when it is back in its idle state, and stop there for a switch.
    pub(super) fn supervise(
        &mut self,
        instance: &Instance,
        rfb: &mut Rfb<'_>,
        datum: Option<&Place>,
    ) -> Lowered<()> {
        let cells = rfb.cells;
        let forget = |(event, own): (usize, &super::Input)| {
            Vec::from_iter(own.decides.then(|| cells.forget(event)))
        };
        let on_taken: Rc<[_]> = rfb.inputs.iter().enumerate().map(forget).collect();
        let outputs = instance.block.interface.event_outputs.iter().enumerate();
        let reports: Vec<_> = outputs
            .filter(|(_, own)| is_reconfiguration(own))
            .map(|(own, _)| Action::Emit(own))
            .collect();
        for (index, slave) in rfb.slaves.iter_mut().enumerate() {
            self.spend(reports.len())?;
            let usual = slave.written.next.as_ref().unwrap_or(&slave.written.number);
            let usual = self.scenario_number(usual, 0, datum)?;
            let rows =
                rfb.matrix.rows.iter().enumerate().filter(|(_, row)| row.scenario == Some(index));
            let by_rule = rows
                .filter_map(|(rule, row)| Some((cells.active_rule.is(ordinal(rule)), row.next?)));
            let set_datum = datum.map(|datum| {
                self.procedure(|this| {
                    let next = this.local(Scalar::I32);
                    this.push(Stmt::Set(next, constant(usual)));
                    by_rule.for_each(|(fired, own)| {
                        this.push(when(fired, [Stmt::Set(next, constant(own))]))
                    });
                    this.store(
                        datum,
                        Operand::Scalar(Elementary::Dint, Expr::Local(next)),
                        Cast::Connection,
                    )
                })
            });
            let on_idle = set_datum
                .transpose()?
                .map(Action::Run)
                .into_iter()
                .chain(reports.clone())
                .collect();
            slave.chart.supervise(Supervision {
                on_idle,
                may_go_on: cells.pending.is(0),
                on_taken: on_taken.clone(),
            });
        }
        Ok(())
    }

    pub(in crate::lower) fn run_master(
        &mut self,
        instance: &Rc<Instance>,
        rfb: &mut Rfb<'_>,
        event: usize,
    ) -> Lowered<()> {
        let (cells, input) = (rfb.cells, rfb.inputs[event]);
        let deliver = self.delivery(instance, rfb, event)?;
        if input.is_reconfiguration && !input.orders {
            self.push(cells.set_ordered(build::FALSE));
        }
        if input.decides {
            // Its data have just replaced those of the occurrence that was kept.
            self.push(cells.forget(event));
            let is_refused = self.decide(rfb, event)?;
            let is_for_another = or(is_refused, cells.deferred.is(ordinal(event)));
            let is_withheld = and(is_for_another, self.is_idle(rfb));
            let (body, result) = self.nested(|this| this.invoke(deliver, Vec::new()));
            self.branch(result.map(|_| not(is_withheld))?, body, Vec::new());
        } else {
            self.invoke(deliver, Vec::new())?;
        }
        let switch = self.switch(instance, rfb)?;
        let (body, result) = self.nested(|this| this.invoke(switch, Vec::new()));
        self.branch(result.map(|_| not(cells.pending.is(0)))?, body, Vec::new());
        Ok(())
    }

    fn is_idle(&mut self, rfb: &Rfb<'_>) -> Expr {
        let is_idle = self.local(Scalar::U8);
        self.push(Stmt::Set(is_idle, build::TRUE));
        for slave in &rfb.slaves {
            self.push(when(
                rfb.cells.active.is(slave.number),
                [Stmt::Set(is_idle, slave.state.is(0))],
            ));
        }
        Expr::Local(is_idle)
    }

    /// The decision algorithm. Gives whether an order was refused.
    fn decide(&mut self, rfb: &Rfb<'_>, event: usize) -> Lowered<Expr> {
        let cells = rfb.cells;
        let (chosen, rule) = (self.local(Scalar::I32), self.local(Scalar::I32));
        self.body.statements.extend([Stmt::Set(chosen, constant(0)), Stmt::Set(rule, constant(0))]);
        let (by_matrix, result) = self.nested(|this| this.consult(rfb, event, chosen, rule));
        result?;
        let mut is_refused = build::FALSE;
        if let Some(order) = rfb.order.as_ref().filter(|_| rfb.inputs[event].orders) {
            let own = scalar(order.data_type.elementary().ok_or(Reported)?);
            let datum = Expr::Load(own, Expr::This.into(), order.offset);
            let is = |value: i32| compare_with(Comparison::Equal, own, datum.clone(), value.into());
            let fallback =
                rfb.slaves.iter().find(|own| own.written.is_fallback).map_or(0, |own| own.number);
            self.push(Stmt::Set(chosen, select(is(0), constant(0), constant(fallback))));
            for slave in &rfb.slaves {
                self.push(when(is(slave.number), [Stmt::Set(chosen, constant(slave.number))]));
            }
            let is_known = compare_with(Comparison::NotEqual, Scalar::I32, Expr::Local(chosen), 0);
            is_refused = self.snapshot(Scalar::U8, and(not(is(0)), not(is_known.clone())));
            self.push(when(is_known, [cells.set_ordered(build::TRUE), cells.rule.set(0)]));
            self.push(when(is_refused.clone(), [cells.note(Outcome::Refused)]));
            self.push(when(is(0), [vec![cells.set_ordered(build::FALSE)], by_matrix].concat()));
        } else {
            self.push(when(
                not(Expr::Load(Scalar::U8, Expr::This.into(), cells.ordered)),
                by_matrix,
            ));
        }
        let has_choice = compare_with(Comparison::NotEqual, Scalar::I32, Expr::Local(chosen), 0);
        self.push(when(has_choice, [cells.request(Expr::Local(chosen), Expr::Local(rule), event)]));
        Ok(is_refused)
    }

    /// Sets the locals from the first row that matches.
    fn consult(&mut self, rfb: &Rfb<'_>, event: usize, chosen: Local, rule: Local) -> Lowered<()> {
        let (cells, end) = (rfb.cells, self.label());
        let (body, result) = self.nested(|this| {
            let mut rows = rfb.matrix.rows_for(event).peekable();
            let has_rows = rows.peek().is_some();
            for (index, row) in rows {
                let holds = this.scoped(|this| this.row_holds(&rfb.matrix, row))?;
                let choice = match row.scenario {
                    Some(own) => Stmt::Set(chosen, constant(rfb.slaves[own].number)),
                    None => when(cells.pending.is(0), [cells.note(Outcome::Kept)]),
                };
                let fired = ordinal(index);
                this.push(when(
                    holds,
                    [
                        cells.rule.set(fired),
                        Stmt::Set(rule, constant(fired)),
                        choice,
                        Stmt::Break(end),
                    ],
                ));
            }
            if has_rows {
                this.body.statements.extend([cells.rule.set(0), cells.note(Outcome::NoRule)]);
            }
            Ok(())
        });
        self.push(Stmt::Block(end, body));
        result
    }

    fn delivery(
        &mut self,
        instance: &Rc<Instance>,
        rfb: &mut Rfb<'_>,
        event: usize,
    ) -> Lowered<FunctionId> {
        if let Some(known) = rfb.deliveries[event] {
            return Ok(known);
        }
        let cells = rfb.cells;
        let function = self.procedure(|this| {
            let end = this.label();
            let mut arms = Vec::new();
            for slave in &mut rfb.slaves {
                let (mut arm, result) = this.scoped(|this| {
                    this.nested(|this| this.run_chart(instance, &mut slave.chart, event))
                });
                result?;
                if slave.written.error_states > 0 {
                    let first = slave.first_error_state() as i128;
                    let has_failed = compare_with(
                        Comparison::GreaterOrEqual,
                        Scalar::I32,
                        slave.state.read(),
                        first,
                    );
                    arm.push(when(
                        has_failed,
                        [&[slave.state.set(0)][..], &cells.roll_back()].concat(),
                    ));
                }
                arm.push(Stmt::Break(end));
                arms.push(when(cells.active.is(slave.number), arm));
            }
            this.push(Stmt::Block(end, arms));
            Ok(())
        })?;
        Ok(*rfb.deliveries[event].insert(function))
    }

    /// The function that starts the pending scenario if the active one is idle.
    fn switch(&mut self, instance: &Rc<Instance>, rfb: &mut Rfb<'_>) -> Lowered<FunctionId> {
        if let Some(known) = rfb.switch {
            return Ok(known);
        }
        let cells = rfb.cells;
        let function = self.procedure(|this| {
            let (is_idle, event) = (this.is_idle(rfb), this.local(Scalar::U32));
            let mut arms = vec![Vec::new(); rfb.inputs.len() + 1];
            for (index, arm) in arms[1..].iter_mut().enumerate() {
                if rfb.inputs[index].decides {
                    let deliver = this.delivery(instance, rfb, index)?;
                    *arm =
                        vec![Stmt::Call { function: deliver, arguments: Vec::new(), result: None }];
                }
            }
            // A swap to another type may have left a waiting slave in any state.
            for slave in &rfb.slaves {
                let starts = and(is_idle.clone(), cells.pending.is(slave.number));
                this.push(when(starts, [slave.state.set(0)]));
            }
            // A rollback may have brought the pending scenario back already.
            let is_other = compare(
                Comparison::NotEqual,
                Scalar::I32,
                cells.active.read(),
                cells.pending.read(),
            );
            this.push(when(
                is_idle,
                [
                    when(is_other, [cells.previous.store(cells.active.read())]),
                    cells.active.store(cells.pending.read()),
                    cells.active_rule.store(cells.pending_rule.read()),
                    Stmt::Set(
                        event,
                        build::convert(Scalar::I32, Scalar::U32, cells.deferred.read()),
                    ),
                    cells.pending.set(0),
                    cells.pending_rule.set(0),
                    cells.deferred.set(0),
                    cells.note(Outcome::Switched),
                    Stmt::Switch(Expr::Local(event), arms),
                ],
            ));
            Ok(())
        })?;
        Ok(*rfb.switch.insert(function))
    }
}
