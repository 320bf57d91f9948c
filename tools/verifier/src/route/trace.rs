//! Turns a run through the states into steps with the user's names.

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_model::rfb;
use bumpless_model::verification::{Counterexample, TraceAction, TraceStep};
use indexmap::IndexMap;

use super::{Ferry, Journey, Root, take_up};
use crate::influence::network::Cell;
use crate::language::formula::{AtomTest, Tap, mark};
use crate::logic::witness::Run;
use crate::model::stepper::{Sink, Stepper};
use crate::search::Halt;
use crate::search::graph::Kind;

pub const OCCURRED: &str = "occurred";
pub const ENDLESS: &str = "the chain never ends";

#[derive(Default)]
struct Scribe {
    steps: Vec<TraceStep>,
    shown: IndexMap<String, String>,
    loop_from: Option<usize>,
}

fn blank(action: TraceAction) -> TraceStep {
    TraceStep { time_ns: 0, action, choices: Vec::new(), shows: Vec::new(), trouble: None }
}

impl Scribe {
    /// Takes down the first outcome that leads to a key.
    fn follow<'a>(
        &mut self,
        (key, kind): (&[u8], Option<Kind>),
        outcomes: impl FnOnce(&mut Sink<'_, 'a>) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        let mut is_found = false;
        let ended = outcomes(&mut |stepper, own_kind, own, _| {
            is_found = own == key && kind.is_none_or(|kind| kind == own_kind);
            is_found.then(|| self.take_down(stepper)).map_or(Ok(()), |()| Err(Halt::States))
        });
        if is_found {
            Ok(())
        } else {
            ended.and(Err(Halt::Undecided("a step of its run cannot be repeated".into())))
        }
    }

    fn take_down(&mut self, stepper: &mut Stepper<'_>) {
        self.steps.extend(stepper.journal.iter_mut().flat_map(std::mem::take));
        let is_endless = stepper.notes.troubles >> mark::ENDLESS & 1 == 1;
        let trouble = stepper.bench.describe_trouble().or(is_endless.then(|| ENDLESS.into()));
        self.steps
            .last_mut()
            .into_iter()
            .for_each(|own| own.trouble = own.trouble.take().or(trouble.clone()));
        if stepper.is_at_rest() {
            let shows = self.changes(stepper);
            self.steps.push(TraceStep { shows, ..blank(TraceAction::Rest) });
        }
    }

    /// What the property looks at, and the states of the charts that have moved.
    fn changes(&mut self, stepper: &Stepper<'_>) -> Vec<(String, String)> {
        let (model, bench, network) =
            (stepper.model, &stepper.bench, &stepper.model.subject.network);
        let is_chart = |cell: &Cell| {
            network.slot(*cell).is_some_and(|(own, _)| {
                own.name.ends_with(CHART_VARIABLE) || own.name == rfb::ACTIVE
            })
        };
        let kept = model.layout.parts.iter().flat_map(|own| &own.fields).filter_map(|own| own.cell);
        let cells = model.cone.seeds.cells.iter().copied().chain(kept.filter(is_chart));
        let mut shows = Vec::new();
        for cell in cells.filter(|own| bench.is_present(own.0)) {
            let Some(((slot, _), value)) = network.slot(cell).zip(bench.value(cell)) else {
                continue;
            };
            let is_initial = *value.bytes == network[cell.0].code.image[slot.range()];
            let (name, value) = (network.cell_name(cell), value.to_string());
            let before = self.shown.insert(name.clone(), value.clone());
            if before.map_or(!is_initial || !is_chart(&cell), |own| own != value) {
                shows.push((name, value));
            }
        }
        let taps = model.outline.atoms.iter().flat_map(|own| match &own.test {
            AtomTest::Expression(_, taps) => &taps[..],
            AtomTest::Condition(_) => &[],
        });
        let events: indexmap::IndexSet<_> = taps
            .filter_map(|own| match own {
                Tap::Event { container, block, name, is_output } => {
                    Some((format!("{container}.{block}.{name}"), is_output))
                }
                _ => None,
            })
            .collect();
        let occurred =
            events.into_iter().enumerate().filter(|(bit, _)| stepper.notes.events >> bit & 1 == 1);
        shows.extend(occurred.map(|(_, (name, _))| (name, OCCURRED.to_owned())));
        shows
    }
}

