//! All that can happen to a cone from outside.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bumpless_compiler::ir::Scalar;
use bumpless_model::st::Direction;
use bumpless_model::{DataType, Elementary};

use super::{Outline, Overlap, Timing};
use crate::influence::classes::Classes;
use crate::influence::network::{Cell, Entry, Id, Outlet};
use crate::influence::summary::Meaning;
use crate::language::inputs::{Freedom, Values};
use crate::values::{bits_of, extremes, nearest_rank, rank, scalar_of};

/// So many values of an input are always tried, and so many if nothing less will do.
const FEW: i128 = 256;
const MANY: i128 = 1 << 16;

/// The values that a cell may be given.
#[derive(Debug)]
pub struct Options {
    size: usize,
    bytes: Vec<u8>,
    /// Of a BOOL's TRUE.
    pub chance: Option<f64>,
}

pub type Draw = (Cell, Arc<Options>);

#[derive(Debug)]
pub enum Stimulus {
    /// With how many of it may wait, and whether it overtakes other events.
    Fire {
        entry: Entry,
        limit: u32,
        overtakes: bool,
    },
    Set(Draw),
    Expire(Id),
    /// With the debt that it settles, if it is an answer.
    Emit {
        outlet: Outlet,
        debt: Option<usize>,
    },
}

#[derive(Debug)]
pub struct Source {
    pub stimulus: Stimulus,
    pub block: Id,
    pub part: Id,
    pub may_overlap: bool,
    pub is_fair: bool,
    pub rate: Option<f64>,
    /// `Some` if its event runs at once. When it runs on a device, those of its previous run have
    /// left the queue, so each of these outlets has fewer than its most events waiting.
    pub leeway: Option<Vec<(usize, u32)>>,
}

/// What is chosen before an entry runs.
#[derive(Debug, Default)]
pub struct EntryPlan {
    pub draws: Vec<Draw>,
    /// The event outputs that its service may emit or not.
    pub maybe: Vec<usize>,
    /// The answers that it comes to owe.
    pub debts: Vec<usize>,
    /// The chance that its event gets through.
    pub arrival: Option<f64>,
    pub answers: bool,
}

#[derive(Default)]
pub struct Environment {
    pub sources: Vec<Source>,
    /// By block and entry. `None` outside of the cone.
    plans: Vec<Vec<Option<EntryPlan>>>,
    /// Answers that a service may owe, with whether they are sure to come.
    pub debts: Vec<(Outlet, bool)>,
    /// Inputs that get a value whenever their block runs.
    pub drawn: BTreeSet<Cell>,
    /// By block: the part of the cone that it is connected to.
    pub parts: Vec<Id>,
    /// The inputs of which not all values are tried.
    pub sampled: BTreeSet<String>,
    /// Whether the environment can act between two timers.
    pub is_restless: bool,
    /// Whether it can act between two events of a chain.
    pub may_interrupt: bool,
}

impl EntryPlan {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.answers && self.arrival.is_none() && self.draws.is_empty() && self.debts.is_empty()
    }
}

impl Options {
    pub fn count(&self) -> usize {
        self.bytes.len() / self.size
    }

    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[index * self.size..][..self.size]
    }

    fn of_ranks(scalar: Scalar, ranks: impl Iterator<Item = i128>) -> Self {
        let bytes = ranks
            .flat_map(|own| bits_of(scalar, own).to_le_bytes().into_iter().take(scalar.size()));
        Self { size: scalar.size(), bytes: bytes.collect(), chance: None }
    }
}

struct Builder<'a> {
    outline: &'a Outline<'a>,
    options: BTreeMap<Cell, Arc<Options>>,
    own: Environment,
}

fn has_decisions(outline: &Outline<'_>) -> bool {
    let agent = outline.subject.system.agent.as_ref().filter(|_| outline.cone.has_agent);
    agent.is_some_and(|own| !own.agreeable.is_empty())
}

