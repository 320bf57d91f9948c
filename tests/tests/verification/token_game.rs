//! Plays an exported net by the rules of `docs/export.md`, in steps of a second.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};

use serde_json::Value;

const SECOND: i64 = 1_000_000_000;

pub struct Game<'a> {
    net: &'a Value,
    transitions: Vec<&'a Value>,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Marking<'a> {
    /// The places of data and charts that have a token, with its age if they are clocks.
    tokens: BTreeMap<&'a str, i64>,
    /// The tokens of pending events, oldest first.
    queue: VecDeque<&'a str>,
}

fn names<'a>(transition: &'a Value, key: &str) -> impl Iterator<Item = &'a str> {
    transition[key].as_array().unwrap().iter().map(|own| own.as_str().unwrap())
}

impl<'a> Game<'a> {
    pub fn new(net: &'a Value) -> Self {
        let all = net["transitions"].as_object().unwrap().values();
        Self { net, transitions: all.filter(|own| own["firing"] != "forced").collect() }
    }

    fn fire(&self, transition: &'a Value, marking: &mut Marking<'a>) {
        if transition["firing"] == "scheduled" {
            marking.queue.pop_front();
        } else {
            names(transition, "from").for_each(|own| _ = marking.tokens.remove(own).expect(own));
        }
        match transition["queue"].is_string() {
            true => marking.queue.extend(names(transition, "to")),
            false => marking.tokens.extend(names(transition, "to").map(|own| (own, 0))),
        }
        names(transition, "forces")
            .for_each(|own| self.fire(&self.net["transitions"][own], marking));
    }

    fn successors(&self, marking: &Marking<'a>) -> Vec<Marking<'a>> {
        let (mut all, mut clocks, mut is_due) = (Vec::new(), BTreeSet::new(), false);
        let has = |own: &str| marking.tokens.contains_key(own);
        for &own in self.transitions.iter().filter(|own| names(own, "conditions").all(has)) {
            let is_enabled = match (own["firing"].as_str().unwrap(), own["clock"].as_str()) {
                ("scheduled", _) => marking.queue.front().copied() == names(own, "from").next(),
                ("idle", _) => marking.queue.is_empty() && names(own, "from").all(has),
                ("free", Some(clock)) => own["time_ns"][0] == marking.tokens[clock],
                _ => false,
            };
            is_due |= is_enabled && own["clock"].is_string();
            if is_enabled {
                all.push(marking.clone());
                self.fire(own, all.last_mut().unwrap());
            }
        }
        if marking.queue.is_empty() && !is_due {
            clocks.extend(self.transitions.iter().filter_map(|own| own["clock"].as_str()));
            let mut later = marking.clone();
            later
                .tokens
                .iter_mut()
                .filter(|(own, _)| clocks.contains(*own))
                .for_each(|(_, age)| *age += SECOND);
            all.push(later);
        }
        all
    }

    /// The values that these modules can have together while no event is queued.
    pub fn resting_values(&self, modules: &[String]) -> BTreeSet<Vec<String>> {
        let places = self.net["places"].as_object().unwrap().iter();
        let tokens =
            places.filter(|(_, own)| own["tokens"] == 1).map(|(name, _)| (name.as_str(), 0));
        let mut first = Marking { tokens: tokens.collect(), ..Marking::default() };
        self.fire(&self.net["transitions"]["start"], &mut first);
        let (mut seen, mut open) = (HashSet::new(), vec![first]);
        while let Some(marking) = open.pop() {
            assert!(seen.len() < 100_000, "the net has more markings than the network has states");
            if seen.insert(marking.clone()) {
                open.extend(self.successors(&marking));
            }
        }
        let value = |marking: &Marking<'_>, module: &String| {
            let place =
                marking.tokens.keys().find(|own| self.net["places"][**own]["module"] == *module);
            place.expect(module).rsplit(['#', ' ']).next().unwrap().to_owned()
        };
        let resting = seen.iter().filter(|own| own.queue.is_empty());
        resting.map(|own| modules.iter().map(|module| value(own, module)).collect()).collect()
    }
}
