//! Watches the engine in every state, and notes each different thing that a block does.

use std::collections::{BTreeMap, BTreeSet};

use bumpless_engine::Queued;
use bumpless_model::Nanos;
use parking_lot::Mutex;

use crate::influence::network::{Cell, Entry, Id};
use crate::influence::summary::Meaning;
use crate::model::Model;
use crate::model::bench::Bench;
use crate::model::stepper::{Stepper, Use};
use crate::route::Leg;
use crate::search::{Budget, Halt};

/// Cells with their values as literals.
pub type Marking = BTreeMap<Cell, String>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reaction {
    pub cause: Use,
    /// The agent's, before and after.
    pub modes: Option<(usize, usize)>,
    pub before: Marking,
    /// What has changed, and a timer's `Armed` if it was started anew.
    pub after: Marking,
    /// The inputs that were drawn for it.
    pub choices: Marking,
    pub outputs: Vec<usize>,
    /// In the order in which they are to run.
    pub queued: Vec<Entry>,
    /// Of a timer that expires.
    pub period: Option<Nanos>,
}

#[derive(Default)]
pub struct Behaviour {
    pub reactions: BTreeSet<Reaction>,
    pub initial: Marking,
    pub first_mode: usize,
    /// What the start queues.
    pub first_events: Vec<Entry>,
}

/// What a use of the engine may change, as it is at one moment.
struct Moment {
    marking: Marking,
    dues: Vec<(Id, Option<Nanos>)>,
    counts: Vec<u8>,
    queue: Vec<(usize, Queued)>,
    mode: usize,
}

fn queue(bench: &mut Bench<'_>) -> Vec<(usize, Queued)> {
    let mut all = Vec::new();
    for &container in &bench.used {
        let own: Vec<_> = std::iter::from_fn(|| bench.containers[container].take_event()).collect();
        own.iter().for_each(|event| bench.containers[container].put_event(*event));
        all.extend(own.into_iter().map(|own| (container, own)));
    }
    all
}

fn entries(model: &Model<'_>, bench: &Bench<'_>, events: &[(usize, Queued)]) -> Vec<Entry> {
    let entry = |(container, own): &(usize, Queued)| {
        let to = bench.containers[*container].program().destination(own.edge);
        (model.subject.network.id(*container, to.block), to.entry)
    };
    events.iter().map(entry).filter(|own| model.environment.plan(*own).is_some()).collect()
}

fn kept(model: &Model<'_>) -> BTreeSet<Cell> {
    let periods = model.layout.parts.iter().flat_map(|own| &own.timers).filter_map(|own| {
        let network = &model.subject.network;
        Some(network.variable(own.block, network[own.block].code.variable("Period")?))
    });
    model
        .layout
        .parts
        .iter()
        .flat_map(|own| &own.fields)
        .filter_map(|own| own.cell)
        .chain(periods)
        .collect()
}

fn marking(bench: &Bench<'_>, cells: impl Iterator<Item = Cell>) -> Marking {
    let literal = |cell: Cell| {
        let is_void =
            bench.timer_cell(cell.0, "Period") == Some(cell) && bench.due(cell.0).is_none();
        Some((cell, if is_void { "none".into() } else { bench.value(cell)?.to_string() }))
    };
    cells.filter_map(literal).collect()
}

fn entry_of(model: &Model<'_>, what: Use) -> Option<Entry> {
    let unasked = |block: Id, outlet: usize| {
        (block, (model.subject.network[block].code.entries.len() + outlet) as u32)
    };
    match what {
        Use::Run(entry) => Some(entry),
        Use::Expire(block) => {
            Some(unasked(block, model.subject.network[block].code.signature.event_output("EO")?))
        }
        Use::Emit(block, outlet) => Some(unasked(block, outlet)),
        Use::Switch => None,
    }
}

/// The kept cells that an entry reads or writes. A switch of mode may touch any.
fn touched(model: &Model<'_>, kept: &BTreeSet<Cell>, what: Use) -> Vec<Cell> {
    let (network, Some(entry)) = (&model.subject.network, entry_of(model, what)) else {
        return kept.iter().copied().collect();
    };
    let summary = network.entry(entry);
    let own = summary
        .effects()
        .flat_map(|own| &own.reads)
        .chain(summary.writes.keys())
        .map(|own| (entry.0, *own));
    let all = own.flat_map(|cell| match network.meaning(cell) {
        Meaning::Feed(feed) => network[cell.0].sources[feed].clone(),
        _ => vec![cell],
    });
    all.filter(|own| kept.contains(own) && !model.environment.drawn.contains(own)).collect()
}

