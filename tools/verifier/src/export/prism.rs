//! The PRISM language: one command for each state of the engine.
//!
//! A project that asks for probabilities gives a `ctmc` or a `dtmc`, and any other an `mdp`.

use std::fmt::Write;

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::{DataType, Nanos};

use super::explored;
use crate::checks::goal::{Goal, Target};
use crate::checks::questions::survey;
use crate::influence::network::Cell;
use crate::influence::summary::Meaning;
use crate::language::formula::{Atom, Claim, Formula, Measure, Query, mark};
use crate::markov::Chain;
use crate::model::Timing;
use crate::model::stepper::Stepper;
use crate::route::Leg;
use crate::search::{Budget, Halt};
use crate::subject::Subject;
use crate::task::Task;
use crate::values::{rank, scalar_of};

struct Variable {
    cell: Cell,
    name: String,
    is_flag: bool,
    /// By state.
    values: Vec<i128>,
}

fn goal(subject: &Subject) -> Result<Goal, String> {
    let properties = &subject.claims.properties;
    let query = properties
        .iter()
        .find_map(|own| if let Claim::Chance(own) = &own.claim { Some(own.clone()) } else { None });
    let mut atoms: Vec<Atom> = Vec::new();
    for own in properties
        .iter()
        .filter(|own| matches!(own.claim, Claim::Chance(_)) == query.is_some())
        .flat_map(|own| &own.atoms)
    {
        atoms.extend(atoms.iter().all(|known| known.text != own.text).then(|| own.clone()));
    }
    if atoms.len() > mark::MAX_ATOMS.into() {
        return Err(format!("its properties have over {} conditions", mark::MAX_ATOMS));
    }
    let everything = || survey(subject, &subject.network.ids().collect::<Vec<_>>());
    let seeds = if atoms.is_empty() { everything() } else { Default::default() };
    Ok(Goal::new(query.map_or(Target::Logic(Formula::True), Target::Chance), atoms, seeds))
}

/// Those that PRISM has a type for, and that ever change.
fn variables(leg: &Leg<'_>, budget: &Budget) -> Result<Vec<Variable>, Halt> {
    let (network, mut all) = (&leg.model.subject.network, Vec::<Variable>::new());
    for cell in leg.model.layout.parts.iter().flat_map(|own| &own.fields).filter_map(|own| own.cell)
    {
        let Some((slot, _)) =
            network.slot(cell).filter(|_| matches!(network.meaning(cell), Meaning::Variable(_)))
        else {
            continue;
        };
        let spelled = network
            .cell_name(cell)
            .replace('!', "")
            .replace(|own: char| !own.is_ascii_alphanumeric(), "_");
        let is_taken = all.iter().any(|own| own.name == spelled)
            || !spelled.starts_with(|own: char| own.is_ascii_alphabetic());
        let name = if is_taken { format!("v{}_{spelled}", all.len()) } else { spelled };
        if scalar_of(&slot.data_type).is_some_and(|own| !own.is_float()) {
            all.push(Variable {
                cell,
                name,
                is_flag: slot.data_type == DataType::BOOL,
                values: Vec::new(),
            });
        }
    }
    let mut stepper = Stepper::new(leg.model, budget)?;
    for state in leg.space.graph.states() {
        stepper.load(leg.space.store.key(state));
        for own in &mut all {
            own.values.extend(
                stepper
                    .bench
                    .value(own.cell)
                    .and_then(|own| Some(rank(scalar_of(own.data_type)?, own.bits()))),
            );
        }
    }
    all.retain(|own| {
        own.values.iter().all(|own| own.abs() < 1 << 30)
            && own.values.iter().any(|value| *value != own.values[0])
    });
    Ok(all)
}

impl Variable {
    fn value(&self, state: u32) -> String {
        let own = self.values[state as usize];
        if self.is_flag { (own != 0).to_string() } else { own.to_string() }
    }
}

/// As a balanced tree, since readers recurse.
fn any_of(parts: &[String]) -> String {
    match parts.len() {
        0 => "false".into(),
        1..=8 => parts.join(" | "),
        count => format!("({}) | ({})", any_of(&parts[..count / 2]), any_of(&parts[count / 2..])),
    }
}

fn states_with(leg: &Leg<'_>, bit: u8) -> String {
    let states: Vec<_> =
        leg.space.graph.states().filter(|own| leg.space.graph.has(*own, bit)).collect();
    let range = |own: &[u32]| match own {
        [only] => format!("s={only}"),
        _ => format!("(s>={} & s<={})", own[0], own[own.len() - 1]),
    };
    any_of(&states.chunk_by(|one, next| one + 1 == *next).map(range).collect::<Vec<_>>())
}

