//! What a random network does, by an interpreter that shares nothing with the product.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

use bumpless_model::verification::{Choice, Counterexample, TraceAction, TraceStep};

use super::network::{CHARTS, LEVELS, Network, Target, Variables};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct World {
    pub blocks: Vec<Variables>,
    /// By timer: the seconds that are left, if it is armed.
    pub left: Vec<Option<usize>>,
    /// Each with whether the environment has fired it.
    queue: VecDeque<(Target, bool)>,
    /// Since the previous state between chains: whether the first block has emitted `P`, and
    /// whether the last has had `A`.
    pub occurred: [bool; 2],
}

/// From one state between chains to the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub to: usize,
    pub seconds: usize,
    /// The free events that it has, as bits.
    pub fired: u8,
}

#[derive(Default)]
pub struct Graph {
    pub states: Vec<World>,
    pub steps: Vec<BTreeSet<Step>>,
    pub roots: BTreeSet<usize>,
    pub numbers: HashMap<World, usize>,
    work: usize,
}

impl World {
    pub fn cold(network: &Network) -> Self {
        let blocks = vec![Variables::default(); network.blocks.len()];
        let mut own = Self { blocks, left: vec![None; network.timers.len()], ..Self::default() };
        own.send(&network.cold);
        own
    }

    fn send(&mut self, targets: &[Target]) {
        self.queue.extend(targets.iter().map(|own| (*own, false)));
    }

    fn run(&mut self, network: &Network, level: usize) {
        let (index, event) = match self.queue.pop_front().unwrap().0 {
            Target::Input(block, event) => (block, event),
            Target::Start(timer) => {
                self.left[timer].get_or_insert(network.timers[timer].seconds);
                return;
            }
            Target::Stop(timer) => return self.left[timer] = None,
        };
        let (block, mut own) = (&network.blocks[index], self.blocks[index]);
        if event == 0 {
            own.x = block.source.map_or(own.x, |source| self.blocks[source].published);
            self.occurred[1] |= index + 1 == network.blocks.len();
        }
        let mut event = Some(event);
        while let Some(taken) = CHARTS[block.chart].transitions.iter().find(|it| {
            it.from == own.state
                && (it.event.is_none() || it.event == event)
                && it.guard.is_none_or(|(_, holds)| holds(&own, level))
        }) {
            let ((_, algorithm), output) = CHARTS[block.chart].actions[taken.to];
            (own.state, event) = (taken.to, None);
            algorithm(&mut own);
            if let Some(output) = output {
                own.published = if output == 0 { own.q } else { own.published };
                self.occurred[0] |= (index, output) == (0, 0);
                self.send(&block.targets[output]);
            }
        }
        self.blocks[index] = own;
    }

    fn expire(&mut self, network: &Network, timer: usize) {
        let own = &network.timers[timer];
        self.left[timer] = own.is_cyclic.then_some(own.seconds);
        self.send(&own.targets);
    }

    fn pass_second(&mut self) {
        self.left.iter_mut().flatten().for_each(|own| *own -= 1);
    }

    fn due(&self) -> impl Iterator<Item = usize> {
        (0..self.left.len()).filter(|own| self.left[*own] == Some(0))
    }

    /// Each with the free events that it fires. Time does not pass.
    fn successors(&self, network: &Network) -> Vec<(Self, u8)> {
        let mut all = Vec::new();
        let mut add = |fired: u8, change: &dyn Fn(&mut Self)| {
            let mut own = self.clone();
            change(&mut own);
            all.push((own, fired));
        };
        if let Some((target, _)) = self.queue.front() {
            let has_level =
                matches!(target, Target::Input(block, _) if network.blocks[*block].has_level);
            (0..if has_level { LEVELS } else { 1 })
                .for_each(|level| add(0, &|own| own.run(network, level)));
        }
        self.due().for_each(|timer| add(0, &|own| own.expire(network, timer)));
        if self.queue.is_empty() || network.overlaps {
            for (bit, (target, _)) in network.free.iter().enumerate() {
                if !self.queue.contains(&(*target, true)) {
                    add(1 << bit, &|own| own.queue.push_back((*target, true)));
                }
            }
            for block in (0..self.blocks.len()).filter(|own| network.blocks[*own].has_free_x) {
                [false, true]
                    .into_iter()
                    .for_each(|value| add(0, &|own| own.blocks[block].x = value));
            }
        }
        all
    }

    /// A cycle takes up its new period, counted from its last release.
    pub fn swapped(&self, old: &Network, new: &Network) -> Self {
        let mut own = Self { occurred: [false; 2], ..self.clone() };
        for ((left, old), new) in own.left.iter_mut().zip(&old.timers).zip(&new.timers) {
            *left = left.map(|own| {
                if new.is_cyclic { (own + new.seconds).saturating_sub(old.seconds) } else { own }
            });
        }
        own
    }

    /// Of a path such as `M.B0.Q`. A state of a chart is 1 or 0.
    pub fn value(&self, path: &str) -> usize {
        let (index, name) = (path[3..4].parse::<usize>().unwrap(), &path[5..]);
        match name {
            "Armed" | "QO" => self.left[index].is_some().into(),
            "X" => self.blocks[index].x.into(),
            "Q" => self.blocks[index].q.into(),
            "N" => self.blocks[index].n,
            "P" => self.occurred[0].into(),
            "A" => self.occurred[1].into(),
            state => (self.blocks[index].state
                == state.strip_prefix('S').expect(path).parse::<usize>().unwrap())
            .into(),
        }
    }

