//! Finds a short condition that holds in good states and in no bad one.

use std::collections::BTreeMap;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_compiler::ir::{Comparison, Scalar};
use bumpless_model::st::Direction;
use bumpless_model::{DataType, ValueRef};
use bumpless_proof::{Condition, Test};

use crate::influence::network::Cell;
use crate::influence::summary::Meaning;
use crate::model::stepper::Stepper;
use crate::route::Leg;
use crate::search::{Budget, Halt};
use crate::subject::Subject;
use crate::values::{bits_of, rank, scalar_of};

const MAX_ALTERNATIVES: usize = 3;
/// So many good states are tried as the one that an alternative must hold in.
const SEEDS: usize = 16;
const MAX_LIMITS: usize = 24;

/// Of one feature, with a rank.
#[derive(Clone, Copy, PartialEq)]
struct Literal(usize, Comparison, i128);

/// The ranks of the features, and how many states have them.
type Row = (Vec<i128>, usize);

impl Literal {
    fn holds(&self, (row, _): &Row) -> bool {
        let Self(feature, comparison, limit) = self;
        match comparison {
            Comparison::Equal => row[*feature] == *limit,
            Comparison::NotEqual => row[*feature] != *limit,
            Comparison::LessOrEqual => row[*feature] <= *limit,
            _ => row[*feature] >= *limit,
        }
    }
}

/// The variable of this name in each block that a mode puts at its block's path.
fn twins(subject: &Subject, cell: Cell) -> Vec<Cell> {
    subject.place(cell).map_or(Vec::new(), |own| subject.cells(&own).collect())
}

/// Whether it is the first of those, and one test means the same for all.
fn stands_for_twins(subject: &Subject, cell: Cell) -> bool {
    let (network, all) = (&subject.network, twins(subject, cell));
    let data_type = |own: Cell| network.slot(own).map(|(slot, _)| &slot.data_type);
    let is_alike = |own: &Cell| match (data_type(*own), data_type(cell)) {
        (Some(DataType::Enum(one)), Some(DataType::Enum(other))) => {
            one.enumerators == other.enumerators
        }
        (one, other) => one == other,
    };
    all.first() == Some(&cell)
        && all.len() == network.named(&network[cell.0].path).len()
        && all.iter().all(is_alike)
}

/// The variables that a container could test, those that tell people most first.
fn features(leg: &Leg<'_>) -> Vec<(Cell, Scalar)> {
    let (subject, probes) = (leg.model.subject, leg.model.subject.probes().collect::<Vec<_>>());
    let kept = leg.model.layout.parts.iter().flat_map(|own| &own.fields).filter_map(|own| own.cell);
    let mut all: Vec<_> = kept
        .filter(|own| {
            !subject.is_plant(own.0) && !probes.contains(&own.0) && stands_for_twins(subject, *own)
        })
        .filter_map(|cell| {
            let (code, Meaning::Variable(variable)) =
                (&subject.network[cell.0].code, subject.network.meaning(cell))
            else {
                return None;
            };
            let (slot, direction) = (
                &code.variables[variable],
                code.signature.pins.get(variable).map(|own| own.direction),
            );
            let order =
                (!slot.name.ends_with(CHART_VARIABLE), direction != Some(Direction::Output));
            Some((order, cell, scalar_of(&slot.data_type).filter(|own| !own.is_float())?))
        })
        .collect();
    all.sort_by_key(|(order, ..)| *order);
    all.into_iter().map(|(_, cell, scalar)| (cell, scalar)).collect()
}

/// A conjunction that holds in the seed and in no bad row. It takes the literals that rule out most
/// of the bad for least of the good.
fn cube(literals: &[Literal], seed: &Row, good: &[Row], bad: &[Row]) -> Option<Vec<Literal>> {
    let (mut kept, mut left): (Vec<_>, Vec<_>) = (good.iter().collect(), bad.iter().collect());
    let mut cube = Vec::new();
    while !left.is_empty() {
        let worth = |own: &Literal| {
            let lost = |rows: &[&Row]| {
                rows.iter().filter(|row| !own.holds(row)).map(|(_, count)| count).sum::<usize>()
                    as f64
            };
            lost(&left) / (1.0 + lost(&kept))
        };
        let scored =
            literals.iter().rev().filter(|own| own.holds(seed)).map(|own| (worth(own), *own));
        let (_, best) = scored
            .filter(|(worth, _)| *worth > 0.0)
            .max_by(|one, other| one.0.total_cmp(&other.0))?;
        kept.retain(|own| best.holds(own));
        left.retain(|own| best.holds(own));
        cube.push(best);
    }
    for literal in cube.clone() {
        let needs_it =
            bad.iter().any(|row| cube.iter().all(|own| *own == literal || own.holds(row)));
        cube.retain(|own| needs_it || *own != literal);
    }
    Some(cube)
}

