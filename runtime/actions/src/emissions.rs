//! The lists of events that a block may emit for one event input.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Flow;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::chart::{Chart, Constants};
use crate::services;

const MAX_ALTERNATIVES: usize = 64;
const MAX_WALKS: usize = 20_000;
const MAX_LIST: usize = 256;
/// In an RFB's chart: the master changes slaves, which it does at most once for an event.
const SWITCH_STATE: &str = "!Switch";

/// All are lists of outlets.
#[derive(Clone, Debug)]
pub(crate) enum Emissions {
    OneOf(Vec<Vec<usize>>),
    /// Any part of these lists, in any order. Those of the second come on each pass of a loop.
    SomeOf(Vec<usize>, Vec<usize>),
}

/// A chart's state, and whether the master has switched on the way to it.
type Step = (usize, bool);

/// By entry.
pub(crate) fn of(code: &BlockCode) -> Vec<Emissions> {
    let entries = 0..code.entries.len();
    match (&code.flow, Chart::of(code, &Constants::new())) {
        (Flow::Fixed(lists), _) => {
            lists.iter().map(|list| Emissions::OneOf(vec![list.clone()])).collect()
        }
        (_, Some(chart)) => entries
            .map(|entry| lists(&chart, entry).unwrap_or_else(|| summary(&chart, entry)))
            .collect(),
        _ => entries.map(|entry| services::answers(code, entry)).collect(),
    }
}

fn steps<'a>(
    chart: &'a Chart<'_>,
    targets: &'a [usize],
    has_switched: bool,
) -> impl Iterator<Item = Step> + 'a {
    targets.iter().filter_map(move |state| {
        let switches = chart.states[*state].name == SWITCH_STATE;
        (!(switches && has_switched)).then_some((*state, switches || has_switched))
    })
}

/// `None` if there are too many.
fn lists(chart: &Chart<'_>, entry: usize) -> Option<Emissions> {
    let reaction = &chart.reactions[entry];
    let mut found: Vec<Vec<usize>> = reaction.may_stay.then(Vec::new).into_iter().collect();
    let mut open: Vec<_> =
        steps(chart, &reaction.targets, false).map(|step| (step, Vec::new())).collect();
    let mut seen = FxHashSet::default();
    while let Some((step @ (state, has_switched), mut list)) = open.pop() {
        list.extend(&chart.states[state].emits);
        if !seen.insert((step, list.clone())) {
            continue;
        }
        let onward = &chart.onward[state];
        if onward.may_stay && !found.contains(&list) {
            found.push(list.clone());
        }
        if seen.len() > MAX_WALKS || list.len() > MAX_LIST || found.len() > MAX_ALTERNATIVES {
            return None;
        }
        open.extend(steps(chart, &onward.targets, has_switched).map(|next| (next, list.clone())));
    }
    found.extend(found.is_empty().then(Vec::new));
    Some(Emissions::OneOf(found))
}

/// A state that is on no loop is entered at most once.
fn summary(chart: &Chart<'_>, entry: usize) -> Emissions {
    let mut next: FxHashMap<Step, Vec<Step>> = FxHashMap::default();
    let mut open: Vec<_> = steps(chart, &chart.reactions[entry].targets, false).collect();
    while let Some(step @ (state, has_switched)) = open.pop() {
        next.entry(step).or_insert_with(|| {
            let own: Vec<_> = steps(chart, &chart.onward[state].targets, has_switched).collect();
            open.extend(&own);
            own
        });
    }
    let is_on_loop = |step: &Step| {
        let (mut seen, mut open) = (FxHashSet::default(), next[step].clone());
        while let Some(own) = open.pop() {
            if seen.insert(own) {
                open.extend(&next[&own]);
            }
        }
        seen.contains(step)
    };
    let mut emitting: Vec<_> =
        next.keys().filter(|(state, _)| !chart.states[*state].emits.is_empty()).copied().collect();
    emitting.sort_unstable();
    let (looping, once): (Vec<_>, Vec<_>) = emitting.into_iter().partition(is_on_loop);
    let emitted = |steps: Vec<Step>| {
        steps.into_iter().flat_map(|(state, _)| chart.states[state].emits.clone()).collect()
    };
    Emissions::SomeOf(emitted(once), emitted(looping))
}