impl Environment {
    pub fn of(outline: &Outline<'_>) -> Self {
        let (network, cone) = (&outline.subject.network, &outline.cone);
        let mut own = Self { parts: vec![0; network.nodes.len()], ..Self::default() };
        own.plans.resize_with(network.nodes.len(), Vec::new);
        if outline.style.minds_only_reach && !cone.has_agent {
            let parts = network.parts(cone.blocks.iter().copied());
            parts.into_iter().for_each(|(block, part)| own.parts[block as usize] = part);
        }
        let mut builder = Builder { outline, options: BTreeMap::new(), own };
        builder.add_data_inputs();
        // Services' own entries come last in a block, and requests need to know of their debts.
        cone.entries.iter().rev().for_each(|own| builder.add_entry(*own));
        let mut own = builder.own;
        own.sources.sort_by_key(|own| own.block);
        let mut untimed =
            own.sources.iter().filter(|own| !matches!(own.stimulus, Stimulus::Expire(_)));
        (own.is_restless, own.may_interrupt) = (
            untimed.clone().count() > 0 || has_decisions(outline),
            untimed.any(|own| own.may_overlap),
        );
        own
    }

    #[inline]
    pub fn plan(&self, (block, entry): Entry) -> Option<&EntryPlan> {
        self.plans[block as usize].get(entry as usize)?.as_ref()
    }

    pub fn runs_events_at_once(&self) -> bool {
        self.sources.iter().any(|own| own.leeway.is_some())
    }

    /// Every input that gets values, with those.
    pub fn draws(&self) -> impl Iterator<Item = &Draw> {
        let set = self.sources.iter().filter_map(|own| {
            if let Stimulus::Set(own) = &own.stimulus { Some(own) } else { None }
        });
        self.plans.iter().flatten().flatten().flat_map(|own| &own.draws).chain(set)
    }

    /// Why this is no Markov chain, if it is none.
    pub fn nondeterminism(&self, outline: &Outline<'_>) -> Option<String> {
        let network = &outline.subject.network;
        let has_rates = self.sources.iter().any(|own| own.rate.is_some());
        let of_source = self.sources.iter().find_map(|own| match &own.stimulus {
            Stimulus::Fire { entry, .. } => {
                own.rate.is_none().then(|| format!("{} has no rate", network.entry_name(*entry)))
            }
            Stimulus::Set((cell, _)) => Some(format!("{} has no chance", network.cell_name(*cell))),
            Stimulus::Emit { outlet, .. } => {
                Some(format!("{} may come at any time", network.outlet_name(*outlet)))
            }
            Stimulus::Expire(block) => has_rates
                .then(|| format!("the timer {} does not mix with rates", network[*block].path)),
        });
        let of_plan = outline.cone.entries.iter().find_map(|entry| {
            let plan = self.plan(*entry)?;
            let open = plan.draws.iter().find(|(_, own)| own.chance.is_none() && own.count() > 1);
            let open = open.map(|(cell, _)| network.cell_name(*cell));
            open.or(plan.maybe.first().map(|own| network.outlet_name((entry.0, *own))))
        });
        let modes = outline
            .subject
            .system
            .agent
            .iter()
            .filter(|_| outline.cone.has_agent)
            .flat_map(|own| &own.modes);
        let timed = modes.skip(1).find(|own| has_rates && own.delay + own.dwell > 0);
        of_source
            .or(has_decisions(outline).then(|| "a decision between devices has no rate".into()))
            .or(of_plan.or(self.sampled.first().cloned()).map(|own| format!("{own} has no chance")))
            .or(timed.map(|own| {
                format!("the delay or dwell time of {} does not mix with rates", own.name)
            }))
            .or(outline
                .cone
                .clock_reader
                .map(|own| format!("{} reads the clock", network[own].path)))
    }
}

