//! Rewrites a function with loops for the native back end. It drops the checks that the ranges of
//! integers make needless, unrolls short counted loops, makes tables of those that only move bits,
//! and tests the budget once for a loop whose passes have a bound.
//!
//! State, troubles and the loop budget come out exactly as the evaluator has them from the original.

mod knowledge;
mod passes;
mod range;
mod tabulate;

use rustc_hash::FxHashMap;

use self::knowledge::{Knowledge, Known, Place};
use self::passes::most_passes;
use self::tabulate::{SCRATCH_LOCALS, tabulate};
use crate::ir::{Expr, Function, Label, Local, Scalar, Stmt};
use crate::walk::{any_statement, each_statement, weight};

const MAX_PASSES: usize = 64;
/// Of one unrolled loop, and of all in a function.
const MAX_UNROLLED: usize = 3000;
const MAX_GROWTH: usize = 6000;
/// How many statements it may visit for each unit of a function's weight, and besides.
const FUEL: (usize, usize) = (8, 6000);
const MAX_WIDENINGS: usize = 4;
/// A loop runs as it was written if the budget is less than its bound, so that must be rare.
const MAX_BOUND: u32 = 1 << 16;

pub struct Optimised {
    /// Its operands may be unsigned where their operation is signed, or the other way round.
    pub function: Function,
    /// By the label of a block that holds only a loop: what may run in its place.
    pub quick: FxHashMap<Label, QuickLoop>,
}

/// A loop for a budget of at least `passes`, which it cannot use up.
pub struct QuickLoop {
    pub passes: u32,
    /// Then the body ends by leaving `label`, and has no [`Stmt::Spend`]: all of `passes` must be
    /// taken off the budget.
    pub is_unrolled: bool,
    pub body: Vec<Stmt>,
    pub label: Label,
}

/// `None` at a point that cannot be reached.
type Reach<'f> = Option<Knowledge<'f>>;

struct Optimiser<'f> {
    nothing: Knowledge<'f>,
    locals: &'f [Scalar],
    here: Reach<'f>,
    /// The enclosing labels, with what holds on the ways to their end so far.
    exits: Vec<(Label, Reach<'f>)>,
    /// While a loop is being unrolled: how many labels are around it.
    unrolling: Option<usize>,
    /// Whether that loop has turned out to be unfit.
    is_spoilt: bool,
    /// The most that the statements so far take from the budget, in one pass of the enclosing loop.
    spends: Option<u32>,
    quick: FxHashMap<Label, QuickLoop>,
    next_label: Label,
    loops: usize,
    growth: usize,
    fuel: usize,
}

fn join<'f>(one: Reach<'f>, other: Reach<'f>) -> Reach<'f> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.join(&other)),
        (one, other) => one.or(other),
    }
}

impl Optimised {
    /// `None` if it has no loop. `plain` is [`crate::ir::Unit::plain`].
    pub fn of(function: &Function, plain: &[u32]) -> Option<Self> {
        any_statement(&function.body, &|own| matches!(own, Stmt::Loop(..))).then_some(())?;
        let locals = [&function.locals[..], &[Scalar::U64; SCRATCH_LOCALS]].concat();
        let (nothing, mut next_label) = (Knowledge::nothing(&locals, plain), 0);
        each_statement(&function.body, &mut |statement| {
            if let Stmt::Block(label, _) | Stmt::Loop(label, _) | Stmt::Break(label) = statement {
                next_label = next_label.max(label + 1);
            }
        });
        let mut optimiser = Optimiser {
            here: Some(nothing.clone()),
            nothing,
            locals: &locals,
            exits: Vec::new(),
            unrolling: None,
            is_spoilt: false,
            spends: None,
            quick: FxHashMap::default(),
            next_label,
            loops: 0,
            growth: 0,
            fuel: FUEL.0 * weight(&function.body) + FUEL.1,
        };
        let (body, quick) = (optimiser.statements(&function.body), optimiser.quick);
        let Function { parameters, result, .. } = *function;
        Some(Self { function: Function { parameters, locals, result, body }, quick })
    }
}

impl<'f> Optimiser<'f> {
    fn statements(&mut self, body: &[Stmt]) -> Vec<Stmt> {
        let mut written = Vec::new();
        for statement in body {
            let Some(here) = self.here.take().filter(|_| !self.is_spoilt) else { break };
            self.fuel = self.fuel.saturating_sub(1);
            match statement {
                Stmt::If(condition, then, otherwise) => {
                    written.extend(self.branch(here, condition, [then, otherwise]))
                }
                Stmt::Switch(selector, arms) => written.push(self.switch(here, selector, arms)),
                Stmt::Block(label, body) => {
                    self.here = Some(here);
                    self.exits.push((*label, None));
                    written.push(Stmt::Block(*label, self.statements(body)));
                    self.here = join(self.here.take(), self.exits.pop().and_then(|own| own.1));
                }
                Stmt::Loop(label, body) => written.push(self.repeat(here, *label, body)),
                _ => written.extend(self.simple(here, statement)),
            }
        }
        written
    }

