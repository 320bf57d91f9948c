//! An entry in the form that the fused tier puts in line: it queues nothing, and returns which of
//! its outcomes came about. Whatever follows a decision that bears on that is repeated in each arm.

use rustc_hash::FxHashSet;

use crate::BlockCode;
use crate::evaluate::fold;
use crate::ir::{Comparison, Expr, Function, FunctionId, Label, Link, Local, Scalar, Stmt, Unit};
use crate::summary::{Resting, Summary};
use crate::walk::weight;

/// Beyond this, the saving of a dispatch is not worth compiling the entry again.
const MAX_WEIGHT: usize = 8000;
/// Of decisions within each other.
const MAX_DEPTH: usize = 32;
const MAX_OUTCOMES: usize = 16;

#[derive(Debug)]
pub struct Straight {
    /// Each path ends in the `Return` of a constant index into `outcomes`.
    pub function: Function,
    /// The outlets to queue, in order. A run that faults has none.
    pub outcomes: Vec<Vec<Link>>,
    pub summary: Summary,
}

/// What is left of each enclosing statement list, with the label that it ends.
type Rest<'u> = Vec<(&'u [Stmt], Option<Label>)>;

struct Rewriter<'u> {
    unit: &'u Unit,
    summaries: &'u [Summary],
    outcomes: Vec<Vec<Link>>,
    room: usize,
}

impl Straight {
    /// Holds only while no output is forced, and the chart is in one of the `resting` states. `None`
    /// if the entry is too large, asks for a service, emits in a loop or a call, or may fault after it
    /// has emitted.
    pub fn of(
        code: &BlockCode,
        summaries: &[Summary],
        entry: FunctionId,
        resting: Option<Resting>,
    ) -> Option<Self> {
        let unit = &code.unit;
        let Function { locals, body, .. } = &unit.functions[entry as usize];
        if weight(body) > MAX_WEIGHT {
            return None;
        }
        let mut body = body.clone();
        resting.into_iter().for_each(|resting| assume_resting(&mut body, resting));
        assume_unforced(&mut body, code);
        // Each decision may double the code.
        let room = MAX_WEIGHT.min(4 * weight(&body) + 100);
        let mut rewriter = Rewriter { unit, summaries, outcomes: Vec::new(), room };
        let body = rewriter.path(vec![(&body, None)], Vec::new(), MAX_DEPTH)?;
        (rewriter.outcomes.len() <= MAX_OUTCOMES).then_some(())?;
        Some(Self {
            outcomes: rewriter.outcomes,
            summary: Summary::of(&body, unit, summaries),
            function: Function {
                parameters: 0,
                locals: locals.clone(),
                result: Some(Scalar::U32),
                body,
            },
        })
    }
}

/// Leaves only the arm that publishes.
fn assume_unforced(body: &mut Vec<Stmt>, code: &BlockCode) {
    let forces: FxHashSet<_> = code.variables.iter().filter_map(|own| own.force_link).collect();
    rewrite(body, &mut |statement| match statement {
        Stmt::If(Expr::Compare(Comparison::Equal, _, link, _), publish, _) if matches!(**link, Expr::Link(own) if forces.contains(&own)) => {
            Some(std::mem::take(publish))
        }
        _ => None,
    });
}

/// Puts what `replace` gives in the place of a statement, at any depth.
fn rewrite(body: &mut Vec<Stmt>, replace: &mut impl FnMut(&mut Stmt) -> Option<Vec<Stmt>>) {
    for mut statement in std::mem::take(body) {
        if let Some(others) = replace(&mut statement) {
            body.extend(others);
            continue;
        }
        match &mut statement {
            Stmt::If(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|arm| rewrite(arm, replace))
            }
            Stmt::Switch(_, arms) => arms.iter_mut().for_each(|arm| rewrite(arm, replace)),
            Stmt::Block(_, inner) | Stmt::Loop(_, inner) => rewrite(inner, replace),
            _ => {}
        }
        body.push(statement);
    }
}

/// Drops the arms for the states in which the chart is never found.
fn assume_resting(body: &mut [Stmt], resting: Resting) {
    let state = Expr::Load(Scalar::I32, Expr::This.into(), resting.offset);
    let found = body.iter().position(|own| matches!(own, Stmt::Set(_, value) if *value == state));
    if let Some([Stmt::Set(local, _), Stmt::Block(_, dispatch), ..]) =
        found.map(|at| &mut body[at..])
    {
        narrow(dispatch, *local, (0..64).filter(|own| resting.contains(*own as u32)).collect());
    }
}