/// `states` are of the leg, each with whether it is bad. There is none if no good state differs from
/// all bad ones in a variable.
pub fn separate(
    leg: &Leg<'_>,
    states: &BTreeMap<u32, bool>,
    budget: &Budget,
) -> Result<Option<(String, Condition)>, Halt> {
    let (subject, features) = (leg.model.subject, features(leg));
    let (mut stepper, mut rows) =
        (Stepper::new(leg.model, budget)?, indexmap::IndexMap::<_, (usize, bool)>::new());
    let places: Vec<_> =
        features.iter().map(|(cell, scalar)| (twins(subject, *cell), *scalar)).collect();
    for (state, is_bad) in states {
        stepper.load(leg.space.store.key(*state));
        let of = |(twins, scalar): &(Vec<Cell>, Scalar)| {
            let cell =
                twins.iter().find(|own| stepper.bench.is_present(own.0)).unwrap_or(&twins[0]);
            rank(*scalar, stepper.bench.value(*cell).map_or(0, |own| own.bits()))
        };
        let row = rows.entry(places.iter().map(of).collect::<Vec<_>>()).or_default();
        *row = (row.0 + 1, row.1 || *is_bad);
    }
    let of_kind = |is_bad| {
        rows.iter()
            .filter(|(_, own)| own.1 == is_bad)
            .map(|(row, own)| (row.clone(), own.0))
            .collect::<Vec<Row>>()
    };
    let (mut good, bad, mut literals) = (of_kind(false), of_kind(true), Vec::new());
    for (feature, (cell, _)) in features.iter().enumerate() {
        let values: std::collections::BTreeSet<_> = rows.keys().map(|own| own[feature]).collect();
        let comparisons = match subject.network.slot(*cell).map(|(own, _)| &own.data_type) {
            Some(&DataType::BOOL) => &[Comparison::Equal][..],
            Some(DataType::Enum(_)) => &[Comparison::Equal, Comparison::NotEqual],
            _ => &[
                Comparison::Equal,
                Comparison::LessOrEqual,
                Comparison::GreaterOrEqual,
                Comparison::NotEqual,
            ],
        };
        let limits = values.iter().step_by(values.len().div_ceil(MAX_LIMITS).max(1));
        literals.extend(
            comparisons
                .iter()
                .flat_map(|own| limits.clone().map(move |limit| Literal(feature, *own, *limit))),
        );
    }
    let container = |own: &Literal| subject.network[features[own.0].0.0].container;
    let mut cubes: Vec<Vec<Literal>> = Vec::new();
    while !good.is_empty() && !bad.is_empty() && cubes.len() < MAX_ALTERNATIVES {
        let seeds =
            good.iter().step_by(good.len().div_ceil(SEEDS)).take_while(|_| budget.check().is_ok());
        let covers = |cube: &[Literal], row: &Row| cube.iter().all(|own| own.holds(row));
        let worth = |cube: &Vec<Literal>| {
            (
                good.iter().filter(|row| covers(cube, row)).map(|(_, count)| count).sum::<usize>(),
                std::cmp::Reverse(cube.len()),
            )
        };
        let Some(best) =
            seeds.filter_map(|own| cube(&literals, own, &good, &bad)).max_by_key(worth)
        else {
            break;
        };
        // Containers have no common instant, so an OR stays within one.
        if !cubes.is_empty()
            && cubes.iter().flatten().chain(&best).any(|own| container(own) != container(&best[0]))
        {
            break;
        }
        good.retain(|row| !covers(&best, row));
        cubes.push(best);
    }
    let spell = |cube: &Vec<Literal>| {
        let parts = cube
            .iter()
            .map(|own| spelled(subject, features[own.0], own))
            .collect::<Option<Vec<_>>>()?;
        let (texts, conditions): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Some((texts.join(" AND "), Condition::All(conditions)))
    };
    let (texts, mut conditions): (Vec<_>, Vec<_>) = cubes.iter().filter_map(spell).unzip();
    Ok(match conditions.len() {
        ..=1 => conditions.pop().map(|own| (texts.concat(), own)),
        _ => Some((texts.join(" OR "), Condition::Any(conditions))),
    })
}

fn spelled(
    subject: &Subject,
    (cell, scalar): (Cell, Scalar),
    Literal(_, comparison, limit): &Literal,
) -> Option<(String, Condition)> {
    let (node, (slot, _), bits) =
        (&subject.network[cell.0], subject.network.slot(cell)?, bits_of(scalar, *limit));
    let path = |name: &str| {
        let is_plain = node.path.chars().all(|own| own.is_alphanumeric() || "_.".contains(own));
        if is_plain { format!("{}.{name}", node.path) } else { format!("`{}.{name}`", node.path) }
    };
    let value =
        ValueRef { data_type: &slot.data_type, bytes: &bits.to_le_bytes()[..scalar.size()] }
            .to_string();
    let value = if let DataType::Enum(_) = slot.data_type {
        value.rsplit('#').next()?.to_owned()
    } else {
        value
    };
    let signature = &node.code.signature;
    let is_free = |name: &String| {
        node.code
            .variable(name)
            .or(signature.event_input(name))
            .or(signature.event_output(name))
            .is_none()
    };
    let state = slot
        .name
        .strip_suffix(CHART_VARIABLE)
        .map(|owner| format!("{owner}{value}"))
        .filter(is_free);
    let not = |is_negated: bool| if is_negated { "NOT " } else { "" };
    let text = match (state, comparison) {
        _ if slot.data_type == DataType::BOOL => format!("{}{}", not(bits == 0), path(&slot.name)),
        (Some(state), _) => format!("{}{}", not(*comparison == Comparison::NotEqual), path(&state)),
        (_, Comparison::Equal) => format!("{} = {value}", path(&slot.name)),
        (_, Comparison::NotEqual) => format!("{} <> {value}", path(&slot.name)),
        (_, Comparison::LessOrEqual) => format!("{} <= {value}", path(&slot.name)),
        _ => format!("{} >= {value}", path(&slot.name)),
    };
    Some((text, Condition::Test(subject.place(cell)?, Test::new(scalar, *comparison, bits))))
}
