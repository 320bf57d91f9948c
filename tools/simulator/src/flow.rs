//! Follows the pieces through the components, by the counts of their events alone.

use std::collections::VecDeque;

use bumpless_device::Contact;
use bumpless_model::Nanos;
use bumpless_model::simulation::Component;
use serde::{Deserialize, Serialize};

/// A component whose `leaves` never fires must not fill the memory.
const MAX_PIECES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Problem {
    /// A piece came while the buffer was full.
    Blocking,
    MissedBound,
}

/// The first time that a component had a problem.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub component: String,
    pub problem: Problem,
    pub time_ns: Nanos,
    /// In the whole run.
    pub count: u64,
}

/// Tells how often an event has occurred since it was last asked.
pub struct Counter {
    pub contact: Contact,
    seen: u32,
}

impl Counter {
    pub fn new(contact: Contact) -> Self {
        Self { contact, seen: 0 }
    }

    pub fn news(&mut self) -> u32 {
        let count = self.contact.count();
        count.wrapping_sub(std::mem::replace(&mut self.seen, count))
    }
}

/// Pieces go by the time at which they entered their first component.
pub struct Place {
    pub component: Component,
    pub enters: Vec<Counter>,
    pub leaves: Counter,
    pub feeders: Vec<usize>,
    pub inside: VecDeque<Nanos>,
    /// They have left, and not yet arrived anywhere.
    pub under_way: VecDeque<Nanos>,
    pub left_last: Option<Nanos>,
    /// By problem.
    pub found: [Option<Finding>; 2],
}

impl Place {
    fn note(&mut self, problem: Problem, time_ns: Nanos) {
        let component = &self.component.name;
        let first = || Finding { component: component.text.clone(), problem, time_ns, count: 0 };
        self.found[problem as usize].get_or_insert_with(first).count += 1;
    }

    /// Returns how many of them were not inside.
    fn dismiss(&mut self, count: u32, now: Nanos) -> u32 {
        for done in 0..count {
            let Some(piece) = self.inside.pop_front() else { return count - done };
            if self.component.bound.is_some_and(|bound| now - piece > bound) {
                self.note(Problem::MissedBound, now);
            }
            self.left_last = Some(piece);
            if !self.component.next.is_empty() && self.under_way.len() < MAX_PIECES {
                self.under_way.push_back(piece);
            }
        }
        0
    }
}

pub struct Flow {
    pub places: Vec<Place>,
    /// Feeders first.
    pub order: Vec<usize>,
}

impl Flow {
    pub fn follow(&mut self, now: Nanos) {
        for &index in &self.order {
            let place = &mut self.places[index];
            let (left, come) = (place.leaves.news(), place.enters.iter_mut().map(Counter::news));
            let come = come.fold(0, u32::saturating_add);
            // A piece that leaves makes room for one that comes at the same instant.
            let mut passing = place.dismiss(left, now);
            for _ in 0..come {
                let piece = take_piece(&mut self.places, index).unwrap_or(now);
                let place = &mut self.places[index];
                if place.inside.len() > place.component.buffer as usize {
                    place.note(Problem::Blocking, now);
                }
                place.inside.extend((place.inside.len() < MAX_PIECES).then_some(piece));
                passing = place.dismiss(passing, now);
            }
        }
    }

    /// The earliest first. A piece that is still under way at `end` may have missed its bound.
    pub fn findings(mut self, end: Nanos) -> Vec<Finding> {
        // By component: the first bound at it or behind it, and whose that is.
        let mut ahead: Vec<Option<(Nanos, usize)>> = vec![None; self.places.len()];
        for &index in self.order.iter().rev() {
            let Place { component, inside, .. } = &self.places[index];
            let longest = component.next.concat().into_iter().filter_map(|own| ahead[own]).max();
            ahead[index] = component.bound.map(|own| (own, index)).or(longest);
            let Some((bound, owner)) = ahead[index] else { continue };
            let late = inside.iter().filter(|piece| end - **piece > bound).count();
            (0..late).for_each(|_| self.places[owner].note(Problem::MissedBound, end));
        }
        let mut all: Vec<_> = self.places.into_iter().flat_map(|own| own.found).flatten().collect();
        all.sort_by_key(|own| own.time_ns);
        all
    }
}

/// The oldest that is on its way to a component. After a fork, the others get the same again.
fn take_piece(places: &mut [Place], index: usize) -> Option<Nanos> {
    let feeders = &places[index].feeders;
    let waiting = feeders.iter().filter_map(|own| Some((*places[*own].under_way.front()?, *own)));
    match waiting.min() {
        Some((_, feeder)) => places[feeder].under_way.pop_front(),
        None => feeders.iter().filter_map(|own| places[*own].left_last).max(),
    }
}
