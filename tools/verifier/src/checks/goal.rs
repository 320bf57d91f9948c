//! One question for one search, and the model that is made for it.

use bumpless_compiler::BlockCode;
use bumpless_model::Nanos;
use bumpless_model::verification::Origin;
use serde::Serialize;

use crate::influence::conduct::is_restart;
use crate::influence::cone::{Cone, Seeds};
use crate::language::Property;
use crate::language::formula::{Atom, AtomTest, Claim, Formula, Query, Tap, mark};
use crate::model::crossing::{carried, predecessors};
use crate::model::{Outline, Overlap, Style, Timing, Watch};
use crate::route::Route;
use crate::subject::Subject;

#[derive(Clone, Debug, Serialize)]
pub enum Target {
    Logic(Formula),
    /// No state, within a chain or not, has any of these marks.
    NoTrouble(Formula),
    NoEndlessChain,
    /// No overflow, and the search tells the longest queue. If it is joint, all parts that are not
    /// connected may have events in it at once.
    ShortQueue {
        is_joint: bool,
    },
    NoDeadlock,
    NoDeadState,
    Chance(Query),
}

#[derive(Clone)]
pub struct Goal {
    pub target: Target,
    pub atoms: Vec<Atom>,
    pub seeds: Seeds,
    pub premises: Vec<(String, Formula)>,
    /// The atoms from this one on are constraints of fairness.
    pub fair_from: usize,
    /// Whether every free event counts as fair.
    pub is_all_fair: bool,
    /// The property whose responses are followed from one version into the next.
    pub watched: Option<String>,
    /// The target is the opposite of what is asked.
    pub is_negated: bool,
    /// The most states to spend on it.
    pub cap: usize,
}

/// One way to model a goal.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Rung {
    /// See [`Cone::of`].
    pub reach: Option<usize>,
    /// No event is left out.
    pub is_whole: bool,
    pub is_untimed: bool,
    /// The environment waits between chains, whether it has to or not.
    pub is_polite: bool,
    /// See [`Overlap::AtOnce`].
    pub is_hasty: bool,
    pub has_background: bool,
    pub samples: bool,
    pub cap: usize,
}

impl Rung {
    /// The goal's cone as it is.
    pub fn exact(cap: usize) -> Self {
        let [is_whole, is_untimed, is_polite, is_hasty, has_background, samples] = [false; 6];
        Self {
            reach: None,
            is_whole,
            is_untimed,
            is_polite,
            is_hasty,
            has_background,
            samples,
            cap,
        }
    }
}

/// What holds for all models of a verification.
#[derive(Clone, Copy)]
pub struct Manner {
    pub reduces: bool,
    /// Something can go wrong in a container, and that concerns all its blocks.
    pub has_troubles: bool,
}

/// Those parts of a formula that speak of all states to come, and not only of the start.
fn lasting(formula: &Formula) -> Option<Formula> {
    match formula {
        Formula::And(one, other) => {
            [lasting(one), lasting(other)].into_iter().flatten().reduce(Formula::and)
        }
        _ => formula.forbidden().map(|_| formula.clone()),
    }
}

fn watch(property: &Property) -> Option<Watch> {
    let Claim::Logic(formula, _) = &property.claim else { return None };
    formula.response().map(|(premise, response, bound)| Watch {
        premise: premise.clone(),
        response,
        bound,
        is_judged: false,
    })
}

impl Goal {
    pub fn new(target: Target, atoms: Vec<Atom>, seeds: Seeds) -> Self {
        let (premises, fair_from) = (Vec::new(), atoms.len());
        Self {
            target,
            atoms,
            seeds,
            premises,
            fair_from,
            is_all_fair: false,
            watched: None,
            is_negated: false,
            cap: usize::MAX,
        }
    }

    /// Makes the version's constraints of fairness count, if the formula can tell.
    #[must_use]
    pub fn with_fairness(mut self, subject: &Subject) -> Self {
        if matches!(&self.target, Target::Logic(own) if own.shape().needs_fairness) {
            self.atoms.extend(subject.claims.fair.iter().cloned());
        }
        self
    }

