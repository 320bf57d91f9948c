//! Plays a counterexample on whole containers, with nothing left out and nothing rewound.

use bumpless_model::command::RunState;
use bumpless_model::verification::{Choice, Counterexample, TraceAction, TraceStep};
use bumpless_model::{Nanos, Value, ValueRef};

use crate::influence::conduct::is_timer;
use crate::influence::network::{Cell, Entry, Id};
use crate::model::agent::AgentRun;
use crate::model::bench::Bench;
use crate::model::crossing::{Cargo, Crossing};
use crate::route::Route;
use crate::route::trace::{ENDLESS, OCCURRED};
use crate::search::Halt;
use crate::subject::Subject;
use crate::values::{from_hex, is_valid};

const MAX_EVENTS: u64 = 200_000_000;
const MAX_CHAIN: u64 = 25_000_000;

/// How a replay has ended.
pub struct Replayed {
    /// The counts and the values of all pins, as `Container.Block.PIN`.
    pub events: Vec<(String, u32)>,
    pub values: Vec<(String, Value)>,
    pub troubles: Vec<String>,
    pub time: Nanos,
}

struct Player<'a> {
    route: &'a Route<'a>,
    /// The number of the version that runs.
    leg: usize,
    bench: Bench<'a>,
    timers: Vec<Id>,
    /// What the latest swap has removed.
    gone: Cargo,
    troubles: Vec<String>,
    events: u64,
}

type Played<T = ()> = Result<T, String>;

fn unable(halt: Halt) -> String {
    if let Halt::Undecided(why) = halt { why } else { "it cannot be prepared".into() }
}

fn bench(subject: &Subject) -> Played<(Bench<'_>, Vec<Id>)> {
    let all: Vec<_> = (0..subject.system.containers.len()).collect();
    let timers = subject.network.ids().filter(|own| is_timer(&subject.network[*own].code));
    Ok((Bench::new(subject, &all, true).map_err(unable)?, timers.collect()))
}

/// The error says at which step the run differs from the counterexample.
pub fn replay(route: &Route<'_>, counterexample: &Counterexample) -> Played<Replayed> {
    let (bench, timers) = bench(route.passages[0].subject)?;
    let mut player =
        Player { route, leg: 0, bench, timers, gone: Vec::new(), troubles: Vec::new(), events: 0 };
    let first = counterexample.steps.first().map(|own| &own.action);
    if !matches!(first, Some(TraceAction::Start { .. } | TraceAction::Resume { .. })) {
        return Err("it does not begin with a start".into());
    }
    for (number, step) in (1..).zip(&counterexample.steps) {
        player
            .play(step)
            .and_then(|()| player.compare(step))
            .map_err(|why| format!("step {number}: {why}"))?;
    }
    let time = counterexample.steps.last().map_or(0, |own| own.time_ns);
    Ok(player.finish(time))
}

