//! What a type's functions may do, and what is certain about its variables.

use rustc_hash::FxHashSet;

use crate::BlockCode;
use crate::code::{CHART_VARIABLE, Flow, Slot};
use crate::ir::{Expr, Link, Scalar, Stmt, Unit};
use crate::routine::Routine;
use crate::typing::scalar_of;
use crate::walk::{any_statement, each_expression, each_statement};

/// The cost that a processor of today gets through in about 100 ns.
const BRIEF_COST: u32 = 800;
const BYTES_PER_COST: u32 = 8;

/// What some statements may do, with all that they call.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// The outlets, each once, in the order of the code.
    pub emits: Vec<Link>,
    /// Whether it may fault or leave a notice.
    pub has_troubles: bool,
    /// Whether it may take from the loop budget.
    pub spends: bool,
    pub requests: bool,
    /// The operations on its longest path, with one pass of each loop that spends.
    cost: u32,
}

impl Summary {
    /// By function.
    pub fn of_unit(unit: &Unit) -> Vec<Self> {
        // Callees come before their callers.
        unit.functions.iter().fold(Vec::new(), |mut known, function| {
            known.push(Self::of(&function.body, unit, &known));
            known
        })
    }

    pub fn of(body: &[Stmt], unit: &Unit, callees: &[Self]) -> Self {
        let mut summary = Self { cost: cost(body, unit, callees), ..Self::default() };
        each_statement(body, &mut |statement| match statement {
            Stmt::Emit(link) => summary.emits.push(*link),
            Stmt::Trap(..) => summary.has_troubles = true,
            Stmt::Spend(_) => (summary.has_troubles, summary.spends) = (true, true),
            Stmt::Request => summary.requests = true,
            Stmt::Call { function, .. } => {
                let callee = &callees[*function as usize];
                summary.emits.extend(&callee.emits);
                summary.has_troubles |= callee.has_troubles;
                summary.spends |= callee.spends;
                summary.requests |= callee.requests;
            }
            _ => {}
        });
        let mut seen = FxHashSet::default();
        summary.emits.retain(|link| seen.insert(*link));
        summary
    }

    /// Whether a run, and each loop pass in it, takes no more than about 100 ns.
    pub fn is_brief(&self) -> bool {
        self.cost <= BRIEF_COST
    }
}

fn cost(body: &[Stmt], unit: &Unit, callees: &[Summary]) -> u32 {
    let of_statement = |statement: &Stmt| {
        let mut own: u32 = 1;
        statement.expressions().for_each(|expression| expression.each_part(&mut |_| own += 1));
        let inner = statement.bodies().map(|inner| cost(inner, unit, callees)).max();
        own.saturating_add(inner.unwrap_or(0)).saturating_add(match statement {
            Stmt::Copy { size, .. } | Stmt::Zero { size, .. } => size / BYTES_PER_COST,
            Stmt::Call { function, .. } => callees[*function as usize].cost,
            Stmt::Routine { routine, .. } => match unit.routines[*routine as usize] {
                Routine::Math(_) => BRIEF_COST / 4,
                _ => BRIEF_COST,
            },
            Stmt::Loop(_, pass) if !any_statement(pass, &|own| matches!(own, Stmt::Spend(_))) => {
                BRIEF_COST
            }
            _ => 0,
        })
    };
    body.iter().map(of_statement).fold(0, u32::saturating_add)
}

/// See [`Unit::plain`].
pub(crate) fn plain_offsets(unit: &Unit, variables: &[Slot]) -> Vec<u32> {
    let mut plain: Vec<_> = (variables.iter())
        .filter(|slot| scalar_of(&slot.data_type).is_some())
        .map(|slot| slot.offset)
        .collect();
    plain.sort_unstable();
    let mut is_exposed = vec![false; plain.len()];
    let mut expose = |address: &Expr, size: u32| {
        let Some(start) = address.instance_offset() else { return };
        let [first, end] = [start, start + u64::from(size)]
            .map(|at| plain.partition_point(|offset| u64::from(*offset) < at));
        is_exposed[first..end].fill(true);
    };
    for function in &unit.functions {
        each_expression(&function.body, &mut |part| expose(part, 1));
        each_statement(&function.body, &mut |statement| {
            if let Stmt::Copy { to, size, .. } | Stmt::Zero { to, size } = statement {
                expose(to, *size);
            }
        });
    }
    plain.into_iter().zip(is_exposed).filter(|(_, own)| !own).map(|(offset, _)| offset).collect()
}

/// States of a chart that its code never leaves for any other between two runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resting {
    /// Of the variable that holds the state.
    pub offset: u32,
    /// A bit for each.
    pub states: u64,
}

impl Resting {
    /// `None` if there is no chart, or if it may be in any state.
    pub fn of(code: &BlockCode) -> Option<Self> {
        let Flow::Chart { states, transitions } = &code.flow else { return None };
        let offset = code.variables[code.variable(CHART_VARIABLE)?].offset;
        code.unit.plain.binary_search(&offset).ok().filter(|_| (1..=64).contains(&states.len()))?;
        let all = u64::MAX >> (64 - states.len());
        let always = Some(Expr::Const(Scalar::U8, 1));
        let onward = transitions.iter().filter(|own| own.event.is_none() && own.guard == always);
        let mut states = Some(onward.fold(all, |states, own| states & !(1 << own.from)));
        // The flow only makes the guess. What the code stores makes it safe.
        for function in &code.unit.functions {
            each_statement(&function.body, &mut |statement| match statement {
                Stmt::Store { address: Expr::This, offset: own, value, .. } if *own == offset => {
                    states = match *value {
                        Expr::Const(_, state @ ..64) => states.map(|states| states | 1 << state),
                        _ => None,
                    }
                }
                _ => {}
            });
        }
        states.filter(|states| *states != all && *states != 0).map(|states| Self { offset, states })
    }

    pub fn contains(self, state: u32) -> bool {
        state < 64 && self.states >> state & 1 == 1
    }
}