impl Builder<'_> {
    fn add_source(&mut self, block: Id, stimulus: Stimulus, may_overlap: bool) -> &mut Source {
        let may_overlap = may_overlap || self.outline.style.overlap != Overlap::Never;
        let (part, at) = (self.own.parts[block as usize], self.own.sources.len());
        self.own.sources.push(Source {
            stimulus,
            block,
            part,
            may_overlap,
            is_fair: false,
            rate: None,
            leeway: None,
        });
        &mut self.own.sources[at]
    }

    /// `None` if no value of the cell's type can be made up.
    fn options(&mut self, cell: Cell) -> Option<Arc<Options>> {
        if let Some(known) = self.options.get(&cell) {
            return Some(known.clone());
        }
        let subject = self.outline.subject;
        let data_type = &subject.network.slot(cell)?.0.data_type;
        let (values, chance) = match subject.data_inputs.get(&cell) {
            Some(Freedom::Set(own) | Freedom::Drawn(own)) => (own.clone(), None),
            Some(Freedom::Tossed(own @ (0.0 | 1.0))) => {
                (Values::Among(vec![vec![*own as u8]]), None)
            }
            Some(Freedom::Tossed(own)) => (Values::All, Some(*own)),
            _ => (Values::All, None),
        };
        let options = match (values, data_type, scalar_of(data_type)) {
            (Values::Among(all), ..) => {
                Options { size: data_type.size(), bytes: all.concat(), chance }
            }
            (values, DataType::Enum(own), _) => {
                let is_allowed = |own: &i128| !matches!(values, Values::Between(low, high) if !(low..=high).contains(own));
                let all = own.enumerators.iter().map(|(_, own)| i128::from(*own));
                Options::of_ranks(Scalar::I32, all.filter(is_allowed))
            }
            (Values::All, DataType::Elementary(Elementary::Bool), _) => {
                Options { size: 1, bytes: vec![0, 1], chance }
            }
            (Values::All, _, Some(scalar)) => self.numbers(cell, scalar, extremes(scalar)),
            (Values::Between(low, high), _, Some(scalar)) => {
                self.numbers(cell, scalar, (low, high))
            }
            (_, _, None) => {
                self.own.sampled.insert(subject.network.cell_name(cell));
                return None;
            }
        };
        Some(self.options.entry(cell).or_insert(options.into()).clone())
    }

    fn numbers(&mut self, cell: Cell, scalar: Scalar, (low, high): (i128, i128)) -> Options {
        let Outline { subject, cone, atoms, style, .. } = self.outline;
        let classes = Classes::of(subject, cone, atoms, cell, style.is_inherited);
        let is_divided = classes.is_complete && style.reduces;
        // A wider window is a better bet than trying all that could come into this one.
        let is_cut = cone.cut_cells.iter().any(|(_, own)| *own == cell);
        if high - low
            < if is_divided {
                4
            } else if style.samples || is_cut {
                FEW
            } else {
                MANY
            }
        {
            return Options::of_ranks(scalar, low..=high);
        }
        let mut marks: Vec<_> = classes
            .thresholds
            .iter()
            .map(|(own, bits)| nearest_rank(*own, *bits, scalar))
            .collect();
        // The two zeros of a real are equal, and its NaNs equal nothing.
        let reals =
            [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY].into_iter().filter(|_| scalar.is_float());
        marks.extend(reals.map(|own| nearest_rank(Scalar::F64, own.to_bits(), scalar)));
        if !is_divided {
            self.own.sampled.insert(subject.network.cell_name(cell));
            let usual = [0.0, 1.0, -1.0, 10.0, 100.0f64]
                .map(|own| nearest_rank(Scalar::F64, own.to_bits(), scalar));
            marks.extend(usual.into_iter().chain((1..8).map(|own| low + (high - low) / 8 * own)));
            for own in parameters(self.outline, scalar) {
                marks.extend((marks.len() < 60).then_some(own));
            }
        }
        let ranks = marks.into_iter().flat_map(|own| [own, own - 1, own + 1]).chain([low, high]);
        let mut ranks: Vec<_> = ranks.filter(|own| (low..=high).contains(own)).collect();
        ranks.sort_unstable_by_key(|own| (own.abs(), *own));
        ranks.dedup();
        Options::of_ranks(scalar, ranks.into_iter())
    }

    fn add_data_inputs(&mut self) {
        let Outline { subject, cone, style, .. } = self.outline;
        for (&cell, freedom) in
            subject.data_inputs.iter().filter(|(own, _)| cone.cells.contains(own))
        {
            let (node, Meaning::Variable(variable)) =
                (&subject.network[cell.0], subject.network.meaning(cell))
            else {
                continue;
            };
            let is_input = node
                .code
                .signature
                .pins
                .get(variable)
                .is_some_and(|own| own.direction == Direction::Input);
            if node.code.service.is_some() && !is_input {
                continue;
            }
            let Some(options) = self.options(cell) else { continue };
            // Setting it at any time comes to the same as setting it just before it is read.
            let waits_until_read = matches!(freedom, Freedom::Set(Values::All))
                && style.minds_only_reach
                && style.timing != Timing::Stochastic
                && !subject.claims.between_chains
                && node.code.service.is_none()
                && !cone.is_seed(cell)
                && node.readers.iter().all(|(own, _)| *own != cell.1);
            if matches!(freedom, Freedom::Set(_)) && !waits_until_read {
                self.add_source(cell.0, Stimulus::Set((cell, options)), false);
            } else {
                self.own.drawn.insert(cell);
            }
        }
    }

    /// The outputs that a service gives a value with these events, as far as anything reads them.
    fn results(&mut self, block: Id, outlets: &[usize]) -> Vec<Draw> {
        let Outline { subject, cone, .. } = self.outline;
        let node = &subject.network[block];
        let Some(conduct) = node.summary.conduct.as_ref().filter(|own| !own.is_pure) else {
            return Vec::new();
        };
        let is_read = |variable: &usize| {
            let cell = subject.network.variable(block, *variable);
            let is_mark = conduct.standard.is_some_and(|own| own.status == *variable);
            let is_kept =
                if is_mark { cone.seeds.cells.contains(&cell) } else { cone.cells.contains(&cell) };
            // In a model of everything, a text that no block reads is still of no account.
            let is_sampled = node.readers.iter().any(|(own, _)| *own == cell.1 + 1);
            let is_wanted = is_sampled || cone.seeds.cells.contains(&cell);
            (is_kept || cone.cells.contains(&(block, cell.1 + 1)))
                && (is_wanted || scalar_of(&node.code.variables[*variable].data_type).is_some())
        };
        let cells: Vec<_> =
            conduct.written(&node.code, outlets).into_iter().filter(is_read).collect();
        let cells = cells.into_iter().map(|own| subject.network.variable(block, own));
        cells.filter_map(|cell| Some((cell, self.options(cell)?))).collect()
    }

    fn add_entry(&mut self, entry: Entry) {
        let Outline { subject, cone, .. } = self.outline;
        let (block, node, mut plan) = (entry.0, &subject.network[entry.0], EntryPlan::default());
        match (subject.network.unasked(entry), &node.summary.conduct) {
            (Some(outlet), Some(conduct)) => {
                (plan.draws, plan.answers) = (self.results(block, &[outlet]), true);
                let debt = conduct.answers_with(outlet).map(|is_sure| {
                    self.own.debts.push(((block, outlet), is_sure));
                    Some(self.own.debts.len() - 1)
                });
                for debt in
                    debt.into_iter().chain(conduct.spontaneous.contains(&outlet).then_some(None))
                {
                    self.add_source(block, Stimulus::Emit { outlet: (block, outlet), debt }, true);
                }
            }
            (Some(_), None) if crate::influence::conduct::is_timer(&node.code) => {
                self.add_source(block, Stimulus::Expire(block), true);
            }
            (Some(_), None) => {}
            (None, conduct) => {
                if let Some(reply) = conduct.as_ref().map(|own| &own.replies[entry.1 as usize]) {
                    let outlets = [&reply.always[..], &reply.maybe].concat();
                    (plan.draws, plan.answers) =
                        (self.results(block, &outlets), !outlets.is_empty());
                    let is_owed = |debt: &usize| {
                        reply.later.iter().any(|own| self.own.debts[*debt].0 == (block, own.0))
                    };
                    (plan.maybe, plan.debts) =
                        (reply.maybe.clone(), (0..self.own.debts.len()).filter(is_owed).collect());
                }
                let cut =
                    cone.cut_cells.range((entry, (0, 0))..).take_while(|(own, _)| *own == entry);
                let drawn = self.own.drawn.range((block, 0)..(block + 1, 0)).copied();
                let is_read = |cell: &Cell| {
                    node.code.service.is_some()
                        || cone.is_seed(*cell)
                        || subject
                            .network
                            .entry(entry)
                            .effects()
                            .any(|own| own.reads.contains(&cell.1))
                };
                let cells: Vec<_> =
                    drawn.filter(is_read).chain(cut.map(|(_, cell)| *cell)).collect();
                plan.draws
                    .extend(cells.into_iter().filter_map(|cell| Some((cell, self.options(cell)?))));
                self.add_event_input(entry, &mut plan);
            }
        }
        let plans = &mut self.own.plans[block as usize];
        plans.resize_with(node.summary.entries.len(), || None);
        plans[entry.1 as usize] = Some(plan);
    }

    fn add_event_input(&mut self, entry: Entry, plan: &mut EntryPlan) {
        let Outline { subject, cone, .. } = self.outline;
        let event = subject.network[entry.0].code.signature.event_inputs.get(entry.1 as usize);
        let overtakes = event.is_some_and(|own| own.reconfiguration);
        let cut = cone.cut_events.get(&entry).copied().unwrap_or(0);
        let fired = match subject.event_inputs.get(&entry) {
            Some(Freedom::Fired { is_fair, rate }) => Some((*is_fair, *rate)),
            Some(Freedom::Lossy(chance)) => {
                plan.arrival = Some(*chance);
                None
            }
            _ => None,
        };
        if let limit @ 1.. = cut + u32::from(fired.is_some()) {
            let Outline { style, .. } = self.outline;
            let is_at_once = style.overlap == Overlap::AtOnce
                && !cone.has_agent
                && !subject.has_urgency[subject.network[entry.0].container];
            let outlets = subject.network.entry(entry).emits.keys();
            let most = outlets.map(|own| {
                Some((*own, subject.bounds.of_outlet(&subject.network, (entry.0, *own))?))
            });
            let leeway = is_at_once.then(|| most.collect()).flatten();
            let source =
                self.add_source(entry.0, Stimulus::Fire { entry, limit, overtakes }, cut > 0);
            source.leeway = leeway;
            (source.is_fair, source.rate) = fired.unwrap_or_default();
        }
    }
}

/// The numbers among the cone's parameters, as ranks of a scalar.
fn parameters(outline: &Outline<'_>, to: Scalar) -> Vec<i128> {
    let subject = outline.subject;
    let blocks = outline
        .cone
        .blocks
        .iter()
        .map(|own| &subject.blueprint(*own).blocks[subject.network[*own].index as usize]);
    let values = blocks.flat_map(|own| &own.parameters).filter_map(|(_, own)| {
        let scalar = scalar_of(&own.data_type)?;
        Some(if scalar == to {
            rank(to, own.as_ref().bits())
        } else {
            nearest_rank(scalar, own.as_ref().bits(), to)
        })
    });
    values.collect()
}