    /// Of comparisons with AND and OR between them, without brackets.
    pub fn holds(&self, condition: &str) -> bool {
        let test = |text: &str| match text.split(' ').collect::<Vec<_>>()[..] {
            [path] => self.value(path) != 0,
            ["NOT", path] => self.value(path) == 0,
            [path, relation, number] => match self.value(path).cmp(&number.parse().unwrap()) {
                std::cmp::Ordering::Less => relation.contains('<'),
                std::cmp::Ordering::Equal => relation.contains('='),
                std::cmp::Ordering::Greater => relation.contains('>'),
            },
            _ => panic!("{text}"),
        };
        condition.split(" OR ").any(|own| own.split(" AND ").all(test))
    }

    fn rest(&mut self, network: &Network) {
        while !self.queue.is_empty() {
            self.run(network, 0);
        }
    }

    /// Returns what they give the input `L`.
    fn choose(&mut self, choices: &[Choice]) -> usize {
        for Choice { pin, value, .. } in choices.iter().filter(|own| own.pin.ends_with(".X")) {
            self.blocks[pin[3..4].parse::<usize>().unwrap()].x = value == "TRUE";
        }
        choices
            .iter()
            .find(|own| own.pin.ends_with(".L"))
            .map_or(0, |own| own.value.parse().unwrap())
    }

    fn play(&mut self, network: &Network, step: &TraceStep) {
        match &step.action {
            TraceAction::Fire { pin } => {
                let (target, _) =
                    network.free.iter().find(|(own, _)| own.name() == pin[2..]).unwrap();
                assert!(
                    !self.queue.contains(&(*target, true))
                        && (network.overlaps || self.queue.is_empty())
                );
                self.queue.push_back((*target, true));
            }
            TraceAction::Set => _ = self.choose(&step.choices),
            TraceAction::Expire { timer } => {
                let timer = timer[3..].parse().unwrap();
                assert_eq!(self.left[timer], Some(0));
                self.expire(network, timer);
            }
            TraceAction::Run { pin, count } => {
                for left in (0..*count).rev() {
                    while self.queue[0].0.name() != pin[2..] {
                        self.run(network, 0);
                    }
                    let level = if left == 0 { self.choose(&step.choices) } else { 0 };
                    self.run(network, level);
                }
            }
            TraceAction::Wait { for_ns } => {
                for _ in 0..for_ns / 1_000_000_000 {
                    self.rest(network);
                    while let Some(timer) = { self.due().next() } {
                        self.expire(network, timer);
                        self.rest(network);
                    }
                    self.pass_second();
                }
            }
            TraceAction::Start { .. } => {}
            _ => self.rest(network),
        }
    }

    /// Where a counterexample ends. It must show the values that the interpreter has on the way.
    pub fn after(mut versions: &[&Network], counterexample: &Counterexample) -> Self {
        let mut own = Self::cold(versions[0]);
        for step in &counterexample.steps {
            own.play(versions[0], step);
            if matches!(step.action, TraceAction::Swap | TraceAction::Rollback) {
                (own, versions) = (own.swapped(versions[0], versions[1]), &versions[1..]);
            }
            for (path, value) in
                step.shows.iter().filter(|(path, own)| own != "occurred" && !path.ends_with(".L"))
            {
                let condition = match (path.strip_suffix("!ECC"), value.as_str()) {
                    (Some(block), _) => format!("{block}{}", value.rsplit('#').next().unwrap()),
                    (_, "TRUE") => path.clone(),
                    (_, "FALSE") => format!("NOT {path}"),
                    _ => format!("{path} = {value}"),
                };
                assert!(own.holds(&condition), "{condition} at {step:?}");
            }
        }
        own
    }
}

impl Graph {
    /// `None` if it is too large for a naive checker.
    pub fn of(network: &Network, starts: impl IntoIterator<Item = World>) -> Option<Self> {
        let mut graph = Self::default();
        let ends = graph.ends(network, starts.into_iter().map(|own| (own, 0)).collect())?;
        graph.roots = ends.iter().map(|own| own.to).collect();
        while let Some(state) = graph.states.get(graph.steps.len()) {
            let mut state = World { occurred: [false; 2], ..state.clone() };
            let mut steps = graph.ends(network, state.successors(network))?;
            if state.due().next().is_none() {
                state.pass_second();
                steps.insert(Step { to: graph.number(state), seconds: 1, fired: 0 });
            }
            graph.steps.push(steps);
        }
        Some(graph)
    }

    fn number(&mut self, world: World) -> usize {
        *self.numbers.entry(world).or_insert_with_key(|own| {
            self.states.push(own.clone());
            self.states.len() - 1
        })
    }

    /// Follows these states to the ends of their chains.
    fn ends(&mut self, network: &Network, mut open: Vec<(World, u8)>) -> Option<BTreeSet<Step>> {
        let (mut seen, mut steps) = (HashSet::new(), BTreeSet::new());
        while let Some((world, fired)) = open.pop() {
            self.work += 1;
            if self.work + 8 * self.states.len() > network.effort {
                return None;
            } else if world.queue.is_empty() {
                steps.insert(Step { to: self.number(world), seconds: 0, fired });
            } else if seen.insert((world.clone(), fired)) {
                open.extend(
                    world.successors(network).into_iter().map(|(own, more)| (own, fired | more)),
                );
            }
        }
        Some(steps)
    }
}
