//! Random formulas, and their meaning by the textbook's fixpoints.

use std::fmt;

use super::network::{Dice, Network, STATES};
use super::oracle::{Graph, Step};

#[derive(Clone)]
pub enum Formula {
    Atom(String),
    Not(Box<Self>),
    Or(Box<Self>, Box<Self>),
    /// With whether it is about all runs.
    Path(bool, Path, Limit),
}

#[derive(Clone)]
pub enum Path {
    Next(Box<Formula>),
    Finally(Box<Formula>),
    Globally(Box<Formula>),
    Until(Box<Formula>, Box<Formula>),
}

#[derive(Clone)]
pub enum Limit {
    None,
    Seconds(usize),
    /// Only runs count in whose every step this holds.
    Steps(String),
}

pub type Set = Vec<bool>;

pub struct Checker<'a> {
    pub graph: &'a Graph,
    pub network: &'a Network,
    pub fair: &'a [String],
}

fn event(dice: &mut Dice, network: &Network) -> String {
    if dice.one_in(2) { "M.B0.P".into() } else { format!("M.B{}.A", network.blocks.len() - 1) }
}

/// It has no event in it.
pub fn condition(dice: &mut Dice, network: &Network) -> String {
    let (block, not) = (dice.below(network.blocks.len()), ["", "NOT "][dice.below(2)]);
    match dice.below(8) {
        0 if !network.timers.is_empty() => {
            format!("{not}M.T{}.Armed", dice.below(network.timers.len()))
        }
        1 => format!("M.B{block}.N < {}", 1 + dice.below(2)),
        2 => format!("{not}M.B{block}.X"),
        3 | 4 => format!("{not}M.B{block}.S{}", dice.below(STATES)),
        _ => format!("{not}M.B{block}.Q"),
    }
}

impl Formula {
    fn plain(dice: &mut Dice, network: &Network) -> Self {
        Self::Atom(match dice.below(8) {
            0 => event(dice, network),
            1..4 => condition(dice, network),
            4 => format!("{} AND {}", condition(dice, network), condition(dice, network)),
            _ => format!("{} OR {}", condition(dice, network), condition(dice, network)),
        })
    }

    fn nested(dice: &mut Dice, network: &Network, depth: usize) -> Box<Self> {
        Box::new(match dice.below(6) {
            _ if depth == 0 => Self::plain(dice, network),
            0 => Self::Not(Self::nested(dice, network, depth)),
            1 => Self::Or(Self::plain(dice, network).into(), Self::nested(dice, network, depth)),
            2 | 3 => Self::plain(dice, network),
            _ => Self::random(dice, network, depth - 1),
        })
    }

    /// It starts with A or E.
    pub fn random(dice: &mut Dice, network: &Network, depth: usize) -> Self {
        let (kind, operand) = (dice.below(7), Self::nested(dice, network, depth));
        let path = match kind {
            0 => Path::Next(operand),
            1 | 2 => Path::Finally(operand),
            3 => Path::Until(Self::nested(dice, network, depth), operand),
            _ => Path::Globally(operand),
        };
        let limit = match dice.below(8) {
            0 | 1 if kind > 0 => Limit::Seconds(dice.below(5)),
            2 => Limit::Steps(format!("{}{}", ["", "NOT "][dice.below(2)], event(dice, network))),
            _ => Limit::None,
        };
        Self::Path(dice.one_in(2), path, limit)
    }

    pub fn always(self) -> Self {
        Self::Path(true, Path::Globally(self.into()), Limit::None)
    }

    pub fn invariant(dice: &mut Dice, network: &Network) -> Self {
        let parts: Vec<_> = (0..2 + dice.below(2)).map(|_| condition(dice, network)).collect();
        Self::Atom(parts.join(" OR ")).always()
    }

    pub fn response(premise: &str, goal: &str, bound: Option<usize>) -> Self {
        let atom = |text: &str| Box::new(Self::Atom(text.into()));
        let follows =
            Self::Path(true, Path::Finally(atom(goal)), bound.map_or(Limit::None, Limit::Seconds));
        Self::Or(Self::Not(atom(premise)).into(), follows.into()).always()
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (is_universal, path, limit) = match self {
            Self::Atom(text) => return f.write_str(text),
            Self::Not(own) => return write!(f, "NOT ({own})"),
            Self::Or(one, other) => return write!(f, "({one}) OR ({other})"),
            Self::Path(is_universal, path, limit) => (is_universal, path, limit),
        };
        let (steps, bound) = match limit {
            Limit::None => Default::default(),
            Limit::Seconds(own) => (String::new(), format!("<=T#{own}s")),
            Limit::Steps(own) => (format!("{{{own}}}"), String::new()),
        };
        f.write_str(if *is_universal { "A" } else { "E" })?;
        match path {
            Path::Next(own) => write!(f, "X{steps} ({own})"),
            Path::Finally(own) => write!(f, "F{steps}{bound} ({own})"),
            Path::Globally(own) => write!(f, "G{steps}{bound} ({own})"),
            Path::Until(way, goal) => write!(f, "{steps}[({way}) U{bound} ({goal})]"),
        }
    }
}