    /// `None` if the property says nothing about the states from this origin.
    pub fn of(property: &Property, subject: &Subject, origin: Origin) -> Option<Self> {
        let new = |target| Self::new(target, property.atoms.clone(), Seeds::default());
        let goal = match (&property.claim, origin, watch(property)) {
            (Claim::Chance(query), Origin::Start, _) => new(Target::Chance(query.clone())),
            (Claim::Logic(formula, premises), Origin::Start, _) => {
                let is_negated = formula.shape().has_existential && !formula.shape().has_universal;
                let formula = if is_negated { !formula.clone() } else { formula.clone() };
                Self { premises: premises.clone(), is_negated, ..new(Target::Logic(formula)) }
            }
            (Claim::Logic(..), _, Some(Watch { bound, .. })) => {
                let formula = match bound {
                    Some(_) => !Formula::Atom(mark::LATE),
                    None => Formula::Atom(mark::OPEN)
                        .implies((!Formula::Atom(mark::OPEN)).eventually(None)),
                };
                Self {
                    watched: Some(property.text.clone()),
                    ..new(Target::Logic(formula.always()))
                }
            }
            (Claim::Logic(formula, _), ..) => new(Target::Logic(lasting(formula)?)),
            _ => return None,
        };
        Some(goal.with_fairness(subject))
    }

    pub fn formula(&self) -> Option<&Formula> {
        if let Target::Logic(own) = &self.target { Some(own) } else { None }
    }

    /// Whether blocks that it does not depend on can still make a difference, by what they put
    /// between two states or keep from being seen.
    pub fn is_sensitive(&self) -> bool {
        let is_event = |tap: &Tap| matches!(tap, Tap::Event { .. });
        let has_events = self.atoms.iter().any(
            |own| matches!(&own.test, AtomTest::Expression(_, taps) if taps.iter().any(is_event)),
        );
        self.formula()
            .is_some_and(|own| own.shape().minds_paths || has_events || self.watched.is_some())
    }

    /// Whether it holds in a model if it holds in one with more runs.
    pub fn is_universal(&self) -> bool {
        match &self.target {
            Target::Logic(own) => !own.shape().has_existential,
            Target::NoTrouble(_) | Target::NoEndlessChain | Target::ShortQueue { .. } => true,
            _ => false,
        }
    }

    /// What no state may be, if that is all there is to it.
    pub fn forbidden(&self) -> Option<Formula> {
        match &self.target {
            Target::Logic(own) => own.forbidden().filter(|own| own.is_plain()).cloned(),
            Target::NoTrouble(own) => Some(own.clone()),
            Target::NoEndlessChain => Some(Formula::Atom(mark::ENDLESS)),
            Target::ShortQueue { .. } => Some(Formula::Atom(mark::OVERFLOW)),
            _ => None,
        }
    }

    pub fn bounds(&self) -> Vec<Nanos> {
        self.formula()
            .filter(|own| own.shape().minds_moments)
            .map(Formula::bounds)
            .unwrap_or_default()
    }

    fn style(&self, subject: &Subject, rung: &Rung, manner: Manner) -> Style {
        let is_stochastic = matches!(self.target, Target::Chance(_));
        Style {
            timing: match (is_stochastic, rung.is_untimed) {
                (true, _) => Timing::Stochastic,
                (_, true) => Timing::Untimed,
                _ => Timing::Timed,
            },
            overlap: if rung.is_polite || subject.claims.between_chains {
                Overlap::Never
            } else if rung.is_hasty {
                Overlap::AtOnce
            } else {
                Overlap::Always
            },
            minds_only_reach: manner.reduces
                && !manner.has_troubles
                && !self.is_sensitive()
                && !matches!(self.target, Target::ShortQueue { is_joint: true }),
            has_background: rung.has_background,
            samples: rung.samples,
            always_ticks: is_stochastic
                || !manner.reduces
                || self.formula().is_some_and(|own| own.shape().minds_moments),
            is_inherited: manner.has_troubles,
            notes_progress: matches!(self.target, Target::NoDeadlock),
            measures_queue: matches!(self.target, Target::ShortQueue { .. }),
            freezes_agent: false,
            reduces: manner.reduces,
        }
    }