/// Simplifies a lone decision on a local that holds one of `values`.
fn narrow(body: &mut Vec<Stmt>, local: Local, values: Vec<u64>) {
    let [Stmt::If(selector, ..) | Stmt::Switch(selector, _)] = &body[..] else { return };
    let choose =
        |value: &u64| fold(selector, &|leaf| (*leaf == Expr::Local(local)).then_some(*value));
    let Some(choices) = values.iter().map(choose).collect::<Option<Vec<_>>>() else { return };
    match body.pop() {
        Some(Stmt::If(condition, mut then, mut otherwise)) => {
            let others = values.iter().zip(&choices).filter(|(_, choice)| **choice == 0);
            let others: Vec<_> = others.map(|(value, _)| *value).collect();
            if others.is_empty() {
                return body.append(&mut then);
            }
            let is_never = others.len() == values.len();
            narrow(&mut otherwise, local, others);
            *body = if is_never { otherwise } else { vec![Stmt::If(condition, then, otherwise)] };
        }
        Some(Stmt::Switch(selector, mut arms)) => {
            let unused = (0..).zip(&mut arms).filter(|(index, _)| !choices.contains(index));
            unused.for_each(|(_, arm)| arm.clear());
            if arms.iter().any(|arm| !arm.is_empty()) {
                body.push(Stmt::Switch(selector, arms));
            }
        }
        _ => {}
    }
}

/// Whether control leaves the statements only at their end, or for one of the labels `inside`.
fn is_closed(body: &[Stmt], inside: &mut Vec<Label>) -> bool {
    body.iter().all(|statement| match statement {
        Stmt::Return(_) => false,
        Stmt::Break(label) => inside.contains(label),
        Stmt::Block(label, inner) | Stmt::Loop(label, inner) => {
            inside.push(*label);
            let is_closed = is_closed(inner, inside);
            inside.pop();
            is_closed
        }
        _ => statement.bodies().all(|inner| is_closed(inner, inside)),
    })
}

impl Rewriter<'_> {
    fn path<'b>(
        &mut self,
        mut rest: Rest<'b>,
        mut emitted: Vec<Link>,
        depth: usize,
    ) -> Option<Vec<Stmt>> {
        let mut path = Vec::new();
        while let Some((statements, _)) = rest.last_mut() {
            let Some(own) = statements.split_off(..1) else {
                rest.pop();
                continue;
            };
            let summary = Summary::of(own, self.unit, self.summaries);
            if summary.emits.is_empty() && !summary.requests && is_closed(own, &mut Vec::new()) {
                if summary.has_troubles && !emitted.is_empty() {
                    return None;
                }
                self.room = self.room.checked_sub(weight(own))?;
                path.push(own[0].clone());
                continue;
            }
            let mut size = 1;
            own[0].expressions().for_each(|expression| expression.each_part(&mut |_| size += 1));
            self.room = self.room.checked_sub(size)?;
            let mut arm = |body: &'b [Stmt]| {
                self.path(
                    [&rest[..], &[(body, None)]].concat(),
                    emitted.clone(),
                    depth.checked_sub(1)?,
                )
            };
            match &own[0] {
                Stmt::If(condition, then, otherwise) => {
                    path.push(Stmt::If(condition.clone(), arm(then)?, arm(otherwise)?));
                    return Some(path);
                }
                Stmt::Switch(selector, arms) => {
                    let rewrite = |own: &'b Vec<Stmt>| {
                        if own.is_empty() { Some(Vec::new()) } else { arm(own) }
                    };
                    let arms = arms.iter().map(rewrite).collect::<Option<_>>()?;
                    path.push(Stmt::Switch(selector.clone(), arms));
                }
                Stmt::Emit(link) => emitted.push(*link),
                Stmt::Block(label, body) => rest.push((body, Some(*label))),
                Stmt::Break(label) => {
                    rest.truncate(rest.iter().rposition(|own| own.1 == Some(*label)).unwrap_or(0));
                }
                Stmt::Return(_) => break,
                _ => return None,
            }
        }
        let known = self.outcomes.iter().position(|own| *own == emitted);
        let outcome = known.unwrap_or(self.outcomes.len());
        self.outcomes.extend(known.is_none().then_some(emitted));
        self.room = self.room.checked_sub(1)?;
        path.push(Stmt::Return(Some(Expr::Const(Scalar::U32, outcome as u64))));
        Some(path)
    }
}