fn not(set: &[bool]) -> Set {
    set.iter().map(|own| !own).collect()
}

fn both(one: &[bool], other: &[bool]) -> Set {
    one.iter().zip(other).map(|(one, other)| *one && *other).collect()
}

fn fixpoint(mut set: Set, next: impl Fn(&Set) -> Set) -> Set {
    loop {
        let own = next(&set);
        if own == std::mem::replace(&mut set, own.clone()) {
            return set;
        }
    }
}

impl Checker<'_> {
    fn set(&self, has: impl Fn(usize) -> bool) -> Set {
        (0..self.graph.states.len()).map(has).collect()
    }

    fn condition(&self, text: &str) -> Set {
        self.set(|own| self.graph.states[own].holds(text))
    }

    /// The least set with the goal, and with each state of the way that has a step that `leads` on.
    fn least(&self, way: &[bool], goal: &[bool], leads: impl Fn(&Set, &Step) -> bool) -> Set {
        let next = |set: &Set| {
            self.set(|own| {
                goal[own] || way[own] && self.graph.steps[own].iter().any(|step| leads(set, step))
            })
        };
        fixpoint(self.set(|_| false), next)
    }

    /// Works back from the last second. `after` is what counts as a success beyond it.
    fn timed(&self, way: &[bool], goal: &[bool], seconds: usize, after: bool) -> Set {
        (0..=seconds).fold(self.set(|_| after), |later, _| {
            self.least(
                way,
                goal,
                |set, step| if step.seconds == 0 { set[step.to] } else { later[step.to] },
            )
        })
    }

    fn allowed(&self, limit: &Limit) -> Set {
        if let Limit::Steps(text) = limit { self.condition(text) } else { self.set(|_| true) }
    }

    fn until(&self, way: &[bool], goal: &[bool], limit: &Limit) -> Set {
        let allowed = self.allowed(limit);
        match limit {
            Limit::Seconds(own) => self.timed(way, goal, *own, false),
            _ => self.least(way, goal, |set, step| allowed[step.to] && set[step.to]),
        }
    }

    /// Emerson and Lei's fixpoint. Time must pass, and all that is fair must recur.
    fn globally(&self, way: &[bool], limit: &Limit) -> Set {
        if let Limit::Seconds(own) = limit {
            return self.timed(way, &self.set(|_| false), *own, true);
        }
        type Constraint<'c> = Box<dyn Fn(usize, &Step) -> bool + 'c>;
        let (allowed, mut constraints) = (self.allowed(limit), Vec::<Constraint<'_>>::new());
        constraints.push(Box::new(|_, step| step.seconds > 0));
        for set in self.fair.iter().map(|own| self.condition(own)) {
            constraints.push(Box::new(move |state, _| set[state]));
        }
        for bit in (0..self.network.free.len()).filter(|own| self.network.free[*own].1) {
            constraints.push(Box::new(move |_, step| step.fired >> bit & 1 == 1));
        }
        fixpoint(way.to_vec(), |kept| {
            constraints.iter().fold(way.to_vec(), |all, meets| {
                let goes_on = |own: usize| {
                    self.graph.steps[own]
                        .iter()
                        .any(|step| meets(own, step) && allowed[step.to] && kept[step.to])
                };
                both(&all, &self.until(way, &self.set(|own| way[own] && goes_on(own)), limit))
            })
        })
    }

    pub fn holding(&self, formula: &Formula) -> Set {
        let (is_universal, path, limit) = match formula {
            Formula::Atom(text) => return self.condition(text),
            Formula::Not(own) => return not(&self.holding(own)),
            Formula::Or(one, other) => {
                return not(&both(&not(&self.holding(one)), &not(&self.holding(other))));
            }
            Formula::Path(is_universal, path, limit) => (*is_universal, path, limit),
        };
        let (all, dual) =
            (self.set(|_| true), |set: Set| if is_universal { not(&set) } else { set });
        dual(match (path, is_universal) {
            (Path::Next(own), _) => {
                let goal = both(&dual(self.holding(own)), &self.allowed(limit));
                self.set(|own| self.graph.steps[own].iter().any(|step| goal[step.to]))
            }
            (Path::Finally(own), false) | (Path::Globally(own), true) => {
                self.until(&all, &dual(self.holding(own)), limit)
            }
            (Path::Finally(own) | Path::Globally(own), _) => {
                self.globally(&dual(self.holding(own)), limit)
            }
            (Path::Until(way, goal), false) => {
                self.until(&self.holding(way), &self.holding(goal), limit)
            }
            (Path::Until(way, goal), true) => {
                let unmet = not(&self.holding(goal));
                let strays = self.until(&unmet, &both(&unmet, &not(&self.holding(way))), limit);
                not(&both(&not(&strays), &not(&self.globally(&unmet, limit))))
            }
        })
    }

    /// A asks for all states in which the start can end, and E for one.
    pub fn holds(&self, formula: &Formula) -> bool {
        let set = self.holding(formula);
        let mut roots = self.graph.roots.iter().map(|own| set[*own]);
        if matches!(formula, Formula::Path(true, ..)) {
            roots.all(|own| own)
        } else {
            roots.any(|own| own)
        }
    }
}
