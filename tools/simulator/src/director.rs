//! Plays the world to a system: arrivals, random inputs, and the delays of sensors, actuators and
//! the network.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_device::{Clock, Contact};
use bumpless_model::simulation::{Arrivals, Component};
use bumpless_model::{Diagnostic, Nanos};

use crate::flow::{Counter, Finding, Flow, Place, Problem};
use crate::master::{Injection, Master};
use crate::random::Random;
use crate::windows::flow_order;
use crate::{Surroundings, Trace};

/// In [`Component::delayed`].
const ACTUATORS: usize = 1;

/// How a variable gets a new value for each instant.
pub enum Draw {
    /// TRUE with this probability.
    Toss(f64),
    /// One of these, of which there is at least one.
    Among(Vec<Vec<u8>>),
}

/// A component with its pins.
pub struct Wiring {
    pub component: Component,
    pub enters: Vec<Contact>,
    pub leaves: Contact,
    pub delayed: [Vec<Contact>; 3],
}

#[derive(Default)]
pub struct Stage {
    pub seed: u64,
    /// These two have each pin's name, which picks its random numbers.
    pub arrivals: Vec<(String, Contact, Arrivals)>,
    pub draws: Vec<(String, Contact, Draw)>,
    pub components: Vec<Wiring>,
    pub master: Option<Master>,
    pub trace: Option<Trace>,
}

/// An event output whose events come late, and in their order.
struct Line {
    counter: Counter,
    component: usize,
    /// The time of the algorithm and the interface, as far as it falls on this line.
    base: Nanos,
    /// It bears one in so many parts of its component's error.
    parts: Nanos,
    last_due: Nanos,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cue {
    Master,
    Line(usize),
    Arrival(usize),
}

struct Script {
    cues: BinaryHeap<Reverse<(Nanos, Cue)>>,
    arrivals: Vec<(Contact, Arrivals, Random)>,
    draws: Vec<(Contact, Draw, Random)>,
    lines: Vec<Line>,
    flow: Flow,
    master: Option<(Master, Random)>,
    /// By component.
    errors: Vec<Nanos>,
    injections: Vec<Injection>,
    trace: Option<Trace>,
}

/// The clock must start at 0.
pub struct Director<'a> {
    rest: &'a dyn Surroundings,
    clock: Clock,
    script: RefCell<Script>,
}

/// The slave's part: an error is shared evenly among the kinds that a component has, and within each.
fn lines(index: usize, component: &Component, delayed: [Vec<Contact>; 3]) -> Vec<Line> {
    let kinds = delayed.iter().filter(|own| !own.is_empty()).count();
    // Blocks take no time on a virtual clock, so theirs is spent here.
    let bearer = [ACTUATORS, 0, 2].into_iter().find(|own| !delayed[*own].is_empty());
    let mut lines = Vec::new();
    for (kind, contacts) in delayed.into_iter().enumerate() {
        let count = contacts.len() as Nanos;
        let base = if bearer == Some(kind) { component.algorithm + component.interface } else { 0 };
        lines.extend(contacts.into_iter().inspect(Contact::intercept).map(|contact| Line {
            counter: Counter::new(contact),
            component: index,
            base: base / count,
            parts: kinds as Nanos * count,
            last_due: 0,
        }));
    }
    lines
}