/// Leaves out what a replay does by itself: events that run with nothing in between, and timers
/// that expire alone and change nothing that is shown.
fn shorten(steps: Vec<TraceStep>) -> Vec<TraceStep> {
    let is_bare =
        |own: &TraceStep| own.choices.is_empty() && own.shows.is_empty() && own.trouble.is_none();
    let mut short: Vec<TraceStep> = Vec::new();
    let mut counts = std::collections::BTreeMap::<String, u32>::new();
    for mut step in steps {
        let is_run =
            |own: &mut TraceStep| matches!(own.action, TraceAction::Run { .. }) && is_bare(own);
        let goes_on = matches!(step.action, TraceAction::Run { .. } | TraceAction::Rest)
            && short.pop_if(is_run).is_some();
        if !goes_on {
            counts.clear();
        }
        match &mut step.action {
            TraceAction::Run { pin, count } => {
                *count = *counts.entry(pin.clone()).and_modify(|own| *own += 1).or_insert(1)
            }
            TraceAction::Rest
                if step.shows.is_empty()
                    && matches!(
                        short.last().map(|own| &own.action),
                        Some(TraceAction::Wait { .. })
                    ) =>
            {
                continue;
            }
            TraceAction::Wait { for_ns } => {
                if let [.., wait, expiry, rest] = &short[..]
                    && let (TraceAction::Wait { .. }, TraceAction::Expire { .. }, TraceAction::Rest) =
                        (&wait.action, &expiry.action, &rest.action)
                    && is_bare(expiry)
                    && is_bare(rest)
                {
                    short.truncate(short.len() - 2);
                }
                if let Some(TraceAction::Wait { for_ns: earlier }) =
                    short.last_mut().map(|own| &mut own.action)
                {
                    *earlier += *for_ns;
                    continue;
                }
            }
            _ => {}
        }
        short.push(step);
    }
    short
}

impl Journey<'_> {
    /// `run` is through the last leg.
    pub fn counterexample(&mut self, run: Run) -> Result<Counterexample, Halt> {
        let mut runs = vec![run];
        for legs in self.legs.windows(2).rev() {
            let Root::Crossed(state) = legs[1].roots[runs[0].root as usize] else { break };
            runs.insert(0, Run::through(&legs[0].space.path_to(state)));
        }
        // Finding the steps again is no part of the search.
        let until = std::time::Instant::now() + std::time::Duration::from_secs(10);
        let (mut scribe, budget) =
            (Scribe::default(), crate::search::Budget { until, ..self.budget.clone() });
        for (index, (leg, run)) in self.legs.iter().zip(&runs).enumerate() {
            let (store, route) = (&leg.space.store, self.route);
            let mut stepper = Stepper::new(leg.model, &budget)?;
            stepper.journal = Some(Vec::new());
            scribe.follow((store.key(run.root), None), |sink| {
                match (&leg.roots[run.root as usize], route.running) {
                    (&Root::Crossed(state), _) => {
                        let mut ferry = Ferry::new(route, self.models, index, &budget)?;
                        ferry.board(self.legs[index - 1].space.store.key(state))?;
                        stepper.outcomes(&mut |own| ferry.land(own, &mut self.cargos), sink)
                    }
                    (Root::Running(plant), Some(snapshot)) => {
                        let plant = plant.as_deref();
                        stepper.outcomes(&mut |own| take_up(own, snapshot, plant), sink)
                    }
                    _ => stepper.outcomes(&mut |own| own.start(route.orders), sink),
                }
            })?;
            let mut from = run.root;
            for (at, &(to, kind)) in run.steps.iter().enumerate() {
                scribe.loop_from =
                    scribe.loop_from.or((run.loop_from == Some(at)).then_some(scribe.steps.len()));
                stepper.load(store.key(std::mem::replace(&mut from, to)));
                scribe.follow((store.key(to), kind), |sink| stepper.successors(sink))?;
            }
        }
        let repeated = scribe.steps.split_off(scribe.loop_from.unwrap_or(scribe.steps.len()));
        let mut steps = shorten(scribe.steps);
        let (loop_from, mut time_ns) = (scribe.loop_from.map(|_| steps.len()), 0);
        steps.extend(shorten(repeated));
        for step in &mut steps {
            time_ns += if let TraceAction::Wait { for_ns } = step.action { for_ns } else { 0 };
            step.time_ns = time_ns;
        }
        Ok(Counterexample { steps, loop_from })
    }
}