    fn simple(&mut self, mut here: Knowledge<'f>, statement: &Stmt) -> Option<Stmt> {
        let mut written = statement.clone();
        let is_call = matches!(statement, Stmt::Call { .. });
        let (mut is_unfit, mut goes_on) = (is_call, true);
        match &mut written {
            Stmt::Set(local, value) => {
                let known = here.simplify(value);
                here.assign(Place::Local(*local), self.locals[*local as usize], &known);
                *value = known.0;
            }
            Stmt::Store { scalar, address, offset, value } => {
                let known = here.simplify(value);
                *address = here.address(address);
                if let Some(place) = here.variable(address, *offset) {
                    here.assign(place, *scalar, &known);
                }
                *value = known.0;
            }
            Stmt::Call { result, .. } | Stmt::Routine { result, .. } => {
                here.forget(|place| match place {
                    Place::Local(local) => Some(local) == *result,
                    Place::Variable(_) => is_call,
                });
                self.spends.take_if(|_| is_call);
            }
            Stmt::Spend(_) if self.unrolling.is_some() => {
                here.passes = here.passes.map(|passes| passes + 1);
                self.here = Some(here);
                return None;
            }
            Stmt::Spend(_) => self.spends = self.spends.and_then(|own| own.checked_add(1)),
            Stmt::Break(label) => {
                let depth = self.exits.iter().rposition(|own| own.0 == *label);
                self.is_spoilt |= depth < self.unrolling;
                if let Some((_, exit)) = depth.map(|depth| &mut self.exits[depth]) {
                    *exit = join(exit.take(), Some(here));
                }
                return Some(written);
            }
            Stmt::Trap(trouble, _) => (is_unfit, goes_on) = (true, !trouble.is_fault(true)),
            Stmt::Return(_) => (is_unfit, goes_on) = (true, false),
            _ => {}
        }
        self.is_spoilt |= is_unfit && self.unrolling.is_some();
        self.here = goes_on.then_some(here);
        Some(written)
    }

    fn branch(&mut self, here: Knowledge<'f>, condition: &Expr, arms: [&[Stmt]; 2]) -> Vec<Stmt> {
        let Known(condition, _, holds) = here.simplify(condition);
        if let Some(holds) = holds.only() {
            self.here = Some(here);
            return self.statements(arms[usize::from(holds == 0)]);
        }
        let [(then, one), (otherwise, other)] = [true, false].map(|holds| {
            self.here.insert(here.clone()).assume(&condition, holds);
            (self.statements(arms[usize::from(!holds)]), self.here.take())
        });
        self.here = join(one, other);
        let choice = (self.loops > 0).then(|| choice(&here, &condition, &then, &otherwise));
        vec![choice.flatten().unwrap_or(Stmt::If(condition, then, otherwise))]
    }

    fn switch(&mut self, here: Knowledge<'f>, selector: &Expr, arms: &[Vec<Stmt>]) -> Stmt {
        let mut after = Some(here.clone());
        let arm = |arm: &Vec<Stmt>| {
            self.here = Some(here.clone());
            let written = self.statements(arm);
            after = join(after.take(), self.here.take());
            written
        };
        let arms = arms.iter().map(arm).collect();
        self.here = after;
        Stmt::Switch(here.simplify(selector).0, arms)
    }

    fn repeat(&mut self, entry: Knowledge<'f>, label: Label, original: &[Stmt]) -> Stmt {
        let body = &test_before_step(&entry, original);
        let before = self.spends;
        self.loops += 1;
        let (written, spends) = if self.unrolling.is_some() {
            (Stmt::Block(label, self.unroll(entry, label, body)), None)
        } else if let Some(unrolled) = self.try_unrolling(&entry, label, body) {
            let passes = unrolled.passes;
            (self.in_place_of(original, unrolled), Some(passes))
        } else {
            let invariant = self.invariant(entry, label, body);
            self.spends = Some(0);
            let (body, exit) = self.pass(invariant.clone(), label, body);
            self.here = exit;
            let bound =
                self.spends.and_then(|own| own.checked_mul(most_passes(&invariant, label, &body)?));
            let written = match bound {
                Some(passes @ 1..=MAX_BOUND) if self.loops == 1 => self
                    .in_place_of(original, QuickLoop { passes, is_unrolled: false, body, label }),
                _ => Stmt::Loop(label, body),
            };
            (written, bound)
        };
        self.loops -= 1;
        self.spends = before.zip(spends).and_then(|(before, own)| before.checked_add(own));
        written
    }

    fn in_place_of(&mut self, original: &[Stmt], quick: QuickLoop) -> Stmt {
        self.next_label += 1;
        let written = vec![Stmt::Loop(quick.label, original.to_vec())];
        self.quick.insert(self.next_label, quick);
        Stmt::Block(self.next_label, written)
    }

