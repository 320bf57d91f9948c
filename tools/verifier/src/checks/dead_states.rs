//! The states of charts that no run enters.
//!
//! A block's memory shows only the states that it rests in. One that it can pass through counts as
//! entered as soon as a transition to it may have fired.

use std::collections::BTreeSet;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::{CHART_VARIABLE, Flow, FlowTransition};
use bumpless_compiler::evaluate::{fold, load};
use bumpless_compiler::ir::Expr;
use bumpless_model::{DataType, View, rfb};
use parking_lot::Mutex;

use crate::influence::network::Id;
use crate::model::bench::Bench;
use crate::model::stepper::{Stepper, Use};
use crate::route::Leg;
use crate::search::{Budget, Halt};

/// Blocks, each with the name of a state or a scenario.
type Entered = BTreeSet<(Id, String)>;

fn enumerator<'a>(code: &'a BlockCode, variable: usize, bytes: &'a [u8]) -> Option<&'a str> {
    let slot = &code.variables[variable];
    match (bumpless_model::ValueRef { data_type: &slot.data_type, bytes: &bytes[slot.range()] })
        .view()
    {
        View::Enum(_, name) => name,
        _ => None,
    }
}

/// Adds what a block's bytes show, and what a basic block's chart may have gone through.
fn note(
    entered: &mut Entered,
    (block, code): (Id, &BlockCode),
    entry: usize,
    [before, after]: [&[u8]; 2],
) {
    for (variable, slot) in code.variables.iter().enumerate() {
        let prefix =
            slot.name.strip_suffix(CHART_VARIABLE).or([rfb::ACTIVE, rfb::FAILED, rfb::PREVIOUS]
                .contains(&slot.name.as_str())
                .then_some(""));
        entered.extend(
            prefix
                .zip(enumerator(code, variable, after))
                .map(|(prefix, name)| (block, format!("{prefix}{name}"))),
        );
    }
    let (Flow::Chart { states, transitions }, Some(chart)) =
        (&code.flow, code.variable(CHART_VARIABLE))
    else {
        return;
    };
    let from = enumerator(code, chart, before)
        .and_then(|name| states.iter().position(|own| own.name == name));
    // No algorithm has run when the first guard is tested, but inputs have been sampled.
    let value = |own: &FlowTransition, is_first: bool| {
        let leaf = |leaf: &Expr| {
            let Expr::Load(scalar, base, offset) = leaf else { return None };
            let (index, slot) = code
                .variables
                .iter()
                .enumerate()
                .find(|(_, own)| own.range().contains(&(*offset as usize)))?;
            let bytes = if !slot.assigned {
                after
            } else {
                (is_first && index >= code.signature.pins.len()).then_some(before)?
            };
            (**base == Expr::This).then(|| load(*scalar, &bytes[*offset as usize..]))
        };
        fold(own.guard.as_ref()?, &leaf).map(|bits| bits != 0)
    };
    let (mut open, mut passed) =
        (Vec::from_iter(from.map(|own| (own, Some(entry)))), BTreeSet::new());
    while let Some((state, event)) = open.pop() {
        for own in transitions
            .iter()
            .filter(|own| own.from == state && (own.event.is_none() || own.event == event))
        {
            let holds = value(own, event.is_some());
            open.extend((holds != Some(false) && passed.insert(own.to)).then_some((own.to, None)));
            if holds == Some(true) {
                break;
            }
        }
    }
    entered.extend(passed.into_iter().map(|own| (block, states[own].name.clone())));
}

/// The names that a block ought to show: its scenarios, and the states of its charts.
fn expected(code: &BlockCode, is_entered: impl Fn(&str) -> bool) -> Vec<String> {
    let names = |name: &str| match code.variable(name).map(|own| &code.variables[own].data_type) {
        Some(DataType::Enum(own)) => own.enumerators.iter().map(|(own, _)| own.clone()).collect(),
        _ => Vec::new(),
    };
    let Flow::Chart { states, transitions } = &code.flow else { return Vec::new() };
    let mut all: Vec<_> = names(CHART_VARIABLE).into_iter().skip(1).collect();
    for scenario in names(rfb::ACTIVE).into_iter().filter(|own| own != rfb::NONE) {
        // Every state of a scenario leads back to the master; one that it can pass through has more.
        let only_rests = |name: &String| {
            let state = states.iter().position(|own| own.name == *name);
            transitions.iter().filter(|own| Some(own.from) == state && own.event.is_none()).count()
                == 1
        };
        let own = names(&format!("{scenario}.{CHART_VARIABLE}"))
            .into_iter()
            .skip(1)
            .map(|own| format!("{scenario}.{own}"));
        match is_entered(&scenario) {
            true => all.extend(own.filter(only_rests)),
            false => all.push(scenario.clone()),
        }
    }
    all
}

/// The leg has been explored to its end.
pub fn find(leg: &Leg<'_>, budget: &Budget) -> Result<Vec<String>, Halt> {
    let (network, entered) = (&leg.model.subject.network, Mutex::new(Entered::new()));
    let (mut before, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
    let mut stepper = Stepper::new(leg.model, budget)?;
    stepper.tracer = Some(Box::new(|bench: &mut Bench<'_>, what, is_after| {
        let Use::Run((block, entry)) = what else { return };
        let (code, bytes) = (&*network[block].code, bench.instance(block));
        let bytes = &bytes[..code.counters.start as usize];
        if !is_after {
            bytes.clone_into(&mut before);
        } else if matches!(code.flow, Flow::Chart { .. })
            && seen.insert((block, entry, [&before, bytes].concat()))
        {
            note(&mut entered.lock(), (block, code), entry as usize, [&before, bytes]);
            note(&mut entered.lock(), (block, code), usize::MAX, [&before, &before]);
        }
    }));
    stepper.outcomes(&mut |own| own.start(&[]), &mut |_, _, _, _| Ok(()))?;
    for state in leg.space.graph.states() {
        stepper.load(leg.space.store.key(state));
        stepper.successors(&mut |_, _, _, _| Ok(()))?;
        budget.check()?;
    }
    drop(stepper);
    let entered = entered.into_inner();
    let dead = |block: &Id| {
        let is_entered = |name: &str| entered.contains(&(*block, name.to_owned()));
        let (node, names) = (&network[*block], expected(&network[*block].code, is_entered));
        names
            .into_iter()
            .filter(|own| !is_entered(own))
            .map(|own| format!("{}.{own}", node.path))
            .collect::<Vec<_>>()
    };
    Ok(leg.model.cone.seeds.blocks().collect::<BTreeSet<_>>().iter().flat_map(dead).collect())
}