/// `None` if PRISM asks for it otherwise than by a formula on labels.
fn query(
    Query { measure, .. }: &Query,
    tick: Option<Nanos>,
    label: &dyn Fn(u8) -> String,
) -> Option<String> {
    fn plain(formula: &Formula, label: &dyn Fn(u8) -> String) -> String {
        match formula {
            Formula::Atom(own) => label(*own),
            Formula::Not(own) => format!("!({})", plain(own, label)),
            Formula::And(one, other) => {
                format!("({} & {})", plain(one, label), plain(other, label))
            }
            _ => "true".into(),
        }
    }
    let bound = |time: Nanos| {
        tick.map_or(format!("<={:?}", time as f64 / 1e9), |tick| format!("<={}", time / tick))
    };
    match measure {
        Measure::Reach(way, goal, time) => Some(format!(
            "P=? [{} U{} {}]",
            plain(way, label),
            time.map(bound).unwrap_or_default(),
            plain(goal, label)
        )),
        Measure::Share(own, None) => Some(format!("S=? [{}]", plain(own, label))),
        Measure::Share(_, Some(_)) => None,
    }
}

fn write(leg: &Leg<'_>, variables: &[Variable], text: &mut String) -> std::fmt::Result {
    let (model, graph, chain) = (leg.model, &leg.space.graph, Chain::of(leg));
    let (is_stochastic, tick) =
        (model.style.timing == Timing::Stochastic, TimeLiteral(model.clock.tick));
    writeln!(text, "// Written by bumpless export. Format 1.")?;
    match (is_stochastic, chain.tick) {
        (true, None) => writeln!(text, "// Rates are per second.\nctmc")?,
        (true, Some(_)) => writeln!(text, "// A step takes {tick}.\ndtmc")?,
        _ => writeln!(
            text,
            "// The action `wait` lets ticks of {tick} pass. Conditions hold only where `rest` does.\nmdp"
        )?,
    }
    writeln!(text, "\nmodule device\n  s : [0..{}] init 0;", graph.len().max(2) - 1)?;
    for own in variables {
        let (low, high) = own
            .values
            .iter()
            .fold((i128::MAX, i128::MIN), |(low, high), own| (low.min(*own), high.max(*own)));
        let range = if own.is_flag { "bool".into() } else { format!("[{low}..{high}]") };
        writeln!(text, "  {} : {range} init {};", own.name, own.value(0))?;
    }
    for state in graph.states() {
        let update = |to: u32| {
            let changed = variables
                .iter()
                .filter(|own| own.values[to as usize] != own.values[state as usize]);
            changed.fold(format!("(s'={to})"), |all, own| {
                format!("{all}&({}'={})", own.name, own.value(to))
            })
        };
        let weighted =
            |at: usize| format!("{:e} : {}", graph.weights[at], update(graph.edges[at].to));
        if is_stochastic && !graph.from(state).is_empty() {
            writeln!(
                text,
                "  [] s={state} -> {};",
                graph.range(state).map(weighted).collect::<Vec<_>>().join(" + ")
            )?;
        }
        for own in graph.from(state).iter().filter(|_| !is_stochastic) {
            writeln!(
                text,
                "  [{}] s={state} -> {};",
                if own.kind.ticks() > 0 { "wait" } else { "" },
                update(own.to)
            )?;
        }
    }
    writeln!(text, "endmodule\n\nlabel \"rest\" = {};", states_with(leg, mark::REST))?;
    for (bit, own) in (0..).zip(&model.outline.atoms) {
        writeln!(
            text,
            "// {}\nlabel \"c{}\" = {};",
            OneLine(&own.text),
            bit + 1,
            states_with(leg, bit)
        )?;
    }
    for property in &model.subject.claims.properties {
        let label = |own: u8| {
            let at = model
                .outline
                .atoms
                .iter()
                .position(|known| known.text == property.atoms[own as usize].text);
            format!("\"c{}\"", at.unwrap_or_default() + 1)
        };
        if let Claim::Chance(own) = &property.claim
            && let Some(own) = query(own, chain.tick, &label)
        {
            writeln!(text, "// property {:?}: {own}", property.name)?;
        }
    }
    Ok(())
}

impl Task {
    /// The error says why there is no such model.
    pub fn to_prism(&self) -> Result<String, String> {
        let adjust = |own: &mut crate::model::Outline<'_>| own.style.always_ticks = true;
        explored(self, goal, adjust, |leg, budget| {
            if leg.space.roots > 1 {
                return Err(Halt::Undecided(
                    "its start makes a choice, and PRISM has one initial state".into(),
                ));
            }
            let mut text = String::new();
            write(leg, &variables(leg, budget)?, &mut text)
                .map_err(|error| Halt::Undecided(error.to_string()))?;
            Ok(text)
        })
    }
}