fn moment(model: &Model<'_>, kept: &BTreeSet<Cell>, bench: &mut Bench<'_>, what: Use) -> Moment {
    let cells = touched(model, kept, what);
    let blocks: BTreeSet<_> = cells.iter().map(|own| own.0).collect();
    let counts = entry_of(model, what).map(|(block, _)| {
        let code = &model.subject.network[block].code;
        bench.instance(block)[code.output_counter(0) as usize..code.counters.end as usize].to_vec()
    });
    Moment {
        marking: marking(bench, cells.into_iter()),
        dues: blocks.into_iter().map(|own| (own, bench.due(own))).collect(),
        counts: counts.unwrap_or_default(),
        mode: bench.agent.as_ref().map_or(0, |own| own.mind.state.mode),
        queue: queue(bench),
    }
}

fn reaction(
    model: &Model<'_>,
    bench: &Bench<'_>,
    cause: Use,
    choices: Marking,
    [mut before, mut after]: [Moment; 2],
) -> Reaction {
    if let Use::Run((block, _)) = cause {
        let container = model.subject.network[block].container;
        before
            .queue
            .iter()
            .position(|own| own.0 == container)
            .into_iter()
            .for_each(|own| _ = before.queue.remove(own));
    }
    for old in &before.queue {
        after
            .queue
            .iter()
            .position(|own| own == old)
            .into_iter()
            .for_each(|own| _ = after.queue.remove(own));
    }
    let restarted = before.dues.iter().zip(&after.dues).filter(|(one, other)| one != other);
    let restarted: Vec<_> =
        restarted.filter_map(|((block, _), _)| bench.timer_cell(*block, "Armed")).collect();
    after
        .marking
        .retain(|cell, value| before.marking.get(cell) != Some(value) || restarted.contains(cell));
    let counts = before.counts.chunks(4).zip(after.counts.chunks(4)).enumerate();
    let period = |block| Some(bench.value(bench.timer_cell(block, "Period")?)?.bits() as Nanos);
    Reaction {
        modes: bench.agent.as_ref().map(|_| (before.mode, after.mode)),
        outputs: counts.filter(|(_, (one, other))| one != other).map(|(own, _)| own).collect(),
        queued: entries(model, bench, &after.queue),
        period: if let Use::Expire(block) = cause { period(block) } else { None },
        before: before.marking,
        after: after.marking,
        choices,
        cause,
    }
}

pub fn observe(leg: &Leg<'_>, budget: &Budget) -> Result<Behaviour, Halt> {
    let (model, kept, reactions) = (leg.model, kept(leg.model), Mutex::new(BTreeSet::new()));
    let (mut earlier, mut stepper) = (None, Stepper::new(model, budget)?);
    stepper.bench.start(&[], 0)?;
    let events = queue(&mut stepper.bench);
    let mut behaviour = Behaviour {
        initial: marking(&stepper.bench, kept.iter().copied()),
        first_mode: stepper.bench.agent.as_ref().map_or(0, |own| own.mind.state.mode),
        first_events: entries(model, &stepper.bench, &events),
        ..Behaviour::default()
    };
    stepper.tracer = Some(Box::new(|bench: &mut Bench<'_>, what, is_after| {
        let now = moment(model, &kept, bench, what);
        match earlier.take().filter(|_| is_after) {
            Some((before, choices)) => {
                _ = reactions.lock().insert(reaction(model, bench, what, choices, [before, now]))
            }
            None => {
                let draws = entry_of(model, what)
                    .and_then(|own| model.environment.plan(own))
                    .map_or(&[][..], |own| &own.draws);
                earlier = Some((now, marking(bench, draws.iter().map(|(cell, _)| *cell))));
            }
        }
    }));
    stepper.outcomes(&mut |own| own.start(&[]), &mut |_, _, _, _| Ok(()))?;
    for state in leg.space.graph.states() {
        stepper.load(leg.space.store.key(state));
        stepper.successors(&mut |_, _, _, _| Ok(()))?;
        budget.check()?;
    }
    drop(stepper);
    behaviour.reactions = reactions.into_inner();
    Ok(behaviour)
}