impl Player<'_> {
    fn find<T>(&self, path: &str, what: &str, of: impl Fn(Id, &str) -> Option<T>) -> Played<T> {
        let mut owners: Vec<_> = self.bench.subject.network.owners(path).collect();
        owners.sort_by_key(|(block, _)| !self.bench.is_present(*block));
        owners
            .into_iter()
            .find_map(|(block, name)| of(block, name))
            .ok_or(format!("there is no {what} {path}"))
    }

    fn cell(&self, path: &str) -> Played<Cell> {
        let network = &self.bench.subject.network;
        self.find(path, "variable", |block, name| {
            Some(network.variable(block, network[block].code.variable(name)?))
        })
    }

    fn entry(&self, path: &str) -> Played<Entry> {
        let network = &self.bench.subject.network;
        self.find(path, "event", |block, name| {
            let code = &network[block].code;
            let mut events =
                code.signature.event_inputs.iter().chain(&code.signature.event_outputs);
            Some((
                block,
                events.position(|own| own.name == name).filter(|own| *own < code.entries.len())?
                    as u32,
            ))
        })
    }

    /// One that the block's service can emit.
    fn outlet(&self, path: &str) -> Played<(Id, usize)> {
        let network = &self.bench.subject.network;
        self.find(path, "event output of a service", |block, name| {
            network[block].summary.conduct.as_ref().filter(|own| !own.is_pure)?;
            Some((block, network[block].code.signature.event_output(name)?))
        })
    }

    /// Returns false if they say that the step's event is lost.
    fn apply(&mut self, choices: &[Choice]) -> Played<bool> {
        for Choice { pin, bytes, .. } in choices {
            let slot = self
                .cell(pin)
                .ok()
                .and_then(|own| Some((own, self.bench.subject.network.slot(own)?.0)));
            match slot {
                Some((cell, slot)) => {
                    let bytes = from_hex(bytes, slot.data_type.size())
                        .filter(|own| is_valid(&slot.data_type, own));
                    self.bench.write(cell, &bytes.ok_or(format!("that is no value for {pin}"))?);
                    let left = self
                        .bench
                        .due(cell.0)
                        .filter(|_| self.bench.timer_cell(cell.0, "Due") == Some(cell));
                    left.into_iter().for_each(|own| {
                        self.bench.set_due(cell.0, self.bench.now.saturating_add(own))
                    });
                }
                None if bytes.is_empty() => return self.entry(pin).map(|_| false),
                None => self.bench.instruct(self.outlet(pin)?.1),
            }
        }
        Ok(true)
    }

    fn next(&self) -> Option<(usize, Entry)> {
        self.bench.used.iter().find_map(|own| Some((*own, self.bench.next_in(*own)?)))
    }

    fn dispatch(&mut self, (container, entry): (usize, Entry), choices: &[Choice]) -> Played {
        self.events += 1;
        if self.events > MAX_EVENTS {
            return Err(format!("it takes more than {MAX_EVENTS} events"));
        }
        let conduct = self.bench.subject.network[entry.0].summary.conduct.as_ref();
        if conduct.is_some_and(|own| !own.replies[entry.1 as usize].always.is_empty()) {
            self.bench.presume_success(entry.0);
        }
        match self.apply(choices)? {
            true => self.bench.dispatch(container),
            false => _ = self.bench.containers[container].take_event(),
        }
        Ok(())
    }

    fn rest(&mut self) -> Played {
        for _ in 0..MAX_CHAIN {
            if self.next().is_none()
                && !self.bench.agent.as_ref().is_some_and(|own| own.mind.is_reminded)
            {
                self.bench.look();
            }
            let Some(next) = self.next() else { return Ok(()) };
            self.dispatch(next, &[])?;
        }
        Err("the queue does not run empty".into())
    }

    fn stimulated(&mut self) {
        self.bench.agent.iter_mut().for_each(|own| own.mind.is_reminded = false);
    }

    /// What falls due before the end happens by itself.
    fn wait(&mut self, time: Nanos) -> Played {
        let end = self.bench.now.saturating_add(time.max(0));
        while self.bench.now < end {
            self.events += 1;
            let (now, mind) = (self.bench.now, self.bench.agent.as_ref().map(|own| &own.mind));
            let running = self
                .timers
                .iter()
                .filter(|own| self.bench.container_of(**own).state() == RunState::Running);
            let timer = running.filter_map(|own| Some((self.bench.due(*own)?, *own))).min();
            match (mind.map(|own| (own.is_going, own.is_reminded)), timer) {
                _ if self.events > MAX_EVENTS => {
                    return Err(format!("it takes more than {MAX_EVENTS} events"));
                }
                (Some((true, _)), _) => self.bench.switch(),
                (Some((_, true)), _) => {}
                (_, Some((due, block))) if due <= now => self.bench.expire(block),
                _ => {
                    let reminder = self.bench.agent.as_ref().and_then(|own| own.next_reminder());
                    let next = timer.map(|(due, _)| due - now).into_iter().chain(reminder);
                    self.bench.pass(next.fold(end - now, Nanos::min));
                    continue;
                }
            }
            self.stimulated();
            self.rest()?;
        }
        Ok(())
    }

    fn cross(&mut self, is_rollback: bool) -> Played {
        self.leg += 1;
        let passage = self
            .route
            .passages
            .get(self.leg)
            .ok_or("there is no further version; name the earlier ones with --from")?;
        let ((mut next, timers), mut crossing) =
            (bench(passage.subject)?, Crossing::new(passage.arrival));
        let cargo = if is_rollback {
            std::mem::take(&mut self.gone)
        } else {
            crossing.returning(passage.subject)
        };
        let is_way_back = self.leg >= 2
            && std::ptr::eq(self.route.passages[self.leg - 2].subject, passage.subject);
        if is_rollback && !is_way_back {
            return Err("there is no swap to roll back".into());
        }
        let gone = crossing.cross(&self.bench, &mut next, &cargo).map_err(unable)?;
        self.gone = gone.into_iter().map(|own| (own, self.bench.instance(own).to_vec())).collect();
        (self.bench, self.timers) = (next, timers);
        Ok(())
    }

    fn resume(&mut self, mode: usize, blocks: &[(String, String)]) -> Played {
        let network = &self.bench.subject.network;
        self.bench.start(&[], 0).map_err(unable)?;
        if let Some(run) = self.bench.agent.as_mut().filter(|own| mode < own.agent.modes.len()) {
            run.mind.wanted = mode;
            self.bench.switch();
        }
        self.bench.pass(0);
        for (path, hex) in blocks {
            let block = self
                .bench
                .present(network.named(path))
                .ok_or(format!("there is no block {path}"))?;
            let code = &network[block].code;
            let is_sound = |bytes: &Vec<u8>| {
                let mut places = code
                    .variables
                    .iter()
                    .flat_map(|own| [Some(own.offset), own.buffer].map(|at| Some((own, at?))));
                places.all(|own| {
                    own.is_none_or(|(own, at)| {
                        is_valid(&own.data_type, &bytes[at as usize..][..own.data_type.size()])
                    })
                })
            };
            let bytes = from_hex(hex, code.image.len()).filter(is_sound);
            self.bench
                .instance_mut(block)
                .copy_from_slice(&bytes.ok_or(format!("those are not the bytes of {path}"))?);
        }
        Ok(())
    }

    fn play(&mut self, step: &TraceStep) -> Played {
        let needs_rest = matches!(
            step.action,
            TraceAction::Wait { .. }
                | TraceAction::Swap
                | TraceAction::Rollback
                | TraceAction::Agree { .. }
                | TraceAction::Switch { .. }
        );
        if needs_rest && self.next().is_some() {
            self.rest()?;
        }
        if !matches!(step.action, TraceAction::Wait { .. } | TraceAction::Rest) {
            self.stimulated();
        }
        match &step.action {
            TraceAction::Start { clock_ns } => {
                self.bench.start(self.route.orders, *clock_ns).map_err(unable)?;
                self.bench.cover_faults();
            }
            TraceAction::Resume { mode, blocks } => self.resume(*mode, blocks)?,
            TraceAction::Fire { pin } => self.bench.fire(self.entry(pin)?),
            TraceAction::Set => _ = self.apply(&step.choices)?,
            TraceAction::Expire { timer } => {
                let block = self.bench.present(self.bench.subject.network.named(timer));
                let block = block
                    .filter(|own| self.bench.due(*own).is_some_and(|due| due <= self.bench.now));
                self.bench.expire(block.ok_or(format!("{timer} is no timer that is due"))?);
            }
            TraceAction::Emit { pin, .. } => {
                let outlet = self.outlet(pin)?;
                self.bench.presume_success(outlet.0);
                self.apply(&step.choices)?;
                self.bench.emit(outlet);
            }
            TraceAction::Run { pin, count } => {
                let mut left = *count;
                while left > 0 {
                    let next = self.next().ok_or(format!("no event comes to {pin}"))?;
                    left -= u32::from(self.bench.subject.network.entry_name(next.1) == *pin);
                    self.dispatch(next, if left == 0 { &step.choices } else { &[] })?;
                }
            }
            TraceAction::Rest => self.rest()?,
            TraceAction::Wait { for_ns } => self.wait(*for_ns)?,
            TraceAction::Remind => {}
            TraceAction::Agree { mode } => {
                let run = self.bench.agent.as_mut().ok_or("there is no agent")?;
                let agreed = run.agent.mode(mode).filter(|own| run.agent.agreeable.contains(own));
                run.mind.state.agreed = agreed.ok_or(format!("no matrix names {mode}"))?;
            }
            TraceAction::Switch { mode } => {
                let is_meant = |own: &AgentRun<'_>| {
                    own.mind.is_going && own.agent.mode(mode) == Some(own.mind.wanted)
                };
                self.bench
                    .agent
                    .as_ref()
                    .filter(|own| is_meant(own))
                    .ok_or(format!("the agent does not go to {mode}"))?;
                self.bench.switch();
            }
            TraceAction::Swap | TraceAction::Rollback => {
                self.cross(step.action == TraceAction::Rollback)?;
                self.apply(&step.choices)?;
            }
        }
        Ok(())
    }

    fn compare(&mut self, step: &TraceStep) -> Played {
        let happened = self.bench.describe_trouble();
        (self.bench.troubles, self.bench.incident) = (0, None);
        let is_endless = step.trouble.as_deref() == Some(ENDLESS) && self.next().is_some();
        let happened = happened.or(is_endless.then(|| ENDLESS.into()));
        if let Some(expected) = step.trouble.as_ref().filter(|_| happened.is_none()) {
            return Err(format!("this does not happen: {expected}"));
        }
        self.troubles.extend(happened);
        for (path, expected) in step.shows.iter().filter(|(_, own)| own != OCCURRED) {
            let value =
                self.bench.value(self.cell(path)?).map(|own| own.to_string()).unwrap_or_default();
            if value != *expected {
                return Err(format!("{path} is {value}, and not {expected}"));
            }
        }
        Ok(())
    }

    fn finish(self, time: Nanos) -> Replayed {
        let (subject, mut events, mut values) = (self.bench.subject, Vec::new(), Vec::new());
        let probes: Vec<_> = subject.probes().collect();
        for block in
            subject.network.ids().filter(|own| self.bench.is_present(*own) && !probes.contains(own))
        {
            let (node, bytes) = (&subject.network[block], self.bench.instance(block));
            let (signature, path) =
                (&node.code.signature, |name: &str| format!("{}.{name}", node.path));
            for (index, event) in
                signature.event_inputs.iter().chain(&signature.event_outputs).enumerate()
            {
                let count = bytes[node.code.input_counter(index) as usize..].first_chunk();
                events.extend(count.map(|own| (path(&event.name), u32::from_le_bytes(*own))));
            }
            for slot in &node.code.variables[..signature.pins.len()] {
                let value = ValueRef { data_type: &slot.data_type, bytes: &bytes[slot.range()] };
                values.push((path(&slot.name), value.to_owned()));
            }
        }
        Replayed { events, values, troubles: self.troubles, time }
    }
}