    /// Gives also what holds when the pass leaves the loop.
    fn pass(
        &mut self,
        start: Knowledge<'f>,
        label: Label,
        body: &[Stmt],
    ) -> (Vec<Stmt>, Reach<'f>) {
        self.here = Some(start);
        self.exits.push((label, None));
        (self.statements(body), self.exits.pop().and_then(|own| own.1))
    }

    /// What holds at the start of every pass.
    fn invariant(&mut self, entry: Knowledge<'f>, label: Label, body: &[Stmt]) -> Knowledge<'f> {
        let mut guess = entry.clone();
        for _ in 0..MAX_WIDENINGS {
            if self.fuel == 0 {
                break;
            }
            let before = (self.exits.clone(), self.growth);
            self.pass(guess.clone(), label, body);
            (self.exits, self.growth) = before;
            let Some(end) = self.here.take() else { return entry };
            let wider = guess.clone().widen(&end);
            // The guess covers every pass, so each but the first starts as one from the guess ends.
            if wider == guess {
                return entry.join(&end);
            }
            guess = wider;
        }
        self.nothing.clone()
    }

    fn try_unrolling(
        &mut self,
        entry: &Knowledge<'f>,
        label: Label,
        body: &[Stmt],
    ) -> Option<QuickLoop> {
        let mut entry = entry.clone();
        (entry.passes, self.unrolling) = (Some(0), Some(self.exits.len()));
        let exits = self.exits.clone();
        let body = self.unroll(entry, label, body);
        (self.exits, self.unrolling) = (exits, None);
        let is_fit = !std::mem::take(&mut self.is_spoilt);
        let passes = self.here.as_mut()?.passes.take().filter(|_| is_fit)?;
        self.growth += weight(&body);
        Some(QuickLoop { passes, is_unrolled: true, body, label })
    }

    /// Writes out the passes, unless it finds the loop unfit.
    fn unroll(&mut self, entry: Knowledge<'f>, label: Label, body: &[Stmt]) -> Vec<Stmt> {
        let (mut written, mut start) = (Vec::new(), entry);
        let mut room = MAX_UNROLLED.min(MAX_GROWTH.saturating_sub(self.growth));
        for _ in 0..MAX_PASSES {
            if self.fuel == 0 {
                break;
            }
            let (pass, exit) = self.pass(start, label, body);
            let Some(left) = room.checked_sub(weight(&pass)) else { break };
            written.extend(pass);
            match (self.here.take(), exit) {
                (Some(next), None) => (start, room) = (next, left),
                (None, exit @ Some(_)) => {
                    self.here = exit;
                    let scratch = (self.locals.len() - SCRATCH_LOCALS) as Local;
                    return tabulate(&self.nothing, (label, &written), scratch).unwrap_or(written);
                }
                _ => break,
            }
        }
        self.is_spoilt = true;
        written
    }
}

/// A FOR loop steps its variable and then tests a copy from before. With the test first, what it shows
/// carries over to the variable.
fn test_before_step(here: &Knowledge<'_>, body: &[Stmt]) -> Vec<Stmt> {
    if let [start @ .., step, Stmt::If(condition, leaving, staying)] = body
        && matches!((&leaving[..], &staying[..]), ([Stmt::Break(_)], []))
        && let Some(stepped) = match step {
            Stmt::Set(local, _) => Some(Place::Local(*local)),
            Stmt::Store { address, offset, .. } => here.variable(address, *offset),
            _ => None,
        }
        && !here.reads(condition, |place| place == stepped)
    {
        let leaving = [std::slice::from_ref(step), leaving].concat();
        return [start, &[Stmt::If(condition.clone(), leaving, Vec::new()), step.clone()]].concat();
    }
    body.to_vec()
}

/// One assignment for two arms that each give an integer a simple value, so that no branch is mispredicted.
fn choice(
    here: &Knowledge<'_>,
    condition: &Expr,
    then: &[Stmt],
    otherwise: &[Stmt],
) -> Option<Stmt> {
    let ([then], [otherwise]) = (then, otherwise) else { return None };
    let [mut then, mut otherwise] = [then, otherwise].map(Stmt::clone);
    let take = |statement: &mut Stmt| match statement {
        Stmt::Set(_, value) | Stmt::Store { value, .. } => {
            Some(std::mem::replace(value, Expr::This))
        }
        _ => None,
    };
    let (one, other) = (take(&mut then)?, take(&mut otherwise)?);
    let is_simple = |own: &Expr| here.is_simple(own) && !here.simplify(own).1.is_float();
    (then == otherwise && is_simple(&one) && is_simple(&other)).then_some(())?;
    if let Stmt::Set(_, value) | Stmt::Store { value, .. } = &mut then {
        *value = Expr::Select(condition.clone().into(), one.into(), other.into());
    }
    Some(then)
}