impl<'a> Director<'a> {
    pub fn new(rest: &'a dyn Surroundings, clock: Clock, stage: Stage) -> Result<Self, Diagnostic> {
        let Stage { seed, arrivals, draws, components, master, trace } = stage;
        let specs: Vec<_> = components.iter().map(|own| own.component.clone()).collect();
        let (mut flow, mut all_lines) =
            (Flow { places: Vec::new(), order: flow_order(&specs)? }, Vec::new());
        for (index, Wiring { component, enters, leaves, delayed }) in
            components.into_iter().enumerate()
        {
            all_lines.extend(lines(index, &component, delayed));
            flow.places.push(Place {
                component,
                enters: enters.into_iter().map(Counter::new).collect(),
                leaves: Counter::new(leaves),
                feeders: Vec::new(),
                inside: Default::default(),
                under_way: Default::default(),
                left_last: None,
                found: Default::default(),
            });
        }
        for (index, own) in specs.iter().enumerate() {
            own.next.concat().into_iter().for_each(|next| flow.places[next].feeders.push(index));
        }
        let seeded = |name: String| Random::new(seed, &name);
        let mut script = Script {
            cues: master.iter().map(|_| Reverse((0, Cue::Master))).collect(),
            arrivals: arrivals
                .into_iter()
                .map(|(name, pin, own)| (pin, own, seeded(name)))
                .collect(),
            draws: draws.into_iter().map(|(name, pin, own)| (pin, own, seeded(name))).collect(),
            lines: all_lines,
            flow,
            master: master.map(|own| (own, seeded(String::new()))),
            errors: vec![0; specs.len()],
            injections: Vec::new(),
            trace,
        };
        for (index, (_, arrivals, random)) in script.arrivals.iter_mut().enumerate() {
            script.cues.push(Reverse((random.gap(*arrivals, true), Cue::Arrival(index))));
        }
        script.draw();
        Ok(Self { rest, clock, script: script.into() })
    }

    pub fn finish(self) -> (Vec<Finding>, Vec<Injection>, Option<Trace>) {
        let Script { flow, injections, trace, .. } = self.script.into_inner();
        (flow.findings(self.clock.now()), injections, trace)
    }
}

impl Script {
    fn draw(&mut self) {
        for (contact, draw, random) in &mut self.draws {
            match draw {
                Draw::Toss(chance) => contact.write(&[(random.share() < *chance).into()]),
                Draw::Among(all) => contact.write(&all[random.below(all.len() as u64) as usize]),
            }
        }
    }

    fn consult_master(&mut self, now: Nanos) {
        let Some((master, random)) = &mut self.master else { return };
        for (index, Place { component, found, .. }) in self.flow.places.iter().enumerate() {
            let has_blocked = found[Problem::Blocking as usize].is_some();
            let chosen = master.choose((index, component), has_blocked, now, random);
            if let Some(error_ns) = chosen.filter(|own| *own != self.errors[index]) {
                self.errors[index] = error_ns;
                let component = component.name.text.clone();
                self.injections.push(Injection { time_ns: now, component, error_ns });
            }
        }
        self.cues.extend(master.next_turn(now).map(|time| Reverse((time, Cue::Master))));
    }

    /// Returns whether it has fired anything.
    fn play(&mut self, now: Nanos) -> bool {
        self.flow.follow(now);
        if self.cues.peek() == Some(&Reverse((now, Cue::Master))) {
            self.cues.pop();
            self.consult_master(now);
        }
        for (index, line) in self.lines.iter_mut().enumerate() {
            let delay = line.base.saturating_add(self.errors[line.component] / line.parts);
            for _ in 0..line.counter.news() {
                line.last_due = line.last_due.max(now.saturating_add(delay));
                self.cues.push(Reverse((line.last_due, Cue::Line(index))));
            }
        }
        // One at a time, so that each finds what the one before has brought about.
        let Some(&Reverse((_, cue))) = self.cues.peek().filter(|own| own.0.0 <= now) else {
            return false;
        };
        self.cues.pop();
        match cue {
            Cue::Master => self.consult_master(now),
            Cue::Line(index) => self.lines[index].counter.contact.pass_on(),
            Cue::Arrival(index) => {
                let (contact, arrivals, random) = &mut self.arrivals[index];
                contact.fire();
                self.cues.push(Reverse((now.saturating_add(random.gap(*arrivals, false)), cue)));
            }
        }
        true
    }
}

impl Surroundings for Director<'_> {
    fn settle(&self) -> bool {
        self.rest.settle() | self.script.borrow_mut().play(self.clock.now())
    }

    fn has_ended(&self) -> bool {
        self.rest.has_ended()
    }

    fn next_due(&self) -> Option<Nanos> {
        self.script
            .borrow()
            .cues
            .peek()
            .map(|own| own.0.0)
            .into_iter()
            .chain(self.rest.next_due())
            .min()
    }

    fn rest(&self) {
        let script = &mut *self.script.borrow_mut();
        script.trace.iter_mut().for_each(|own| own.sample(self.clock.now()));
        script.draw();
    }
}