    /// The model of one version by itself.
    pub fn outline<'a>(&self, subject: &'a Subject, rung: &Rung, manner: Manner) -> Outline<'a> {
        outline(
            subject,
            self.seeds.clone(),
            self.atoms.clone(),
            rung,
            self.style(subject, rung, manner),
        )
    }

    /// The models of all legs. Each keeps track of what the next one takes over.
    pub fn outlines<'a>(&self, route: &Route<'a>, rung: &Rung, manner: Manner) -> Vec<Outline<'a>> {
        let watched = |subject: &'a Subject| {
            let own = subject
                .claims
                .properties
                .iter()
                .find(|own| Some(&own.text) == self.watched.as_ref())?;
            Some((own.atoms.clone(), watch(own)?))
        };
        let mut last = self.outline(route.subject(), rung, manner);
        last.watch = watched(route.subject()).map(|(_, own)| Watch { is_judged: true, ..own });
        last.style.is_inherited |=
            route.passages.len() > 1 || route.running.is_some() || !route.orders.is_empty();
        let mut outlines = vec![last];
        for (index, pair) in route.passages.windows(2).enumerate().rev() {
            let (subject, next) = (pair[0].subject, &outlines[0]);
            let mut seeds = carried(subject, (next.subject, &next.cone), pair[1].arrival);
            if route.origin == Origin::Rollback && index + 3 == route.passages.len() {
                // What the swap removes comes back as it was.
                let (back, way_back) = (&outlines[1], route.passages[index + 2].arrival);
                let may_go = |block: u32| {
                    way_back.renames.is_none()
                        || predecessors(next.subject, way_back, &subject.network[block].path)
                            .is_empty()
                };
                seeds.carried.extend(back.cone.cells.iter().filter(|own| may_go(own.0)));
            }
            let (mut atoms, watch) = watched(subject).unzip();
            atoms.get_or_insert_default().extend(pair[1].safe_point.cloned());
            let rung = Rung {
                is_whole: rung.is_whole
                    && (watch.is_some() || !manner.reduces || manner.has_troubles),
                ..*rung
            };
            let style = Style {
                minds_only_reach: manner.reduces && !manner.has_troubles && watch.is_none(),
                has_background: rung.has_background && watch.is_some(),
                always_ticks: true,
                is_inherited: true,
                notes_progress: false,
                measures_queue: false,
                ..self.style(subject, &rung, manner)
            };
            let mut own = Outline {
                watch,
                ..outline(subject, seeds, atoms.unwrap_or_default(), &rung, style)
            };
            own.containers.extend(
                next.containers
                    .iter()
                    .filter_map(|at| subject.container(&next.subject.system.containers[*at].name)),
            );
            own.containers.sort_unstable();
            own.containers.dedup();
            outlines.insert(0, own);
        }
        outlines
    }
}

fn outline<'a>(
    subject: &'a Subject,
    mut seeds: Seeds,
    atoms: Vec<Atom>,
    rung: &Rung,
    style: Style,
) -> Outline<'a> {
    atoms.iter().for_each(|own| subject.add_seeds(&mut seeds, own));
    if rung.is_whole {
        let add = if style.reduces { Seeds::add_events } else { Seeds::add_block };
        let is_idle_probe =
            |block: &u32| style.reduces && subject.probes().any(|own| own == *block);
        subject
            .network
            .ids()
            .filter(|own| !is_idle_probe(own))
            .for_each(|own| add(&mut seeds, &subject.network, own));
        seeds.cells.extend(
            subject.data_inputs.keys().filter(|own| subject.network[own.0].code.service.is_none()),
        );
        seeds.has_agent = subject.system.agent.is_some();
    }
    Outline::new(subject, Cone::of(subject, &seeds, rung.reach), atoms, style)
}

impl Outline<'_> {
    /// Whether anything can happen that is no part of it.
    pub fn leaves_steps_out(&self) -> bool {
        let (subject, cone) = (self.subject, &self.cone);
        let counts = |code: &BlockCode| !is_restart(code);
        let is_set = |(cell, own): (&(u32, u32), &_)| {
            matches!(own, &crate::language::inputs::Freedom::Set(_)) && !cone.cells.contains(cell)
        };
        subject
            .bounds
            .paths
            .keys()
            .any(|own| !cone.entries.contains(own) && counts(&subject.network[own.0].code))
            || subject.data_inputs.iter().any(is_set)
            || subject.system.agent.is_some() && !cone.has_agent
    }
}
